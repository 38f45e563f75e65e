"""Everything that the user asks for: the command line, and the files that it leads to."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from urllib.parse import urljoin

from fetcher.cli.flags import parse
from fetcher.client.pypi.pages import Link
from fetcher.client.pypi.pylock import read_lock
from fetcher.client.pypi.requirements import Wanted, as_url, is_remote, is_url, local_path, parse_requirement
from fetcher.client.pypi.verifier import Staged
from fetcher.disk import read_file
from fetcher.errors import UsageError, typed_by_user
from fetcher.formats.locations import shown
from fetcher.formats.text import check_size, decode
from fetcher.limits import LIMITS
from fetcher.shims.pip.options import FILE_FLAGS, UNREADABLE_HINT, Option, Options

_DEPTH = 32
_NAMING = ("requirement", "constraint", "editable", "hash", "config-settings")
_COMMENT = re.compile(r"(^|\s)#.*")


def _text(data: bytes, what: str) -> str:
    with typed_by_user():
        check_size(data, what, LIMITS.checksums_file)
        if declared := re.match(rb"(?:.*\n)??#.*coding[:=]\s*([-\w.]+)", data):
            try:
                return data.decode(declared[1].decode())
            except (LookupError, ValueError):
                raise UsageError(f"{what} is not in the encoding that it declares") from None
        # A byte of some code page harms nothing in a comment. Elsewhere it is refused.
        return decode(data, what, "replace")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each logical line, with the number that it starts on."""
    held: list[str] = []
    for number, line in enumerate([*text.splitlines(), ""], 1):
        comment = line.lstrip().startswith("#")
        held.append("" if comment else line.removesuffix("\\"))
        if comment or not line.endswith("\\"):
            whole = _COMMENT.sub("", "".join(held)).strip()
            if whole:
                yield number - len(held) + 1, re.sub(r"\$\{([A-Z0-9_]+)\}", _variable, whole)
            held = []


def _variable(match: re.Match[str]) -> str:
    return os.environ.get(match[1]) or match[0]


def _split(line: str, origin: str) -> tuple[str, Options]:
    """A line's requirement, and the options after it."""
    if "\ufffd" in line:
        raise UsageError(f"{origin} is not valid UTF-8", "save the file as UTF-8")
    requirement, *rest = re.split(r"(?:^|\s)(?=-)", line, maxsplit=1)
    try:
        words = shlex.shlex("".join(rest), posix=True)
        words.whitespace_split, words.commenters = True, ""
        words.escape = "" if os.name == "nt" else "\\"
        parsed = parse(list(words), FILE_FLAGS)
    except (ValueError, UsageError) as error:
        raise UsageError(f"{origin}: {error}") from None
    if parsed.operands:
        raise UsageError(f"{origin}: unexpected {shown(parsed.operands[0])!r} after an option", "quote the value")
    return requirement, Options(parsed.own.get("options", ()))


def _beside(file: str, name: str) -> str:
    if is_url(name):
        return name
    return urljoin(file, name) if is_remote(file) else os.path.join(os.path.dirname(file), name)


class Inputs:
    """`fetch` turns the URL of a requirements file into a local one, or None when it is refused."""

    def __init__(
        self,
        operands: Iterable[str],
        options: Options,
        fetch: Callable[[str], Staged | None],
        markers: Mapping[str, str],
    ) -> None:
        self._fetch, self._markers = fetch, markers
        self.locked: dict[str, list[Link]] = {}
        self._read: set[tuple[str, bool]] = set()
        self.requirements = [parse_requirement(text, "command line") for text in operands]
        self.constraints: list[Wanted] = []
        self.file_options: list[Option] = []
        self.hashed = False
        """Whether any line has --hash, which makes pip demand one of every package."""
        for text in options.values("editable"):
            self.requirements.append(parse_requirement(text, "command line", editable=True))
        self._follow(options, ("",))

    def _follow(self, options: Options, trail: tuple[str, ...]) -> None:
        for option in options:
            if option.name in ("requirement", "constraint"):
                name = _beside(trail[-1], option.value or "")
                self._file(str(local_path(name) or name), option.name == "constraint", trail)

    def _file(self, name: str, constrains: bool, trail: tuple[str, ...]) -> None:
        def identity(file: str) -> str:
            return file if is_remote(file) else os.path.realpath(file)

        if identity(name) in map(identity, trail[1:]) or len(trail) > _DEPTH:
            raise UsageError(f"{shown(name)} includes itself, or files nest over {_DEPTH} deep")
        is_lock = not constrains and re.search(r"(^|[/\\])pylock(\.[^./]+)?\.toml$", shown(name))
        if name.endswith(".toml") and not is_lock:
            raise UsageError(f"{shown(name)} is not a requirements file", UNREADABLE_HINT)
        if (identity(name), constrains) in self._read:
            return
        self._read.add((identity(name), constrains))
        path = getattr(self._fetch(name), "path", None) if is_remote(name) else "/dev/stdin" if name == "-" else name
        text = _text(read_file(path, LIMITS.checksums_file), shown(name)) if path else ""
        if is_lock and path:
            with typed_by_user():
                for wanted, links in read_lock(text, shown(name), lambda p: as_url(_beside(name, p)), self._markers):
                    self.requirements.append(wanted)
                    self.locked |= {wanted.name: links} if links else {}
        for number, line in () if is_lock else _lines(text):
            self._line(line, f"{shown(name)} line {number}", constrains, (*trail, name))

    def _line(self, line: str, origin: str, constrains: bool, trail: tuple[str, ...]) -> None:
        text, options = _split(line, origin)
        editable = options.last("editable")
        if not text and not editable:
            self._follow(options, trail)
            self.file_options += (_located(option, trail[-1]) for option in options if option.name not in _NAMING)
            return
        wanted = parse_requirement(editable or text, origin, editable=bool(editable))
        if constrains and (editable or not wanted.name):
            raise UsageError(f"{origin}: a constraint needs a name, and cannot be editable")
        if hashes := tuple(options.values("hash")):
            wanted = wanted._replace(hashes=(*wanted.hashes, hashes))
            self.hashed = True
        wanted = wanted._replace(settings=tuple(options.values("config-settings")))
        (self.constraints if constrains else self.requirements).append(wanted)


def _located(option: Option, file: str) -> Option:
    """The option as it must read in a file elsewhere."""
    if option.name == "find-links" and option.value:
        for folder in (_beside(file, option.value), option.value):
            if os.path.exists(folder):
                return option._replace(value=as_url(folder))
    return option
