"""Git's objects. Trees are edited and compared as raw entries, so a wide folder costs little."""

from __future__ import annotations

import hashlib
import re
import threading
import zlib
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dulwich.objects import Commit as GitCommit
from dulwich.repo import Repo

from fetcher.admin.refusals import ConflictError
from fetcher.errors import FormatError, VerificationError
from fetcher.formats.locations import check_segment
from fetcher.limits import LIMITS

FILE, FOLDER = b"100644", b"40000"
_KINDS = {1: b"commit", 2: b"tree", 3: b"blob", 4: b"tag"}
_ENTRY = re.compile(rb"[0-7]{1,6} [^\0/]{1,4096}\0.{20}", re.DOTALL)
# The second choice swallows all that follows a malformed entry, so no time goes on searching it.
_ENTRIES = re.compile(_ENTRY.pattern + b"|.+", re.DOTALL)
_CACHED_ENTRIES = 200_000
_LARGEST = 2 * LIMITS.history
_DEEPEST = 2 * LIMITS.path_depth

Changes = dict[str, bytes | None]
"""A file's new bytes by its path, or None where it is removed."""
Put = Callable[[bytes, bytes], bytes]


class Entry(NamedTuple):
    mode: bytes
    name: str
    id: bytes

    @classmethod
    def parse(cls, raw: bytes) -> Entry:
        mode, _, name = raw[:-21].partition(b" ")
        return cls(mode, name.decode(errors="surrogateescape"), raw[-20:])

    @property
    def is_file(self) -> bool:
        return self.mode.startswith(b"100")


class Commit(NamedTuple):
    id: str
    tree: bytes
    parents: tuple[str, ...]
    time: int


def framed(kind: bytes, data: bytes) -> bytes:
    return b"%s %d\0%s" % (kind, len(data), data)


def object_id(kind: bytes, data: bytes) -> bytes:
    return hashlib.sha1(framed(kind, data)).digest()


def loose_path(git: Path, id: bytes) -> str:
    return f"{git}/objects/{id[:1].hex()}/{id[1:].hex()}"


def check_path(path: str) -> None:
    """Refuse a path that a work tree could not hold."""
    for part in path.split("/"):
        check_segment(part)
    if len(path.encode()) > LIMITS.mirror_path:
        raise FormatError(f"a path on the mirror is over the limit of {LIMITS.mirror_path} bytes")


def _order(raw: bytes) -> bytes:
    """Git sorts a folder as if its name ended in a slash."""
    return raw[raw.index(b" ") + 1 : -21] + b"/" * raw.startswith(FOLDER)


def _position(entries: list[bytes], name: bytes) -> int | None:
    for key in (name + b"/", name):
        at = bisect_left(entries, key, key=_order)
        if at < len(entries) and _order(entries[at]) == key:
            return at
    return None


def _not_canonical(tree: bytes) -> FormatError:
    return FormatError(f"the tree {tree.hex()} is not in git's canonical form")


