"""Steps that open a subject, a signers file or a release, and the operator's step that undoes a registration."""

from __future__ import annotations

from collections.abc import Mapping

from fetcher.admin.refusals import ConflictError, UnknownError
from fetcher.admin.steps.pointing import check_addresses
from fetcher.admin.steps.state import Project, project_folders
from fetcher.admin.steps.step import Event, Step, check_not_rejected
from fetcher.admin.store.objects import View
from fetcher.errors import FormatError, RevokedError
from fetcher.formats import layout
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.index import Index, parse_index
from fetcher.formats.locations import Location
from fetcher.formats.signers import parse_signers
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS
from fetcher.trust.release import check_release_url
from fetcher.trust.transition import check_successor


def _check_length(place: Location) -> None:
    """A path that git can store and no work tree can hold would stop the mirror and its replicas for everyone."""
    check_size(place.folder.encode(), "the folder's path on the mirror", LIMITS.mirror_folder)


def _check_not_nested(view: View, location: Location) -> None:
    holder = Project.holding(view, location.folder)
    if holder and holder.location == location:
        return
    if other := holder.location.folder if holder else next(project_folders(view, location.folder), None):
        raise ConflictError(f"{location} and the project at {other} would be nested, and projects never nest")


def propose_signers(view: View, location: Location, data: bytes) -> Step:
    """Other bytes replace a pending proposal, and its signatures go with it."""
    layout.check_project(location)
    _check_length(location)
    _check_not_nested(view, location)
    project, new = Project(view, location), parse_signers(data)
    if new in (project.active, project.proposed):
        return Step()
    check_successor(location, [parse_signers(entry.file) for entry in project.history.signers], new)
    check_not_rejected(project, new.digest, "this signers file")
    step = Step(f"Propose a signers file for {location}", received=[new])
    if project.proposed:
        step.drop(project, project.signers_subject())
    step.changes[project.path(layout.PROPOSAL)] = data
    step.events.append(Event("proposed", "signers", location.url, new.digest))
    return step


def drop_proposal(view: View, location: Location, reason: str = "") -> Step:
    """It needs no signature: until a first file is active, whoever writes the mirror can replace it anyway."""
    project = Project(view, location)
    if project.active:
        raise ConflictError(f"{location} is active, and only its own admins can reject what it proposes")
    if project.proposed is None:
        raise UnknownError(f"the mirror has no proposal for {location}")
    step = Step(f"Drop the proposal for {location}" + (reason and f": {reason}"))
    step.drop(project, project.signers_subject())
    return step


def _check_attachments(index: Index, attachments: Mapping[str, bytes]) -> None:
    sources = {entry.source for entry in index.files}
    for name, data in attachments.items():
        layout.check_release_name(name)
        check_size(data, name, LIMITS.checksums_file)
        # A web server may obey a dot file, such as .htaccess.
        if name.startswith(".") or not (name in sources or is_checksums_name(name)):
            raise FormatError(f"{name} is a stray file, not one of the release's checksums files")


def _listed(index: Index, *, sizes: bool) -> set[object]:
    files = {(entry.name, entry.algo, entry.hash, entry.size if sizes else None) for entry in index.files}
    return {*files, *index.addresses}


def propose_release(view: View, release: Location, data: bytes, attachments: Mapping[str, bytes]) -> Step:
    """`attachments` are the release's own checksums files. An index may change only while nobody has signed it."""
    project = Project.of(view, release.folder)
    layout.check_release(project.location, release)
    _check_length(release)
    active, index = project.require_active(), parse_index(data)
    check_release_url(index, release)
    if release in project.revoked:
        raise RevokedError(f"{release} was revoked", "publish the correction under a new tag")
    step = Step(f"Propose the release {release}", received=[index])
    if old := project.release(release):
        signed = project.was_ever_signed(old)
        # Once it is signed, a file's size alone is no reason to complain.
        if _listed(index, sizes=not signed) == _listed(parse_index(old.envelope.file), sizes=not signed):
            return Step()
        if signed:
            way_out = "asfetch-admin reject drops it" if old.state == "pending" else "revoke it and use a new tag"
            raise ConflictError(f"{release} is signed with other checksums, and a signed index never changes", way_out)
        step.drop(project, old)
    elif project.revocation(release):
        raise ConflictError(f"a revocation of {release} is pending", "finish or reject that first, or use a new tag")
    check_not_rejected(project, index.digest, "this index")
    _check_attachments(index, attachments)
    check_addresses(project, release, index)
    files = {**attachments, layout.SIGNERS: active.raw, layout.INDEX: data}
    step.changes.update({layout.path(release, name): content for name, content in files.items()})
    step.events.append(Event("proposed", "release", release.url, index.digest))
    return step
