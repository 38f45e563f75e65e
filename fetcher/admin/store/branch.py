"""The current branch. dulwich reads, locks and moves it; this adds what a kill or a damaged file calls for."""

from __future__ import annotations

import os
import shlex
import time
from contextlib import suppress
from pathlib import Path

from dulwich.file import FileLocked
from dulwich.objects import ZERO_SHA, ObjectID, valid_hexsha
from dulwich.refs import HEADREF, DiskRefsContainer

from fetcher.admin.store.disk import Mark
from fetcher.errors import LocalFileError, local_io

# Seconds. Git's lock is empty for a moment only, but it names the new commit for as long as a hook runs.
_EMPTY_FOR, _HELD_FOR, _PATIENCE = 10, 600, 12


class Branch:
    """As it was when this was made: other processes move it and pack it."""

    def __init__(self, control: Path, common: Path) -> None:
        self._refs = DiskRefsContainer(common, control)
        self._moving = Mark(control / "asfetch" / "moving")
        with local_io(f"read the branch of {control}"):
            names, commit = self._refs.follow(HEADREF)
            self.file = Path(os.fsdecode(self._refs.refpath(names[-1])))
            is_sound = valid_hexsha(commit) if commit else names != [HEADREF]
            with suppress(FileNotFoundError):  # dulwich takes an empty or unreadable file for none.
                is_sound = is_sound and bool(self.file.read_bytes().strip())
        if not is_sound:
            raise LocalFileError(f"the branch {self.file} is damaged", "`git fsck` lists the commits it could name")
        self.commit = commit.decode() if commit else None

    def _await_unlocked(self, began: float) -> None:
        """The store's lock is held, so a lock with the commit that we were moving to is a dead writer's."""
        lock = self.file.with_name(f"{self.file.name}.lock")
        with suppress(FileNotFoundError):
            while time.time() - began < _PATIENCE:
                held = lock.read_text("latin-1").strip()
                age = time.time() - min(began, lock.stat().st_mtime)
                # Earlier releases wrote their name there.
                if held in (self._moving.get(), "asfetch") or age > (_HELD_FOR if held else _EMPTY_FOR):
                    lock.unlink()
                time.sleep(0.005)
            raise LocalFileError(f"git holds the lock {lock}", f"if no git is running: rm {shlex.quote(str(lock))}")

    def recover(self) -> None:
        """Call with the store's lock held, as `move` too."""
        if self._moving.get():
            self._await_unlocked(time.time())
            self._moving.clear()

    def move(self, old: str | None, new: str) -> bool:
        """False when the branch is no longer at `old`."""
        began, expected = time.time(), ObjectID(old.encode()) if old else ZERO_SHA
        while True:
            self._await_unlocked(began)
            self._moving.set(new)
            with suppress(FileLocked):
                moved = self._refs.set_if_equals(HEADREF, expected, ObjectID(new.encode()))
                self._moving.clear()
                return moved
