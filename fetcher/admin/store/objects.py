"""Git's objects, through dulwich, with the checks that a hostile repository calls for."""

from __future__ import annotations

import re
import stat
import threading
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple, TypeVar

from dulwich import objects as git
from dulwich.diff_tree import walk_trees
from dulwich.errors import ObjectFormatException
from dulwich.lru_cache import LRUSizeCache
from dulwich.object_store import BaseObjectStore, MemoryObjectStore, commit_tree_changes
from dulwich.objects import Blob, ObjectID, RawObjectID, ShaFile, Tree

from fetcher.admin.refusals import ConflictError
from fetcher.errors import FormatError, VerificationError
from fetcher.formats.locations import check_segment
from fetcher.limits import LIMITS

T = TypeVar("T", bound=ShaFile)
FILE = 0o100644
_EMPTY = Tree().id
_NAME = re.compile(b"[^/]{1,4096}")
_CACHED_ENTRIES = 200_000
_DEEPEST = 2 * LIMITS.path_depth

Changes = dict[str, bytes | None]
"""A file's new bytes by its path, or None where it is removed."""


class Entry(NamedTuple):
    mode: int
    sha: ObjectID

    @property
    def id(self) -> bytes:
        return git.hex_to_sha(self.sha)


class Commit(NamedTuple):
    id: str
    tree: ObjectID
    parents: tuple[str, ...]
    time: int
    author: bytes | None
    committer: bytes | None


def check_path(path: str) -> None:
    """Refuse a path that a work tree could not hold."""
    for part in path.split("/"):
        check_segment(part)
    if len(path.encode()) > LIMITS.mirror_path:
        raise FormatError(f"a path on the mirror is over the limit of {LIMITS.mirror_path} bytes")


def _raw(path: str) -> bytes:
    return path.encode(errors="surrogateescape")


def _not_canonical(kind: type[ShaFile], id: bytes) -> FormatError:
    return FormatError(f"the {kind.type_name.decode()} {id.decode()} is not in git's canonical form")


