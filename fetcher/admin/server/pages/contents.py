"""Which page is at a path, and what is on it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache

from fetcher.admin.refusals import UnknownError
from fetcher.admin.releases.additions import all_additions
from fetcher.admin.server.pages import rows
from fetcher.admin.server.pages.paging import MeteredView, Pager
from fetcher.admin.server.pages.rows import Progress, Row
from fetcher.admin.steps.signing import check_signature
from fetcher.admin.steps.state import Project, subject_at
from fetcher.errors import AsfetchError, FormatError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of
from fetcher.formats.documents import EndorsementRequest
from fetcher.formats.history import parse_envelope
from fetcher.formats.index import parse_index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, from_folder
from fetcher.formats.pki import parse_pki
from fetcher.limits import LIMITS

Page = tuple[str, dict[str, object]]
"""A template's name, and its values."""


def _guarded(make: Callable[[str], Row | None]) -> Callable[[str], Row | None]:
    """What cannot be read is one row that says so, and the list goes on."""

    def row(path: str) -> Row | None:
        try:
            return make(path)
        except UnknownError:  # The list of what is pending may be a commit ahead.
            return None
        except AsfetchError:
            return Row("", path, "unreadable")

    return row


def _progress(project: Project, place: Location) -> list[Progress]:
    subjects = project.subjects_at(place)
    return [rows.progress(project, subject, subjects) for subject in subjects]


class Contents:
    """`pending` gives the sorted paths of the subjects that await a signature."""

    def __init__(self, view: MeteredView, pending: Callable[[], list[str]], query: Mapping[str, str]) -> None:
        self._view = view
        self._pending = cache(pending)
        self._pager = Pager(view, query)

    def at(self, path: str) -> Page:
        if not path:
            return self._front()
        project = Project.of(self._view, path[: LIMITS.mirror_path])
        if path == project.location.folder:
            return self._project(project)
        if path.startswith(project.path(layout.REQUESTS, "")) and self._view.is_file(path):
            return self._request(project, path)
        try:
            release = from_folder(path)
        except FormatError as error:
            raise UnknownError(str(error)) from None
        return self._release(project, release)

    def _pending_in(self, project: Project) -> list[str]:
        paths, folder = self._pending(), project.location.folder
        # "0" is the character after "/".
        return paths[bisect_left(paths, f"{folder}/") : bisect_left(paths, f"{folder}0")]

    def _endorsers(self, release: Location) -> list[PublicKey]:
        data = self._view.read(layout.path(release, layout.PKI))
        return [] if data is None else list(parse_pki(data).signatures)

    def _front(self) -> Page:
        """It reads no project's files, so their size and their faults do not matter here."""

        @_guarded
        def row(folder: str) -> Row | None:
            project = Project.holding(self._view, folder)
            if project is None:
                return None
            count = len(self._pending_in(project))
            state = "active" if self._view.is_file(project.path(layout.SIGNERS)) else "pending"
            return Row(folder, project.location.url, state, f"{count:,} to sign" if count else "")

        return "front", {"projects": self._pager.folders("projects", "", lambda folder: not row(folder), row)}

    def _release_rows(self, project: Project) -> Callable[[str], Row | None]:
        @_guarded
        def row(folder: str) -> Row | None:
            is_release = self._view.is_file(f"{folder}/{layout.INDEX}")
            return rows.subject_row(project, project.require_release(from_folder(folder))) if is_release else None

        return row

    def _project(self, project: Project) -> Page:
        def may_hold_releases(folder: str) -> bool:
            return folder != project.path(layout.META) and not folder.endswith(f"/{layout.SIGNATURES}")

        @_guarded
        def pending_row(path: str) -> Row | None:
            row = rows.subject_row(*subject_at(self._view, path))
            return row._replace(name=row.name or "the signers file")

        pager, revoked = self._pager, list(reversed(project.revoked))
        return "project", {
            "project": project,
            "progress": [each for each in _progress(project, project.location) if each.subject.state == "pending"],
            "pending": pager.items("pending", self._pending_in(project), pending_row),
            "revoked": pager.items("revoked", revoked, lambda release: rows.revoked_row(project, release)),
            "releases": pager.folders(
                "releases", project.location.folder, may_hold_releases, self._release_rows(project), reverse=True
            ),
            "roles": rows.roles(project.active),
            "proposed_roles": rows.roles(project.proposed),
            "keys": rows.key_roles(project.active),
        }

    def _release(self, project: Project, release: Location) -> Page:
        progress = _progress(project, release)
        additions = [place.folder for place in all_additions(project, release)]
        if not (progress or additions):
            raise UnknownError(f"the mirror has no release {release}")
        # A release that was rejected is gone, and may still have a revocation. A rolling tag has only its builds.
        own = next((each.subject for each in progress if each.subject.kind == "release"), None)
        index = parse_index(own.envelope.file) if own else None
        state = rows.state_of(own) if own else "rejected" if progress else "rolling"
        if state == "revoked" and release not in project.revoked:  # It fell with the release that it adds to.
            progress += (each for each in _progress(project, base_of(release)) if each.subject.kind == "revocation")
        return "release", {
            "project": project,
            "release": release,
            "name": rows.release_name(project, release),
            "state": "revoked" if release in project.revoked else state,
            # Word of a revocation comes first.
            "progress": sorted(progress, key=lambda each: each.subject.kind != "revocation"),
            "index": index,
            "files": self._pager.items("files", rows.files(index) if index else [], lambda file: file),
            "additions": self._pager.items("additions", additions, self._release_rows(project)),
            "endorsers": self._endorsers(release),
        }

    def _request(self, project: Project, path: str) -> Page:
        envelope = parse_envelope(self._view.read(path) or b"", "the request")
        request, (asker, _) = EndorsementRequest.parse(envelope.file), check_signature(envelope, "the request")
        subject = project.require_release(request.release)
        _, values = self._release(project, request.release)
        return "request", {
            **values,
            "path": path,
            "asker": next((key for key in project.require_active().keys if key == asker), asker),
            "endorser": request.endorser,
            "is_current": subject.digest == request.index_digest and asker in project.require_active().keys,
        }
