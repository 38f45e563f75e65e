"""Git's index: a courtesy, so that `git status` is clean. Nothing of ours reads it."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

from fetcher.admin.environment import for_programs
from fetcher.admin.store.disk import Mark
from fetcher.admin.store.repository import Repository
from fetcher.disk import temporary_name


class GitIndex:
    def __init__(self, repository: Repository, state: Path) -> None:
        self.mark = Mark(state / "indexed")
        self._repository = repository
        self._file = repository.control / "index"

    def _git(self, draft: Path, *command: str, input: bytes = b"") -> bool:
        environment = {name: value for name, value in for_programs().items() if not name.startswith("GIT_")}
        # Version 4 leaves out what a path shares with the one before, which is most of it.
        environment.update(GIT_INDEX_FILE=str(draft), GIT_INDEX_VERSION="4")
        git, folder = shutil.which("git") or "git", self._repository.folder
        done = subprocess.run([git, *command], input=input, cwd=folder, env=environment, capture_output=True)
        return done.returncode == 0

    def advance(self, commit: str, folder: Path) -> None:
        """One caller at a time. Git works on a copy in `folder`, so that a kill leaves no `index.lock` to block it."""
        if (marked := self.mark.get()) == commit or not shutil.which("git"):
            return
        draft, done = temporary_name(folder / "index"), False
        if marked and self._file.exists() and (updates := self._repository.updates(marked, commit)) is not None:
            shutil.copy2(self._file, draft)
            lines = (b"%o %s\t%s\0" % (*(entry or (0, b"0" * 40)), os.fsencode(path)) for path, entry in updates)
            done = self._git(draft, "update-index", "-z", "--index-info", input=b"".join(lines))
        if not done:
            draft.unlink(missing_ok=True)
        if done or self._git(draft, "read-tree", commit):
            os.replace(draft, self._file)
            self.mark.set(commit)
