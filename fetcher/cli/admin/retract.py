"""revoke, withdraw and reject."""

from __future__ import annotations

from argparse import Namespace
from datetime import datetime, timezone

from fetcher.admin.backends.interface import Status, require_file, require_index
from fetcher.admin.refusals import ConflictError, UnknownError
from fetcher.admin.steps.signing import check_plain
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.prompts import confirm, has_terminal
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.terminal import say
from fetcher.errors import NotSignedError, UsageError, VerificationError
from fetcher.formats import layout
from fetcher.formats.digests import parse_digest
from fetcher.formats.documents import Revocation, Skip, write_time
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import Location


def _with_additions(workspace: Workspace, place: Location) -> list[Status]:
    try:
        return workspace.backend.subjects(place)
    except NotSignedError:
        return []


def _index_digest(workspace: Workspace, place: Location, subjects: list[Status]) -> str:
    """Of the release's index or, where the admins have rejected that, of the last one that it had."""
    if subjects and subjects[0].kind == "release":
        return require_index(workspace.backend, place).digest
    for subject in reversed(workspace.backend.log(place)):
        if (subject["url"], subject["kind"], subject["state"]) == (place.url, "release", "rejected"):
            return parse_digest(subject["digest"], "the mirror's digest")
    raise UnknownError(f"the mirror has no release {place}")


def _revocation(workspace: Workspace, place: Location, subjects: list[Status]) -> bytes:
    """The pending revocation, or a new one."""
    digest = _index_digest(workspace, place, subjects)
    pending = next((status for status in subjects if status.kind == "revocation"), None)
    if pending is None:
        if not workspace.arguments.reason:
            raise UsageError("a revocation needs --reason TEXT, which users will read")
        return Revocation(place, digest, workspace.arguments.reason, write_time(datetime.now(timezone.utc))).write()
    # The mirror chose these bytes. Sign only what the command line asked for, and show the rest.
    data = require_file(workspace.backend, pending.path)
    revocation = Revocation.parse(data)
    check_plain(data, revocation)
    if (revocation.release, revocation.index_digest) != (place, digest):
        raise VerificationError(f"the pending document is not a revocation of {place}", "nothing was signed")
    say(f"{PROGRAM}: joining the pending revocation of {revocation.timestamp}, whose reason is: {revocation.reason}")
    return data


def revoke(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        place = workspace.origins.place(arguments.url)
        family = _with_additions(workspace, place)
        subjects = [status for status in family if status.place == place]
        if family and not subjects:
            live = [status.place for status in family if status.kind == "release" and status.state != "revoked"]
            command = live and workspace.command("revoke", live[-1], "--reason", arguments.reason or "TEXT")
            hint = f"revoke one of them, such as the last: {command}" if command else ""
            raise UsageError(f"{place} has only builds, each a release of its own", hint)
        if subjects and subjects[0].kind == "signers":
            raise UsageError(f"{place} is a project, and only a release can be revoked")
        if subjects and (subjects[0].kind, subjects[0].state) in (("release", "revoked"), ("revocation", "complete")):
            workspace.report(subjects[0])
            return
        revocation, signer = _revocation(workspace, place, subjects), workspace.signer
        question = f"Revoke {place} as {signer.key.id}? Once complete, that cannot be undone."
        confirm(question, yes=arguments.yes or not has_terminal())
        workspace.report(workspace.backend.submit(signer.envelope(revocation), workspace.caller))


def _skipped_before(workspace: Workspace, place: Location, key: PublicKey | None) -> bool:
    """Whether the log shows that this command has already been carried out."""
    subjects = [subject for subject in workspace.backend.log(place) if subject["url"] == place.url]
    if key is None:
        return [subject["state"] for subject in subjects if subject["kind"] != "rejection"][-1:] == ["rejected"]
    mine = [entry["state"] for subject in subjects for entry in subject["entries"] if parse_key(entry["key"]) == key]
    return mine[-1:] == ["withdrawn"]


def _pending_rejection(workspace: Workspace, subjects: list[Status], ours: Skip) -> bytes | None:
    """The vote that others have begun on the same subject."""
    for status in subjects:
        if status.kind == "rejection":
            data = require_file(workspace.backend, status.path)
            theirs = Skip.parse(data)
            if theirs._replace(reason=ours.reason) == ours:
                check_plain(data, theirs)
                say(f"{PROGRAM}: joining the pending rejection, whose reason is: {theirs.reason}")
                return data
    return None


def _target_of_rejection(pending: list[Status], subjects: list[Status]) -> Status:
    """The release, which takes its revocation with it: rejecting only that would let the release be finished."""
    revocations = [status for status in pending[1:] if status.place == pending[0].place]
    votes = [status.path for status in subjects if status.kind == "rejection"]
    if any(layout.digest_name(later.digest) in path for later in revocations for path in votes):
        raise UsageError(
            "the release is pending, and so is a vote to reject its revocation",
            "say which you reject: --only release, or --only revocation",
        )
    return pending[0]


def _explain_idleness(workspace: Workspace, place: Location, key: PublicKey | None, subjects: list[Status]) -> None:
    if _skipped_before(workspace, place, key):
        say(f"{PROGRAM}: already {'withdrawn' if key else 'rejected'}")
    elif not subjects:
        raise UnknownError(f"the mirror has nothing at {place}")
    elif workspace.arguments.only:
        raise ConflictError(
            f"no {workspace.arguments.only} is pending at {place}" + (" with this key's signature" if key else "")
        )
    elif subjects[0].state == "pending":
        raise ConflictError(f"this key has no signature at {place} to withdraw")
    else:
        is_revocable = (subjects[0].kind, subjects[0].state) == ("release", "complete")
        raise ConflictError(f"nothing is pending at {place}", "what is complete can only be revoked" * is_revocable)


def _skip(workspace: Workspace, key: PublicKey | None) -> None:
    """Withdraw all the key's pending signatures, the release's first, or, with no key, vote to reject."""
    place, only = workspace.origins.place(workspace.arguments.url), workspace.arguments.only
    subjects = _with_additions(workspace, place)
    pending = [s for s in subjects if s.state == "pending" and s.kind != "rejection" and only in (None, s.kind)]
    targets = [status for status in pending if key is None or key in status.signed]
    if not targets:
        _explain_idleness(workspace, place, key, subjects)
        return
    for target in targets if key else [_target_of_rejection(targets, subjects)]:
        skip = Skip(target.place, parse_digest(target.digest, "the mirror's digest"), key, workspace.arguments.reason)
        say(f"{PROGRAM}: {'withdrawing from' if key else 'rejecting'} the pending {target.kind} ({skip.subject})")
        document = _pending_rejection(workspace, subjects, skip) or skip.write()
        workspace.report(workspace.backend.submit(workspace.signer.envelope(document), workspace.caller))
    if (subjects[0].kind, subjects[0].state) == ("release", "complete") and key in subjects[0].signed:
        warn(f"your signature on the release stands: {place} is complete, and can only be revoked")


def withdraw(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        _skip(workspace, workspace.signer.key)


def reject(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        _skip(workspace, None)
