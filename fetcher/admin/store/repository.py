"""Opening a mirror's repository, or making it."""

from __future__ import annotations

import os
import shlex
import shutil
import tempfile
from pathlib import Path

from dulwich.errors import NotGitRepository
from dulwich.refs import DiskRefsContainer
from dulwich.repo import Repo, UnsupportedExtension, UnsupportedVersion

from fetcher.admin.store.branch import Branch
from fetcher.admin.store.disk import flush
from fetcher.admin.store.objects import Entry, Objects, View
from fetcher.errors import LocalFileError, UsageError, VerificationError, local_io
from fetcher.limits import LIMITS

AUTHOR = b"asfetch-admin <>"
_DRAFT = ".git-draft-"

Updates = list[tuple[str, Entry | None]]


def remove_drafts(folder: Path) -> None:
    """Once the repository is there, every other attempt at making it has lost or was killed."""
    for draft in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(draft, ignore_errors=True)


def make(folder: Path) -> None:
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
        except (UnsupportedExtension, UnsupportedVersion) as error:
            raise LocalFileError(f"{folder} is in a git format that asfetch cannot read: {error!r}") from None
        # dulwich edits trees with SHA-1 whatever the repository uses.
        if self.repo.object_format.name != "sha1" or not isinstance(self.repo.refs, DiskRefsContainer):
            what = "SHA-256 object ids" if self.repo.object_format.name != "sha1" else "a reftable"
            hint = "a mirror is SHA-1 with plain refs: give asfetch-admin an empty folder, and it makes one"
            raise LocalFileError(f"the git repository {folder} uses {what}", hint)
        self.folder = folder
        self.git = shlex.join(["git", "-C", str(folder)])
        """The start of a command for a hint."""
        self.control, self.common = Path(self.repo.controldir()), Path(self.repo.commondir())
        self.repo.object_store.loose_object_size_limit = 2 * LIMITS.history
        self.objects = Objects(self.repo.object_store, self._explain_gap)

    def _explain_gap(self) -> None:
        if self.repo.get_shallow():
            cause = f"{self.folder} is a shallow clone, and this needs the commits that it lacks"
            raise LocalFileError(cause, f"run `{self.git} fetch --unshallow`")
        if any(self.common.glob("objects/pack/*.promisor")):
            cause = f"{self.folder} is a partial clone, and this needs the files that it lacks"
            raise LocalFileError(cause, f"run `{self.git} fetch --refetch --no-filter`")

    def branch(self) -> Branch:
        return Branch(self.control, self.common)

    def head(self) -> str | None:
        return self.branch().commit

    def view(self, commit: str | None) -> View:
        return View(self.objects, self.objects.tree_of(commit))

    def updates(self, old: str | None, new: str) -> Updates | None:
        """What brings a copy from one commit to another. None when there is no telling."""
        try:
            return list(self.objects.diff(self.objects.tree_of(old), self.objects.tree_of(new)))
        except (VerificationError, LocalFileError):
            return None

    def close(self) -> None:
        self.repo.close()
