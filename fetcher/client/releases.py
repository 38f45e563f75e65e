"""Authenticating a release: find a mirror that has it, and put what it serves before the trust rules."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from fetcher.client.ballot import Ballot
from fetcher.client.chains import Chains, Served
from fetcher.client.context import Context
from fetcher.client.projects import Projects
from fetcher.errors import AsfetchError, NetworkError, NotSignedError, VerificationError
from fetcher.formats import layout
from fetcher.formats.index import Index, parse_index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.formats.pki import parse_pki
from fetcher.formats.signers import SignersFile
from fetcher.net.credentials import Headers
from fetcher.net.mirror import Mirror
from fetcher.net.parallel import Once, Task
from fetcher.trust import release as rules
from fetcher.trust.chain import Anchor, Chain, establish
from fetcher.trust.endorsements import count_endorsements


class NoReleaseError(NotSignedError):
    """No mirror has the release."""


class UnsignedProjectError(NotSignedError):
    """The project shows no sign of signing anything. Only this allows a weaker check."""

    def __init__(self, project: Location) -> None:
        super().__init__(
            f"{project} does not sign its releases: it publishes no {layout.SIGNERS}",
            "nothing was downloaded; choose one of these weaker checks, or ask the maintainers to sign",
            (
                "--hash sha256:HEX    a checksum that you got elsewhere",
                "--minisign-key KEY   the .minisig beside the file",
                "--allow-unsigned     the checksums that the project publishes",
            ),
        )
        self.project = project


class Candidate(NamedTuple):
    """A release whose snapshot is trusted, with its signatures still to be counted."""

    chain: Chain
    snapshot: SignersFile
    listing: Index
    ballot: Ballot
    pki: Task[bytes | None] | None


class Authentic(NamedTuple):
    project: Location
    listing: Index
    signers: tuple[PublicKey, ...]
    endorsers: tuple[PublicKey, ...]
    maintainers: tuple[PublicKey, ...]
    """Every key of the newest trusted signers file."""


class Releases:
    """Verifies each release once, however many of its files are asked for."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.projects = Projects(context)
        self._chains = Chains(context, self.projects)
        self._candidates: Once[Candidate | None] = Once()
        self._warned: Once[None] = Once()

    def authenticate(self, release: Location, names: Collection[str] | None, credentials: Headers = ()) -> Authentic:
        """The index, once it is authentic for these files of the release (None: for all of them)."""
        project = self.projects.find(release, credentials)
        record = self._context.store.load(project)
        # The anchor: the caller's or the configured one, else the remembered one, else the origin's.
        anchor = self._context.rules_for(project).anchor or (record and record.memory.anchor)
        anchor = anchor or self.projects.origin_anchor(project, credentials)
        memory = record and record.memory
        if memory and memory.history.revocations:  # These hold even when no mirror answers.
            rules.check_not_revoked(establish(project, memory.anchor, None, memory), release)

        setbacks: list[AsfetchError] = []
        mirrors = self.projects.mirrors(project, anchor, memory, credentials) if project != release else ()
        for mirror in mirrors:
            self._context.observer.detail(f"looking for {release} on the mirror {mirror}")
            try:
                candidate = self._candidates.get(
                    (release, str(mirror)), partial(self._open, mirror, project, release, anchor, credentials)
                )
                if candidate:
                    return self._judge(candidate, release, candidate.listing.names if names is None else names)
                setbacks.append(NoReleaseError(f"the mirror {mirror} does not have it"))
            except (NetworkError, NotSignedError) as error:
                # Never a VerificationError: a second opinion would hide an attack.
                setbacks.append(error)
        raise self._best_explanation(setbacks, project, release, anchor is not None, credentials)

    def _best_explanation(
        self, setbacks: list[AsfetchError], project: Location, release: Location, anchored: bool, credentials: Headers
    ) -> AsfetchError:
        telling = [error for error in setbacks if not isinstance(error, NoReleaseError)]
        if telling:
            return min(telling, key=lambda error: isinstance(error, NetworkError))
        if not anchored and self.projects.origin_bytes(project, credentials) is None:
            return UnsignedProjectError(project)
        if project == release:
            return NoReleaseError(f"files directly in {project} cannot be signed: a release is a folder inside it")
        if not setbacks:
            return NoReleaseError(f"{project} signs its releases, but names no mirror", "give one with --mirror")
        return NoReleaseError(
            f"{release} is not signed yet: no mirror has this release",
            "nothing was downloaded; check the URL, or try again once the maintainers have published it",
            map(str, setbacks),
        )

    def _open(
        self, mirror: Mirror, project: Location, release: Location, anchor: Anchor | None, credentials: Headers
    ) -> Candidate | None:
        def start(place: Location, name: str) -> Task[bytes | None]:
            return Task(lambda: mirror.named(place, name)).start()

        # Everything but the signatures comes in one round trip.
        asked = self._context.rules_for(project)
        snapshot, index = start(release, layout.SIGNERS), start(release, layout.INDEX)
        if anchor is None:
            if snapshot.result() is None or index.result() is None:
                return None
            raise VerificationError(
                f"no trust anchor for {project}: the mirror has the release, but cannot vouch for its own keys",
                f"get the project's {layout.SIGNERS} from its maintainers and pass --trust FILE or --trust sha256:HEX",
            )
        promise = start(project, layout.FRESHNESS) if asked.mirror_key else None
        pki = start(release, layout.PKI) if asked.endorsers else None
        served = Served(mirror.named(project, layout.HISTORY), promise.result() if promise else None)
        if served.history is None and (snapshot.result() is None or index.result() is None):
            return None

        anchor = self._chains.with_file(anchor, mirror, project, served, snapshot)
        chain = self._chains.verify(mirror, project, anchor, served, credentials)
        rules.check_not_revoked(chain, release)
        snapshot_bytes, index_bytes = snapshot.result(), index.result()
        if snapshot_bytes is None or index_bytes is None:
            return None
        trusted, listing = rules.trusted_snapshot(chain, snapshot_bytes), parse_index(index_bytes)
        rules.check_release_url(listing, release)
        rules.check_not_revoked(chain, release, listing)
        return Candidate(chain, trusted, listing, Ballot(mirror, release, listing), pki)

    def _warn(self, text: str) -> None:
        self._warned.get(text, lambda: self._context.observer.warning(text))

    def _judge(self, candidate: Candidate, release: Location, names: Collection[str]) -> Authentic:
        chain, snapshot, listing, ballot, pki = candidate
        what = next(iter(names)) if len(names) == 1 else release.url
        tally = ballot.walk(rules.release_needs(snapshot, names))
        rules.require(tally, what, cause=ballot.complaint)
        for warning in rules.check_seal(chain, snapshot, listing):
            self._warn(warning)
        published = pki.result() if pki else None
        groups = self._context.rules_for(chain.project).endorsers
        endorsed = count_endorsements(groups, parse_pki(published) if published else None, release, listing.digest)
        rules.require(endorsed, what, "endorsed")
        return Authentic(chain.project, listing, tuple(tally.signed), tuple(endorsed.signed), chain.files[-1].keys)
