"""An output that is already there: what its successor keeps of it, and writing into it where it cannot be replaced."""

from __future__ import annotations

import errno
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

_ACCESS_LIST = "system.posix_acl_access"
_NO_RENAME = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)


def pass_on_access(old: Path, new: IO[bytes]) -> None:
    """Owner, group and permissions, as far as we may. Never set-user-ID, which was granted to other bytes."""
    if sys.platform != "win32":
        try:
            was, folder = os.stat(old), os.stat(old.parent)
        except FileNotFoundError:
            return
        # Whoever plants a file in /tmp must not get to own, or write to, the verified one.
        if folder.st_mode & stat.S_ISVTX and was.st_uid not in (os.geteuid(), folder.st_uid):
            return
        mode = was.st_mode & 0o777
        try:
            os.fchown(new.fileno(), -1, was.st_gid)
        except OSError:
            mode = mode & ~0o070 | (mode & 0o007) << 3  # Our own group gets what strangers had.
        with suppress(OSError):  # Not every file system has modes.
            os.fchmod(new.fileno(), mode)
        if sys.platform == "linux":
            with suppress(OSError):
                os.setxattr(new.fileno(), _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
        with suppress(OSError):
            os.fchown(new.fileno(), was.st_uid, -1)


def can_only_overwrite(path: Path, error: OSError) -> bool:
    """Whether replacing failed for a folder that is closed to us, or a mount point, and the file itself is open."""
    return error.errno in _NO_RENAME and os.path.isfile(path) and os.access(path, os.W_OK)


def overwrite(target: Path, file: IO[bytes]) -> None:
    """Not in one step. What makes the file longer goes first, so that a full disk still leaves it as it was."""
    size = file.seek(0, os.SEEK_END)
    # With O_CREAT, as curl opens it, Linux can refuse a stranger's file in /tmp (fs.protected_regular).
    flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    descriptor = os.open(target, flags, 0o666)
    try:
        old_size = os.fstat(descriptor).st_size
        try:
            _copy_from(old_size, file, descriptor)
        except BaseException:
            os.ftruncate(descriptor, old_size)
            raise
        _copy_from(0, file, descriptor)
        os.ftruncate(descriptor, size)
    finally:
        os.close(descriptor)


def _copy_from(start: int, file: IO[bytes], descriptor: int) -> None:
    with open(descriptor, "wb", closefd=False) as output:
        output.seek(file.seek(start))
        shutil.copyfileobj(file, output)
