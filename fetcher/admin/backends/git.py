"""The operations on a mirror at a git URL: those of a folder, with a fetch before them and a push for each step."""

from __future__ import annotations

import random
import time
from collections.abc import Callable

from fetcher.admin.auditing.audit import Audit
from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.backends.writer import Decide
from fetcher.admin.origins import Origins
from fetcher.admin.remotes.clone import Clone, PushError
from fetcher.admin.steps.admission import admit
from fetcher.admin.store.objects import View
from fetcher.errors import NetworkError

_MOST_RACES = 50


class GitBackend(FolderBackend):
    """Call `refresh` first. What is read is the branch as it was then, or after the last step."""

    def __init__(self, clone: Clone, origins: Origins, warn: Callable[[str], None]) -> None:
        super().__init__(clone.store, origins)
        self.address = str(clone.address)
        self._clone = clone
        self._warn = warn

    def _audit(self, since: str | None, tip: str) -> None:
        for project, why in Audit(self.store, [], self.origins).run(since, tip).contradicted.items():
            self._warn(f"on the mirror, {project} contradicts its origin: {why}")

    def refresh(self) -> None:
        self._clone.update(self._audit)

    def _was_outrun(self, before: str | None, failure: PushError) -> bool:
        self.refresh()
        # The winner may have held the branch's lock, and not yet have moved it.
        if self.store.head() == before and any("lock" in line for line in failure.details):
            time.sleep(1)
            self.refresh()
        return self.store.head() != before

    def apply(self, decide: Decide) -> View:
        """After a lost race the step is decided anew: a signature that was not the last may be the last now."""
        for races in range(_MOST_RACES):
            before = self.store.head()
            view = self.store.view(before)
            step = decide(view)
            changes = admit(view, step)
            if not changes:
                return view
            try:
                if self._clone.push(before, changes, step.message):
                    return self.view()
            except PushError as failure:
                time.sleep(random.uniform(0, 0.05 * min(races, 20)))
                if not self._was_outrun(before, failure):
                    raise
                if self._clone.has_published(failure.commit):  # Only the answer was lost.
                    return self.view()
        raise NetworkError(f"others pushed to {self.address} first, {_MOST_RACES} times in a row", "run this again")