class Objects(BaseObjectStore):
    """Reads are checked against their id, and are safe from any thread. `explain_gap` may raise a better error."""

    def __init__(self, store: BaseObjectStore, explain_gap: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self.store = store
        self._explain_gap = explain_gap
        self._trees = LRUSizeCache[bytes, Tree](_CACHED_ENTRIES, compute_size=lambda tree: len(tree) + 1)
        self._lock = threading.RLock()

    def read(self, kind: type[T], id: bytes) -> T:
        try:
            with self._lock:
                try:
                    found = self.store[ObjectID(id)]
                except KeyError:  # `git gc` may just have moved it into a pack.
                    found = self.store[ObjectID(id)]
        except ObjectFormatException:
            raise _not_canonical(kind, id) from None
        except KeyError:
            self._explain_gap()
            cause = "the repository is damaged, or was copied from a shallow clone"
            raise VerificationError(f"the git object {id.decode()} is missing: {cause}") from None
        except Exception as error:  # dulwich and zlib have many ways to say that an object is damaged.
            raise VerificationError(f"the git object {id.decode()} is damaged ({error!r})") from None
        if not isinstance(found, kind):
            raise VerificationError(f"the git object {id.decode()} is not a {kind.type_name.decode()}")
        return found

    def __getitem__(self, id: ObjectID | RawObjectID) -> Tree:
        """Only trees, which is all that dulwich's walks ask for. They are shared: copy one to change it."""
        with self._lock:
            if (tree := self._trees.get(id)) is None:
                tree = self.read(Tree, id)
                if not all(map(_NAME.fullmatch, tree)):
                    raise _not_canonical(Tree, id)
                self._trees.add(id, tree)
            return tree

    def commit(self, id: str) -> Commit:
        found = self.read(git.Commit, id.encode())
        if not getattr(found, "tree", None):
            raise _not_canonical(git.Commit, id.encode())
        parents = tuple(parent.decode() for parent in found.parents)
        return Commit(id, found.tree, parents, found.commit_time or 0, found.author, found.committer)

    def tree_of(self, commit: str | None) -> ObjectID | None:
        return None if commit is None else self.commit(commit).tree

    def between(self, since: str | None, head: str | None) -> list[Commit] | None:
        """The commits after `since` up to `head`, oldest first. None when `head` does not descend from it."""
        commits = []
        while head != since:
            if head is None:
                return None
            commits.append(self.commit(head))
            head = next(iter(commits[-1].parents), None)
        return commits[::-1]

    def diff(self, old: ObjectID | None, new: ObjectID | None) -> Iterator[tuple[str, Entry | None]]:
        """Each path whose file differs, with its new entry. Its cost follows the change."""
        for before, after in walk_trees(self, old, new, prune_identical=True):
            if before == after or not (either := after or before):
                continue
            if either.path.count(b"/") > _DEEPEST or len(either.path) > LIMITS.url:
                raise FormatError(f"a path on the mirror is over the limit of {_DEEPEST} folders or {LIMITS.url} bytes")
            # A few objects can spell billions of empty folders, and no count of paths would stop the walk.
            if after and after.path and after.sha == _EMPTY:
                raise _not_canonical(Tree, _EMPTY)
            if after and not stat.S_ISDIR(after.mode):
                yield after.path.decode(errors="surrogateescape"), Entry(after.mode, after.sha)
            elif before and not stat.S_ISDIR(before.mode):
                yield before.path.decode(errors="surrogateescape"), None


class _Edit(MemoryObjectStore):
    """Keeps what dulwich makes as it edits another store's trees."""

    def __init__(self, base: Objects) -> None:
        super().__init__()
        self._base = base

    def __getitem__(self, id: ObjectID | RawObjectID) -> ShaFile:
        return super().__getitem__(id) if ObjectID(id) in self else self._base[id].copy()


class View:
    """The files of one commit. A `tree` of None has none."""

    def __init__(self, objects: Objects, tree: ObjectID | None) -> None:
        self.objects = objects
        self.tree = tree
        self._found: dict[str, Entry | None] = {"": Entry(stat.S_IFDIR, tree) if tree else None}

    @classmethod
    def in_memory(cls) -> View:
        """An empty mirror that is on no disk. `after` changes it."""
        return cls(Objects(MemoryObjectStore()), None)

    def _folder(self, path: str) -> Tree:
        entry = self.entry(path)
        return self.objects[entry.sha] if entry and stat.S_ISDIR(entry.mode) else Tree()

    def entry(self, path: str) -> Entry | None:
        if path not in self._found:
            folder, _, name = path.rpartition("/")
            tree = self._folder(folder) if path.count("/") <= _DEEPEST and not path.startswith("/") else Tree()
            try:
                self._found[path] = Entry(*tree[_raw(name)])
            except (KeyError, UnicodeEncodeError):  # A stranger's path may be text that no bytes spell.
                self._found[path] = None
        return self._found[path]

    def is_file(self, path: str) -> bool:
        entry = self.entry(path)
        return entry is not None and stat.S_ISREG(entry.mode)

    def read(self, path: str) -> bytes | None:
        entry = self.entry(path)
        return self.objects.read(Blob, entry.sha).data if entry and self.is_file(path) else None

    def _children(self, folder: str, folders: bool) -> list[str]:
        names = (name for name, mode, _ in self._folder(folder).items() if stat.S_ISDIR(mode) == folders)
        return [f"{folder}/{name.decode(errors='surrogateescape')}".lstrip("/") for name in names]

    def files(self, folder: str) -> list[str]:
        """The paths of the files directly in a folder."""
        return self._children(folder, False)

    def folders(self, folder: str) -> list[str]:
        return self._children(folder, True)

    def below(self, folder: str) -> list[str]:
        return [*self.files(folder), *(path for inner in self.folders(folder) for path in self.below(inner))]

    def _check_kinds(self, changes: Changes) -> None:
        folders = {path.rsplit("/", up)[0] for path in changes for up in range(1, path.count("/") + 1)}
        for path in (*changes, *folders):
            entry = self.entry(path)
            if (path in changes and path in folders) or (entry and stat.S_ISDIR(entry.mode) != (path in folders)):
                name = path.rpartition("/")[2]
                raise ConflictError(f"the name {name!r} would be both a file and a folder on the mirror")

    def edit(self, changes: Changes) -> tuple[ObjectID, Iterator[ShaFile]]:
        """The tree with these changes, and its new objects. Nothing is stored."""
        blobs = {path: Blob.from_string(data) for path, data in changes.items() if data is not None}
        for path in blobs:
            check_path(path)
        self._check_kinds(changes)
        written = [(_raw(path), FILE, blob.id) for path, blob in blobs.items()]
        removed = [(_raw(path), None, None) for path in changes if path not in blobs and self.entry(path)]
        trees = _Edit(self.objects)
        tree = commit_tree_changes(trees, self.tree or Tree(), [*written, *removed])
        return tree, chain(blobs.values(), (trees[id] for id in trees))

    def after(self, changes: Changes) -> View:
        """For a view in memory, which stays as it is. A mirror on disk is changed through its `Store`."""
        tree, new = self.edit(changes)
        for made in new:
            self.objects.store.add_object(made)
        return View(self.objects, tree)
