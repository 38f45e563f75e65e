"""Opening a mirror's repository, or making it."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from dulwich.errors import NotGitRepository
from dulwich.refs import DiskRefsContainer, Ref
from dulwich.repo import Repo

from fetcher.admin.git.objects import Objects, View
from fetcher.errors import LocalFileError, UsageError, local_io

_DRAFT = ".git-draft-"


def sync_folder(folder: Path) -> None:
    """A rename is durable only once its folder is."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
            (draft / ".git" / "info" / "attributes").write_text("* -text\n")  # Signatures cover exact bytes.
            for name in ("HEAD", "config"):
                with open(draft / ".git" / name, "rb+") as file:
                    os.fsync(file.fileno())
            sync_folder(draft / ".git")
            os.rename(draft / ".git", folder / ".git")
            sync_folder(folder)
        except OSError:
            if not (folder / ".git").exists():
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)


class Repository:
    """Read-only."""

    def __init__(self, folder: Path) -> None:
        try:
            self.repo = Repo(str(folder))
        except NotGitRepository:
            raise LocalFileError(f"{folder} is not a git repository") from None
        self.folder = folder
        self.objects = Objects(self.repo)

    def branch(self) -> tuple[str, str | None]:
        """The file name of the current branch, and its commit."""
        # Read afresh: after `git gc` has packed the refs, a cached answer would be an old one.
        names, commit = DiskRefsContainer(self.repo.commondir(), self.repo.controldir()).follow(Ref(b"HEAD"))
        return os.fsdecode(names[-1]), commit.decode() if commit else None

    def head(self) -> str | None:
        return self.branch()[1]

    def view(self, commit: str | None) -> View:
        return View(self.objects, self.objects.tree_of(commit))

    def close(self) -> None:
        self.repo.close()
