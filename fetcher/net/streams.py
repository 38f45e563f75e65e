"""httpcore's network back-end: sockets that keep to a `Pace` and read TLS in bulk."""

from __future__ import annotations

import re
import select
import socket
import ssl
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import httpcore

from fetcher.errors import NetworkError
from fetcher.limits import KIB, size_text
from fetcher.net.connecting import connect, resolve
from fetcher.net.heads import tidied
from fetcher.net.pace import Pace
from fetcher.net.parallel import GLANCE
from fetcher.net.settings import Settings

# A pooled connection serves many fetches, and httpcore hands it only a time-out for each read.
current_pace: ContextVar[Pace] = ContextVar("current_pace")

_SMALL_READ = 32 * KIB
# What goes through httpcore is copied several times over, on each connection of a download.
_COPIED_READ = 128 * KIB
_LARGE_READ = 512 * KIB
_LONGEST_HEAD = 300 * KIB
_END_OF_HEAD = re.compile(rb"\n\r?\n")
# OpenSSL's codes for what no other authority would mend.
_WRONG_TIME_OR_NAME = (9, 10, 62, 64)


def _cut(error: OSError) -> NetworkError:
    reason = str(getattr(error, "reason", None) or error.strerror or error)
    # In TLS 1.3 a server judges our certificate only after our side of the handshake has ended.
    if re.search("ALERT_.*(CERTIFICATE|UNKNOWN_CA)", reason):
        hint = "asfetch and its curl take one with --cert FILE, its wget with --certificate, its pip with --client-cert"
        return NetworkError(f"the server wants a client certificate: {reason}", hint, fault="tls")
    return NetworkError(f"the connection was cut: {reason}", fault="cut")


class Stream(httpcore.NetworkStream):
    """Hands a response's head to httpcore by itself, so that no byte of the body goes with it.

    A large body can then be read with `read_into`, past the layers that would copy it three times.
    """

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._unread = b""
        self._in_head = False
        self._scratch = memoryview(bytearray(_SMALL_READ))

    def _receive_into(self, buffer: memoryview) -> int:
        pace = current_pace.get()
        while True:
            try:
                self._socket.settimeout(min(pace.timeout(), GLANCE))
                return self._socket.recv_into(buffer)
            except OSError as error:
                if error.errno or not isinstance(error, TimeoutError):
                    raise _cut(error) from None

    def _send(self, data: bytes) -> None:
        pace = current_pace.get()
        try:
            self._socket.settimeout(pace.timeout())
            self._socket.sendall(data)
        except TimeoutError:
            raise pace.timed_out() from None
        except OSError as error:
            raise _cut(error) from None

    def _fill(self, most: int = _COPIED_READ) -> memoryview:
        """What has come, valid until the next call. The buffer grows only for a sender that can fill it."""
        data = self._scratch[: self._receive_into(self._scratch)]
        if len(data) == len(self._scratch) < min(most, _LARGE_READ):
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

    def _read_head(self) -> bytes:
        searched = 0
        while not (end := _END_OF_HEAD.search(self._unread, max(0, searched - 2))):
            searched = len(self._unread)
            if searched > _LONGEST_HEAD:
                raise NetworkError(f"the answer is not valid HTTP: its head is over {size_text(_LONGEST_HEAD)}")
            if not (more := self._fill()):
                return b""
            self._unread += more
        head, self._unread = self._unread[: end.end()], self._unread[end.end() :]
        return tidied(head)

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        if self._in_head:
            return self._read_head()
        data, self._unread = self._unread or bytes(self._fill()), b""
        return data

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._in_head |= buffer[:1].isalpha()  # A request starts with its method, and no SOCKS message with a letter.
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
        if sys.platform == "win32" or not hasattr(select, "poll"):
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
            hint = "name your certificate authority with SSL_CERT_FILE=FILE; an option such as --cacert overrides that"
            raise NetworkError(
                f"the TLS certificate of {host} is not trusted: {getattr(error, 'verify_message', error)}",
                "" if getattr(error, "verify_code", None) in _WRONG_TIME_OR_NAME else hint,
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

    def _exchange(self, most: int = _SMALL_READ) -> None:
        self._flush()
        if records := self._below._fill(most):
            self._incoming.write(records)
        else:
            self._incoming.write_eof()

    def _send(self, data: bytes) -> None:
        try:
            self._tls.write(data)
        except ssl.SSLError as error:
            raise _cut(error) from None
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
                self._exchange(room)
                continue
            except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
                break  # Lengths and hashes, not TLS, say whether the body is whole.
            except ssl.SSLError as error:
                raise _cut(error) from None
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
        pace = current_pace.get()
        pace.await_connection()
        addresses = resolve(host, port, self._settings.ip_version, pace, self._role)
        return Stream(connect(addresses, pace, f"{self._role}{host} port {port}"))
