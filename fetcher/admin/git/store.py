"""Changing a mirror. The commit is the truth: a change happens when the branch moves, and only then."""

from __future__ import annotations

import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dulwich.objects import Commit, ObjectID
from filelock import FileLock

from fetcher.admin.git.objects import Changes, framed, object_id
from fetcher.admin.git.repository import Repository, create, sync_folder
from fetcher.admin.git.worktree import WorkTree
from fetcher.client.files import replace_file
from fetcher.errors import UsageError, local_io, printable
from fetcher.limits import KIB

_AUTHOR = b"asfetch-admin <>"


class Store(Repository):
    """One writer at a time, across threads and processes. Readers take no lock.

    Objects and the branch are written here, not by dulwich: a kill would leave its lock files behind.
    """

    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        create(folder)
        super().__init__(folder.resolve())
        if self.repo.bare:
            raise UsageError(f"{folder} is a bare repository, and a mirror needs a work tree")
        self._git = Path(self.repo.commondir())
        self._durable = durable
        self.state = Path(self.repo.controldir(), "asfetch")
        """A folder for what is not part of the mirror: locks, caches and nonces."""
        self._scratch = self.state / "scratch"
        self._work_tree = WorkTree(self, self.state, self._scratch, durable=durable)
        self._threads = threading.Lock()
        if not self._work_tree.is_at(self.head()):
            self.repair()

    @contextmanager
    def _exclusive(self, name: str) -> Iterator[None]:
        with local_io(f"write the mirror {self.folder}"):
            self._scratch.mkdir(parents=True, exist_ok=True)
            with FileLock(self.state / name).acquire(poll_interval=0.01):
                yield

    @contextmanager
    def locked(self) -> Iterator[str | None]:
        """Gives the current commit, which stays current until the block ends."""
        with self._threads, self._exclusive("lock"):
            head = self.head()
            if head and not self._work_tree.is_at(head):
                self._work_tree.advance(head)
            yield head

    def repair(self, *, thorough: bool = False) -> None:
        """Finish what a killed run left half written. `thorough` compares every file of the work tree."""
        with self.locked() as head:
            if head and thorough:
                self._work_tree.repair(head)
            for leftover in self._scratch.iterdir() if thorough else ():
                leftover.unlink(missing_ok=True)

    def update_git_index(self) -> None:
        with self._exclusive("index-lock"):
            if head := self.head():
                self._work_tree.update_git_index(head)

    def commit(self, parent: str | None, changes: Changes, message: str) -> str:
        """Call inside `locked`. Durable on return."""
        new: dict[bytes, bytes] = {}

        def put(kind: bytes, data: bytes) -> bytes:
            new[id := object_id(kind, data)] = framed(kind, data)
            return id

        tree = self.objects.edit(self.objects.tree_of(parent), changes, put) or put(b"tree", b"")
        commit = Commit()
        commit.tree, commit.parents = ObjectID(tree.hex().encode()), [ObjectID(parent.encode())] if parent else []
        commit.author = commit.committer = _AUTHOR
        commit.author_time = commit.commit_time = int(time.time())
        commit.author_timezone = commit.commit_timezone = 0
        commit.message = printable(message).encode() + b"\n"
        id = put(b"commit", commit.as_raw_string()).hex()
        self._write_objects(new)
        self.move_to(id)
        return id

    def _write_objects(self, new: dict[bytes, bytes]) -> None:
        folders = {self._git / "objects"}
        for id, data in new.items():
            path = self._git / "objects" / id[:1].hex() / id[1:].hex()
            path.parent.mkdir(exist_ok=True)
            # A wide tree is mostly hashes: deflating it is slow and gains little. `git gc` stores it as a delta.
            level = 0 if len(data) > 16 * KIB and data.startswith(b"tree") else 1
            replace_file(path, zlib.compress(data, level), self._scratch, durable=self._durable)
            folders.add(path.parent)
        for folder in folders if self._durable else ():
            sync_folder(folder)

    def move_to(self, commit: str) -> None:
        """Call inside `locked`, once the commit's objects are stored."""
        branch = self._git / self.branch()[0]
        branch.parent.mkdir(parents=True, exist_ok=True)
        replace_file(branch, f"{commit}\n".encode(), self._scratch, durable=self._durable)
        if self._durable:
            sync_folder(branch.parent)
        self._work_tree.advance(commit)
