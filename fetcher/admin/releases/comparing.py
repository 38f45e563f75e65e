"""How an index differs from what one `publish` asks to have signed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from fetcher.admin.releases.additions import Wanted
from fetcher.admin.releases.extras import Extras
from fetcher.admin.signing.review import is_list
from fetcher.formats.addresses import Listed, base_of
from fetcher.formats.digests import Checksum
from fetcher.formats.index import Index
from fetcher.formats.locations import Location


class _Claim(NamedTuple):
    address: Location
    rolling: bool
    hash: str


def _claims(
    release: Location, files: Iterable[Checksum], addresses: Iterable[Listed], *, rolling: bool = False
) -> set[_Claim]:
    inside = {_Claim(release.join(entry.name), rolling, entry.hash) for entry in files}
    return inside | {_Claim(entry.address, entry.rolling, entry.checksum.hash) for entry in addresses}


def listed_by(index: Index, place: Location) -> set[Location]:
    return {claim.address for claim in _claims(place, index.files, index.addresses)}


def unasked(index: Index, place: Location, wanted: Wanted, extras: Extras) -> list[Location]:
    """What it lists beyond the command's files and flags. Their hashes are for the review to check."""
    release = base_of(place)
    asked = {claim[:2] for claim in _claims(release, wanted.files, wanted.addresses, rolling=wanted.rolling)}
    # Wherever the release's files are signed, its checksums files may be too: one's own build seldom has them.
    folders = {(release, wanted.rolling), *extras.prefixes}
    more = {claim[:2] for claim in _claims(place, index.files, index.addresses)} - asked
    return sorted(one for one, rolling in more if not (is_list(one.name) and (one.parent, rolling) in folders))


def differs_only_in_lists(index: Index, release: Location, wanted: Wanted) -> bool:
    """Whether one has checksums files that the other lacks, and the index has all else that is wanted."""
    ours = _claims(release, wanted.files, wanted.addresses, rolling=wanted.rolling)
    theirs = _claims(release, index.files, index.addresses)
    differing = [*(ours - theirs), *(claim for claim in theirs - ours if claim.address.parent == release)]
    addresses = {claim.address for claim in differing}
    return 0 < len(addresses) == len(differing) and all(is_list(address.name) for address in addresses)
