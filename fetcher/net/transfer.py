"""Streaming one file into a sink, resuming where the connection was cut."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Protocol

from fetcher.errors import FileTooLargeError, NetworkError, VerificationError
from fetcher.formats.locations import shown
from fetcher.net.pace import Pace
from fetcher.net.session import Reply, Request, Session

HTML_HINT = "the server sent an HTML page, such as a login or error page, in place of the file"


class Sink(Protocol):
    size: int

    def buffer(self) -> memoryview: ...
    def write(self, chunk: bytes | memoryview) -> None: ...
    def reset(self) -> None: ...


class Transfer:
    """Nothing here is trusted: a lie about lengths or ranges ends in a hash that does not match."""

    def __init__(
        self,
        session: Session,
        request: Request,
        sink: Sink,
        signed_size: int | None,
        notice: Callable[[str], None],
        progress: Callable[[int, int | None], None],
    ) -> None:
        self._session = session
        self._request = request
        self._sink = sink
        self._signed_size = signed_size
        self._notice = notice
        self._progress = progress
        self._validator = ""
        self.doubtful = False
        """Whether the network could explain a mismatch: the sink holds several parts, or a body with no known end."""
        self.final_url = request.url

    def run(self) -> None:
        self._check_size(0)
        pace, furthest = Pace(self._session.settings), self._sink.size
        while True:
            try:
                if self._attempt(pace):
                    return
                self._sink.reset()
            except NetworkError as error:
                size = self._sink.size
                pace.gained(size - furthest)
                furthest = max(furthest, size)
                pace.retry_or_raise(error)
                self._notice(f"{error}; resuming at byte {size}" if size else f"{error}; trying again")

    def _attempt(self, pace: Pace) -> bool:
        """False when the server cannot continue what the sink holds."""
        start, headers = self._sink.size, self._request.headers
        if start:
            headers += (("Range", f"bytes={start}-"), *([("If-Range", self._validator)] if self._validator else []))
        with self._session.open(self._request._replace(headers=headers), pace) as reply:
            if start and reply.status == 416:
                return False
            reply.check()
            total = reply.length
            if reply.status == 206:
                span = re.fullmatch(r"bytes (\d{1,19})-\d+/(\d{1,19}|\*)", reply.headers.get("content-range", ""))
                if not span or int(span[1]) != start:
                    if not start:
                        raise NetworkError(f"{shown(reply.url)} answered with a range that was not asked for")
                    return False
                total = None if span[2] == "*" else int(span[2])
            else:
                self._sink.reset()
            self.final_url = reply.url
            etag = reply.headers.get("etag", "W/")
            self._validator = reply.headers.get("last-modified", "") if etag.startswith("W/") else etag
            self._receive(reply, total)
        return True

    def _receive(self, reply: Reply, total: int | None) -> None:
        html = reply.is_html
        self._check_size(total or 0, html)
        total = self._signed_size if total is None else total
        # A whole body of the wrong length is a wrong file. One that only a closed socket ends may be cut.
        unframed = reply.length is None and "transfer-encoding" not in reply.headers
        may_be_cut = reply.status == 206 or (unframed and not html)
        self.doubtful = self._sink.size > 0 or (may_be_cut and total is None)
        for chunk in reply.chunks(self._sink.buffer):
            self._check_size(self._sink.size + len(chunk), html)
            self._sink.write(chunk)
            self._progress(self._sink.size, total)
        if may_be_cut and self._sink.size < (total or 0):
            raise NetworkError(f"the connection was cut after {self._sink.size} of {total} bytes", fault="cut")

    def _check_size(self, size: int, html: bool = False) -> None:
        if self._signed_size is not None and size > self._signed_size:
            raise VerificationError(
                f"checksum mismatch: {shown(self._request.url)} is longer than its signed size"
                f" of {self._signed_size} bytes",
                HTML_HINT if html else "the server's file is not the one that was signed",
            )
        most = self._session.settings.max_filesize
        if most and max(size, self._signed_size or 0) > most:
            raise FileTooLargeError(f"{shown(self._request.url)} is larger than --max-filesize {most}")
