"""Digests of documents, and checksums of release files."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from typing import NamedTuple

from fetcher.errors import FormatError

HEX_LENGTHS = {"md5": 32, "sha1": 40, "sha256": 64, "sha512": 128}
STRONG = ("sha256", "sha512")
_HEX = re.compile("[0-9a-fA-F]+")


class Checksum(NamedTuple):
    """One hash of one file. `algo` and `hash` are lower case; `name` has no folders."""

    name: str
    algo: str
    hash: str
    source: str = ""
    size: int | None = None


def digest_of(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()


def is_hash(algo: str, text: str) -> bool:
    return len(text) == HEX_LENGTHS.get(algo) and _HEX.fullmatch(text) is not None


def parse_hash(text: str, what: str, allowed: tuple[str, ...] = STRONG) -> tuple[str, str]:
    """Split `ALGO:HEX`."""
    algo, _, value = text.strip().lower().partition(":")
    if algo not in allowed or not is_hash(algo, value):
        forms = " or ".join(f"{name}:<{HEX_LENGTHS[name]} hex digits>" for name in allowed)
        raise FormatError(f"{what} must be {forms}, not {text[:140]!r}")
    return algo, value


def parse_digest(text: str, what: str) -> str:
    return ":".join(parse_hash(text, what, ("sha256",)))


def base_name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2]


def conflicts(checksums: Iterable[Checksum]) -> set[str]:
    """The names that have two different hashes under one algorithm that counts."""
    seen: dict[tuple[str, str], str] = {}
    return {c.name for c in checksums if c.algo in STRONG and seen.setdefault((c.name, c.algo), c.hash) != c.hash}
