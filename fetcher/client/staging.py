"""Holding unverified bytes where nothing can use them, and delivering them once they match."""

from __future__ import annotations

import errno
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from fetcher.client.files import temporary_name, user_folder
from fetcher.errors import LocalFileError, NetworkError, local_io
from fetcher.limits import KIB, MIB

Destination = str | os.PathLike[str] | IO[bytes]

_CHUNK = 256 * KIB
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(?:dev|proc/self)/fd/(\d+)")


class Digester:
    """The hashes, size and first bytes of whatever is written to it."""

    def __init__(self, algorithms: Iterable[str]) -> None:
        self._algorithms = tuple(algorithms)
        self._clear()

    def _clear(self) -> None:
        self.hashes = {algo: hashlib.new(algo) for algo in self._algorithms}
        self.size = 0
        self.start = b""

    def update(self, chunk: bytes | memoryview) -> None:
        for hasher in self.hashes.values():
            hasher.update(chunk)
        self.start = self.start or bytes(chunk[:512])
        self.size += len(chunk)


def copy_into(write: Callable[[bytes], object], file: IO[bytes]) -> None:
    while chunk := file.read(_CHUNK):
        write(chunk)


class Stage(Digester):
    """A file that is hashed as it is written."""

    def __init__(self, file: IO[bytes], algorithms: Iterable[str], purpose: object) -> None:
        super().__init__(algorithms)
        self.file = file
        self._action = f"write {purpose}"

    def write(self, chunk: bytes | memoryview) -> None:
        self.update(chunk)
        with local_io(self._action):
            self.file.write(chunk)

    def reset(self) -> None:
        if self.size:
            self._clear()
            with local_io(self._action):
                self.file.seek(0)
                self.file.truncate()


def _close_quietly(file: IO[bytes]) -> None:
    # Closing flushes, which fails again on a full disk. What is delivered was flushed before.
    with suppress(OSError):
        file.close()


class Target:
    """Where a verified file goes: renamed onto a regular file, or copied into anything else."""

    def __init__(self, destination: Destination, *, create_dirs: bool = False) -> None:
        self.path = Path(destination) if isinstance(destination, str | os.PathLike) else None
        self.regular: Path | None = None
        """The file to replace, with symbolic links followed."""
        self._destination = destination
        self._create_dirs = create_dirs
        self._link: Callable[[Path], None] | None = None
        if self.path and not _DESCRIPTOR.fullmatch(str(self.path)):
            with local_io(f"write {self}"):
                self.regular = self._regular_file(self.path)

    def __str__(self) -> str:
        return str(self.path or "the output stream")

    def _regular_file(self, path: Path) -> Path | None:
        try:
            mode = path.stat().st_mode
        except FileNotFoundError:
            mode = stat.S_IFREG
        if stat.S_ISDIR(mode) or str(self._destination).endswith(("/", os.sep)):
            raise LocalFileError(f"cannot write {path}: it is a directory", "use --output-dir for a folder")
        if not stat.S_ISREG(mode):
            return None
        real = Path(os.path.realpath(path))
        if not self._create_dirs and not real.parent.is_dir():
            raise LocalFileError(f"cannot write {path}: its folder does not exist", "--create-dirs makes it")
        return real

    def _nameless(self) -> IO[bytes]:
        if self.regular is None:
            return tempfile.SpooledTemporaryFile(4 * MIB)
        # Folders are made only for a verified file, so stage in the nearest that exists.
        folder = next(parent for parent in self.regular.parents if parent.is_dir())
        if sys.platform == "linux" and os.path.isdir("/proc/self/fd"):
            with suppress(OSError):  # Not every file system has O_TMPFILE.
                descriptor = os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
                # Giving a dir_fd makes Python call linkat, which follows the link in /proc.
                self._link = lambda name: os.link(f"/proc/self/fd/{descriptor}", name, src_dir_fd=descriptor)
                return open(descriptor, "r+b")
        return tempfile.TemporaryFile(dir=folder)

    def _partial(self, key: str, stack: ExitStack) -> IO[bytes] | None:
        """A file in the user's cache that outlives this run. None when another run has it."""
        from filelock import FileLock, Timeout

        folder = user_folder("cache") / "partial"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        path = folder / hashlib.sha256(key.encode()).hexdigest()
        try:
            # Locks are shared by name prefix, so that they do not pile up.
            stack.enter_context(FileLock(folder / f"{path.name[:2]}.lock", blocking=False))
        except Timeout:
            return None
        file = open(path, "a+b")  # noqa: SIM115 (the caller closes it)

        def settle(kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
            _close_quietly(file)
            with suppress(OSError):
                if not isinstance(error, NetworkError | KeyboardInterrupt) or not path.stat().st_size:
                    path.unlink()

        stack.push(settle)
        return file

    @contextmanager
    def stage(self, algorithms: Iterable[str], resume_key: str | None = None) -> Iterator[Stage]:
        """With a key, start from what an earlier run left or, like curl, from the output itself."""
        with ExitStack() as stack:
            with local_io(f"write {self}"):
                file = (self._partial(resume_key, stack) if resume_key else None) or self._nameless()
                stack.callback(_close_quietly, file)
                stage = Stage(file, algorithms, self)
                if resume_key:
                    file.seek(0)
                    copy_into(stage.update, file)
                    if not stage.size and self.regular and self.regular.exists():
                        with open(self.regular, "rb") as earlier:
                            copy_into(stage.write, earlier)
            yield stage

    def deliver(self, stage: Stage) -> None:
        with local_io(f"write {self}"):
            stage.file.flush()
            stage.file.seek(0)
            if self.regular:
                self._rename_onto(self.regular, stage.file)
                return
            with self._stream() as stream:
                copy_into(stream.write, stage.file)
                stream.flush()

    @contextmanager
    def _stream(self) -> Iterator[IO[bytes]]:
        if not isinstance(self._destination, str | os.PathLike):
            yield self._destination
            return
        # Reopening /dev/stdout would truncate a file that the shell opened for appending.
        own = _DESCRIPTOR.fullmatch(str(self.path))
        name = int(own[2] or {"out": 1, "err": 2}[own[1]]) if own else self._destination
        with open(name, "wb", closefd=not own) as stream:
            yield stream

    def _rename_onto(self, target: Path, file: IO[bytes]) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = temporary_name(target)
        try:
            if not self._linked(temporary):
                with open(temporary, "xb") as copy:
                    shutil.copyfileobj(file, copy, _CHUNK)
            os.replace(temporary, target)
        except BaseException:
            with suppress(OSError):
                temporary.unlink()
            raise

    def _linked(self, name: Path) -> bool:
        try:
            if self._link:
                self._link(name)
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            return False
        return self._link is not None
