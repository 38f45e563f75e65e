"""One HTTP session: redirects, credentials, statuses and bounded reads."""

from __future__ import annotations

import re
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple, TypeVar

import httpx

from fetcher.errors import FormatError, NetworkError, UsageError
from fetcher.formats.locations import redacted, shown, site_of
from fetcher.formats.text import too_large
from fetcher.limits import KIB, LIMITS, MIB
from fetcher.net.cookies import Cookies
from fetcher.net.credentials import Headers, has_authorization, login_in
from fetcher.net.pace import Pace, StatusError
from fetcher.net.proxies import proxy_site
from fetcher.net.settings import Settings
from fetcher.net.streams import Stream, current_pace
from fetcher.net.transport import Transport, cut_short

T = TypeVar("T")

ABSENT = (404, 410)
BARRED_OR_ABSENT = (403, *ABSENT)
_REDIRECTS = (300, 301, 302, 303, 307, 308)
# A body this long is read straight from the socket, which costs the connection's reuse.
_BULK = 8 * MIB
_FRAMING = ("content-length", "transfer-encoding", "upgrade")


class Request(NamedTuple):
    url: str
    credentials: Headers = ()
    """Sent until a redirect leaves the URL's site, and never again."""
    headers: Headers = ()
    method: str = "GET"
    body: bytes = b""
    follow: bool = True
    guard: Callable[[str], None] | None = None
    """Sees each redirect's target, and may raise."""
    credentials_at: Callable[[str], Headers] | None = None
    """Where not all of the site may have them: those for a redirect's target within it."""


def _escaped(location: bytes) -> str:
    """The bytes of a path or query go back as they came, whatever their encoding. A host's name is UTF-8."""
    site = re.match(rb"(?:[A-Za-z]+:)?//[^/?#]*", location)
    at = site.end() if site else 0
    return (location[:at] + re.sub(rb"[^!-~]", lambda byte: b"%%%02X" % ord(byte[0]), location[at:])).decode()


class Reply:
    """A response whose body is still to be read."""

    def __init__(self, request: Request, response: httpx.Response, pace: Pace) -> None:
        self.request = request
        """As it was sent after any redirects, with the credentials and cookies that were still due."""
        self.url = request.url
        self.status = response.status_code
        self.headers = response.headers
        self._response = response
        self._pace = pace

    @property
    def length(self) -> int | None:
        declared = self.headers.get("content-length", "")
        return int(declared) if declared.isdecimal() and "transfer-encoding" not in self.headers else None

    @property
    def span(self) -> tuple[int, int | None] | None:
        """Of a range: where it starts, and the size of the whole, if that is told."""
        span = re.fullmatch(r"bytes[ =](\d{1,19})-\d+/(\d{1,19}|\*)", self.headers.get("content-range", ""))
        return (int(span[1]), None if span[2] == "*" else int(span[2])) if span and self.status == 206 else None

    @property
    def is_html(self) -> bool:
        return str(self.headers.get("content-type", "")).startswith("text/html")

    @property
    def next_page(self) -> str | None:
        return self._response.links.get("next", {}).get("url")

    @property
    def redirect(self) -> str | None:
        if self.status not in _REDIRECTS or "location" not in self.headers:
            return None
        location = next(value for name, value in self.headers.raw if name.lower() == b"location")
        try:
            target = redacted(str(httpx.URL(self.url).join(_escaped(location))))
            site_of(target)
        except (httpx.InvalidURL, ValueError, FormatError):
            raise NetworkError(f"{shown(self.url)} redirects to an address that is not HTTP") from None
        return target

    def _retry_after(self) -> float | None:
        from email.utils import parsedate_to_datetime

        value = self.headers.get("retry-after", "")
        try:
            return float(value) if value.isdecimal() else max(0, parsedate_to_datetime(value).timestamp() - time.time())
        except (ValueError, OverflowError):
            return None

    def check(self) -> None:
        """Raise unless the status is a success."""
        if 200 <= self.status < 300:
            return
        wait = self._retry_after() if self.status in (403, 429, 503) else None
        message, hint = f"HTTP {self.status} {httpx.codes.get_reason_phrase(self.status)}".strip(), ""
        limited = self.headers.get("x-ratelimit-remaining") == "0" or wait is not None
        if self.status == 429 or (self.status == 403 and limited):
            message += " (rate limit reached)"
            hint = "try again later" if wait is None else f"try again in {wait:.0f} seconds"
            is_anonymous = not has_authorization(self.request.credentials)
            hint += "; GITHUB_TOKEN raises the limit" * (is_anonymous and "x-github-request-id" in self.headers)
        self.discard()
        raise StatusError(f"{shown(self.url)}: {message}", hint, self.status, wait)

    def discard(self) -> None:
        """Read a short body that nobody wants, so that its connection can be reused."""
        if self.length is not None and self.length <= 64 * KIB and not self._response.is_stream_consumed:
            try:
                for _ in self.chunks():
                    pass
            except NetworkError:
                pass

    def chunks(self, buffers: Callable[[], memoryview] | None = None) -> Iterator[bytes | memoryview]:
        """The body as sent, whatever its Content-Encoding. A long one is read into `buffers`, one for each chunk."""
        bulk = self.status in (200, 206) and (self.length or 0) >= _BULK and self._response.request.method == "GET"
        for chunk in self._bulk_chunks(self.length or 0, buffers) if bulk and buffers else self._response.iter_raw():
            yield chunk
            self._pace.advance(len(chunk))

    def _bulk_chunks(self, left: int, buffers: Callable[[], memoryview]) -> Iterator[memoryview]:
        stream: Stream = self._response.extensions["network_stream"]
        while left:
            buffer = buffers()[:left]
            size = stream.read_into(buffer)
            if not size:
                raise cut_short()
            left -= size
            yield buffer[:size]

    def read(self, what: str, limit: int) -> bytes:
        """The whole body, inflated if need be. The limit holds on the wire and after inflating."""
        encoding = self.headers.get("content-encoding", "identity").lower()
        if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
            raise NetworkError(f"{what} came in the encoding {encoding[:40]}, which was not asked for")
        inflater = None if encoding == "identity" else zlib.decompressobj(zlib.MAX_WBITS | 32)
        data, sent = bytearray(), 0
        if (self.length or 0) > limit:
            raise too_large(what, limit)
        for chunk in self.chunks():
            sent += len(chunk)
            try:
                data += inflater.decompress(chunk, limit + 1 - len(data)) if inflater else chunk
            except zlib.error:
                raise FormatError(f"{what} is not valid {encoding} data") from None
            if max(sent, len(data)) > limit:
                raise too_large(what, limit)
        if inflater and sent and not inflater.eof:
            raise cut_short()
        return bytes(data)


