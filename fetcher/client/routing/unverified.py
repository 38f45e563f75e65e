"""Fetching an address unverified, with the answer that curl or wget would give."""

from __future__ import annotations

from collections.abc import Callable

from fetcher.client.download import Client
from fetcher.client.routing.answers import Answer, RequestOptions
from fetcher.client.staging.stage import Stage
from fetcher.errors import FileTooLargeError, NetworkError
from fetcher.formats.locations import shown, site_of
from fetcher.net.pace import Pace
from fetcher.net.session import Reply, Request


class Unverified:
    """`guard` sees each redirect's target, and may raise. `before` are the redirects that led here."""

    def __init__(
        self, client: Client, url: str, options: RequestOptions, guard: Callable[[str], None], before: tuple[str, ...]
    ) -> None:
        self._client = client
        self._url = url
        self._options = options
        self._guard = guard
        self._before = self._redirects = before
        self.answer = Answer()
        """What the server last said, also after a failure."""

    def _follow(self, url: str) -> None:
        last = self._redirects[-1] if self._redirects else self._url
        if (site_of(last).scheme, site_of(url).scheme) != ("https", "http"):  # That one is refused anyway.
            self._guard(url)
        self._redirects += (url,)

    def receive(self, stage: Stage) -> None:
        session, options = self._client.session, self._options
        credentials, method = self._client.credentials(self._url), "GET" if options.body else "HEAD"
        request = Request(self._url, credentials, method=method, follow=options.follow, guard=self._follow)
        pace = Pace(session.settings)
        while True:
            # From the start each time: no hash would show that two parts do not fit.
            stage.reset()
            self._redirects = self._before
            try:
                with session.open(request, pace) as reply:
                    self._read(reply, stage)
                return
            except NetworkError as error:
                pace.retry_or_raise(error)

    def _read(self, reply: Reply, stage: Stage) -> None:
        headers = tuple((name.decode("latin-1"), value.decode("latin-1")) for name, value in reply.headers.raw)
        self.answer = Answer(reply.status, reply.url, 0, self._redirects, reply.redirect or "", headers)
        if reply.status >= self._options.fails_from:
            reply.check()
        most = self._client.session.settings.max_filesize
        for chunk in reply.chunks():
            if 0 < most < stage.size + len(chunk):
                raise FileTooLargeError(f"{shown(self._url)} is larger than --max-filesize {most}")
            stage.write(chunk)
            self._client.progress(self._url, stage.size, reply.length)
        self.answer = self.answer._replace(size=stage.size)
