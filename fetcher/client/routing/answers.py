"""What curl and wget ask of a URL beyond its bytes, and what they are told."""

from __future__ import annotations

from typing import NamedTuple

import httpx


class RequestOptions(NamedTuple):
    """What a command line asks of each of its URLs."""

    resume: bool = False
    keep_existing: bool = False
    # A verified download always follows redirects and fails on an error.
    follow: bool = True
    fails_from: int = 300
    """The lowest status that is a failure."""
    body: bool = True
    headers: bool = False
    """Whether the answer's headers go before the body."""
    create_dirs: bool = False


class Answer(NamedTuple):
    status: int = 0
    url: str = ""
    size: int = 0
    redirects: tuple[str, ...] = ()
    unfollowed: str = ""
    headers: tuple[tuple[str, str], ...] = ()

    @property
    def reason(self) -> str:
        return httpx.codes.get_reason_phrase(self.status)

    def head_lines(self) -> list[str]:
        """Of a redirect that was followed, only the target is known."""
        hops = [line for target in self.redirects for line in ("HTTP/1.1 302 Found", f"Location: {target}", "")]
        return [
            *hops,
            f"HTTP/1.1 {self.status} {self.reason}",
            *(f"{name}: {value}" for name, value in self.headers),
            "",
        ]

    @property
    def head(self) -> bytes:
        return "".join(f"{line}\r\n" for line in self.head_lines()).encode("latin-1", "replace")


class RedirectError(Exception):
    """The address leads to another, which has rules of its own."""

    def __init__(self, url: str) -> None:
        self.url = url
