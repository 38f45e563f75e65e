"""Changing a mirror. The commit is the truth: a change happens when the branch moves, and only then."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from dulwich.objects import Commit, ObjectID

from fetcher.admin.store.disk import file_lock, flush
from fetcher.admin.store.index import GitIndex
from fetcher.admin.store.objects import Changes
from fetcher.admin.store.rebases import check_no_rebase_in_progress, check_not_rebased
from fetcher.admin.store.repository import AUTHOR, Repository, make, remove_drafts
from fetcher.admin.store.staging import Stage, Stages
from fetcher.admin.store.worktree import WorkTree
from fetcher.errors import LocalFileError, UsageError, local_io, printable

_EXACT = b"\n* -text\n"


class Store(Repository):
    """One writer at a time, across threads and processes. Readers take no lock."""

    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        make(folder)
        super().__init__(folder.resolve())
        if self.repo.bare:
            raise UsageError(f"{folder} is a bare repository, and a mirror needs a work tree")
        self._flush = flush if durable else lambda *paths: None
        self.state = self.control / "asfetch"
        """A folder for what is not part of the mirror: locks, caches and nonces."""
        self.stages = Stages(self.state, self.common / "objects", durable=durable)
        self._work_tree = WorkTree(self, self.state, durable=durable)
        self._index = GitIndex(self, self.state)
        self._threads = threading.Lock()
        self._held: str | None = None
        if os.access(self.control, os.W_OK):  # Whoever may only read the mirror reads its commits.
            with self._writing():
                self._open()
        check_no_rebase_in_progress(self)
        check_not_rebased(self, head := self.head(), head)

    def _open(self) -> None:
        head, written = self.head(), self._work_tree.mark.get()
        if head and not written:
            self._work_tree.check_is_mirror(head)
        remove_drafts(self.folder)
        self.state.mkdir(exist_ok=True)
        if self.stages.sweep() or head != written:
            self.repair()
        elif head != self._index.mark.get():
            self.update_git_index()

    def _writing(self) -> AbstractContextManager[None]:
        return local_io(f"write the mirror {self.folder}")

    def _keep_bytes_exact(self) -> None:
        """Else git, used by hand, may change the line ends of signed files. A clone does not inherit this."""
        (self.common / "info").mkdir(exist_ok=True)
        attributes = self.common / "info" / "attributes"
        if not attributes.exists() or _EXACT not in b"\n" + attributes.read_bytes():
            with attributes.open("ab") as file:
                file.write(_EXACT)

    def _check_out(self, commit: str, *, thorough: bool = False) -> None:
        with self.stages.new() as stage:
            self._work_tree.publish(self._work_tree.plan(commit, stage.folder, thorough=thorough))
        self._index.mark.clear()

    @contextmanager
    def locked(self) -> Iterator[str | None]:
        """Gives the current commit, which stays current until the block ends."""
        with self._threads, self._writing(), file_lock(self.state / "lock"):
            check_no_rebase_in_progress(self)
            branch, written = self.branch(), self._work_tree.mark.get()
            head = self._held = branch.commit
            branch.recover()
            self._keep_bytes_exact()
            if head and head != written:
                check_not_rebased(self, head, written)
                # Its writer may have died before this, and a repeated request is about to be acknowledged.
                self._flush(branch.file.parent)
                self._check_out(head)
            yield head

    def repair(self, *, thorough: bool = False) -> None:
        """Finish what a killed run left half written. `thorough` compares every file of the work tree."""
        with self.locked() as head:
            if head and thorough:
                self._check_out(head, thorough=True)
        self.update_git_index()

    def update_git_index(self) -> None:
        """A failure loses nothing: the next call makes up for it."""
        with suppress(LocalFileError), self._writing(), file_lock(self.state / "index-lock"):
            if head := self.head():
                with self.stages.new() as stage:
                    self._index.advance(head, stage.folder)

    def write_commit(self, parent: str | None, changes: Changes, message: str, stage: Stage) -> str:
        """It stores the objects, and changes nothing until `move_to`."""
        commit = Commit()
        commit.tree, new = self.view(parent).edit(changes)
        commit.parents = [ObjectID(parent.encode())] if parent else []
        commit.author = commit.committer = AUTHOR
        commit.author_time = commit.commit_time = int(time.time())
        commit.author_timezone = commit.commit_timezone = 0
        commit.message = printable(message).encode() + b"\n"
        stage.add([*new, commit])
        return commit.id.decode()

    @contextmanager
    def prepared(self, parent: str | None, changes: Changes, message: str) -> Iterator[Callable[[str | None], str]]:
        """Writes and flushes a change, with no lock. Gives the call that commits it on a head, inside `locked`."""
        with self._writing(), self.stages.new() as stage:
            draft = self.write_commit(parent, changes, message, stage)
            self._work_tree.stage(self.updates(parent, draft) or [], stage.folder)
            yield lambda head: self._move(
                draft if head == parent else self.write_commit(head, changes, message, stage), stage
            )

    def commit(self, parent: str | None, changes: Changes, message: str) -> str:
        """Call inside `locked`. Durable on return."""
        with self.prepared(parent, changes, message) as commit_on:
            return commit_on(parent)

    def move_to(self, commit: str) -> None:
        """Call inside `locked`, once the commit's objects are stored."""
        packs = self.common / "objects" / "pack"
        self._flush(*packs.glob("pack-*"), packs)
        with self.stages.new() as stage:
            self._move(commit, stage)

    def _move(self, commit: str, stage: Stage) -> str:
        plan, branch = self._work_tree.plan(commit, stage.folder), self.branch()
        if not branch.move(self._held, commit):
            raise LocalFileError(f"git changed the mirror {self.folder} at the same time", "run the command again")
        self._held = commit
        self._flush(branch.file.parent)
        with local_io(f"update the work tree of {self.folder}, though the change is committed"):
            self._work_tree.publish(plan)
        return commit
