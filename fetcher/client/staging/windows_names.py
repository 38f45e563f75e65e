"""Output names that Windows takes for something other than a file of that name."""

from __future__ import annotations

import ntpath
import re
import sys

from fetcher.errors import UsageError

_DEVICE = r"(?is)(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?"


def meaning_on_windows(path: str) -> str | None:
    """What the path stands for there, unless that is the file that it seems to name."""
    drive, rest = ntpath.splitdrive(path)
    if drive.replace("/", "\\").startswith("\\\\.\\"):
        return "a device"
    if drive.endswith(":") and not rest.startswith(("/", "\\")):
        return "a file in the current folder of another drive"
    for name in re.split(r"[/\\]", rest):
        if ":" in name:
            return "a hidden stream of another file"
        if re.fullmatch(_DEVICE, name):
            return "a device"
        if name.endswith((".", " ")) and name not in (".", ".."):
            return "the name without its last dots and spaces"
    return None


def checked_output(path: str, platform: str = sys.platform) -> str:
    """Elsewhere such names are ordinary, and Debian's packages have colons in theirs."""
    if platform == "win32" and (meaning := meaning_on_windows(path)):
        raise UsageError(f"cannot write {path}: on Windows that means {meaning}", "give the output another name")
    return path
