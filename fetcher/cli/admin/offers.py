"""What a mirror offers for signing, compared with a second copy and put into words."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from fetcher.admin.backends.interface import require_file
from fetcher.admin.signing import review, seals
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.describe import describe_signers, roles
from fetcher.errors import NetworkError, VerificationError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of
from fetcher.formats.documents import write_time
from fetcher.formats.index import Index, parse_index
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile
from fetcher.limits import LIMITS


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


def _seals(workspace: Workspace, project: Location, old: SignersFile | None, new: SignersFile) -> Iterator[str]:
    if new.sealed is None:
        return
    releases = seals.releases_under(workspace.backend, project, old) if old else []
    for release in releases:
        if release.digest in new.sealed:
            caution = "" if release.state == "complete" else f", which is {release.state}"
            yield f"seals {release.place} ({release.digest}){caution}"
        elif release.state != "revoked":
            yield f"leaves unsealed, to be signed again: {release.place}"
    for digest in sorted(new.sealed - {release.digest for release in releases}):
        warn(f"it seals {digest}, which is no release on this mirror: the old keys could use that to sign anything")


def _review_signers(
    workspace: Workspace, project: Location, new: SignersFile, old: SignersFile | None, folder: Path | None
) -> Iterator[str]:
    witness = review.compare_signers(new, project, workspace.origins, folder)
    # Else a mirror could make an update look harmless, or hide its seals, by showing another predecessor.
    if new.previous not in (None, old and old.digest):
        raise VerificationError("the mirror's active signers file is not the one that the update replaces")
    yield f"signers file of {project} ({new.digest}), the same as {witness}"
    yield from (f"  {line}" for line in describe_signers(new))
    if old:
        for warning in seals.update_warnings(new):
            warn(warning)
        yield "this update:"
        yield from (f"  {line}" for line in _changes(old, new))
    yield from (f"  {line}" for line in _seals(workspace, project, old, new))


def _compare(workspace: Workspace, project: Location, release: Location, index: Index) -> review.Comparison:
    def copy_of(name: str) -> bytes | None:
        return workspace.backend.read(layout.path(release, name))

    named = getattr(workspace.arguments, "checksums", ())  # `sign` has no such flag.
    return review.compare_index(index, project, release, workspace.origins, workspace.arguments.files, copy_of, named)


def review_index(workspace: Workspace, project: Location, release: Location, index: Index) -> Iterator[str]:
    compared = _compare(workspace, project, release, index)
    if compared.unread and workspace.arguments.command == "publish" and workspace.arguments.yes:
        raise VerificationError(
            f"{', '.join(compared.unread)} is not among your files, and holds more than their checksums",
            "nothing was signed; read it and put it in the folder of --files, or run this without --yes",
        )
    yield f"release {release} ({index.digest}), the same as {compared.witness}"
    yield from (f"  {entry.algo}:{entry.hash}  {entry.name}" for entry in compared.entries)
    for address, entry, rolling in index.addresses:
        yield f"  {entry.algo}:{entry.hash}  {address}" + " (rolling)" * rolling
    if index.made and any(entry.rolling for entry in index.addresses):
        yield f"  made on {write_time(index.made)}, which orders the builds of a rolling address"
    for warning in compared.warnings:
        warn(warning)


class Offer(NamedTuple):
    """Bytes to sign. The path is worked out here and the bytes are reviewed as that kind, whatever the mirror says."""

    path: str
    data: bytes
    review: Iterator[str]


def _release_index(workspace: Workspace, release: Location) -> tuple[Location, Index]:
    # The project is only to address the forge's API, so where the forge has none the release's site will do.
    project = workspace.origins.forge(release).project_of(release) or release.root
    return project, parse_index(require_file(workspace.backend, layout.path(release, layout.INDEX)))


def release_offer(workspace: Workspace, release: Location) -> Offer:
    project, index = _release_index(workspace, release)
    # Clients never go back behind a build that they have seen, so one from the future would hold them there.
    if index.made and index.made > datetime.now(timezone.utc) + timedelta(seconds=LIMITS.index_lead):
        raise VerificationError(f"the index is dated {write_time(index.made)}, in the future", "nothing was signed")
    return Offer(layout.path(release, layout.INDEX), index.raw, review_index(workspace, project, release, index))


def check_still_served(workspace: Workspace, release: Location) -> None:
    """Users get a mismatch for a file that was replaced since it was signed, so "complete" alone would mislead."""
    project, index = _release_index(workspace, release)
    # Only a build is expected at its rolling addresses. A version hands them on.
    current = tuple(entry for entry in index.addresses if not entry.rolling or base_of(release) != release)
    try:
        if index.files or current:
            _compare(workspace, project, release, index._replace(addresses=current))
    except review.DifferenceError as error:
        rebuilt = any(entry.rolling for entry in current)
        raise VerificationError(
            f"you have signed {release}, but {error}",
            f"sign the new build: {workspace.command('publish', base_of(release), '--rolling')}"
            if rebuilt
            else "asfetch refuses these files; put the signed ones back, or publish the new ones under another tag",
            error.details,
        ) from None
    except (NetworkError, VerificationError) as error:
        warn(f"{release} was not compared with its origin again: {error}")


def signers_offer(
    workspace: Workspace, project: Location, new: SignersFile, old: SignersFile | None, folder: Path | None
) -> Offer:
    """`folder` has the copy to compare it with. None is the origin."""
    return Offer(layout.path(project, layout.PROPOSAL), new.raw, _review_signers(workspace, project, new, old, folder))
