"""The requirements files that pip is given."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from urllib.parse import quote

from packaging.specifiers import SpecifierSet

from fetcher.errors import UsageError
from fetcher.formats.locations import shown
from fetcher.shims.pip.gate import Staged
from fetcher.shims.pip.options import Option
from fetcher.shims.pip.requirements import Source, Wanted


def checked(line: str) -> str:
    """Metadata is outside text: it must not start a line of its own, nor have pip expand a secret."""
    if not line.isprintable() or "${" in line or line.endswith("\\"):
        raise UsageError(f"{shown(line)[:200]!r} holds a control character or an unset variable")
    return line


def option_line(option: Option) -> str:
    return f"--{option.name}" if option.value is None else f"--{option.name} {shlex.quote(option.value)}"


def _extras(wants: Sequence[Wanted]) -> str:
    extras = sorted({extra for wanted in wants for extra in wanted.extras})
    return f"[{','.join(extras)}]" if extras else ""


def _marker(wants: Sequence[Wanted]) -> str:
    first = wants[0]
    return f" ; {first.marker}" if first.marker and not first.parent else ""


def _settings(wants: Sequence[Wanted]) -> str:
    return "".join(f" --config-settings={shlex.quote(text)}" for wanted in wants for text in wanted.settings)


def index_line(name: str, specifier: SpecifierSet, wants: Sequence[Wanted]) -> str:
    groups = [set(group) for wanted in wants for group in wanted.hashes]
    hashes = sorted(set.intersection(*groups)) if groups else []
    if groups and not hashes:
        raise UsageError(f"the --hash options for {name} have no hash in common")
    # pip takes hashes only beside a lone `==`.
    exact = [
        s for s in specifier if s.operator == "==" and "*" not in s.version and specifier.contains(s.version, True)
    ]
    options = "".join(f" --hash={shlex.quote(text)}" for text in hashes) + _settings(wants)
    return f"{name}{exact[0] if exact else specifier}{options}"


def source_line(name: str, source: Source, staged: Staged | None, wants: Sequence[Wanted]) -> str:
    if staged and staged.unpacked:
        source, staged = Source(staged.unpacked.as_uri()), None
    # With the hash, pip also replaces a stale file of the same name in a download folder.
    fields = [staged.digest().replace(":", "=")] if staged else []
    if source.subdirectory:
        fields.insert(0, f"subdirectory={quote(source.subdirectory)}")  # pip 23.0 reads a hash to the URL's end.
    if source.editable and name and not source.path:
        fields.append(f"egg={name}")
    url = staged.path.as_uri() if staged else re.sub(r"[\s'\"\\]", lambda match: quote(match[0]), source.url)
    if fields:
        url += "#" + "&".join(fields)
    if source.editable:
        return f"-e {url}{_settings(wants)}"
    named = f"{name}{_extras(wants)} @ " if name else ""
    return f"{named}{url}{_marker(wants)}{_settings(wants)}"
