"""Pointers from listed addresses to their releases: when an address is free, and when its pointer moves."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from fetcher.admin.refusals import ConflictError
from fetcher.admin.steps.state import Project
from fetcher.admin.store.objects import Changes, View
from fetcher.errors import FormatError, RevokedError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of, check_listable, parse_pointer, write_pointer
from fetcher.formats.digests import conflicts
from fetcher.formats.index import Index, parse_index
from fetcher.formats.locations import Location


class _Listing(NamedTuple):
    parsed: Index
    names: frozenset[str]
    rolling: frozenset[Location]


class _Listings(dict[Location, _Listing | None]):
    """The indexes of one commit, each read once however many addresses lead to it."""

    def __init__(self, view: View) -> None:
        self._view = view

    def __missing__(self, release: Location) -> _Listing | None:
        data = self._view.read(layout.path(release, layout.INDEX))
        index = None if data is None else parse_index(data)
        self[release] = index and _Listing(
            index,
            frozenset(entry.name for entry in index.files),
            frozenset({e.address for e in index.addresses} - {e.address for e in index.addresses if not e.rolling}),
        )
        return self[release]


_listings = lru_cache(maxsize=2)(_Listings)


def _listing(project: Project, release: Location) -> _Listing | None:
    return _listings(project.view)[release] if project.location.contains(release) else None


def index_at(project: Project, release: Location) -> Index | None:
    listing = _listing(project, release)
    return listing.parsed if listing else None


def is_own_file(project: Project, address: Location) -> bool:
    """Whether the index of the address's own folder lists it."""
    listing = _listing(project, address.parent)
    return listing is not None and address.name in listing.names


def holder(project: Project, address: Location) -> Index | None:
    """The index that the address's pointer leads to."""
    data = project.view.read(layout.pointer_path(project.location, address))
    return None if data is None else index_at(project, parse_pointer(data))


def _may_take_over(project: Project, index: Index, old: Index, address: Location) -> bool:
    listing = old.release and _listing(project, old.release)
    return bool(listing and address in listing.rolling and index.made and old.made and old.made < index.made)


def _check_free(project: Project, release: Location, index: Index, own: set[str], address: Location) -> None:
    check_listable(release, address)
    if project.location.contains(address.parent):  # Clients refuse the mirror's own names there.
        layout.check_release(project.location, address.parent)
    if revoked := next((folder for folder in address.ancestors() if folder in project.revoked), None):
        raise RevokedError(f"{address} lies in {revoked}, which was revoked", "use another address")
    if address.name in own if address.parent == release else is_own_file(project, address):
        raise ConflictError(f"{address} is a file of the release {address.parent}, and nothing replaces that")
    old = holder(project, address)
    if old and old.release != release and not _may_take_over(project, index, old, address):
        raise ConflictError(
            f"{address} is signed in {old.release}, and only a rolling address passes to a later release",
            "use another address; one that serves each new version needs --also-rolling from its first release on",
        )


def check_addresses(project: Project, release: Location, index: Index) -> None:
    """Before a release is proposed: it takes nothing from another."""
    if index.addresses and base_of(release) in project.revoked:
        raise RevokedError(f"{base_of(release)} was revoked", "publish the correction under a new tag")
    if clashing := conflicts(entry.checksum._replace(name=entry.address.url) for entry in index.addresses):
        raise FormatError(f"the index has conflicting checksums for {min(clashing)}")
    own = {entry.name for entry in index.files}
    for address in dict.fromkeys(entry.address for entry in index.addresses):
        _check_free(project, release, index, own, address)
    if project.view.entry(project.path(layout.ADDRESSES)) is None:
        return
    # A folder's own index wins, so even an unsigned one would hide what is signed at these addresses.
    for address in (release.join(name) for name in sorted(own)):
        if old := holder(project, address):
            rolling = any(entry.rolling for entry in old.at(address))
            home = old.release and base_of(old.release)
            hint = "publish a new build of it with --rolling" if rolling else f"publish {home} again instead"
            raise ConflictError(f"{address} is signed in {old.release}", hint)


def pointers(project: Project, release: Location) -> Changes:
    """For a release that is now complete. An address that another took while it was pending stays with that one."""
    index, changes = index_at(project, release), Changes()
    for entry in index.addresses if index else ():
        old = holder(project, entry.address)
        if index and (old is None or _may_take_over(project, index, old, entry.address)):
            changes[layout.pointer_path(project.location, entry.address)] = write_pointer(entry.address, release)
    return changes


def pointers_to(project: Project, release: Location) -> list[str]:
    """A release that a key change reopened still has them."""
    index = index_at(project, release)
    addresses = (entry.address for entry in index.addresses) if index else ()
    return [layout.pointer_path(project.location, one) for one in addresses if holder(project, one) is index]
