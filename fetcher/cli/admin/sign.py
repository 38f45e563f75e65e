"""sign: show what is to be signed, compare it with a second copy, ask, and only then sign."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterator

from fetcher.admin import review
from fetcher.admin.desk import Status
from fetcher.admin.local import update_warnings
from fetcher.cli.admin.workbench import Workbench, confirm, warn
from fetcher.cli.describe import describe_signers, roles
from fetcher.cli.terminal import say, show
from fetcher.client.files import read_file
from fetcher.errors import RevokedError, UsageError, VerificationError
from fetcher.formats import layout
from fetcher.formats.index import Index, parse_index
from fetcher.formats.keys import PublicKey, parse_signature
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.signatures import Message


def _changes(old: SignersFile, new: SignersFile) -> Iterator[str]:
    before, after = roles(old), roles(new)
    for role in dict.fromkeys((*before, *after)):
        was, now = before.get(role), after.get(role)
        old_keys, new_keys = (group.keys if group else () for group in (was, now))
        counts = [f"{group.threshold} of {len(group.keys)}" if group else "not set" for group in (was, now)]
        if counts[0] != counts[1]:
            yield f"{role}: threshold {counts[0]} becomes {counts[1]}"
        yield from (f"{role}: adds {key.label} {key.text}" for key in new_keys if key not in old_keys)
        yield from (f"{role}: removes {key.label} {key.text}" for key in old_keys if key not in new_keys)
    if old.mirrors != new.mirrors:
        yield f"mirrors: become {' '.join(new.mirrors) or 'none'}"


def _seals(bench: Workbench, project: Location, old: SignersFile, new: SignersFile) -> Iterator[str]:
    if new.sealed is None:
        return
    releases = review.releases_of(bench.desk, project, old)
    for release in releases:
        if release.digest in new.sealed:
            yield f"seals {release.place}" + f" (which is {release.state})" * (release.state != "complete")
        elif release.state != "revoked":
            yield f"leaves unsealed, to be signed again: {release.place}"
    for digest in sorted(new.sealed - {release.digest for release in releases}):
        warn(f"it seals {digest}, which is no release on this mirror: the old keys could use that to sign anything")


def _review_signers(bench: Workbench, project: Location, data: bytes) -> Iterator[str]:
    new = parse_signers(data)
    witness = review.compare_signers(new, project, bench.origins, bench.arguments.files)
    yield f"signers file of {project} ({new.digest}), the same as {witness}"
    yield from (f"  {line}" for line in describe_signers(new))
    active = bench.desk.read(layout.path(project, layout.SIGNERS))
    if active == data:  # Other signatures have just activated it.
        return
    old = parse_signers(active) if active else None
    # Else a mirror could make an update look harmless, or hide its seals, by showing another predecessor.
    if new.previous not in (None, old and old.digest):
        raise VerificationError("the mirror's active signers file is not the one that the update replaces")
    if old:
        for warning in update_warnings(new):
            warn(warning)
        yield "this update:"
        yield from (f"  {line}" for line in (*_changes(old, new), *_seals(bench, project, old, new)))


def review_index(bench: Workbench, project: Location, release: Location, index: Index) -> Iterator[str]:
    witness = review.compare_index(index, project, release, bench.origins, bench.arguments.files)
    yield f"release {release} ({index.digest}), the same as {witness}"
    yield from (f"  {entry.algo}:{entry.hash}  {entry.name}" for entry in index.files)


def project_of(bench: Workbench, release: Location) -> Location:
    """Only to address the forge's API, so where the forge has none the release's site will do."""
    return bench.origins.forge(release).project_of(release) or release.root


def _offline_signature(path: str, status: Status, data: bytes) -> tuple[PublicKey, bytes]:
    signature, message = read_file(path, LIMITS.signature), Message(data)
    parse_signature(signature, path)
    for key in status.eligible:
        if message.signed_by(key, signature):
            return key, signature
    raise VerificationError(f"{path} is not a signature of {status.path} by a key that may sign it")


def sign(arguments: Namespace) -> None:
    if not (arguments.key or arguments.signature):
        raise UsageError("sign needs --key FILE, or --signature X.minisig for a key kept offline")
    tell: Callable[[str], None] = say if arguments.json else show
    with Workbench(arguments) as bench:
        place = bench.origins.place(arguments.url)
        status = bench.desk.subjects(place)[0]
        if status.state == "revoked":
            raise RevokedError(f"{place} was revoked", "nothing was signed")
        # The path is worked out here, and the bytes are checked as that kind: the mirror's word picks neither.
        is_release = status.kind == "release"
        name = layout.INDEX if is_release else layout.PROPOSAL if status.state == "pending" else layout.SIGNERS
        path = layout.path(place, name)
        data = bench.desk.read(path) or review.require_file(bench.desk, path.removesuffix(".pending"))
        key, signature = (
            _offline_signature(arguments.signature, status, data) if arguments.signature else (bench.signer.key, None)
        )
        if key not in status.eligible:
            raise VerificationError(f"the key {key.id} is not one of those that may sign {place}")
        if key in status.signed or name == layout.SIGNERS:
            bench.report(status)
            return
        if is_release:
            lines = review_index(bench, project_of(bench, place), place, parse_index(data))
        else:
            lines = _review_signers(bench, place, data)
        for line in lines:
            tell(line)
        confirm(f"Sign this as {key.id}?", yes=arguments.yes)
        bench.report(bench.desk.sign(path, key, signature or bench.signer.minisig(data)))
