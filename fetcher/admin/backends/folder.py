"""The operations on a mirror in a folder. The commands call them directly, and so does the server."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timezone

from fetcher.admin.backends.interface import Pending, Status
from fetcher.admin.backends.log import Log
from fetcher.admin.backends.waiting import Waiting
from fetcher.admin.backends.writer import Decide, write
from fetcher.admin.origins import Origins
from fetcher.admin.refusals import ConflictError, ForbiddenError, UnknownError
from fetcher.admin.releases.additions import Placement, current_additions, place_files
from fetcher.admin.releases.extras import NO_EXTRAS, Extras
from fetcher.admin.releases.gathering import gather
from fetcher.admin.releases.indexing import Found
from fetcher.admin.signing.seals import update_warnings
from fetcher.admin.steps import endorsing, proposing, signing
from fetcher.admin.steps.admission import OPEN, Policy
from fetcher.admin.steps.state import Project, Subject, subject_at
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import View
from fetcher.admin.store.store import Store
from fetcher.errors import AsfetchError, LocalFileError, NetworkError, typed_by_user
from fetcher.formats import documents, layout
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.digests import Checksum
from fetcher.formats.history import Envelope
from fetcher.formats.jsondoc import Json, dump
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.limits import LIMITS, size_text
from fetcher.trust.projects import check_belongs


def _status(project: Project, subject: Subject) -> Status:
    return Status.of(subject, [skip.key for skip in project.skips(subject.digest)])


def _check_caller(caller: PublicKey | None, files: Sequence[SignersFile | None], what: str) -> None:
    if caller and not any(file and caller in file.keys for file in files):
        raise ForbiddenError(f"the key {caller.id} is not one of the project's keys, so it cannot {what}")


def _copies(found: Found) -> dict[str, bytes]:
    """The checksums files to keep beside the index, for people to read. No check depends on them."""
    sources, copies, room = {entry.source for entry in found.entries}, dict[str, bytes](), LIMITS.copied_size
    wanted = [name for name in found.files if name in sources or is_checksums_name(name)]
    for name in wanted:
        if len(copies) < LIMITS.copied_files and len(found.files[name]) <= room:
            copies[name] = found.files[name]
            room -= len(copies[name])
    if len(copies) < len(wanted):
        found.warnings.append(
            f"{len(wanted) - len(copies)} checksums file(s) are indexed but not copied to the mirror:"
            f" it keeps {LIMITS.copied_files} of a release, and {size_text(LIMITS.copied_size)} in all"
        )
    return copies


class FolderBackend:
    def __init__(self, store: Store, origins: Origins, policy: Policy = OPEN) -> None:
        self.address = str(store.folder)
        self.store = store
        self.origins = origins
        self._policy = policy
        self.after_commit: Callable[[Step], None] = lambda step: None
        self._waiting = Waiting(store)
        self._log = Log(store)
        self._untidy = False

    def view(self) -> View:
        return self.store.view(self.store.head())

    def apply(self, decide: Decide) -> View:
        """Take a step, and give the mirror as it is afterwards."""
        view, step = write(self.store, decide, self._policy)
        if step:
            self._untidy = True
            self.after_commit(step)
        return view

    def propose(self, url: str, caller: PublicKey | None, *, update: bool) -> Status:
        location, branch = self.origins.signers_source(url)
        known = Project(self.view(), location)
        if update:
            if not (known.active or known.proposed):
                raise UnknownError(f"Project '{location.id}' is not registered. Register the repo first.")
            known.require_active()
        elif not known.active:  # Before any request goes out on the caller's behalf.
            self._policy.check_may_register(location)
        data = self.origins.forge(location).branch_signers(location, branch)
        if data is None:
            raise NetworkError(f"{location} serves no {layout.SIGNERS} there: HTTP 404", fault="status", status=404)
        new = parse_signers(data)

        def decide(view: View) -> Step:
            active = Project(view, location).active
            _check_caller(caller, (new, active), "propose this signers file")
            if active and not update and active != new:
                raise ConflictError(f"Project '{location.id}' is already registered.", "use asfetch-admin update")
            return proposing.propose_signers(view, location, data)

        project = Project(self.apply(decide), location)
        if project.active == new:
            return _status(project, project.active_subject())
        return _status(project, project.signers_subject())._replace(warnings=update_warnings(new) if update else ())

    def drop(self, project: Location, reason: str) -> Status:
        """Only for whoever can write to the folder: no route leads here."""
        dropped = []

        def decide(view: View) -> Step:
            step = proposing.drop_proposal(view, project, reason)
            dropped.append(step.events[0].digest)
            return step

        self.apply(decide)
        return Status("signers", project, "", dropped[-1], "dropped")

    def release(
        self,
        url: str,
        caller: PublicKey | None,
        names: Sequence[str],
        files: Sequence[Checksum],
        extras: Extras = NO_EXTRAS,
    ) -> Status:
        """The status is of the release, or of the addition to it that lists what is new."""
        release = self.origins.place(url)

        def check(view: View) -> Project:
            project = Project.of(view, release.folder)
            _check_caller(caller, [project.require_active()], "register a release")
            with typed_by_user():
                layout.check_release(project.location, release)
            return project

        # Checked before any request goes out on the caller's behalf, and again for the commit.
        project, forge = check(self.view()), self.origins.forge(release)
        check_belongs(project.location, release, forge.project_of(release))
        wanted, found = gather(forge, project.location, release, names, files, extras)
        attachments, placed = _copies(found), list[Placement]()

        def decide(view: View) -> Step:
            placed.append(place_files(check(view), release, wanted, datetime.now(timezone.utc)))
            place, index, _ = placed[-1]
            copies = attachments if place == release else {}
            return Step() if index is None else proposing.propose_release(view, place, index, copies)

        view = self.apply(decide)
        status = self.status(layout.path(placed[-1].place, layout.INDEX), view)
        if project.proposed and status.state == "pending":
            found.warnings.append("a key change is being signed: finish it first, or this release is signed twice")
        return status._replace(warnings=(*found.warnings, *placed[-1].warnings))

    def sign(self, path: str, key: PublicKey, signature: bytes) -> Status:
        if path.endswith(layout.DOCUMENT):  # A revocation or rejection: its path may be gone once it is complete.
            return self.submit(Envelope(subject_at(self.view(), path)[1].envelope.file, {key: signature}), key)
        return self.status(path, self.apply(lambda view: signing.sign(view, path, key, signature)))

    def submit(self, envelope: Envelope, caller: PublicKey | None) -> Status:
        """A revocation, skip, endorsement or request for one, with one signature."""
        kind = documents.type_of(envelope.file)
        if kind == documents.SKIP:
            return self._skip(envelope)
        if kind == documents.REVOCATION:
            release = documents.Revocation.parse(envelope.file).release
            view = self.apply(lambda view: signing.revoke(view, envelope))
            return self.status(layout.revocation_path(Project.of(view, release.folder).location, release), view)
        if kind == documents.ENDORSEMENT_REQUEST:
            release, digest, _ = documents.EndorsementRequest.parse(envelope.file)
            project = Project.of(self.apply(lambda view: endorsing.request_endorsement(view, envelope)), release.folder)
            path = layout.filed_path(project.location, layout.REQUESTS, digest, envelope.file)
        else:
            release, digest, _ = documents.Endorsement.parse(envelope.file)
            self.apply(lambda view: endorsing.endorse(view, envelope, caller))
            path = layout.path(release, layout.PKI)
        return Status(kind, release, path, digest, "complete")

    def _skip(self, envelope: Envelope) -> Status:
        skip = documents.Skip.parse(envelope.file)
        view = self.apply(lambda view: signing.skip(view, envelope))
        project = Project.holding(view, skip.place.folder)
        if project:
            for target in project.subjects_at(skip.place):
                if target.digest == skip.subject:
                    vote = None if skip.key else project.rejection(target)
                    return _status(project, vote or target)
        kind, state = ("revocation", "dropped") if skip.key else ("rejection", "complete")
        return Status(kind, skip.place, "", skip.subject, state)

    def read(self, path: str) -> bytes | None:
        return self.view().read(path)

    def status(self, path: str, view: View | None = None) -> Status:
        return _status(*subject_at(view or self.view(), path))

    def subjects(self, place: Location, *, releases: bool = False) -> list[Status]:
        """What collects signatures at a project (with `releases`, at those too), or a release and its additions."""
        project = Project.of(self.view(), place.folder)
        additions = current_additions(project, place) if place != project.location else []
        found = [subject for one in (place, *additions) for subject in project.subjects_at(one)]
        found = found or [project.require_release(place)]
        if releases and place == project.location:
            found += [subject for release in project.releases() for subject in project.subjects_at(release.place)]
        return [_status(project, subject) for subject in found]

    def pending(self, key: PublicKey | None, after: str | None = None) -> Pending:
        """With `after`, one page of the paths that follow it: any stranger can add to what awaits a key."""
        view, paths = self._waiting.paths(key, after or "")
        found, size = Pending([], []), 0
        for path in paths:
            try:
                found.subjects.append(self.status(path, view))
                size += len(dump(found.subjects[-1].to_json()))
            except AsfetchError as error:
                found.problems.append(f"cannot read {path}: {error}")
                size += len(dump(found.problems[-1]))
            if after is not None and size >= LIMITS.pending_page:
                return found._replace(next=path)
        return found

    def log(self, place: Location | None) -> list[Json]:
        return self._log.subjects(place)

    def tidy(self) -> None:
        """Bring the caches up to date. They follow the commits, so a failure here loses nothing."""
        self._untidy = False
        with suppress(LocalFileError):
            self._waiting.catch_up()
            self.store.update_git_index()

    def close(self) -> None:
        if self._untidy:
            self.tidy()
        for resource in (self._waiting, self._log, self.origins, self.store):
            resource.close()
