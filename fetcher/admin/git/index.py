"""Git's index: a courtesy, so that `git status` is clean. Nothing of ours reads it."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from fetcher.admin.git.disk import Mark, Updates
from fetcher.admin.git.repository import Repository


def _index_info(updates: Updates) -> bytes:
    return b"".join(
        b"%s %s\t%s\0" % (e.mode if e else b"0", (e.id if e else bytes(20)).hex().encode(), os.fsencode(path))
        for path, e in updates
    )


class GitIndex:
    def __init__(self, repository: Repository, state: Path) -> None:
        self.mark = Mark(state / "indexed", repository.objects)
        self._repository = repository
        self._file = repository.control / "index"
        self._drafts = state / "index-drafts"

    def _git(self, draft: Path, *command: str, input: bytes = b"") -> bool:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        # Version 4 leaves out what a path shares with the one before, which is most of it.
        environment.update(GIT_INDEX_FILE=str(draft), GIT_INDEX_VERSION="4")
        git, folder = shutil.which("git") or "git", self._repository.folder
        done = subprocess.run([git, *command], input=input, cwd=folder, env=environment, capture_output=True)
        return done.returncode == 0

    def advance(self, commit: str) -> None:
        """One caller at a time. Git works on a copy, so that a kill leaves no `index.lock` to block it."""
        if self.mark.get() == commit or not shutil.which("git"):
            return
        shutil.rmtree(self._drafts, ignore_errors=True)
        self._drafts.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._drafts) as folder:
            draft, updates, done = Path(folder, "index"), self.mark.updates_to(commit), False
            if updates is not None and self._file.exists():
                shutil.copy2(self._file, draft)
                done = self._git(draft, "update-index", "-z", "--index-info", input=_index_info(updates))
            if not done:
                draft.unlink(missing_ok=True)
                done = self._git(draft, "read-tree", commit)
            if done:
                os.replace(draft, self._file)
                self.mark.set(commit)
