"""What writers need of the disk: flushes, locks, and marks of how far some work has got."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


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
def file_lock(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Excludes threads as well as processes, and ends with its holder. Gives whether it was taken."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            if sys.platform == "win32":
                from filelock import FileLock

                held.enter_context(FileLock(path, timeout=-1 if wait else 0))
            else:
                import fcntl

                # filelock polls, and a crowd of pollers takes the processor from the one who holds the lock.
                fcntl.flock(held.enter_context(open(path, "ab")), fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            taken = True
        except (BlockingIOError, TimeoutError):
            if wait:
                raise
            taken = False
        yield taken


class Mark:
    """The commit that some work has reached. A mark that is lost only means that the work is done again."""

    def __init__(self, path: Path) -> None:
        self._path = path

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
