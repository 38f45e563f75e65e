"""Where a download goes, and how it gets there once it matches."""

from __future__ import annotations

import errno
import io
import os
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

from fetcher.client.caller import OURSELVES, Caller
from fetcher.client.staging.existing import can_only_overwrite
from fetcher.client.staging.partials import partial_file
from fetcher.client.staging.stage import LARGE, Stage
from fetcher.client.staging.unnamed import give_name, linkable_file
from fetcher.client.staging.windows_names import checked_output
from fetcher.errors import LocalFileError, VerificationError, local_io, printable
from fetcher.formats.digester import copy_into

Destination = str | os.PathLike[str] | IO[bytes]


def _write_all(stream: IO[bytes], chunk: bytes) -> None:
    written: int | None = stream.write(chunk)
    # An unbuffered stream may take only a part, and say so only in its count.
    while isinstance(stream, io.RawIOBase) and written != len(chunk):
        if not written:
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        chunk = chunk[written:]
        written = stream.write(chunk)


class Target:
    """Where a verified file goes: renamed onto a regular file, or copied into anything else."""

    def __init__(self, destination: Destination, *, create_dirs: bool = False, caller: Caller = OURSELVES) -> None:
        self.path = Path(destination) if isinstance(destination, str | os.PathLike) else None
        self.regular: Path | None = None
        """The file to replace, with symbolic links followed."""
        self._destination = destination
        self._create_dirs = create_dirs
        self._caller = caller
        if self.path and str(self.path) != os.devnull:
            checked_output(str(self.path))
        with local_io(f"write {self}"):
            self._descriptor = caller.named_descriptor(str(self.path)) if self.path else None
            if self.path and self._descriptor is None:
                self.regular = self._regular_file(self.path)

    def __str__(self) -> str:
        return str(self.path or "the output stream")

    def _regular_file(self, path: Path) -> Path | None:
        try:
            mode = os.stat(self._caller.path(str(path))).st_mode
        except FileNotFoundError:
            mode = stat.S_IFREG
        if stat.S_ISDIR(mode) or str(self._destination).endswith(("/", os.sep)):
            raise LocalFileError(f"cannot write {path}: it is a directory", "give the output a file's name")
        if not stat.S_ISREG(mode):
            return None
        real = Path(os.path.realpath(self._caller.path(str(path))))
        if not self._create_dirs and not real.parent.is_dir():
            raise LocalFileError(f"cannot write {path}: its folder does not exist", "make the folder first")
        return real

    def _new_stage(self, algorithms: Iterable[str], kept: IO[bytes] | None) -> Stage:
        if kept:
            return Stage(kept, algorithms, f"the partial download {kept.name}", Path(kept.name).parent)
        if self.regular:
            # Folders are made only for a verified file, so stage in the nearest that exists.
            folder = next(filter(Path.is_dir, self.regular.parents))
            if file := linkable_file(folder):
                return Stage(file, algorithms, self, folder, linkable=True)
            try:
                return Stage(tempfile.TemporaryFile(dir=folder), algorithms, self, folder)
            except OSError as error:
                if not can_only_overwrite(self.regular, error):
                    raise
        return Stage(tempfile.SpooledTemporaryFile(LARGE), algorithms, f"a temporary file (in TMPDIR) for {self}")

    @contextmanager
    def stage(self, algorithms: Iterable[str], resume_key: str | None = None) -> Iterator[Stage]:
        """With a key, start from what an earlier run left or, like curl, from the output itself."""
        with ExitStack() as stack:
            with local_io(f"write {self}"):
                stage = self._new_stage(
                    algorithms, stack.enter_context(partial_file(resume_key)) if resume_key else None
                )
                stack.callback(stage.close)
                if resume_key:
                    stage.file.seek(0)
                    copy_into(stage.update, stage.file)
                    if not stage.size and self.regular and os.access(self.regular, os.R_OK):
                        with open(self.regular, "rb") as earlier:
                            copy_into(stage.write, earlier)
            try:
                yield stage
            except VerificationError as error:
                if stage.arrival:
                    error.details += (printable(f"received {stage.arrival}"),)
                raise

    def deliver(self, stage: Stage) -> None:
        stage.settle()
        with local_io(f"write {self}"):
            if self.regular:
                self._caller.make_folders(str(self.regular.parent))
                give_name(stage.file, self.regular, linkable=stage.linkable, mode=self._caller.mode(0o666))
                return
            stage.file.seek(0)
            with self._stream() as stream:
                copy_into(partial(_write_all, stream), stage.file)
                stream.flush()

    @contextmanager
    def _stream(self) -> Iterator[IO[bytes]]:
        if isinstance(self._destination, io.BufferedWriter):
            # Past the buffer, whose lock would keep the process from ending on Ctrl-C while a pipe is full.
            self._destination.flush()
            yield cast("IO[bytes]", self._destination.raw)
            return
        if not isinstance(self._destination, str | os.PathLike):
            yield self._destination
            return
        # Reopening /dev/stdout would truncate a file that the shell opened for appending.
        own = self._descriptor
        with open(self._caller.path(str(self.path)) if own is None else own, "wb", closefd=own is None) as stream:
            yield stream
