"""The current branch. Not left to dulwich, which takes an unreadable branch for a new one."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from fetcher.errors import LocalFileError, local_io

_OURS = b"asfetch\n"
# Git holds a branch's lock for a moment, so one this old was left by a kill.
_ABANDONED_AFTER = 10


class Branch(NamedTuple):
    file: Path
    commit: str | None

    @property
    def _lock(self) -> Path:
        return self.file.with_name(f"{self.file.name}.lock")

    def drop_our_lock(self) -> None:
        """Call with the store's lock held: then its writer is dead."""
        with suppress(FileNotFoundError):
            if self._lock.read_bytes() == _OURS:
                self._lock.unlink()

    def _take_lock(self) -> None:
        began = time.time()
        while True:
            with suppress(FileExistsError, FileNotFoundError):
                self.file.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(self._lock, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                with suppress(OSError):  # On a full disk the lock holds without our name in it.
                    os.write(descriptor, _OURS)
                os.close(descriptor)
                return
            with suppress(FileNotFoundError):
                if time.time() - min(began, self._lock.stat().st_mtime) > _ABANDONED_AFTER:
                    self._lock.unlink()
            if time.time() - began > 2 * _ABANDONED_AFTER:
                raise LocalFileError(f"cannot take the lock {self._lock}")
            time.sleep(0.005)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Git's own lock. Without it, `git gc` could delete a branch's file just after we moved it."""
        self._take_lock()
        try:
            yield
        finally:
            self._lock.unlink(missing_ok=True)


def _packed(common: Path, name: str) -> str | None:
    with suppress(FileNotFoundError):
        for line in _text(common / "packed-refs").splitlines():
            if line.partition(" ")[2] == name:
                return line.partition(" ")[0]
    return None


def _text(file: Path) -> str:
    return file.read_text("utf-8", "surrogateescape").strip()


def current_branch(control: Path, common: Path) -> Branch:
    """Read afresh each time, since other processes move it and pack it."""
    with local_io(f"read the branch of {control}"):
        file = control / "HEAD"
        head = _text(file)
        commit: str | None = head
        if head.startswith("ref: refs/") and ".." not in head:
            name = head.removeprefix("ref: ")
            file = common / name
            try:
                commit = _text(file)
            except FileNotFoundError:
                commit = _packed(common, name)
    if commit is not None and not re.fullmatch("[0-9a-f]{40}", commit):
        raise LocalFileError(f"the branch {file} is damaged", "`git fsck` lists the commits that it could name")
    return Branch(file, commit)
