"""What can go wrong, and the exit code of each.

AsfetchError
├── UsageError          2  arguments or configuration
├── NetworkError        3  network or HTTP failure
├── NotSignedError      4  no release, signatures missing, file not listed
├── VerificationError   5  anchor, chain, signature, metadata or checksum is wrong
├── RevokedError        6  the maintainers revoked the release
└── LocalFileError      7  a local file cannot be read or written
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal

Fault = Literal[
    "resolve", "connect", "certificate", "tls", "proxy", "timeout", "cut", "redirects", "protocol", "status"
]


def printable(text: str, limit: int = 2000) -> str:
    """Make outside text one harmless line: no escape sequence, line break or bidi override survives."""
    if len(text) > limit:
        text = text[:limit] + "..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class AsfetchError(Exception):
    """A cause, optional lines of detail and a hint. All of them are safe to print."""

    exit_code = 1

    def __init__(self, message: str, hint: str = "", details: Iterable[str] = ()) -> None:
        super().__init__(printable(message))
        self.hint = printable(hint)
        self.details = tuple(map(printable, details))


class UsageError(AsfetchError):
    """The arguments or the configuration are wrong."""

    exit_code = 2


class NetworkError(AsfetchError):
    """A request failed. `status` is the HTTP status, when there was one."""

    exit_code = 3

    def __init__(self, message: str, hint: str = "", *, fault: Fault = "protocol", status: int = 0) -> None:
        super().__init__(message, hint)
        self.fault = fault
        self.status = status


class NotSignedError(AsfetchError):
    """The file is not signed, or not yet."""

    exit_code = 4


class VerificationError(AsfetchError):
    """Something that was served is not what the maintainers signed."""

    exit_code = 5


class RevokedError(AsfetchError):
    """The maintainers revoked the release."""

    exit_code = 6


class LocalFileError(AsfetchError):
    """A local file cannot be read or written."""

    exit_code = 7


class FormatError(VerificationError):
    """Bytes are malformed or over a limit."""


class NoEvidenceError(NotSignedError):
    """Every place that was asked says that it has nothing about this file."""


class NoSignatureError(NoEvidenceError):
    """The user or the project demands one, so a lock file cannot stand in for it."""


class NotListedError(NotSignedError):
    """The release is signed, and has no such file."""


class FileTooLargeError(VerificationError):
    """The file is longer than the caller allows."""


@contextmanager
def typed_by_user(what: str = "") -> Iterator[None]:
    """Malformed input is an attack when a mirror sends it, and a slip when the user types it."""
    try:
        yield
    except FormatError as error:
        raise UsageError(f"{what}: {error}" if what else str(error), error.hint) from None


@contextmanager
def local_io(action: str) -> Iterator[None]:
    """Report an operating-system failure as `cannot <action>: <cause>`."""
    try:
        yield
    except OSError as error:
        raise LocalFileError(f"cannot {action}: {error.strerror or error}") from error
