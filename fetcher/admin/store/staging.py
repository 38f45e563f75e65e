"""A writer's own folder, where it writes and flushes without the mirror's lock, and where a kill leaves its litter."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from dulwich.object_store import DiskObjectStore
from dulwich.objects import ObjectID, ShaFile

from fetcher.admin.store.disk import file_lock, flush


class Stage:
    def __init__(self, folder: Path, objects: Path, *, durable: bool) -> None:
        self.folder = folder
        self._objects = objects
        self._durable = durable
        self._added: set[ObjectID] = set()

    @contextmanager
    def quarantine(self) -> Iterator[DiskObjectStore]:
        """A store whose files join the repository's at the end, as with a push to git. dulwich's locks stay here."""
        folder = self.folder / "objects"
        (folder / "pack").mkdir(parents=True, exist_ok=True)
        store = DiskObjectStore(
            folder, alternates=[self._objects], loose_compression_level=1, fsync_object_files=self._durable
        )
        with closing(store):
            yield store
        # A pack counts once it has its index, so that goes last. One that counts is kept: its namesake may differ.
        files = sorted(folder.glob("*/*"), key=lambda file: file.suffix == ".idx")
        files = [file for file in files if not (self._objects / "pack" / f"{file.stem}.idx").exists()]
        targets = [self._objects / file.parent.name / file.name for file in files]
        for file, target in zip(files, targets, strict=True):
            while file.exists():
                target.parent.mkdir(exist_ok=True)
                with suppress(FileNotFoundError):  # `git gc` removes a folder that it finds empty.
                    os.replace(file, target)
        if self._durable:
            flush(*{target.parent for target in targets}, self._objects)

    def add(self, objects: Iterable[ShaFile]) -> None:
        with self.quarantine() as store:
            for new in objects:
                if new.id not in self._added:
                    store.add_object(new)
                    self._added.add(new.id)


class Stages:
    """Each is a numbered folder, and belongs to whoever holds the lock of that number."""

    def __init__(self, state: Path, objects: Path, *, durable: bool) -> None:
        self._root, self._locks = state / "staging", state / "staging-locks"
        self._objects = objects
        self._durable = durable

    @contextmanager
    def new(self) -> Iterator[Stage]:
        for name in map(str, count()):
            with file_lock(self._locks / name, wait=False) as is_ours:
                if is_ours:
                    shutil.rmtree(folder := self._root / name, ignore_errors=True)
                    folder.mkdir(parents=True)
                    try:
                        yield Stage(folder, self._objects, durable=self._durable)
                    finally:
                        shutil.rmtree(folder, ignore_errors=True)
                    return

    def sweep(self) -> bool:
        """Remove those of dead writers, and say whether there were any."""
        found = False
        for folder in list(self._root.glob("*")):
            with file_lock(self._locks / folder.name, wait=False) as is_dead:
                if is_dead:
                    shutil.rmtree(folder, ignore_errors=True)
                    found = True
        return found
