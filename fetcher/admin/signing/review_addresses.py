"""What a signer finds at each listed address, and among their own files."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fetcher.admin.origins import Origins
from fetcher.admin.releases.hashing import hash_file, paths_below
from fetcher.admin.releases.local_addresses import check_outside
from fetcher.errors import NetworkError
from fetcher.formats.addresses import Listed, base_of, check_listable
from fetcher.formats.digests import Checksum
from fetcher.formats.locations import Location
from fetcher.net.parallel import each
from fetcher.net.session import BARRED_OR_ABSENT

_AT_ONCE = 4


class Finding(NamedTuple):
    difference: str = ""
    caution: str = ""


def _is_same(ours: Checksum, theirs: Checksum) -> bool:
    return ours.hash == theirs.hash and ours.size in (None, theirs.size)


class AddressReview:
    def __init__(self, release: Location, origins: Origins, folder: Path | None) -> None:
        self._release = release
        self._origins = origins
        self._own = {path.relative_to(folder).parts: path for path in paths_below(folder)} if folder else None

    def _own_copy(self, address: Location) -> Path | None:
        """The file at the same path inside the release; elsewhere, the one whose path the address ends with."""
        home = base_of(self._release)
        starts = [len(home.parts)] if home.contains(address) else range(len(address.parts))
        return next(filter(None, ((self._own or {}).get(address.parts[start:]) for start in starts)), None)

    def _served(self, entry: Listed) -> str:
        """How the address differs from the index. Raises if it does not answer."""
        address, ours = entry.address, entry.checksum
        theirs = self._origins.hash(address, ours.algo, ours.size, partial(check_outside, self._release))
        if _is_same(ours, theirs):
            return ""
        is_whole = ours.size is None or (theirs.size or 0) <= ours.size
        return (
            f"{ours.hash} in the index, but {theirs.hash}"
            if is_whole and ours.hash != theirs.hash
            else f"not {ours.size} bytes"
        )

    def _beside_own_copy(self, entry: Listed, copy: Path) -> Finding:
        """Files are often signed before they are uploaded, and by someone who is offline."""
        address, ours = entry.address, entry.checksum
        if not _is_same(ours, hash_file(copy, [ours.algo])[0]):
            return Finding(f"{address}: not the same as {copy}")
        try:
            difference = self._served(entry)
        except NetworkError as error:
            return Finding(caution=f"{address} was compared with your own file alone: {error}")
        if difference and entry.rolling:
            return Finding(caution=f"{address} serves other bytes so far: asfetch refuses it until this build is there")
        return Finding(difference and f"{address}: {difference}")

    def _examine(self, entry: Listed) -> Finding:
        address = entry.address
        check_listable(self._release, address)
        if copy := self._own_copy(address):
            return self._beside_own_copy(entry, copy)
        if not self._origins.session.is_private(address.url):
            return Finding(f"{address}: not served over HTTPS, so it can only be compared with a copy in --files DIR")
        try:
            difference = self._served(entry)
        except NetworkError as error:
            if error.status not in BARRED_OR_ABSENT:
                raise
            difference = "not there"
        caution = "" if self._own is None else f"{address} is not among your files: you sign it on its host's word"
        return Finding(difference and f"{address}: {difference}", caution)

    def findings(self, entries: Sequence[Listed]) -> list[Finding]:
        return [task.result() for task in each(self._examine, entries, _AT_ONCE)]
