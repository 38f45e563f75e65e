"""What a file must be, from the checksums that are vouched for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from fetcher.errors import NotSignedError, VerificationError
from fetcher.formats.digests import STRONG, Checksum, conflicts


class Fingerprint(NamedTuple):
    """What a file must be: each of these hashes, and this size if one is known."""

    hashes: dict[str, str]
    size: int | None = None


def merged(fingerprints: Iterable[Fingerprint], whose: str) -> Fingerprint:
    """What a file must be to satisfy all of them."""
    hashes: dict[str, str] = {}
    sizes = set()
    for one in fingerprints:
        sizes.add(one.size)
        for algo, value in one.hashes.items():
            if hashes.setdefault(algo, value) != value:
                details = (f"{algo}:{hashes[algo]}", f"{algo}:{value}")
                raise VerificationError(f"conflicting checksums: {whose} disagree on the file", details=details)
    return Fingerprint(hashes, min((size for size in sizes if size is not None), default=None))


def fingerprint(entries: Iterable[Checksum], name: str, where: str) -> Fingerprint:
    listed = [entry for entry in entries if entry.name == name]
    strong = [entry for entry in listed if entry.algo in STRONG]
    if not strong:
        why = "has only MD5, SHA-1 or unknown hashes" if listed else "is not listed"
        hint = "nothing was downloaded" + ("" if listed else "; check the file's name")
        raise NotSignedError(f"{name} {why} in {where}", hint)
    sizes = {entry.size for entry in strong if entry.size is not None}
    if conflicts(strong) or len(sizes) > 1:
        raise VerificationError(
            f"{name} has conflicting checksums in {where}: they disagree",
            details=[f"{entry.algo}:{entry.hash}  {entry.source}" for entry in strong[:10]],
        )
    return Fingerprint({entry.algo: entry.hash for entry in strong}, min(sizes, default=None))
