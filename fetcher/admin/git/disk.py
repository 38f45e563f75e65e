"""What writers need of the disk: flushes, locks, and marks of how far some work has got."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fetcher.admin.git.objects import Entry, Objects
from fetcher.errors import VerificationError

Updates = list[tuple[str, Entry | None]]


def flush(*paths: Path) -> None:
    """A rename or a new name is durable only once its folder is."""
    for path in paths if os.name == "posix" else ():
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except FileNotFoundError:  # Emptied and removed since, by us or by `git gc`.
            continue
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Excludes threads as well as processes, and ends with its holder."""
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(path):
            yield
    else:
        import fcntl

        # filelock polls, and a crowd of pollers takes the processor from the one who holds the lock.
        with open(path, "ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield


class Mark:
    """The commit that a copy was last brought up to. A mark that is lost only means that the work is done again."""

    def __init__(self, path: Path, objects: Objects) -> None:
        self._path = path
        self._objects = objects

    def get(self) -> str | None:
        try:
            return self._path.read_text() or None
        except (OSError, ValueError):
            return None

    def set(self, commit: str) -> None:
        # In place: it needs no room on a full disk, and a kill never finds it empty.
        with open(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            file.write(commit.encode())
            file.truncate()

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)

    def updates_to(self, commit: str) -> Updates | None:
        """None when there is no telling."""
        objects, marked = self._objects, self.get()
        try:
            return list(objects.diff(objects.tree_of(marked), objects.tree_of(commit))) if marked else None
        except (VerificationError, ValueError):
            return None
