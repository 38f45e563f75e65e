"""A mirror with a key of its own signs a snapshot for each project, and renews it."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from functools import partial

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.signing.signer import Signer
from fetcher.admin.steps import renewing
from fetcher.admin.steps.state import Project, project_folders
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import View
from fetcher.errors import AsfetchError, LocalFileError, NetworkError
from fetcher.formats import layout
from fetcher.formats.digests import digest_of
from fetcher.formats.documents import MirrorSnapshot


class Renewer:
    def __init__(
        self, backend: FolderBackend, signer: Signer, lifetime: timedelta, complain: Callable[[str], None]
    ) -> None:
        self._backend = backend
        self._signer = signer
        self.lifetime = lifetime
        self._complain = complain

    def _decide(self, folder: str, always: bool, view: View) -> Step:
        project, now = Project.of(view, folder), datetime.now(timezone.utc)
        history = view.read(project.path(layout.HISTORY))
        if history is None:
            return Step()
        last = renewing.last_promise(project)
        if last and self._signer.key in last.signatures and not always:
            promise = MirrorSnapshot.parse(last.file)
            if promise.history == digest_of(history) and promise.expires - now > self.lifetime / 2:
                return Step()
        fresh = MirrorSnapshot(
            project.location, digest_of(history), renewing.next_counter(project), now + self.lifetime
        )
        return renewing.renew(view, self._signer.envelope(fresh.write()))

    def _renew(self, folder: str, always: bool) -> bool:
        try:
            self._backend.apply(partial(self._decide, folder, always))
        except (LocalFileError, NetworkError):  # The disk, or a push that fails, is no project's doing.
            raise
        except AsfetchError as error:
            self._complain(f"could not renew the snapshot of {folder}: {error}")
            return False
        return True

    def renew_all(self, *, always: bool) -> int:
        """Without `always`, only snapshots past half their life or behind the history. Returns how many are current."""
        view = self._backend.view()
        folders = [folder for folder in project_folders(view) if view.is_file(f"{folder}/{layout.HISTORY}")]
        return sum(self._renew(folder, always) for folder in folders)

    def follow(self, step: Step) -> None:
        """Renew at once where a step has changed a history."""
        for path in step.changes:
            if path.endswith(f"/{layout.HISTORY}"):
                self._renew(path.removesuffix(f"/{layout.HISTORY}"), False)
