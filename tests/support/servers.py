"""Loopback servers: a static site that a test can bend, and a proxy."""

import base64
import hashlib
import re
import select
import socket
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def reply(self, status=200, body=b"", headers=None, *, cut_at=None):
        """Answer. A header set to None is left out. `cut_at` closes the connection after that many bytes."""
        headers = {"Content-Length": len(body), **(headers or {})}
        self.send_response(status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body[:cut_at])
        self.close_connection |= cut_at is not None or headers["Content-Length"] is None

    def reply_file(self, body, headers=None, **options):
        """Answer as a good file server does, with an ETag and ranges."""
        etag = f'"{hashlib.sha1(body).hexdigest()}"'
        headers = {"ETag": etag, **(headers or {})}
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        if not asked or self.headers.get("If-Range", etag) != etag:
            return self.reply(200, body, headers, **options)
        start = int(asked[1])
        if start >= len(body):
            return self.reply(416)
        headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
        return self.reply(206, body[start:], headers, **options)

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


def basic(login):
    return "Basic " + base64.b64encode(login.encode()).decode()


class Server(ThreadingHTTPServer):
    request_queue_size = 512
    block_on_close = False

    def __init__(self, authority=None, host=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests = []
        self.stopping = threading.Event()
        """A handler that stalls waits on this."""
        self.url = f"https://{host}" if host else f"http{'s' * bool(authority)}://127.0.0.1:{self.server_port}"
        self.tls = None
        if authority:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert(host or "127.0.0.1").configure_cert(self.tls)

    def finish_request(self, request, client_address):
        with suppress(OSError), self.tls.wrap_socket(request, server_side=True) if self.tls else request as sock:
            Handler(sock, client_address, self)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """Afterwards its port refuses connections."""
        if not self.stopping.is_set():
            self.stopping.set()
            self.shutdown()
            self.server_close()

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
            peer = {upstream: handler.connection, handler.connection: upstream}
            while True:
                for source in select.select(list(peer), [], [])[0]:
                    data = source.recv(65536)
                    if not data:
                        return None
                    peer[source].sendall(data)
