"""Where the files of one `publish` go: into the release's own index while nobody has signed it, else an addition."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

from fetcher.admin.refusals import ConflictError
from fetcher.admin.steps.pointing import holder, index_at, is_own_file
from fetcher.admin.steps.state import Project
from fetcher.formats.addresses import Listed, addition, addition_number, base_of
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.digests import Checksum
from fetcher.formats.index import Index, write_index
from fetcher.formats.locations import Location


class Wanted(NamedTuple):
    """What the maintainer asks to have signed."""

    files: Sequence[Checksum]
    addresses: Sequence[Listed]
    rolling: bool = False
    published: str | None = None
    exact: bool = False


class Placement(NamedTuple):
    place: Location
    listing: bytes | None
    """The index to propose. None: `place` already lists it all."""
    warnings: tuple[str, ...] = ()


def _numbers(project: Project, release: Location) -> list[int]:
    names = (folder.rpartition("/")[2] for folder in project.view.folders(release.folder))
    return sorted(filter(None, (addition_number(release.join(name)) for name in names)))


def all_additions(project: Project, release: Location) -> list[Location]:
    """Newest first. One that was rejected may have left its folder behind."""
    return [addition(release, number) for number in reversed(_numbers(project, release))]


def current_additions(project: Project, release: Location) -> list[Location]:
    """Oldest first, without the builds that a later one replaces."""
    found, later = [], set[Location]()
    for place in all_additions(project, release):
        if index := index_at(project, place):
            rolling = {entry.address for entry in index.addresses if entry.rolling}
            is_build = all(entry.rolling for entry in index.addresses)
            # One that is complete has taken over an address. Its others may have left the origin long ago.
            has_pointer = any(holder(project, address) for address in rolling)
            found += [] if is_build and later and (rolling & later or has_pointer) else [place]
            later |= rolling
    return found[::-1]


def _by_address(entries: Iterable[Listed]) -> dict[Location, list[Listed]]:
    found: dict[Location, list[Listed]] = {}
    for entry in dict.fromkeys(entries):
        found.setdefault(entry.address, []).append(entry)
    return found


def _is_same(ours: Sequence[Listed], theirs: Sequence[Listed]) -> bool:
    pairs = [(a.checksum, b.checksum) for a in ours for b in theirs if a.checksum.algo == b.checksum.algo]
    return bool(pairs) and all(a.hash == b.hash for a, b in pairs)


def _as_addresses(release: Location, files: Iterable[Checksum], *, rolling: bool = False) -> list[Listed]:
    return [Listed(release.join(entry.name), entry._replace(source=""), rolling) for entry in files]


class _Planner:
    def __init__(self, project: Project, release: Location, wanted: Wanted, now: datetime) -> None:
        self._project, self._release, self._wanted, self._now = project, release, wanted, now
        self._signed_files, self._state = cache(self._read_signed_files), cache(self._read_state)

    def _is_fixed(self, place: Location) -> bool:
        subject = self._project.release(place)
        return subject is not None and self._project.was_ever_signed(subject)

    def _is_revoked(self, place: Location) -> bool:
        return any(one in self._project.revoked for one in (place, base_of(place)))

    def _write(self, place: Location, files: Sequence[Checksum], addresses: Sequence[Listed]) -> bytes:
        # Later than whatever it takes over, even by a clock that is behind.
        earlier = (holder(self._project, entry.address) for entry in addresses)
        now = max([self._now, *(old.made + timedelta(milliseconds=1) for old in earlier if old and old.made)])
        files = sorted(files, key=lambda entry: (is_checksums_name(entry.name), *entry[:2]))
        return write_index(place, files, now, self._wanted.published, addresses)

    def _is_signed_elsewhere(self, entries: list[Listed]) -> bool:
        """A fixed address that another release signed with these very bytes needs nothing more."""
        address = entries[0].address
        old = holder(self._project, address)
        if address.parent != self._release and is_own_file(self._project, address):
            place, theirs = address.parent, self._signed_files(address.parent).get(address, [])
        elif old and old.release and not any(entry.rolling for entry in old.at(address)):
            place, theirs = old.release, old.at(address)
        else:
            return False
        return not any(map(self._is_revoked, (place, *address.ancestors()))) and _is_same(entries, theirs)

    def _read_signed_files(self, place: Location) -> dict[Location, list[Listed]]:
        index, is_complete = index_at(self._project, place), self._state(place) == "complete"
        return _by_address(_as_addresses(place, index.files)) if index and is_complete else {}

    def _has_moved_on(self, place: Location, address: Location) -> bool:
        """Whether a later release has taken over what this one listed."""
        current = holder(self._project, address)
        return bool(current and current.release != place and self._state(place) != "pending")

    def _read_state(self, place: Location) -> str:
        return self._project.require_release(place).state

    def whole(self) -> Placement:
        files, groups = self._wanted.files, _by_address(self._wanted.addresses).values()
        addresses = [entry for entries in groups if not self._is_signed_elsewhere(entries) for entry in entries]
        old = None if self._wanted.exact else index_at(self._project, self._release)
        # A co-signer need not repeat the flags that named the proposal's addresses.
        if old and {e[:3] for e in old.files} == {e[:3] for e in files} and set(addresses) <= set(old.addresses):
            addresses = list(old.addresses)
        return Placement(self._release, self._write(self._release, files, addresses))

    def _known(self, places: Sequence[Location]) -> dict[Location, tuple[Location, list[Listed]]]:
        """For each address of these releases, the last that lists it, and how."""
        known = {}
        for place in places:
            index: Index | None = index_at(self._project, place)
            entries = [*index.addresses, *_as_addresses(place, index.files)] if index else []
            if not (self._is_revoked(place) and all(entry.rolling for entry in entries)):
                known.update({address: (place, group) for address, group in _by_address(entries).items()})
        return known

    def _refusal(self, place: Location, address: Location) -> ConflictError:
        subject = self._project.require_release(place)
        way_out = "revoke it and use a new tag; a tag that is rebuilt needs --rolling from its first build on"
        return ConflictError(
            f"{place} is signed with other checksums, and a signed index never changes",
            f"asfetch-admin reject {place} drops it" if subject.state == "pending" else way_out,
            [f"{address} differs"],
        )

    def _sift(self, places: Sequence[Location], groups: Iterable[list[Listed]]) -> tuple[list[Listed], Placement]:
        """What those releases lack; and, for the rest, the first of them that is pending, else the last."""
        known, new, holders, warnings = self._known(places), list[Listed](), set[Location](), list[str]()
        for entries in groups:
            address = entries[0].address
            place, theirs = known.get(address, (None, []))
            if place is None:
                new += [] if self._is_signed_elsewhere(entries) else entries
            elif _is_same(entries, theirs) and not (theirs[0].rolling and self._has_moved_on(place, address)):
                holders.add(place)
            elif all(entry.rolling for entry in theirs):
                if not entries[0].rolling:
                    raise ConflictError(f"{address} is a rolling address", "give it with --also-rolling or --rolling")
                new += entries
            elif is_checksums_name(address.name):
                warnings.append(f"{address.name} has changed since it was signed, so asfetch will not deliver it")
            else:
                raise self._refusal(place, address)
        found = [place for place in places if place in holders] or [*places[-1:], self._release][:1]
        pending = [place for place in found if (one := self._project.release(place)) and one.state == "pending"]
        return new, Placement(next(iter(pending), found[-1]), None, tuple(warnings))

    def added(self) -> Placement:
        release, wanted = self._release, self._wanted
        entries = [*_as_addresses(release, wanted.files, rolling=wanted.rolling), *wanted.addresses]
        groups, places = list(_by_address(entries).values()), current_additions(self._project, release)
        if own := index_at(self._project, release):
            places.insert(0, release)
            if wanted.rolling and own.files:
                raise ConflictError(
                    f"{release} was published without --rolling, so its files are fixed",
                    "use another tag for the builds or, while it is pending, asfetch-admin reject it",
                )
        number = max(_numbers(self._project, release), default=0)
        draft = addition(release, number) if number and not self._is_fixed(addition(release, number)) else None
        new, rest = self._sift([place for place in places if place != draft], groups)
        # A release that was signed without its checksums files is no less complete for that.
        lists = {release.join(entry.name) for entry in wanted.files if is_checksums_name(entry.name)}
        if all(entry.address in lists and not entry.rolling for entry in new):
            return rest
        # A build is whole: revoking the last one must not take with it the files that did not change.
        if any(entry.rolling for entry in new):
            new = list(dict.fromkeys((*new, *(entry for entry in entries if entry.rolling))))
        place = draft or addition(release, number + 1)
        while place != draft and self._project.revocation(place):  # One that was rejected, and then revoked.
            place = addition(release, (number := number + 1) + 1)
        return Placement(place, self._write(place, (), new), rest.warnings)

    def plan(self) -> Placement:
        is_open = not (self._wanted.rolling or self._is_fixed(self._release))
        return self.whole() if is_open or self._release in self._project.revoked else self.added()


def place_files(project: Project, release: Location, wanted: Wanted, now: datetime) -> Placement:
    return _Planner(project, release, wanted, now).plan()
