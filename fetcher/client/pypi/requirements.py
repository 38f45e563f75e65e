"""One requirement, in any of the forms that pip takes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from packaging.markers import Marker
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from fetcher.client.pypi.archives import NAMED_URL, Metadata
from fetcher.errors import UsageError
from fetcher.formats.digests import HEX_LENGTHS
from fetcher.formats.locations import shown
from fetcher.trust.packages import Hashes

ARCHIVES = (".whl", ".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz", ".tar.xz", ".txz")
_URL = re.compile(r"[a-z][a-z0-9+.-]*://|([a-z]+\+)?file:", re.IGNORECASE)
_EXTRAS = re.compile(r"(.*?)(\[[^\]]*\])?", re.DOTALL)


class Source(NamedTuple):
    """A place that a requirement names in place of an index."""

    url: str
    """Without its fragment. A local path is a file: URL."""
    subdirectory: str = ""
    editable: bool = False

    def __str__(self) -> str:
        return f"{'-e ' if self.editable else ''}{self.path or shown(self.url)}"

    @property
    def path(self) -> Path | None:
        return local_path(self.url)


class Wanted(NamedTuple):
    name: str
    """Normalised. Empty while only the source can tell."""
    origin: str
    """Who asks, in words."""
    specifier: SpecifierSet = SpecifierSet()
    extras: frozenset[str] = frozenset()
    marker: Marker | None = None
    source: Source | None = None
    hashes: Hashes = ()
    settings: tuple[str, ...] = ()
    """For the build backend."""
    parent: Metadata | None = None
    """The package that depends on it. None when the user asks."""

    def __str__(self) -> str:
        if self.source:
            return f"{self.name} @ {self.source}" if self.name else str(self.source)
        return f"{self.name}{self.specifier}"

    def allows(self, version: str) -> bool:
        try:
            return not self.specifier or self.specifier.contains(version, prereleases=True)
        except ValueError:
            return False

    def applies(self, environment: Mapping[str, str], extras: Iterable[str] = ()) -> bool:
        try:
            return not self.marker or any(self.marker.evaluate({**environment, "extra": e}) for e in ("", *extras))
        except (ValueError, KeyError) as error:
            raise UsageError(f"{self.origin}: cannot evaluate the marker of {self}: {error}") from None


def is_remote(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def as_url(place: str, folder: str | Path = "") -> str:
    return place if is_url(place) else Path(os.path.abspath(Path(folder, os.path.expanduser(place)))).as_uri()


def local_path(url: str) -> Path | None:
    if not url.lower().startswith("file:"):
        return None
    split = urlsplit(url)
    if split.netloc not in ("", "localhost"):
        raise UsageError(f"{shown(url)} is a file on another machine")
    return Path(url2pathname(split.path))


def _from(requirement: Requirement, origin: str) -> Wanted:
    extras = frozenset(map(canonicalize_name, requirement.extras))
    wanted = Wanted(canonicalize_name(requirement.name), origin, requirement.specifier, extras, requirement.marker)
    return _at(wanted, requirement.url) if requirement.url else wanted


def _at(wanted: Wanted, address: str) -> Wanted:
    if not is_url(address):
        return wanted._replace(source=Source(as_url(address)))
    url, _, fragment = address.partition("#")
    fields = [(key, unquote(value)) for key, _, value in (part.partition("=") for part in fragment.split("&"))]
    if not wanted.name and (egg := dict(fields).get("egg")):
        named = _from(Requirement(egg), wanted.origin)
        wanted = wanted._replace(name=named.name, extras=named.extras | wanted.extras)
    hashes = tuple((f"{key}:{value}",) for key, value in fields if key in (*HEX_LENGTHS, "sha224", "sha384"))
    return wanted._replace(source=Source(url, dict(fields).get("subdirectory", "")), hashes=hashes)


def _parse(text: str, origin: str, editable: bool) -> Wanted:
    # In a URL a bare semicolon is part of the address.
    head, *marker = re.split(r"\s+;|;\s+" if is_url(text) or NAMED_URL.match(text) else ";", text, maxsplit=1)
    head = head.strip()
    split = _EXTRAS.fullmatch(head)
    assert split
    place, extras = split[1], split[2] or ""
    pathlike = editable or place.startswith(".") or "/" in place or os.sep in place or place.lower().endswith(ARCHIVES)
    if (NAMED_URL.match(head) and not os.path.exists(place)) or not pathlike:
        wanted = _from(Requirement(head), origin)
    else:
        wanted = _at(_from(Requirement(f"x{extras}"), origin)._replace(name=""), place)
    source = wanted.source and wanted.source._replace(editable=editable)
    return wanted._replace(source=source, marker=Marker(marker[0].strip()) if marker else None)


def _invalid(text: str, origin: str, error: ValueError) -> UsageError:
    return UsageError(f"{origin}: {shown(text)[:200]!r} is not a valid requirement: {str(error).splitlines()[0]}")


def parse_requirement(text: str, origin: str, *, editable: bool = False) -> Wanted:
    """As a user writes one: PEP 508, a URL or a path."""
    try:
        return _parse(text.strip(), origin, editable)
    except ValueError as error:
        raise _invalid(text, origin, error) from None


def parse_dependency(text: str, parent: Metadata | None, origin: str) -> Wanted:
    """As metadata writes one: PEP 508 alone."""
    try:
        return _from(Requirement(text.strip()), origin)._replace(parent=parent)
    except ValueError as error:
        raise _invalid(text, origin, error) from None
