"""Whether a release's link is its own for good, or one at which a later release may put other bytes."""

from __future__ import annotations

import re

from fetcher.formats.locations import Location, release_tag

_UPLOAD = re.compile("[0-9a-f]{32}")
_MOVING = {"latest", "stable", "current", "nightly"}


def _is_upload(release: Location, link: Location) -> bool:
    """The forge gives each upload a folder of its own."""
    return link.root == release.root and link.parts[-3:-2] == ("uploads",) and bool(_UPLOAD.fullmatch(link.parts[-2]))


def _names_version(link: Location, at: int, version: str) -> bool:
    part = link.parts[at]
    if link.prefix(at).name == "api" or _MOVING.intersection(map(str.lower, link.parts[at + 1 :])):
        return False
    if "." not in version and len(version) < 4:  # It could be any number: an id, or the 64 of x86_64.
        return at == len(link.parts) - 2 and part.removeprefix("v") == version
    return re.search(rf"(?<![\d.]){re.escape(version)}(?!\.?\d)", part) is not None


def is_lasting(release: Location, link: Location) -> bool:
    version = (release_tag(release) or "").rpartition("/")[2].removeprefix("v")
    is_version = any(map(str.isdecimal, version))
    return _is_upload(release, link) or (
        is_version and any(_names_version(link, at, version) for at in range(len(link.parts)))
    )
