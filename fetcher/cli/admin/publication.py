"""The release of one `publish`: propose it or join it, and sign no more than was asked for."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

from fetcher.admin.backends.interface import Status, require_index
from fetcher.admin.releases import comparing
from fetcher.admin.releases.additions import Wanted
from fetcher.admin.releases.gathering import gather
from fetcher.admin.signing import vouching
from fetcher.admin.signing.review import DifferenceError
from fetcher.cli.admin import own_files
from fetcher.cli.admin.offers import Offer, release_offer
from fetcher.cli.admin.propose import Contents, contents_of, propose_release
from fetcher.cli.admin.signing import sign_offer, subjects_at, until_unchanged
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.errors import NetworkError, NotSignedError, VerificationError
from fetcher.formats.index import parse_index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location


class Publication:
    def __init__(self, workspace: Workspace, project: Location, release: Location) -> None:
        self.workspace = workspace
        self.project = project
        self.release = release
        self.contents = contents_of(workspace, release)
        self.wanted = self._gather(self.contents)
        if workspace.arguments.files:
            kept = own_files.checked(workspace, project, release, self.contents, self.wanted, self._listed())
            if kept != self.contents:
                self.contents, self.wanted = kept, self._gather(kept)

    def _gather(self, contents: Contents) -> Wanted:
        """Worked out here as well, since a signing server's proposal is only its word."""
        forge, names = self.workspace.origins.forge(self.release), self.workspace.arguments.checksums
        try:
            return gather(forge, self.project, self.release, names, *contents)[0]
        except NetworkError as error:
            if error.status != 404 or error.hint:
                raise
            unseen = "a draft is not seen, nor is a private repository without its forge's token"
            hint = f"upload {self.release} first; {unseen}"
            raise NetworkError(str(error), hint, fault=error.fault, status=error.status) from None

    def _parts(self) -> list[Status]:
        with suppress(NotSignedError):
            return [one for one in self.workspace.backend.subjects(self.release) if one.kind == "release"]
        return []

    def _listed(self) -> set[Location]:
        """By the release that this command joins. A new build joins none."""
        places = [one.place for one in self._parts() if one.state == "pending" or not self.wanted.rolling]
        return {
            one for place in places for one in comparing.listed_by(require_index(self.workspace.backend, place), place)
        }

    def _joinable(self) -> Location | None:
        """A proposal that gave way for the sake of SHA256SUMS would be lost to whoever has reviewed it."""
        pending = [] if self.workspace.arguments.checksums else [one for one in self._parts() if one.state == "pending"]
        # A signed release is joined anyway, but a signed build would be followed by another.
        candidates = pending[-1:] if self.wanted.rolling else [one for one in pending if not one.signed]
        for place in (one.place for one in candidates if self.wanted.rolling or one.place == self.release):
            if comparing.differs_only_in_lists(require_index(self.workspace.backend, place), self.release, self.wanted):
                return place
        return None

    def _propose(self, *, exact: bool = False) -> Location:
        """Gives the part that lists this command's files."""
        status = propose_release(
            self.workspace, self.contents._replace(extras=self.contents.extras._replace(exact=exact))
        )
        for warning in () if exact else status.warnings:
            warn(warning)
        return status.place

    @cached_property
    def _keys(self) -> tuple[PublicKey, ...]:
        try:
            return vouching.project_keys(
                self.workspace.backend, self.project, self.workspace.origins, self.workspace.signer.key
            )
        except VerificationError as error:
            raise VerificationError(str(error), f"nothing was signed; {self._by_hand(self.release)}") from None

    def _by_hand(self, place: Location) -> str:
        return f"to review it and sign: {self.workspace.command('sign', place)}"

    def _unvouched(self, status: Status, offer: Offer) -> str:
        """What nobody would have looked at, were this signed: anyone who writes to the mirror can propose."""
        more = comparing.unasked(parse_index(offer.data), status.place, self.wanted, self.contents.extras)
        if not (more and self.workspace.arguments.yes) or self.workspace.caller in status.signed:
            return ""
        named = [key for key in self._keys if key in status.signed] if status.signed else []
        if vouching.is_vouched_for(self.workspace.backend, status.place, offer.data, named):
            return ""
        return ", ".join(map(str, more[:10])) + ", ..." * (len(more) > 10)

    def _sign(self, own: Location, *, may_replace: bool = True) -> None:
        left = False
        for status in subjects_at(self.workspace, self.release, ("release",)):
            offer = release_offer(self.workspace, status.place)
            more = self._unvouched(status, offer)
            if not more:
                sign_offer(self.workspace, status, offer, self.workspace.signer)
            elif may_replace and status.place == own and not status.signed:
                warn(f"replacing the unsigned proposal, which also lists {more}")
                self._sign(self._propose(exact=True), may_replace=False)
                return
            else:
                hint = self._by_hand(status.place)
                warn(f"{status.place} lists {more}, which no key of the project has signed; {hint}")
                left = left or status.place == own
        if left:
            raise NotSignedError(f"{own} was not signed: it lists more than this command names", self._by_hand(own))

    def _attempt(self) -> None:
        if place := self._joinable():
            with suppress(DifferenceError):  # Its checksums files are wrong, so it has to be replaced after all.
                self._sign(place)
                return
        self._sign(self._propose())

    def sign(self) -> None:
        until_unchanged(self._attempt)
