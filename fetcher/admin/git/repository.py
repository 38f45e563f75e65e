"""Opening a mirror's repository, or making it."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from dulwich.errors import NotGitRepository
from dulwich.repo import Repo

from fetcher.admin.git.branch import Branch, current_branch
from fetcher.admin.git.disk import flush
from fetcher.admin.git.objects import Objects, View
from fetcher.errors import LocalFileError, UsageError, local_io

_DRAFT = ".git-draft-"


def remove_drafts(folder: Path) -> None:
    """Once the repository is there, every other attempt at making it has lost or was killed."""
    for draft in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(draft, ignore_errors=True)


def create(folder: Path) -> None:
    """Make the repository unless it is there. It appears whole, whoever else is making it."""
    with local_io(f"create the mirror {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        names = [name for name in os.listdir(folder) if not name.startswith(_DRAFT) and name != "lost+found"]
        if (folder / ".git").exists():
            return
        if names:
            raise UsageError(f"{folder} is neither a mirror nor empty", "a mirror is a git repository with a work tree")
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
        try:
            Repo.init(str(draft), default_branch=b"main").close()
            flush(*draft.rglob("*"))
            os.rename(draft / ".git", folder / ".git")
            flush(folder, folder.resolve().parent)
        except OSError:
            if not (folder / ".git").exists():
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)


class Repository:
    """Read-only."""

    def __init__(self, folder: Path) -> None:
        try:
            with local_io(f"read the mirror {folder}"):
                self.repo = Repo(str(folder))
        except NotGitRepository:
            raise LocalFileError(f"{folder} is not a git repository") from None
        self.folder = folder
        self.control, self.common = Path(self.repo.controldir()), Path(self.repo.commondir())
        self.objects = Objects(self.repo)

    def branch(self) -> Branch:
        return current_branch(self.control, self.common)

    def head(self) -> str | None:
        return self.branch().commit

    def view(self, commit: str | None) -> View:
        return View(self.objects, self.objects.tree_of(commit))

    def close(self) -> None:
        self.repo.close()
