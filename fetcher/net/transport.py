"""httpx's transport: a pool of reused connections for each proxy."""

from __future__ import annotations

import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies

import httpcore
import httpx

from fetcher.errors import NetworkError, UsageError, typed_by_user
from fetcher.formats.locations import Location, shown, site_of
from fetcher.net.proxies import proxy_for
from fetcher.net.settings import Settings
from fetcher.net.streams import Backend
from fetcher.net.tls import tls_context


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except httpcore.ProxyError as error:
        raise NetworkError(f"the proxy refused the connection: {error}", fault="proxy") from None
    except httpcore.LocalProtocolError:
        raise UsageError("the request cannot be sent: a header is not valid HTTP") from None
    except httpcore.RemoteProtocolError as error:
        if "closed" in str(error) or "disconnected" in str(error):
            raise NetworkError("the connection was cut before the answer was whole", fault="cut") from None
        raise NetworkError(f"the answer is not valid HTTP: {str(error)[:200]}") from None


class _Body(httpx.SyncByteStream):
    def __init__(self, response: httpcore.Response) -> None:
        self._response = response

    def __iter__(self) -> Iterator[bytes]:
        with _translated():
            yield from self._response.iter_stream()

    def close(self) -> None:
        self._response.close()


class Transport(httpx.BaseTransport):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._environment = getproxies()
        self._pools: dict[tuple[str, str | None], httpcore.ConnectionPool] = {}
        self._context: ssl.SSLContext | None = None
        self._lock = threading.Lock()

    def proxy_for(self, site: Location) -> str | None:
        return proxy_for(site, self._settings, self._environment)

    def _tls(self, scheme: str) -> ssl.SSLContext | None:
        if scheme != "https":
            return None
        self._context = self._context or tls_context(self._settings)
        return self._context

    def _proxy(self, url: str) -> httpcore.Proxy:
        if url.startswith("socks"):
            raise UsageError(f"the SOCKS proxy {shown(url)} is not supported", "use an http:// or https:// proxy")
        with typed_by_user("the proxy"):
            site, split = site_of(url), urlsplit(url)
        auth = None
        if self._settings.proxy_user:
            name, _, password = self._settings.proxy_user.partition(":")
            auth = (name.encode(), password.encode())
        elif split.username:
            auth = (unquote(split.username).encode(), unquote(split.password or "").encode())
        address = httpcore.URL(scheme=site.scheme, host=site.host, port=site.port, target="/")
        return httpcore.Proxy(address, auth, ssl_context=self._tls(site.scheme))

    def _pool(self, site: Location) -> httpcore.ConnectionPool:
        proxy = self.proxy_for(site)
        with self._lock:
            if (site.scheme, proxy) not in self._pools:
                self._pools[site.scheme, proxy] = httpcore.ConnectionPool(
                    ssl_context=self._tls(site.scheme),
                    proxy=self._proxy(proxy) if proxy else None,
                    max_connections=None,
                    keepalive_expiry=30,
                    network_backend=Backend(self._settings),
                )
            return self._pools[site.scheme, proxy]

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        address = httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path)
        sent = httpcore.Request(request.method, address, headers=request.headers.raw, content=request.read())
        with _translated():
            answer = self._pool(site_of(str(url))).handle_request(sent)
        answer.extensions["network_stream"].begin_body()
        return httpx.Response(answer.status, headers=answer.headers, stream=_Body(answer), extensions=answer.extensions)

    def close(self) -> None:
        for pool in self._pools.values():
            pool.close()
