"""httpcore's network back-end: sockets that keep to a `Pace` and read TLS in bulk."""

from __future__ import annotations

import select
import socket
import ssl
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

import httpcore

from fetcher.errors import NetworkError
from fetcher.limits import KIB
from fetcher.net.pace import Pace
from fetcher.net.settings import Settings

T = TypeVar("T")

# A pooled connection serves many fetches, and httpcore hands it only a time-out for each read.
current_pace: ContextVar[Pace] = ContextVar("current_pace")

_SMALL_READ = 32 * KIB
_LARGE_READ = 512 * KIB


class Stream(httpcore.NetworkStream):
    """Hands a response's head to httpcore line by line, so that no byte of the body goes with it.

    A large body can then be read with `read_into`, past the layers that would copy it three times.
    """

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._unread = b""
        self._in_head = False
        self._scratch = memoryview(bytearray(_SMALL_READ))

    def _receive_into(self, buffer: memoryview) -> int:
        return self._blocking(self._socket.recv_into, buffer)

    def _send(self, data: bytes) -> None:
        self._blocking(self._socket.sendall, data)

    def _blocking(self, call: Callable[[Any], T], argument: object) -> T:
        pace = current_pace.get()
        try:
            self._socket.settimeout(pace.timeout())
            return call(argument)
        except TimeoutError:
            raise pace.timed_out() from None
        except OSError as error:
            raise NetworkError(f"the connection was cut: {error.strerror or error}", fault="cut") from None

    def _fill(self) -> memoryview:
        """What has come, valid until the next call. The buffer grows only for a sender that can fill it."""
        data = self._scratch[: self._receive_into(self._scratch)]
        if len(data) == len(self._scratch) < _LARGE_READ:
            self._scratch = memoryview(bytearray(4 * len(data)))
        return data

    def begin_body(self) -> None:
        self._in_head = False

    def read_into(self, buffer: memoryview) -> int:
        if not self._unread:
            return self._receive_into(buffer)
        size = min(len(buffer), len(self._unread))
        buffer[:size], self._unread = self._unread[:size], self._unread[size:]
        return size

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        if not self._unread:
            self._unread = bytes(self._fill())
        end = (self._unread.find(b"\n") + 1 if self._in_head else 0) or len(self._unread)
        data, self._unread = self._unread[:end], self._unread[end:]
        return data

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._in_head = True
        if buffer:
            current_pace.get().await_answer()
            self._send(buffer)

    def close(self) -> None:
        self._socket.close()

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> Stream:
        try:
            return _TlsStream(self, ssl_context, (server_hostname or "").strip("[]"))
        except BaseException:
            self.close()
            raise

    def get_extra_info(self, info: str) -> Any:
        if info != "is_readable":
            return None
        if self._unread or self._socket.fileno() < 0:
            return True
        if not hasattr(select, "poll"):
            return bool(select.select([self._socket], [], [], 0)[0])
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return bool(poll.poll(0))


class _TlsStream(Stream):
    """TLS over memory buffers: one system call brings many records, and a TLS proxy needs nothing more."""

    def __init__(self, below: Stream, context: ssl.SSLContext, host: str) -> None:
        super().__init__(below._socket)
        self._below = below
        below._unread = b""  # Whatever a proxy sent after its answer is no part of the tunnel.
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        try:
            # As bytes, because text would load the IDNA codec.
            self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host.encode())
            self._handshake()
        except ssl.SSLCertVerificationError as error:
            raise NetworkError(
                f"the TLS certificate of {host} is not trusted: {getattr(error, 'verify_message', error)}",
                "name your certificate authority with --cacert FILE or SSL_CERT_FILE",
                fault="certificate",
            ) from None
        except ssl.SSLError as error:
            reason = getattr(error, "reason", None) or error
            raise NetworkError(f"the TLS handshake with {host} failed: {reason}", fault="tls") from None

    def _handshake(self) -> None:
        while True:
            try:
                self._tls.do_handshake()
            except ssl.SSLWantReadError:
                self._exchange()
            else:
                return

    def _flush(self) -> None:
        if self._outgoing.pending:
            self._below._send(self._outgoing.read())

    def _exchange(self) -> None:
        self._flush()
        if records := self._below._fill():
            self._incoming.write(records)
        else:
            self._incoming.write_eof()

    def _send(self, data: bytes) -> None:
        try:
            self._tls.write(data)
        except ssl.SSLError as error:
            raise NetworkError(f"the connection was cut: {error.reason}", fault="cut") from None
        self._flush()

    def _receive_into(self, buffer: memoryview) -> int:
        filled, room = 0, len(buffer)
        read: Callable[[int, Any], Any] = self._tls.read
        while filled < room:
            try:
                size = read(room - filled, buffer[filled:])
            except ssl.SSLWantReadError:
                if filled:
                    break
                self._exchange()
                continue
            except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
                break  # Lengths and hashes, not TLS, say whether the body is whole.
            except ssl.SSLError as error:
                raise NetworkError(f"the connection was cut: {error.reason}", fault="cut") from None
            if not size:
                break
            filled += size
        return filled


class Backend(httpcore.NetworkBackend):
    def __init__(self, settings: Settings, *, to_proxy: bool) -> None:
        self._settings = settings
        self._role = "the proxy " if to_proxy else ""

    def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[httpcore.SOCKET_OPTION] | None = None,
    ) -> Stream:
        family = {4: socket.AF_INET, 6: socket.AF_INET6}.get(self._settings.ip_version, socket.AF_UNSPEC)
        try:
            addresses = socket.getaddrinfo(host.strip("[]").encode(), port, family, socket.SOCK_STREAM)
        except OSError as error:
            raise NetworkError(f"cannot resolve {self._role}{host}: {error.strerror}", fault="resolve") from None
        pace = current_pace.get()
        pace.await_connection()
        failure = OSError()
        for tried, (kind, _, protocol, _, address) in enumerate(addresses):
            # Addresses share the time, so one that drops packets leaves some for the rest.
            share = pace.timeout() / min(len(addresses) - tried, 4)
            try:
                return Stream(_connect(kind, protocol, address, share))
            except OSError as error:
                failure = error
        raise NetworkError(
            f"cannot connect to {self._role}{host} port {port}: {failure.strerror or failure}",
            fault="timeout" if isinstance(failure, TimeoutError) else "connect",
        )


def _connect(family: int, protocol: int, address: Any, timeout: float) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_STREAM, protocol)
    try:
        sock.settimeout(timeout)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.connect(address)
    except BaseException:
        sock.close()
        raise
    return sock
