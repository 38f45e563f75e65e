"""What one mirror serves, put before the rules in their one order.

1. The history, by the anchors and the memory; it is stored before anything else can fail.
2. Revocations of the folder, whatever the mirror has there.
3. The release: the folder's own if it lists the file, else the one that a pointer names.
4. Its signers file is trusted, its index names it, and it is not revoked.
5. Signatures, the seal, endorsements.
6. A listed address is in that index, and is not behind one seen before.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from fetcher.errors import VerificationError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of, parse_pointer
from fetcher.formats.digests import digest_of
from fetcher.formats.history import History, parse_envelope, parse_history
from fetcher.formats.index import Index, parse_index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.formats.pki import parse_pki
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.limits import LIMITS
from fetcher.trust import release as rules
from fetcher.trust.chain import Anchor, Chain, Origin, StaleError, establish
from fetcher.trust.endorsements import count_endorsements
from fetcher.trust.fingerprints import Fingerprint, fingerprint
from fetcher.trust.freshness import MismatchedSnapshotError, check_unexpired, signed_snapshot
from fetcher.trust.index_signatures import IndexSignatures
from fetcher.trust.rules import Signed
from fetcher.trust.sources import Answers, Record, Reply, Sources


class Authentic(NamedTuple):
    """A release that has passed every check."""

    project: Location
    release: Location
    listing: Index
    signers: tuple[PublicKey, ...]
    endorsers: tuple[PublicKey, ...]
    maintainers: tuple[PublicKey, ...]
    """Every key of the newest trusted signers file."""


class SignedFile(NamedTuple):
    by: Authentic
    expected: Fingerprint | None
    """None: the release of its folder does not list it, and no other does."""


class _Candidate(NamedTuple):
    """A release whose signers file is trusted, with its signatures still to be counted."""

    release: Location
    signers_file: SignersFile
    listing: Index
    signatures: IndexSignatures


class Examination:
    """Of one folder. Each method gives None when the mirror has nothing to say."""

    def __init__(self, demand: Signed, folder: Location, mirror: Answers, sources: Sources, origin: Origin) -> None:
        self._demand = demand
        self._project = demand.project
        self._folder = folder
        self._is_release = demand.project.contains(folder)
        self._mirror = mirror
        self._sources = sources
        self._origin = origin

    def standing(self, file: Location) -> Chain | None:
        if chain := self._chain():
            above = file.ancestors() if file.parent != self._folder else []
            for revocable in (self._folder, base_of(self._folder), *above):
                chain.revocations.check(revocable)
        return chain

    def release(self, names: Collection[str] | None) -> Authentic | None:
        chain = self._chain()
        own = self._candidate(chain, self._folder) if chain else None
        return self._judge(chain, own, own.listing.names if names is None else names) if chain and own else None

    def file(self, file: Location) -> SignedFile | None:
        if not self._is_release:
            self._pointer(file)  # In the history's round trip.
        chain = self._chain()
        if chain is None:
            return None
        own = self._candidate(chain, self._folder) if self._is_release else None
        if own and own.listing.lists(file.name):
            authentic = self._judge(chain, own, [file.name])
            return SignedFile(authentic, fingerprint(own.listing.files, file.name, "the signed index"))
        return self._listed(chain, file) or (SignedFile(self._judge(chain, own, [file.name]), None) if own else None)

    # Requests.

    def _ask(self, place: Location, name: str) -> Reply:
        return self._sources.once((self, place, name), lambda: self._ask_again(place, name))

    def _ask_again(self, place: Location, name: str) -> Reply:
        return self._mirror.ask(layout.path(place, name), *layout.FIXED_FILES[name])

    def _pointer(self, file: Location) -> Reply:
        path = layout.pointer_path(self._project, file)
        return self._sources.once((self, path), lambda: self._mirror.ask(path, "a pointer", LIMITS.pointer))

    def _release_files(self, release: Location) -> tuple[Reply, Reply]:
        if self._demand.endorsers:
            self._ask(release, layout.PKI)
        return self._ask(release, layout.SIGNERS), self._ask(release, layout.INDEX)

    def _has_release(self) -> bool:
        return self._is_release and all(reply() is not None for reply in self._release_files(self._folder))

    # The history.

    def _chain(self) -> Chain | None:
        return self._sources.once((self, "chain"), self._read_chain)

    def _read_chain(self) -> Chain | None:
        # Everything but the signatures comes in one round trip.
        if self._is_release:
            self._release_files(self._folder)
        if not (self._demand.pins or self._sources.memory() or self._origin()):
            if not self._has_release():
                return None
            raise VerificationError(
                f"no trust anchor for {self._project}: the mirror has the release, but cannot vouch for its own keys",
                f"get the project's {layout.SIGNERS} from its maintainers and pass --trust FILE or --trust sha256:HEX",
            )
        try:
            return self._verify_history()
        except MismatchedSnapshotError:
            self._sources.pause()  # An honest mirror signs a new snapshot just after its history changes.
            return self._verify_history()

    def _with_file(self, anchor: Anchor, history: History | None) -> Anchor:
        """Find the bytes of an anchor known only by its digest. They prove themselves, whoever brings them."""
        if anchor.file or (history and any(digest_of(entry.file) == anchor.digest for entry in history.signers)):
            return anchor
        found = (self._ask(self._project, layout.PROPOSAL) if history else self._ask(self._folder, layout.SIGNERS))()
        return Anchor.of(parse_signers(found)) if found and digest_of(found) == anchor.digest else anchor

    def _verify_history(self) -> Chain | None:
        project, key = self._project, self._demand.mirror_key
        promise = self._ask_again(project, layout.FRESHNESS) if key else None
        served = self._ask_again(project, layout.HISTORY)()
        if served is None and not self._has_release():
            return None
        history = None if served is None else parse_history(served)
        pins = [self._with_file(pin, history) for pin in self._demand.pins]

        def judge(old: Record | None) -> tuple[Chain, Record]:
            counters = dict(old.counters if old else {})
            if key:
                if (data := promise() if promise else None) is None:
                    raise VerificationError(f"a mirror key is required, but the mirror has no snapshot of {project}")
                envelope = parse_envelope(data, "the mirror snapshot")
                snapshot = signed_snapshot(envelope, key, project, served, counters.get(key, 0))
                check_unexpired(snapshot, self._sources.now())
                counters[key] = snapshot.counter
            memory = old.memory._replace(anchor=self._with_file(old.memory.anchor, history)) if old else None
            chain = establish(project, pins, history, memory, self._origin)
            # Else a mirror could have the anchor remembered for a whole host, and for every project on it.
            if self._demand.found_by == "mirror" and all(file.project is None for file in chain.files):
                raise VerificationError(f"the mirror names {project} as the project, and no trusted signers file does")
            return chain, Record(project, chain.memory, counters, old.builds if old else {})

        return self._sources.revise(judge)

    # A release.

    def _candidate(self, chain: Chain, release: Location) -> _Candidate | None:
        return self._sources.once((self, "release", release), lambda: self._read_candidate(chain, release))

    def _read_candidate(self, chain: Chain, release: Location) -> _Candidate | None:
        for revocable in dict.fromkeys((release, base_of(release))):
            chain.revocations.check(revocable)
        signers_file, index = (reply() for reply in self._release_files(release))
        if signers_file is None or index is None:
            return None
        trusted, listing = rules.trusted_signers(chain, signers_file), parse_index(index)
        rules.check_release_url(listing, release)
        chain.revocations.check(release, listing)
        return _Candidate(release, trusted, listing, IndexSignatures(self._mirror, release, listing))

    def _judge(self, chain: Chain, candidate: _Candidate, names: Collection[str]) -> Authentic:
        release, signers_file, listing, signatures = candidate
        what = next(iter(names)) if len(names) == 1 else release.url
        tally = signatures.walk(rules.release_needs(signers_file, names))
        rules.require(tally, what, cause=signatures.complaint)
        for warning in rules.check_seal(chain, signers_file, listing):
            self._sources.warn(warning)
        published = self._ask(release, layout.PKI)() if self._demand.endorsers else None
        pki = parse_pki(published) if published else None
        endorsed = count_endorsements(self._demand.endorsers, pki, release, listing.digest)
        rules.require(endorsed, what, "endorsed")
        if chain.memory.provisional and chain.memory.anchor.file == signers_file:  # Its keys are at work, so it stays.
            self._sources.revise(
                lambda old: (None, old and old._replace(memory=old.memory._replace(provisional=False)))
            )
        signers, endorsers = tuple(tally.signed), tuple(endorsed.signed)
        return Authentic(chain.project, release, listing, signers, endorsers, chain.files[-1].keys)

    # A listed address.

    def _listed(self, chain: Chain, file: Location) -> SignedFile | None:
        pointer = self._pointer(file)()
        if pointer is None:
            return None
        for folder in file.ancestors():
            chain.revocations.check(folder)
        release = parse_pointer(pointer)
        layout.check_release(self._project, release)
        candidate = self._candidate(chain, release)
        if candidate is None:
            return None
        if not (entries := candidate.listing.at(file)):
            raise VerificationError(f"the mirror says that {release} lists {file}, and it does not")
        authentic = self._judge(chain, candidate, [file.name])
        self._sources.revise(lambda old: (None, old and _with_build(old, file, candidate.listing)))
        expected = fingerprint((entry.checksum for entry in entries), file.name, "the signed index")
        return SignedFile(authentic, expected)


def _with_build(record: Record, address: Location, listing: Index) -> Record:
    """A rolling address never goes back behind a build that was seen."""
    seen, made = record.builds.get(address), listing.made
    if made is None or not (seen or any(entry.rolling for entry in listing.at(address))):
        return record
    if seen and made < seen:
        raise StaleError(
            f"the mirror offers an older build of {address} than one seen before",
            "the mirror is stale or dishonest; try another, or later",
            (f"offered  {made.isoformat()}", f"seen     {seen.isoformat()}"),
        )
    return record._replace(builds={**record.builds, address: made})
