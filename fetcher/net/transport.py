"""httpx's transport: a pool of reused connections for each proxy."""

from __future__ import annotations

import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote_to_bytes, urlsplit

import httpcore
import httpx
import socksio

from fetcher.errors import NetworkError, UsageError
from fetcher.formats.locations import Location, site_of
from fetcher.net.connecting import resolve
from fetcher.net.parallel import sheltered
from fetcher.net.proxies import SOCKS, proxies_in, proxy_for, proxy_site
from fetcher.net.settings import Settings
from fetcher.net.streams import Backend, current_pace
from fetcher.net.tls import tls_context


def cut_short() -> NetworkError:
    return NetworkError("the connection was cut before the answer was whole", fault="cut")


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except httpcore.ProxyError as error:
        hint = "put the login in its address: http://USER:PASSWORD@HOST:PORT" if str(error).startswith("407") else ""
        raise NetworkError(f"the proxy refused the connection: {str(error)[:200]}", hint, fault="proxy") from None
    except socksio.SOCKSError:
        raise NetworkError("the proxy hung up, or does not speak SOCKS 5", fault="proxy") from None
    except httpcore.LocalProtocolError:
        raise UsageError("the request cannot be sent: a header is not valid HTTP") from None
    except (httpcore.RemoteProtocolError, ValueError) as error:  # h11 lets int() fail on an endless length.
        if str(error).startswith(("peer closed", "peer unexpectedly closed", "Server disconnected")):
            raise cut_short() from None
        raise NetworkError(f"the answer is not valid HTTP: {str(error)[:200]}") from None


class _Body(httpx.SyncByteStream):
    def __init__(self, response: httpcore.Response) -> None:
        self._response = response

    def __iter__(self) -> Iterator[bytes]:
        with _translated():
            yield from self._response.iter_stream()

    def close(self) -> None:
        sheltered(self._response.close)


class Transport(httpx.BaseTransport):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._environment = proxies_in(settings)
        self._pools: dict[tuple[str, str | None, str], httpcore.ConnectionPool] = {}
        self._context: ssl.SSLContext | None = None
        self._lock = threading.Lock()
        self._is_closed = False

    def proxy_for(self, site: Location) -> str | None:
        return proxy_for(site, self._settings, self._environment)

    def _tls(self, scheme: str) -> ssl.SSLContext | None:
        if scheme != "https":
            return None
        if self._context is None:
            under_way = self._settings.tls_under_way
            self._context = under_way() if under_way else tls_context(self._settings)
        return self._context

    def _proxy(self, url: str) -> httpcore.Proxy:
        site, split = proxy_site(url), urlsplit(url)
        auth = None
        if self._settings.proxy_user:
            name, _, password = self._settings.proxy_user.encode(errors="surrogateescape").partition(b":")
            auth = (name, password)
        elif split.username:
            auth = (unquote_to_bytes(split.username), unquote_to_bytes(split.password or ""))
        if site.scheme in SOCKS and auth and max(map(len, auth)) > 255:
            raise UsageError("a SOCKS proxy takes no user name or password of over 255 bytes")
        address = httpcore.URL(scheme=site.scheme, host=site.host, port=site.port, target="/")
        if site.scheme == "https" and self._settings.cert:  # As in curl, the user's certificate is not for the proxy.
            return httpcore.Proxy(address, auth, ssl_context=tls_context(self._settings._replace(cert=None)))
        return httpcore.Proxy(address, auth, ssl_context=self._tls(site.scheme))

    def _pool(self, scheme: str, proxy: str | None, only_for: str) -> httpcore.ConnectionPool:
        with self._lock:
            if self._is_closed:  # Threads that an interrupted call left behind end here.
                raise NetworkError("the request was called off")
            if (key := (scheme, proxy, only_for)) not in self._pools:
                self._pools[key] = httpcore.ConnectionPool(
                    ssl_context=self._tls(scheme),
                    proxy=self._proxy(proxy) if proxy else None,
                    max_connections=None,
                    keepalive_expiry=30,
                    network_backend=Backend(self._settings, to_proxy=bool(proxy)),
                )
            return self._pools[key]

    def _send(self, request: httpx.Request) -> httpcore.Response:
        url, site = request.url, site_of(str(request.url))
        proxy, host, only_for = self.proxy_for(site), url.raw_host.decode(), ""
        kind = proxy_site(proxy).scheme if proxy else ""
        if kind == "socks5":
            # Here we look the name up. A pool of its own keeps its connections from other names of that address.
            pace = current_pace.get()
            pace.await_connection()
            only_for, host = host, resolve(host, site.port, self._settings.ip_version, pace)[0][1][0]
        elif ":" in host and kind not in SOCKS:
            host = f"[{host}]"  # httpcore names the host to an HTTP proxy just as it is given.
        sent = httpcore.Request(
            request.method,
            httpcore.URL(scheme=url.raw_scheme, host=host, port=url.port, target=url.raw_path),
            headers=request.headers.raw,
            content=request.read(),
            extensions={"sni_hostname": only_for} if only_for else None,
        )
        pool = self._pool(site.scheme, proxy, only_for)
        with _translated():
            return pool.handle_request(sent)

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        answer = sheltered(lambda: self._send(request))
        answer.extensions["network_stream"].begin_body()
        return httpx.Response(answer.status, headers=answer.headers, stream=_Body(answer), extensions=answer.extensions)

    def close(self) -> None:
        self._is_closed = True
        for pool in list(self._pools.values()):
            pool.close()