class Session:
    """Safe to share between threads. A cookie lasts only for the chain of redirects that set it."""

    def __init__(self, settings: Settings, beside: Session | None = None) -> None:
        """It borrows the connections of the session that it is `beside`, which must have the same route."""
        self.settings = settings
        self._transport: Transport = beside._transport if beside else Transport(settings)
        self._is_owner = beside is None
        self.splitting = threading.Lock()
        """Held by the one transfer that has several connections, so that a batch does not multiply them."""

    def close(self) -> None:
        if self._is_owner:
            self._transport.close()

    def is_private(self, url: str) -> bool:
        """Whether the network cannot alter this address's answers: HTTPS, or never off this machine."""
        site = site_of(url)
        if site.scheme == "https":
            return True
        proxy = self._transport.proxy_for(site)
        return site.is_loopback and (proxy is None or proxy_site(proxy).is_loopback)

    def _send(self, request: Request) -> httpx.Response:
        url = request.url
        if self.settings.guard:
            self.settings.guard(url)
        headers = httpx.Headers({"Accept": "*/*"}, encoding="utf-8")
        agent = (("User-Agent", self.settings.user_agent),) if self.settings.user_agent else ()
        for layer in (agent, request.credentials, (("Accept-Encoding", "identity"),), request.headers):
            pairs = [(n.encode(), v.encode(errors="surrogateescape")) for n, v in layer if n.lower() not in _FRAMING]
            headers.update(httpx.Headers(pairs))
        try:
            sent = httpx.Request(request.method, url, headers=headers, content=request.body or None)
        except (httpx.InvalidURL, UnicodeError) as error:
            raise UsageError(f"{shown(url)} is not a usable URL: {error}") from None
        response = self._transport.handle_request(sent)
        response.request = sent
        return response

    @contextmanager
    def open(self, request: Request, pace: Pace | None = None) -> Iterator[Reply]:
        """Send a request once and follow its redirects. The status is the caller's to judge."""
        pace = pace or Pace(self.settings)
        current_pace.set(pace)
        url, credentials = redacted(request.url), request.credentials or login_in(request.url)
        most = min(self.settings.max_redirects, LIMITS.redirects)
        cookies = Cookies()
        for _ in range(most + 1):
            hop = request._replace(url=url, credentials=cookies.added_to(credentials, url))
            with closing(self._send(hop)) as response:
                reply = Reply(hop, response, pace)
                target = reply.redirect if request.follow else None
                if target is None:
                    yield reply
                    return
                cookies.take(response)
                reply.discard()
            if request.guard:
                request.guard(target)
            here, there = site_of(url), site_of(target)
            if (here.scheme, there.scheme) == ("https", "http"):
                raise NetworkError(f"refused a redirect from HTTPS to HTTP: {shown(target)}")
            url, credentials = target, credentials if here == there else ()
            if credentials and request.credentials_at:
                credentials = request.credentials_at(target)
                current_pace.set(pace)  # It may have made a request of its own.
        raise NetworkError(f"{shown(request.url)}: too many redirects, over the limit of {most}", fault="redirects")

    def exchange(self, request: Request, take: Callable[[Reply], T]) -> T:
        """Run a short request, again after a passing failure."""
        pace = Pace(self.settings, LIMITS.metadata_time)
        while True:
            try:
                with self.open(request, pace) as reply:
                    return take(reply)
            except NetworkError as error:
                pace.retry_or_raise(error)

    def get(self, request: Request, what: str, limit: int) -> bytes | None:
        """A small file, or None when the server says that there is none."""

        def take(reply: Reply) -> bytes | None:
            if reply.status in ABSENT:
                reply.discard()
                return None
            reply.check()
            return reply.read(what, limit)

        return self.exchange(request, take)
