"""Partial downloads that outlive a run. They stay in the user's cache, where nothing takes them for the file."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from fetcher.disk import user_folder
from fetcher.errors import NetworkError

_KEPT_SECONDS = 14 * 24 * 3600


def _forget_old(folder: Path) -> None:
    for path in folder.glob("*.part"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                path.unlink()


def _settle(file: IO[bytes], path: Path, error: BaseException | None) -> None:
    with suppress(OSError):
        file.close()
    with suppress(OSError):
        if not isinstance(error, NetworkError | KeyboardInterrupt | SystemExit) or not os.path.getsize(path):
            path.unlink()


@contextmanager
def partial_file(key: str) -> Iterator[IO[bytes] | None]:
    """What earlier runs left under this key, open to add to. None: another run has it, or there is no cache."""
    from filelock import FileLock

    folder = user_folder("cache") / "partial"
    path = folder / f"{hashlib.sha256(key.encode(errors='replace')).hexdigest()}.part"
    with ExitStack() as stack:
        file: IO[bytes] | None = None
        with suppress(OSError):  # filelock's Timeout is one.
            folder.mkdir(0o700, parents=True, exist_ok=True)
            _forget_old(folder)
            # Locks are shared by name prefix, so that they do not pile up.
            stack.enter_context(FileLock(folder / f"{path.name[:3]}.lock", blocking=False))
            file = opened = open(path, "a+b")  # noqa: SIM115 (_settle closes it)
            stack.push(lambda _kind, error, _trace: _settle(opened, path, error))
        yield file
