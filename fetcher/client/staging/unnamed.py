"""Files that no name leads to, and giving one a name in a single step."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

from fetcher.client.staging.existing import can_only_overwrite, overwrite, pass_on_access
from fetcher.disk import temporary_name


def linkable_file(folder: Path) -> IO[bytes] | None:
    """A file with no name that can be given one without a copy, where the system has such files."""
    if sys.platform == "linux" and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # Not every file system has O_TMPFILE.
            return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    return None


def _linked(file: IO[bytes], name: Path) -> bool:
    try:
        # Giving a dir_fd makes Python call linkat, which follows the link in /proc.
        os.link(f"/proc/self/fd/{file.fileno()}", name, src_dir_fd=file.fileno())
    except OSError:
        return False
    return True


def _copy(file: IO[bytes], copy: IO[bytes]) -> None:
    file.seek(0)
    shutil.copyfileobj(file, copy)
    copy.flush()


def _set_access(file: IO[bytes], target: Path, mode: int | None) -> None:
    if sys.platform != "win32" and mode is not None:
        with suppress(PermissionError):  # Not every file system has modes.
            os.fchmod(file.fileno(), mode)
    pass_on_access(target, file)


def _replace(target: Path, file: IO[bytes], *, link: bool, mode: int | None) -> None:
    if link:
        _set_access(file, target, mode)
    if link and _linked(file, target):
        return
    temporary = temporary_name(target)
    try:
        if not (link and _linked(file, temporary)):
            with open(temporary, "xb") as copy:
                _set_access(copy, target, mode)
                _copy(file, copy)
        os.replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink()
        if not (isinstance(error, OSError) and can_only_overwrite(target, error)):
            raise
        overwrite(target, file)


def give_name(file: IO[bytes], target: Path, *, linkable: bool, mode: int | None = None) -> None:
    """Readers of `target` see what it was, or all of `file`, wherever it can be replaced.

    A file that is there keeps its mode. A new one gets `mode`, or what the umask allows.
    """
    # A copy is made without a name too, where that can be done, so that a kill leaves no half of it.
    copy = None if linkable else linkable_file(target.parent)
    if copy is None:
        _replace(target, file, link=linkable, mode=mode)
        return
    with copy:
        _copy(file, copy)
        _replace(target, copy, link=True, mode=mode)
