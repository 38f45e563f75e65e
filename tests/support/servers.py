"""Loopback servers: a static site that a test can bend, and proxies."""

import base64
import hashlib
import re
import select
import selectors
import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from urllib.parse import unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def reply(self, status=200, body=b"", headers=None, *, cut_at=None, rate=None):
        """Answer. A header set to None is left out. `cut_at` closes the connection after that many bytes.

        `rate` is the most bytes a second.
        """
        headers = {"Content-Length": len(body), **(headers or {})}
        self.send_response(status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD" and rate:
            sent, step = memoryview(body)[:cut_at], rate // 20
            for at in range(0, len(sent), step):
                self.server.stopping.wait(0.05 * bool(at))
                self.wfile.write(sent[at : at + step])
        elif self.command != "HEAD":
            self.wfile.write(body[:cut_at])
        self.close_connection |= cut_at is not None or headers["Content-Length"] is None

    def reply_file(self, body, headers=None, **options):
        """Answer as a good file server does, with an ETag and ranges."""
        etag = f'"{hashlib.sha1(body).hexdigest()}"'
        headers = {"ETag": etag, **(headers or {})}
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not asked or self.headers.get("If-Range", etag) != etag:
            return self.reply(200, body, headers, **options)
        start, last = int(asked[1]), min(int(asked[2] or len(body)), len(body) - 1)
        if start >= len(body):
            return self.reply(416)
        headers["Content-Range"] = f"bytes {start}-{last}/{len(body)}"
        return self.reply(206, body[start : last + 1], headers, **options)

    @property
    def is_further(self):
        """Whether this asks for a range with an end, as only a download's further connections do."""
        return self.headers.get("Range", "-")[-1] != "-"

    def send_raw(self, pieces, pause=0):
        """Send these bytes just as they are, pausing after each piece, and close."""
        self.close_connection = True
        for piece in pieces:
            self.wfile.write(piece)
            if self.server.stopping.wait(pause):
                return

    def stall(self):
        """Say no more until the client hangs up."""
        self.close_connection = True
        self.rfile.read(1)

    def answer(self):
        self.server.requests.append(Seen(self))
        self.server.answer(self)

    do_GET = do_HEAD = do_POST = do_CONNECT = answer


class Seen:
    def __init__(self, handler):
        self.method, self.target, self.headers = handler.command, handler.path, handler.headers
        self.path = unquote(urlsplit(handler.path).path)
        self.connection = handler.client_address


def redirect(location, status=302):
    return lambda handler: handler.reply(status, headers={"Location": location})


def status(code, headers=None, body=b""):
    return lambda handler: handler.reply(code, body, headers)


def in_turn(*answers):
    """Each request gets the next answer, and the last one repeats. Bytes are served as a file."""
    waiting = list(answers)

    def answer(handler):
        found = waiting.pop(0) if len(waiting) > 1 else waiting[0]
        return found(handler) if callable(found) else handler.reply_file(found)

    return answer


def cut(body, after, headers=None):
    return lambda handler: handler.reply_file(body, headers, cut_at=after)


def stalled(body, after):
    return lambda handler: (handler.reply_file(body, cut_at=after), handler.stall())


def raw(*pieces):
    return lambda handler: handler.send_raw(pieces)


def basic(login):
    return "Basic " + base64.b64encode(login.encode()).decode()


class Listener(socketserver.ThreadingTCPServer):
    """Inside a `with`, it calls `finish_request` on a thread for each connection to a free port of loopback."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 512

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.server_port = self.server_address[1]
        self.stopping = threading.Event()
        """A handler that stalls waits on this."""

    def __enter__(self):
        self._alarm, alarmed = socket.socketpair()
        self._accepting = threading.Thread(target=self._accept, args=(alarmed,), daemon=True)
        self._accepting.start()
        return self

    def _accept(self, alarmed):
        """Unlike `serve_forever`, this does not poll, and ends at once."""
        with alarmed, selectors.DefaultSelector() as selector:
            for source in (self, alarmed):
                selector.register(source, selectors.EVENT_READ)
            while all(key.fileobj is self for key, _ in selector.select()):
                self.handle_request()

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """Afterwards its port refuses connections."""
        if not self.stopping.is_set():
            self.stopping.set()
            with self._alarm:
                self._alarm.shutdown(socket.SHUT_WR)
            self._accepting.join()
            self.server_close()


class Server(Listener):
    def __init__(self, authority=None, host=None):
        super().__init__()
        self.requests = []
        self.url = f"https://{host}" if host else f"http{'s' * bool(authority)}://127.0.0.1:{self.server_port}"
        self.tls = None
        if authority:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert(host or "127.0.0.1").configure_cert(self.tls)

    def finish_request(self, request, client_address):
        with suppress(OSError), self.tls.wrap_socket(request, server_side=True) if self.tls else request as sock:
            Handler(sock, client_address, self)

    @property
    def paths(self):
        return [request.path for request in self.requests]


class Site(Server):
    """`files` maps a decoded path, with no leading slash, to bytes or to a function of the handler."""

    def __init__(self, authority=None, host=None, root=None):
        super().__init__(authority, host)
        self.files = {}
        self.root = root
        self.before = lambda handler: None

    def answer(self, handler):
        self.before(handler)
        path = unquote(urlsplit(handler.path).path).lstrip("/")
        found = self.files.get(path)
        if found is None and self.root and (self.root / path).is_file():
            found = (self.root / path).read_bytes()
        if found is None:
            handler.reply(404, b"not found")
        elif callable(found):
            found(handler)
        else:
            handler.reply_file(found)

    def save(self, folder):
        for path, data in self.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        return folder


class Proxy(Server):
    """Reaches only the sites that it is told of: `sites` maps `host` or `host:port` to a Site."""

    def __init__(self, authority=None):
        super().__init__(authority)
        self.sites = {}
        self.login = None
        """The `user:password` that it demands."""

    def answer(self, handler):
        if self.login and handler.headers["Proxy-Authorization"] != basic(self.login):
            return handler.reply(407, headers={"Proxy-Authenticate": "Basic"})
        tunnel = handler.command == "CONNECT"
        address = handler.path if tunnel else urlsplit(handler.path).netloc
        site = self.sites.get(address) or self.sites.get(address.rpartition(":")[0])
        if site is None:
            return handler.reply(502)
        if not tunnel:
            site.requests.append(Seen(handler))
            return site.answer(handler)
        handler.close_connection = True
        with socket.create_connection(site.server_address) as upstream:
            handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            return _relay(handler.connection, upstream)


def _relay(one, other):
    peer = {one: other, other: one}
    while True:
        for source in select.select(list(peer), [], [])[0]:
            data = source.recv(65536)
            if not data:
                return
            peer[source].sendall(data)


class Socks(Listener):
    """A SOCKS 5 proxy (RFC 1928 and 1929) that leads to one site, whatever is `asked` for."""

    def __init__(self, site, login=None):
        super().__init__()
        self.site, self.login, self.asked = site, login, []
        self.address = f"127.0.0.1:{self.server_address[1]}"

    def finish_request(self, request, client_address):
        def take(size=None):
            return request.recv(take(1)[0] if size is None else size, socket.MSG_WAITALL)

        with suppress(OSError, IndexError):
            take(1)
            method = 2 if self.login else 0
            request.sendall(bytes([5, method if method in take() else 255]))
            if self.login:
                take(1)
                is_known = b":".join((take(), take())) == self.login.encode()
                request.sendall(bytes([1, not is_known]))
                if not is_known:
                    return
            family, size = {1: (socket.AF_INET, 4), 3: (None, None), 4: (socket.AF_INET6, 16)}[take(4)[3]]
            self.asked.append(socket.inet_ntop(family, take(size)) if family else take().decode())
            take(2)
            with socket.create_connection(self.site.server_address) as upstream:
                request.sendall(bytes([5, 0, 0, 1, 10, 10, 10, 10, 10, 10]))  # Its bytes may look like line ends.
                _relay(request, upstream)
