"""Show an offer, ask, and only then sign. What is signed at a place is for the command to say, not the mirror."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from fetcher.admin.backends.interface import Status
from fetcher.admin.refusals import ConflictError, UnknownError
from fetcher.admin.signing.signer import Signer
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.offers import Offer, check_still_served, release_offer, signers_offer
from fetcher.cli.admin.workspace import Workspace, confirm
from fetcher.cli.terminal import say, show
from fetcher.disk import read_file
from fetcher.errors import AsfetchError, RevokedError, VerificationError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of
from fetcher.formats.keys import PublicKey, parse_signature
from fetcher.formats.locations import Location
from fetcher.formats.signers import parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.signatures import Message

Kind = Literal["signers", "release"]
_MOST_REVIEWS = 5


class ChangedError(ConflictError):
    """Someone replaced what was under review."""


def _offline_signature(path: str, status: Status, data: bytes) -> tuple[PublicKey, bytes]:
    signature, message = read_file(path, LIMITS.signature), Message(data)
    parse_signature(signature, path)
    for key in status.eligible:
        if message.signed_by(key, signature):
            return key, signature
    raise VerificationError(f"{path} is not a signature of {status.path} by a key that may sign it")


def _check_eligible(key: PublicKey, status: Status) -> None:
    if key not in status.eligible:
        raise VerificationError(f"the key {key.id} is not one of those that may sign {status.place}")


def sign_offer(workspace: Workspace, status: Status, offer: Offer, signer: Signer | None) -> None:
    """With no `signer`, the signature is that of --signature."""
    arguments = workspace.arguments
    tell: Callable[[str], None] = say if arguments.json else show
    key, signature = (signer.key, b"") if signer else _offline_signature(arguments.signature, status, offer.data)
    _check_eligible(key, status)
    if key in status.signed:
        if status.kind == "release":
            check_still_served(workspace, status.place)
        workspace.report(status)
        return
    for line in offer.review:
        tell(line)
    confirm(f"Sign this as {key.id}?", yes=arguments.yes)
    try:
        workspace.report(workspace.backend.sign(offer.path, key, signer.minisig(offer.data) if signer else signature))
    except AsfetchError:
        if status.kind == "release" and workspace.backend.read(offer.path) not in (None, offer.data):
            raise ChangedError(f"the index of {status.place} was replaced meanwhile", "run this again") from None
        raise


def until_unchanged(attempt: Callable[[], None]) -> None:
    for _ in range(_MOST_REVIEWS - 1):
        try:
            return attempt()
        except ChangedError as error:
            say(f"{PROGRAM}: {error}, so it is reviewed again")
    return attempt()


def subjects_at(workspace: Workspace, place: Location, expected: tuple[Kind, ...]) -> list[Status]:
    """A project's signers file, or those parts of a release that wait; when none does, all that are not revoked."""
    first, *rest = workspace.backend.subjects(place)
    if first.state == "revoked" and first.place == place:
        raise RevokedError(f"{place} was revoked", "nothing was signed")
    if first.kind == "revocation":
        raise UnknownError(f"the mirror has no release {place}: it was rejected, and its revocation is {first.state}")
    may_be_project = first.place == place and workspace.origins.forge(place).project_of(place) in (None, place)
    if first.kind not in expected or (first.kind == "signers" and not may_be_project):
        what = {"signers": "a signers file", "release": "a release"}.get(first.kind, repr(first.kind))
        raise VerificationError(f"the mirror offers {what} at {place}, where none is expected", "nothing was signed")
    if first.kind == "signers":
        return [first]
    parts = [one for one in (first, *rest) if one.kind == "release" and place in (one.place, base_of(one.place))]
    live = [one for one in parts if one.state != "revoked"]
    if not live:
        raise RevokedError(f"{parts[-1].place} was revoked", "nothing was signed")
    return [one for one in live if one.state == "pending"] or live


def _sign_proposal(workspace: Workspace, status: Status, signer: Signer | None) -> None:
    project = status.place
    data, active = (workspace.backend.read(layout.path(project, name)) for name in (layout.PROPOSAL, layout.SIGNERS))
    if data is None or data == active:  # Other signatures may have just activated it.
        if workspace.caller:
            _check_eligible(workspace.caller, status)
        workspace.report(workspace.backend.subjects(project)[0])
        return
    old = None if active is None else parse_signers(active)
    sign_offer(
        workspace,
        status,
        signers_offer(workspace, project, parse_signers(data), old, workspace.arguments.files),
        signer,
    )


def sign_at(workspace: Workspace, place: Location, expected: tuple[Kind, ...]) -> None:
    """Review and sign what waits at a project, or at a release and its additions, and report where each stands."""
    is_offline = bool(workspace.arguments.signature)

    def attempt() -> None:
        for status in subjects_at(workspace, place, expected)[: 1 if is_offline else None]:
            signer = None if is_offline else workspace.signer
            if status.kind == "signers":
                _sign_proposal(workspace, status, signer)
            else:
                sign_offer(workspace, status, release_offer(workspace, status.place), signer)

    until_unchanged(attempt)
