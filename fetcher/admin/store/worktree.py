"""The work tree: a copy of the last commit for web servers to read."""

from __future__ import annotations

import hashlib
import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from dulwich.objects import Blob

from fetcher.admin.store.disk import Mark, flush
from fetcher.admin.store.objects import Entry, check_path
from fetcher.admin.store.repository import Repository, Updates
from fetcher.disk import replace_file
from fetcher.errors import FormatError, UsageError
from fetcher.formats import layout

Move = tuple[str, Path | None]
"""A path, and the staged file that goes there, or None to remove it."""


class Plan(NamedTuple):
    commit: str
    moves: list[Move]
    foreign: list[str]
    """Files that no commit accounts for. They may be someone's work, so they are kept."""


def _turn(move: Move) -> int:
    """A reader in mid-change finds too few signatures, or no index: never a release that is not yet lawful."""
    path, staged = move
    if staged is None:
        # Until the history has it, the proposal is the only copy of a file that clients are anchored at.
        return 4 if path.endswith(layout.PROPOSAL) else 0
    return 1 if path.endswith(layout.HISTORY) else 3 if path.endswith(layout.INDEX) else 2


def _is_ours(path: str) -> bool:
    """A mirror's files are all in a site's folder. The rest, such as CNAME or .github, is the operator's."""
    try:
        check_path(path)
    except FormatError:
        return False
    return "/" in path and not path.startswith(".") and not (os.name == "nt" and ":" in path)


def _is_folder(path: Path) -> bool:
    return not path.is_symlink() and path.is_dir()


class WorkTree:
    """Published to only with the store's lock held. No link is ever made or followed."""

    def __init__(self, repository: Repository, state: Path, *, durable: bool) -> None:
        self.mark = Mark(state / "checked-out")
        self._repository = repository
        self._objects = repository.objects
        self._root = repository.folder
        self._strays = state / "strays"
        self._durable = durable

    def _files_of(self, commit: str) -> Iterator[tuple[str, Entry]]:
        return ((path, entry) for path, entry in self._objects.diff(None, self._objects.tree_of(commit)) if entry)

    def check_is_mirror(self, commit: str) -> None:
        """Repairing a checkout of something else would undo its owner's edits."""
        paths = [path for path, _ in self._files_of(commit)]
        ours = list(filter(_is_ours, paths))
        has_project = any(f"/{layout.SIGNERS}" in path or f"/{layout.SKIPS}/" in path for path in ours)
        if layout.SIGNERS in paths or (ours and not has_project):
            raise UsageError(f"{self._root} is a git repository, but not a mirror", "give the mirror its own folder")

    def _present(self, path: str) -> Iterator[str]:
        if _is_folder(self._root / path):
            for name in os.listdir(self._root / path):
                yield from self._present(f"{path}/{name}")
        elif os.path.lexists(self._root / path):
            yield path

    def _matches(self, path: str, entry: Entry) -> bool:
        file = self._root / path
        with suppress(OSError):
            return not file.is_symlink() and file.is_file() and Blob.from_string(file.read_bytes()).id == entry.sha
        return False

    def _compare(self, commit: str) -> tuple[Updates, list[str]]:
        wanted = {path: entry for path, entry in self._files_of(commit) if _is_ours(path)}
        present = {path for site in {path.partition("/")[0] for path in wanted} for path in self._present(site)}
        sound = {path for path in present if path in wanted and self._matches(path, wanted[path])}
        return [(path, entry) for path, entry in wanted.items() if path not in sound], sorted(present - sound)

    def stage(self, updates: Updates, folder: Path) -> list[Move]:
        """Write out the new files where no reader looks, unless they are there. A full disk shows here, in time."""
        moves: list[Move] = []
        for path, entry in (update for update in updates if _is_ours(update[0])):
            is_file = entry and stat.S_ISREG(entry.mode)
            # An old index goes first: beside new signatures it would look forged.
            if not is_file or path.endswith(layout.INDEX):
                moves.append((path, None))
            if entry and is_file:
                staged = folder / hashlib.sha256(entry.sha + path.encode()).hexdigest()
                if not staged.exists():
                    replace_file(staged, self._objects.read(Blob, entry.sha).data, durable=self._durable)
                moves.append((path, staged))
        return moves

    def plan(self, commit: str, folder: Path, *, thorough: bool = False) -> Plan:
        marked = None if thorough else self.mark.get()
        updates = self._repository.updates(marked, commit) if marked else None
        updates, foreign = self._compare(commit) if updates is None else (updates, [])
        return Plan(commit, sorted(self.stage(updates, folder), key=_turn), foreign)

    def _folders_to(self, path: str) -> list[Path]:
        return [self._root / parent for parent in reversed(PurePosixPath(path).parents)][1:]

    def _set_aside(self, file: Path, aside: Path, *, copy: bool = False) -> None:
        kept = aside / file.relative_to(self._root)
        kept.parent.mkdir(parents=True, exist_ok=True)
        if copy and file.is_file() and os.access(file, os.R_OK):
            shutil.copy2(file, kept, follow_symlinks=False)
        else:
            shutil.move(file, kept)

    def _remove(self, path: str) -> Iterator[Path]:
        """Yields the folders that it changed, as `_place` does."""
        file = self._root / path
        if all(map(_is_folder, self._folders_to(path))) and os.path.lexists(file) and not _is_folder(file):
            file.unlink()
            with suppress(OSError):
                os.removedirs(file.parent)
            yield next(filter(Path.is_dir, file.parents))

    def _place(self, path: str, staged: Path, aside: Path) -> Iterator[Path]:
        for folder in self._folders_to(path):
            if not _is_folder(folder):
                if os.path.lexists(folder):
                    self._set_aside(folder, aside)
                folder.mkdir()
                yield folder.parent
        file = self._root / path
        if _is_folder(file):
            self._set_aside(file, aside)
        os.replace(staged, file)
        yield file.parent

    def publish(self, plan: Plan) -> None:
        aside, changed = self._strays / str(time.time_ns()), set[Path]()
        replaced = {path for path, staged in plan.moves if staged}
        for path in plan.foreign:
            # A damaged file stays until it is replaced: with no history at all, a reader would miss a revocation.
            self._set_aside(self._root / path, aside, copy=path in replaced)
        for path, staged in plan.moves:
            changed.update(self._place(path, staged, aside) if staged else self._remove(path))
        if self._durable:
            flush(*changed)
        self.mark.set(plan.commit)
