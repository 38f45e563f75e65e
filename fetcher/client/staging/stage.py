"""A file of unverified bytes, hashed as it is written."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from fetcher.errors import LocalFileError, local_io
from fetcher.formats.digester import CHUNK, Digester
from fetcher.limits import MIB
from fetcher.net.parallel import Conveyor

# Past this size a file leaves memory, and is hashed and written by a thread of its own.
LARGE = 4 * MIB
_IN_HAND = 6


class Stage(Digester):
    """A file that is hashed as it is written."""

    def __init__(
        self,
        file: IO[bytes],
        algorithms: Iterable[str],
        purpose: object,
        folder: Path | None = None,
        *,
        linkable: bool = False,
    ) -> None:
        super().__init__(algorithms)
        self.file = file
        self.linkable = linkable
        self.arrival = ""
        """What the server sent, to be told if it is refused."""
        self._folder = folder
        self._action = f"write {purpose}"
        self._conveyor: Conveyor[bytes | memoryview] | None = None
        self._buffers: dict[int, memoryview] = {}
        self._writes = 0

    def buffer(self) -> memoryview:
        """Room to read the next chunk into."""
        # One more than can be in hand: were one refilled too soon, what is hashed and what is kept could differ.
        turn = self._writes % (_IN_HAND + 1)
        if turn not in self._buffers:
            self._buffers[turn] = memoryview(bytearray(CHUNK))
        return self._buffers[turn]

    def scratch(self) -> io.RawIOBase:
        """A nameless file on the same disk, for bytes that come before their turn."""
        file: object = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115 (the caller closes it)
        return cast("io.RawIOBase", file)  # On Windows, a wrapper of one.

    def _keep(self, chunk: bytes | memoryview) -> None:
        self._hash(chunk)
        with local_io(self._action):
            self.file.write(chunk)

    def write(self, chunk: bytes | memoryview) -> None:
        """Takes bytes, or a part of the current `buffer`."""
        if self.size < LARGE:
            self._keep(chunk)
        else:
            self._conveyor = self._conveyor or Conveyor(self._keep, _IN_HAND)
            self._conveyor.put(chunk)
        self._count(chunk)
        self._writes += 1

    def settle(self) -> None:
        if self._conveyor:
            self._conveyor.finish()
            self._conveyor = None
        if not self.file.closed:
            with local_io(self._action):
                self.file.flush()

    def reset(self) -> None:
        if self.size:
            self.settle()
            self._clear()
            with local_io(self._action):
                self.file.seek(0)
                self.file.truncate()

    def close(self) -> None:
        # On a full disk both fail again. What is delivered was settled before.
        with suppress(LocalFileError):
            self.settle()
        with suppress(OSError):
            self.file.close()
