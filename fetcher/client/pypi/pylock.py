"""pylock.toml (PEP 751), as requirements and the files that may meet them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from packaging.markers import Marker
from packaging.specifiers import SpecifierSet

from fetcher.client.pypi.archives import parse_toml
from fetcher.client.pypi.pages import Link
from fetcher.client.pypi.requirements import Source, Wanted, parse_requirement
from fetcher.errors import FormatError
from fetcher.formats.jsondoc import Fields
from fetcher.trust.packages import PINNING

Locate = Callable[[str], str]
"""Gives the URL of a path in the lock."""


def _url(entry: Fields, locate: Locate) -> str:
    return locate(path) if (path := entry.optional("path", str)) else entry.required("url", str)


def _hashes(entry: Fields) -> tuple[str, ...]:
    given = entry.child("hashes")
    if found := tuple(f"{name}:{given.required(name, str)}" for name in PINNING if name in given.values):
        return found
    raise FormatError(f"{given.where} has none of {', '.join(PINNING)}")


def _package(entry: Fields, locate: Locate) -> tuple[Wanted, list[Link]]:
    version = entry.optional("version", str)
    wanted = parse_requirement(entry.required("name", str) + (f"=={version}" if version else ""), entry.where)
    if wanted.source or wanted.marker:
        raise FormatError(f"{entry.where} has no valid name and version")
    for kind in entry.values.keys() & {"archive", "directory", "vcs"}:
        place = entry.child(kind)
        url, inner = _url(place, locate), place.optional("subdirectory", str) or ""
        url = f"{place.required('type', str)}+{url}@{place.required('commit-id', str)}" if kind == "vcs" else url
        source = Source(url, inner, bool(place.optional("editable", bool)))
        return wanted._replace(source=source, hashes=(_hashes(place),) if kind == "archive" else ()), []
    files = [*entry.children("wheels"), *([entry.child("sdist")] if "sdist" in entry.values else [])]
    if not files:
        raise FormatError(f"{entry.where} names no file")
    hashes = tuple(text for file in files for text in _hashes(file))
    return wanted._replace(hashes=(hashes,)), [Link(_url(file, locate), is_given=True) for file in files]


def read_lock(text: str, what: str, locate: Locate, markers: Mapping[str, str]) -> Iterator[tuple[Wanted, list[Link]]]:
    try:
        lock = Fields(parse_toml("\n".join(text.splitlines())), what)
        values: dict[str, Any] = {**markers, "extras": set(), "dependency_groups": set(lock.strings("default-groups"))}
        python, systems = markers["python_full_version"].rstrip("+"), lock.strings("environments")
        if lock.required("lock-version", str).partition(".")[0] != "1":
            raise FormatError(f"{what} has a lock-version that asfetch does not know")
        if systems and not any(Marker(marker).evaluate(values) for marker in systems):
            raise FormatError(f"{what} is for other environments", details=systems)
        packages = lock.children("packages")
        chosen = [p for p in packages if not (marker := p.optional("marker", str)) or Marker(marker).evaluate(values)]
        for entry in (lock, *chosen):
            if not SpecifierSet(needed := entry.optional("requires-python", str) or "").contains(python, True):
                raise FormatError(f"{entry.where} requires Python {needed}, not {python}")
        yield from (_package(entry, locate) for entry in chosen)
    except (ValueError, KeyError, RecursionError) as error:
        raise FormatError(f"{what} is not a valid lock file: {error}") from None
