"""Download a release file only when enough of its maintainers have signed it.

The names in `__all__` are the library's interface. Everything else in this package is private.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fetcher.errors import (
    AsfetchError,
    LocalFileError,
    NetworkError,
    NotSignedError,
    RevokedError,
    UsageError,
    VerificationError,
)

__all__ = [
    "AsfetchError",
    "LocalFileError",
    "NetworkError",
    "NotSignedError",
    "Result",
    "RevokedError",
    "UsageError",
    "VerificationError",
    "fetch",
    "verify",
]

if TYPE_CHECKING:
    from fetcher.client.api import fetch, verify
    from fetcher.client.checks import Result
else:

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

    def __getattr__(name: str) -> object:
        # On first use, so that `asfetch --help` imports no HTTP code.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from fetcher.client import api

        return getattr(api, name)
