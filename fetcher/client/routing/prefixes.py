"""The prefixes of `--pass`, and the addresses that they cover."""

from __future__ import annotations

import re
from collections.abc import Sequence
from urllib.parse import urlsplit

from fetcher.errors import FormatError, UsageError, typed_by_user
from fetcher.formats.locations import Location, parse_url, redacted, shown


def _as_requested(url: str) -> Location:
    """The segments as the server gets them: `%2F` divides none."""
    if any(part.startswith("..") for part in parse_url(url).parts):  # Some servers read `..;x` as `..`.
        raise FormatError(f"{shown(url)} may leave its folder")
    return parse_url(re.sub("%2[fF]", "%252F", url))


def parse_prefix(text: str) -> Location:
    with typed_by_user("--pass"):
        prefix = _as_requested(text)
    if redacted(text) != text or urlsplit(text).query or "*" in text:
        raise UsageError("--pass takes a scheme, a host and whole folders: no login, query or wildcard")
    return prefix


def is_listed(url: str, prefixes: Sequence[str]) -> bool:
    try:
        place = _as_requested(url)
    except FormatError:
        return False
    return redacted(url) == url and any(p == place or p.contains(place) for p in map(parse_prefix, prefixes))


def is_listed_in_full(url: str, prefixes: Sequence[str]) -> bool:
    return is_listed(url, prefixes) and _as_requested(url) in map(parse_prefix, prefixes)
