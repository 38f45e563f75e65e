"""register, update, release, revoke, withdraw and reject."""

from __future__ import annotations

from argparse import Namespace
from datetime import datetime, timezone

from fetcher.admin.desk import Status
from fetcher.admin.indexing import hash_folder
from fetcher.admin.refusals import ConflictError, UnknownError
from fetcher.admin.review import require_file
from fetcher.cli.admin.main import PROGRAM
from fetcher.cli.admin.workbench import Workbench
from fetcher.cli.terminal import say
from fetcher.errors import NotSignedError, UsageError, VerificationError
from fetcher.formats.documents import Revocation, Skip, write_time
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import Location


def register(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        bench.report(bench.desk.propose(arguments.url, bench.caller, update=False))


def update(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        bench.report(bench.desk.propose(arguments.url, bench.caller, update=True))


def release(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        files = hash_folder(arguments.files) if arguments.files else []
        bench.report(bench.desk.release(arguments.url, bench.caller, arguments.checksums, files))


def _revocation(bench: Workbench, place: Location, subjects: list[Status]) -> bytes:
    """The pending revocation, or a new one."""
    pending = next((status for status in subjects if status.kind == "revocation"), None)
    if pending is None:
        if not bench.arguments.reason:
            raise UsageError("a revocation needs --reason TEXT, which users will read")
        return Revocation(
            place, subjects[0].digest, bench.arguments.reason, write_time(datetime.now(timezone.utc))
        ).write()
    data = require_file(bench.desk, pending.path)
    revocation = Revocation.parse(data)
    # The mirror chose these bytes. Sign only what says no more than the command line did.
    if revocation.release != place or revocation.write() != data:
        raise VerificationError(f"the pending document is not a plain revocation of {place}", "nothing was signed")
    say(f"{PROGRAM}: joining the pending revocation, whose reason is: {revocation.reason}")
    return data


def revoke(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        place = bench.origins.place(arguments.url)
        subjects = bench.desk.subjects(place)
        if subjects[0].kind != "release":
            raise UsageError(f"{place} is a project, and only a release can be revoked")
        if subjects[0].state == "revoked":
            bench.report(subjects[0])
        else:
            bench.report(bench.desk.submit(bench.signer.envelope(_revocation(bench, place, subjects)), bench.caller))


def _skipped_before(bench: Workbench, place: Location, key: PublicKey | None) -> bool:
    """Whether the log shows that this command has already been carried out."""
    subjects = [subject for subject in bench.desk.log(place) if subject["url"] == place.url]
    if key is None:
        return [subject["state"] for subject in subjects if subject["kind"] != "rejection"][-1:] == ["rejected"]
    mine = [entry["state"] for subject in subjects for entry in subject["entries"] if parse_key(entry["key"]) == key]
    return mine[-1:] == ["withdrawn"]


def _skip(bench: Workbench, key: PublicKey | None) -> None:
    """Withdraw the key's signature or, with none, vote to reject."""
    place = bench.origins.place(bench.arguments.url)
    try:
        subjects = bench.desk.subjects(place)
    except NotSignedError:
        subjects = []
    targets = [s for s in subjects if s.state == "pending" and s.kind != "rejection" and key in (None, *s.signed)]
    if not targets:
        if _skipped_before(bench, place, key):
            say(f"{PROGRAM}: already {'withdrawn' if key else 'rejected'}")
            return
        if not subjects:
            raise UnknownError(f"the mirror has nothing at {place}")
        if subjects[0].state == "pending":
            raise ConflictError(f"this key has no signature at {place} to withdraw")
        raise ConflictError(f"nothing is pending at {place}", "what is complete can only be revoked")

    # A revocation is the later word on a release, so it is the first to be taken back.
    skip = Skip(place, targets[-1].digest, key, bench.arguments.reason)
    for pending in (status for status in subjects if status.kind == "rejection" and key is None):
        theirs = Skip.parse(require_file(bench.desk, pending.path))
        if theirs.subject == skip.subject:
            skip = skip._replace(reason=theirs.reason)
    bench.report(bench.desk.submit(bench.signer.envelope(skip.write()), bench.caller))


def withdraw(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        _skip(bench, bench.signer.key)


def reject(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        _skip(bench, None)
