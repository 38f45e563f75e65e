"""The work tree: a copy of the last commit for web servers to read."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from fetcher.admin.git.objects import Entry, object_id
from fetcher.admin.git.repository import Repository, sync_folder
from fetcher.client.files import replace_file
from fetcher.errors import FormatError, VerificationError
from fetcher.formats import layout
from fetcher.formats.locations import check_segment

Updates = list[tuple[str, Entry | None]]


def _turn(update: tuple[str, Entry | None]) -> int:
    """A reader in mid-change finds too few signatures, or no index: never a release that is not yet lawful."""
    path, entry = update
    if entry is None:
        return 0
    return 1 if path.endswith(layout.HISTORY) else 3 if path.endswith(layout.INDEX) else 2


def _is_plain(path: str, entry: Entry | None) -> bool:
    try:
        for part in path.split("/"):
            check_segment(part)
    except FormatError:
        return False
    return entry is None or entry.mode.startswith(b"100")


class WorkTree:
    """Each method is called with the store's lock held."""

    def __init__(self, repository: Repository, state: Path, scratch: Path, *, durable: bool) -> None:
        self._repository = repository
        self._root = repository.folder
        self._state = state
        self._scratch = scratch
        self._durable = durable

    def _mark(self, name: str) -> str | None:
        try:
            return (self._state / name).read_text() or None
        except (OSError, ValueError):
            return None

    def _set_mark(self, name: str, commit: str) -> None:
        # A mark that is lost only means that the work is done again.
        replace_file(self._state / name, commit.encode(), self._scratch, durable=False)

    def _since(self, mark: str, commit: str) -> Updates | None:
        objects, marked = self._repository.objects, self._mark(mark)
        try:
            return list(objects.diff(objects.tree_of(marked), objects.tree_of(commit))) if marked else None
        except (VerificationError, ValueError):
            return None

    def is_at(self, commit: str | None) -> bool:
        return self._mark("checked-out") == commit

    def advance(self, commit: str) -> None:
        """Write what changed since the last commit that was written out in full."""
        updates = self._since("checked-out", commit)
        if updates is None:
            self.repair(commit)
        else:
            self._apply(updates, commit)

    def repair(self, commit: str) -> None:
        """Compare every file. Strays in the mirror's folders are moved to `.git/asfetch/strays`."""
        objects = self._repository.objects
        wanted = {path: entry for path, entry in objects.diff(None, objects.tree_of(commit)) if entry}
        aside = self._state / "strays" / str(time.time_ns())
        for top in {path.partition("/")[0] for path in wanted if _is_plain(path, None)}:
            for folder, folders, files in os.walk(self._root / top):
                for name in (*files, *(name for name in folders if Path(folder, name).is_symlink())):
                    path = Path(folder, name).relative_to(self._root).as_posix()
                    if path not in wanted:
                        os.renames(self._root / path, aside / path)
        self._apply([(path, entry) for path, entry in wanted.items() if not self._matches(path, entry)], commit)

    def _matches(self, path: str, entry: Entry) -> bool:
        file = self._root / path
        return not file.is_symlink() and file.is_file() and object_id(b"blob", file.read_bytes()) == entry.id

    def _apply(self, updates: Updates, commit: str) -> None:
        touched: set[Path] = set()
        for path, entry in sorted((update for update in updates if _is_plain(*update)), key=_turn):
            file = self._root / path
            if entry is None:
                with suppress(FileNotFoundError, NotADirectoryError):
                    file.unlink()
                with suppress(OSError):
                    os.removedirs(file.parent)
            else:
                file.parent.mkdir(parents=True, exist_ok=True)
                data = self._repository.objects.read(b"blob", entry.id)
                replace_file(file, data, self._scratch, durable=self._durable)
            touched.add(next(parent for parent in file.parents if parent.is_dir()))
        for folder in filter(Path.is_dir, touched) if self._durable else ():
            sync_folder(folder)
        self._set_mark("checked-out", commit)

    def update_git_index(self, commit: str) -> None:
        """A courtesy, so that `git status` is clean. Nothing of ours reads git's index."""
        git = shutil.which("git")
        if git is None or self._mark("indexed") == commit:
            return
        updates = self._since("indexed", commit)
        lines = (
            b"%s %s\t%s\0" % (e.mode if e else b"0", (e.id if e else bytes(20)).hex().encode(), os.fsencode(path))
            for path, e in updates or ()
        )
        command = ["read-tree", commit] if updates is None else ["update-index", "-z", "--index-info"]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        done = subprocess.run(
            [git, *command], input=b"".join(lines), cwd=self._root, env=environment, capture_output=True
        )
        if done.returncode == 0:
            self._set_mark("indexed", commit)