class Objects:
    """Reads are checked against their id, and are safe from any thread. None is the empty tree."""

    def __init__(self, repo: Repo) -> None:
        self._repo = repo
        self._git = Path(repo.commondir())
        self._trees: OrderedDict[bytes, list[bytes]] = OrderedDict()
        self._cached_entries = 0
        self._lock = threading.RLock()

    def _load(self, id: bytes) -> bytes:
        # Loose objects are read here because dulwich would parse them too, which is slow for a wide tree.
        with suppress(FileNotFoundError), open(loose_path(self._git, id), "rb", buffering=0) as file:
            return zlib.decompressobj().decompress(file.read(), _LARGEST)
        with self._lock:
            number, data = self._repo.object_store.get_raw(id.hex().encode())  # type: ignore[arg-type]
        return framed(_KINDS[number], data)

    def read(self, kind: bytes, id: bytes) -> bytes:
        try:
            try:
                whole = self._load(id)
            except Exception:  # `git gc` may just have moved it to another pack.
                whole = self._load(id)
        except Exception as error:  # dulwich and zlib have many ways to say that an object is damaged.
            raise VerificationError(f"the git object {id.hex()} is missing or damaged ({error!r})") from None
        header, _, data = whole.partition(b"\0")
        if header != b"%s %d" % (kind, len(data)) or hashlib.sha1(whole).digest() != id:
            raise VerificationError(f"the git object {id.hex()} is not the {kind.decode()} that its id stands for")
        return data

    def commit(self, id: str) -> Commit:
        data = self.read(b"commit", bytes.fromhex(id))
        try:
            commit = GitCommit.from_string(data)
            parents = tuple(bytes.fromhex(parent.decode()).hex() for parent in commit.parents)
            return Commit(id, bytes.fromhex(commit.tree.decode()), parents, commit.commit_time)
        except Exception:
            raise VerificationError(f"the commit {id} is malformed") from None

    def tree_of(self, commit: str | None) -> bytes | None:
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

    def _entries(self, tree: bytes | None) -> list[bytes]:
        if tree is None:
            return []
        with self._lock:
            if tree in self._trees:
                self._trees.move_to_end(tree)
                return self._trees[tree]
        entries = _ENTRIES.findall(self.read(b"tree", tree))
        if entries and not _ENTRY.fullmatch(entries[-1]):
            raise _not_canonical(tree)
        self._keep(tree, entries)
        return entries

    def _keep(self, tree: bytes, entries: list[bytes]) -> None:
        with self._lock:
            self._cached_entries += len(entries) - len(self._trees.pop(tree, ()))
            self._trees[tree] = entries
            while self._cached_entries > _CACHED_ENTRIES and len(self._trees) > 1:
                self._cached_entries -= len(self._trees.popitem(last=False)[1])

    def children(self, tree: bytes | None) -> list[Entry]:
        return [Entry.parse(raw) for raw in self._entries(tree)]

    def child(self, tree: bytes | None, name: str) -> Entry | None:
        entries = self._entries(tree)
        at = _position(entries, name.encode(errors="surrogateescape"))
        return None if at is None else Entry.parse(entries[at])

    def edit(self, tree: bytes | None, changes: Mapping[str, bytes | None], put: Put = object_id) -> bytes | None:
        """The tree with these changes. `put` stores an object, or by default only names it."""
        for path in (path for path, data in changes.items() if data is not None):
            check_path(path)
        return self._edit(tree, changes, put)

    def _edit(self, tree: bytes | None, changes: Mapping[str, bytes | None], put: Put) -> bytes | None:
        entries = list(self._entries(tree))
        inner: dict[str, Changes] = {}
        for path, data in changes.items():
            name, _, rest = path.partition("/")
            inner.setdefault(name, {})[rest] = data
        for name, below in inner.items():
            raw_name, mode = name.encode(errors="surrogateescape"), FILE if "" in below else FOLDER
            at = _position(entries, raw_name)
            old = None if at is None else Entry.parse(entries.pop(at))
            if (old and (old.mode == FOLDER) != (mode == FOLDER)) or (mode == FILE and len(below) > 1):
                raise ConflictError(f"the name {name!r} would be both a file and a folder on the mirror")
            if mode == FOLDER:
                new = self._edit(old.id if old else None, below, put)
            else:
                new = None if below[""] is None else put(b"blob", below[""])
            if new:
                raw = b"%s %s\0%s" % (mode, raw_name, new)
                entries.insert(bisect_left(entries, _order(raw), key=_order), raw)
        if not entries:
            return None
        id = put(b"tree", b"".join(entries))
        self._keep(id, entries)
        return id

    def diff(self, old: bytes | None, new: bytes | None, prefix: str = "") -> Iterator[tuple[str, Entry | None]]:
        """Each path whose file differs, with its new entry. Its cost follows the change."""
        if old == new:
            return
        if prefix.count("/") > _DEEPEST:
            raise FormatError(f"a path on the mirror is over the limit of {_DEEPEST} folders")
        # A few objects can spell billions of empty folders, and no count of paths would stop the walk.
        if prefix and new and not self._entries(new):
            raise _not_canonical(new)
        ours, theirs = _without_common_ends(self._entries(old), self._entries(new))
        gone = {(e.name, e.mode == FOLDER): e for e in map(Entry.parse, ours - theirs)}
        come = {(e.name, e.mode == FOLDER): e for e in map(Entry.parse, theirs - ours)}
        for name, is_folder in sorted(gone.keys() | come.keys()):
            before, after = gone.get((name, is_folder)), come.get((name, is_folder))
            if is_folder:
                below = f"{prefix}{name}/"
                yield from self.diff(before.id if before else None, after.id if after else None, below)
            else:
                yield prefix + name, after


def _without_common_ends(ours: list[bytes], theirs: list[bytes], stride: int = 64) -> tuple[set[bytes], set[bytes]]:
    start, most = 0, min(len(ours), len(theirs))
    while start + stride <= most and ours[start : start + stride] == theirs[start : start + stride]:
        start += stride
    end, other_end = len(ours), len(theirs)
    while min(end, other_end) - stride >= start and ours[end - stride : end] == theirs[other_end - stride : other_end]:
        end, other_end = end - stride, other_end - stride
    return set(ours[start:end]), set(theirs[start:other_end])


class View:
    """The files of one commit."""

    def __init__(self, objects: Objects, tree: bytes | None) -> None:
        self.objects = objects
        self.tree = tree
        self._found: dict[str, Entry | None] = {"": Entry(FOLDER, "", tree) if tree else None}

    def entry(self, path: str) -> Entry | None:
        if path not in self._found:
            folder, _, name = path.rpartition("/")
            parent = self.entry(folder) if path.count("/") <= _DEEPEST and not path.startswith("/") else None
            self._found[path] = self.objects.child(parent.id, name) if parent and parent.mode == FOLDER else None
        return self._found[path]

    def is_file(self, path: str) -> bool:
        entry = self.entry(path)
        return entry is not None and entry.is_file

    def read(self, path: str) -> bytes | None:
        entry = self.entry(path)
        return self.objects.read(b"blob", entry.id) if entry and self.is_file(path) else None

    def _children(self, folder: str, folders: bool) -> list[str]:
        entry = self.entry(folder)
        children = self.objects.children(entry.id) if entry and entry.mode == FOLDER else []
        return [f"{folder}/{child.name}".lstrip("/") for child in children if (child.mode == FOLDER) == folders]

    def files(self, folder: str) -> list[str]:
        """The paths of the files directly in a folder."""
        return self._children(folder, False)

    def folders(self, folder: str) -> list[str]:
        return self._children(folder, True)

    def below(self, folder: str) -> list[str]:
        return [*self.files(folder), *(path for inner in self.folders(folder) for path in self.below(inner))]
