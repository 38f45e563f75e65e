"""Checksums files, in the forms that projects publish."""

from __future__ import annotations

import io
import re
from typing import NamedTuple

from fetcher.formats.digests import HEX_LENGTHS, Checksum, base_name, is_hash
from fetcher.formats.text import check_size, decode
from fetcher.limits import LIMITS

# Tried after a file's own `<name>.<suffix>` where a server cannot list a release.
USUAL_NAMES = (
    *("SHA256SUMS", "SHA256SUMS.txt", "SHA512SUMS", "SHASUMS256.txt", "checksums.txt"),
    *("sha256sums.txt", "sha256sum.txt", "checksums.sha256"),
)
USUAL_SUFFIXES = (".sha256", ".sha256sum", ".sha512", ".sha512sum")

_LONGEST_LINE = 1024
_H = r"(?P<hash>[0-9a-f]{32,128})"
_FAMILY = r"(?:md[245]|sha|blake|b[23]|ripemd|rmd|sm3|keccak|whirlpool)"
_A = rf"(?:rsa-)?(?P<algo>{_FAMILY}[-_/0-9]*(?:[bs](?:-\d+)?)?)(?: ?(?:sum|checksum|hash|digest))?"
_N = r"(?P<name>\S(?:.*\S)?)"


def _form(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_NAMED_FORMS = (
    _form(rf"{_A} ?\({_N}\) ?= ?{_H}"),  # BSD, openssl
    _form(rf"{_A}\s+{_H}\s+{_N}"),  # PowerShell's table
    _form(rf"(?:{_A}[:=] ?)?{_H}\s+[*^]?{_N}"),  # GNU
    _form(rf"(?P<name>[^\s:=]+) +\(?{_A}\)?\s*[:= ]\s*{_H}"),
    _form(rf"(?P<name>[^\s:=]+)\s*[:=\s]\s*(?:{_A}:)?{_H}"),
    _form(rf"(?P<name>\S[^:=]*\.\w+):?\s+(?:{_A}:)?{_H}"),  # a name with spaces must look like a file's
)
_NAMELESS = _form(rf"(?:(?:{_A}|hash|checksum|digest)\s*[:=\s]\s*)?{_H}(?:\s+\*?-)?")
_CERTUTIL = _form(rf"{_A} hash of (?:file )?{_N}:")
_FIELD = _form(r"(?P<field>algorithm|path|file(?: ?name)?|name)\s*:\s*(?P<value>.+)")
_FILE_NAME = _form(r"(?:\S+|[^:=]+)\.[a-z0-9]*[a-z][a-z0-9]*:?|[\w+]+(?:[-_.][\w+]+)+:?")
_SPACED_BYTES = _form(r"(?:[0-9a-f]{2} ){15,63}[0-9a-f]{2}")
_ANY_HASH = _form(r"[0-9a-f]{32}")
_SIDECAR = _form(rf"(?P<name>.+)\.(?:{_A}s?|dgst|digests?|checksums?|hash)(?:\.txt)?(?:\.asc)?")
_OTHER_ALGORITHM = _form(r"(?<![a-z])(?:blake|b[23]sum|sha3(?!84)|keccak|ripemd|sha-?512[-_/]2)|\.b[23]$")
_LISTING = _form(r"check_?sums?|sha-?(?:256|512)|shasums?|hashes|\.(?:dgst|digests?|sums?)$")
_NOT_A_LISTING = _form(
    r"\.(?:sig|minisig|pem|crt|cert|bundle|sigstore|jsonl?|gpg|zip|[gx]z|tgz|bz2|zst|exe|msi|deb|rpm|whl|sh)$"
)


class Reading(NamedTuple):
    entries: list[Checksum]
    problems: list[str]
    """One for each line that holds a hash and gave no entry."""


def is_checksums_name(name: str) -> bool:
    """Whether a release's asset is, by its name, a checksums file."""
    return _LISTING.search(name) is not None and _NOT_A_LISTING.search(name) is None


def sidecar_of(name: str) -> str:
    """`tool.zip` for `tool.zip.sha256`; empty for a checksums file that is about no one file."""
    match = _SIDECAR.fullmatch(name)
    return match["name"] if match else ""


def _algorithm(label: str) -> str:
    label = label.lower()
    return re.sub(r"^sha[-_]?(?:2[-_])?(1|256|512)$", r"sha\1", label)


class _Reader:
    """Reads line by line, remembering what earlier lines said of a hash that is still to come."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.reading = Reading([], [])
        self.number = 0
        self.name = ""
        self.algo = ""
        self.held: tuple[str, str] | None = None
        self.hashes_of_name: set[int] = set()
        self.sidecar_name = sidecar_of(source)
        # BLAKE2 and SHA-3 hashes are as long as SHA-2's: only the file's name tells them apart.
        other = _OTHER_ALGORITHM.search(source[len(self.sidecar_name) :])
        self.file_algo = other[0] if other else ""

    def report(self, why: str) -> None:
        self.reading.problems.append(f"{self.source} line {self.number}: {why}")

    def add(self, path: str, label: str, value: str) -> None:
        by_length = next((algo for algo, length in HEX_LENGTHS.items() if length == len(value)), "")
        algo, name = _algorithm(label or self.file_algo) or by_length, base_name(path)
        if not is_hash(algo, value):
            self.report(f"{name}: {len(value)} hex digits of {algo or 'no known algorithm'} are not a usable hash")
        elif not name or not name.isprintable() or "\ufffd" in name or name.endswith(("...", "\u2026")):
            self.report("a hash with no readable file name")
        else:
            self.reading.entries.append(Checksum(name, algo, value.lower(), self.source))

    def finish(self) -> None:
        if self.held:
            self.add(self.name or self.sidecar_name, *self.held)
        self.held = None

    def remember(self, name: str, algo: str = "") -> None:
        self.finish()
        self.name, self.algo, self.hashes_of_name = name, algo, set()

    def nameless(self, label: str, value: str) -> None:
        self.finish()
        if self.algo and not self.name:
            self.held = (label or self.algo, value)  # PowerShell's list gives the path after the hash
        elif len(value) in self.hashes_of_name and self.name:
            self.report("a second hash under one file name")
        else:
            self.hashes_of_name.add(len(value))
            self.add(self.name or self.sidecar_name, label or self.algo, value)

    def field(self, field: str, value: str) -> None:
        if field == "algorithm":
            self.remember("", value)
        elif self.held:
            self.name = value
            self.remember("")
        else:
            self.remember(value)

    def named(self, line: str) -> bool:
        escaped = line.startswith("\\")  # how GNU marks a name that holds a backslash or a line break
        for form in _NAMED_FORMS:
            match = form.fullmatch(line[escaped:])
            if match and not re.search(r"(?:^|\s)[0-9a-fA-F]{32,}(?:\s|$)", match["name"]):
                name = match["name"]
                if escaped:
                    name = re.sub(r"\\(.)", lambda m: {"n": "\n", "r": "\r"}.get(m[1], m[1]), name)
                self.remember("")
                self.add(self.sidecar_name if name == "stdin" else name, match["algo"] or "", match["hash"])
                return True
        return False

    def line(self, line: str) -> None:
        if _SPACED_BYTES.fullmatch(line):
            line = line.replace(" ", "")
        if line.startswith("|"):
            line = " ".join(cell.strip(" `*") for cell in line.strip("|").split("|")).strip()
        if match := _NAMELESS.fullmatch(line):
            self.nameless(match["algo"] or "", match["hash"])
        elif match := _CERTUTIL.fullmatch(line):
            self.remember(match["name"], match["algo"])
        elif match := _FIELD.fullmatch(line):
            self.field(match["field"].lower(), match["value"])
        elif _ANY_HASH.search(line):
            if line.startswith(("#", ";")) or not self.named(line):
                self.remember("")
                self.report(f"cannot read {line[:100]!r}")
        elif _FILE_NAME.fullmatch(line) and not re.fullmatch(_A + ":?", line, re.IGNORECASE):
            self.remember(line.removesuffix(":"))


def parse_checksums(data: bytes, source: str) -> Reading:
    """Read the file named `source`. Its name matters: `tool.zip.sha256` may hold just a hash."""
    check_size(data, f"the checksums file {source}", LIMITS.checksums_file)
    reader = _Reader(source)
    in_signature = False
    text = io.StringIO(decode(data, source, "replace"), newline=None)
    for reader.number, raw in enumerate(text, 1):
        line = raw.strip().lstrip("\ufeff").removeprefix("- ")  # clear-signing escapes a leading dash
        if line.startswith("-----"):
            in_signature = line == "-----BEGIN PGP SIGNATURE-----"
        elif len(line) > _LONGEST_LINE:
            if _ANY_HASH.search(line):
                reader.report("too long to read")
        elif line and not in_signature:
            reader.line(line)
    reader.finish()
    return reader.reading
