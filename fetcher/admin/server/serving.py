"""Running the server, and its chores."""

from __future__ import annotations

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import uvicorn

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.backends.renewal import Renewer
from fetcher.admin.server.app import Log, application
from fetcher.admin.server.guard import Guard
from fetcher.admin.server.pages.browser import Pages
from fetcher.admin.steps.step import Step
from fetcher.errors import AsfetchError, NetworkError

_TIDY_EVERY = 0.5
_RENEW_EVERY = 60


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
    except (OSError, OverflowError) as error:
        raise NetworkError(f"cannot listen on {host} port {port}: {error}") from None


@contextmanager
def _chores(backend: FolderBackend, renewer: Renewer | None, log: Log) -> Iterator[None]:
    """Keep the caches and the mirror snapshots up to date, off the path of requests."""
    stop, changed = threading.Event(), threading.Event()

    def after_commit(step: Step) -> None:
        changed.set()
        if renewer:
            renewer.follow(step)

    def work() -> None:
        renewed = time.monotonic()
        while not stop.wait(_TIDY_EVERY):
            try:
                if renewer and time.monotonic() - renewed > min(_RENEW_EVERY, renewer.lifetime.total_seconds() / 8):
                    renewed = time.monotonic()
                    renewer.renew_all(always=False)
                if changed.is_set():
                    changed.clear()
                    backend.tidy()
            except AsfetchError as error:
                log(str(error))

    backend.after_commit = after_commit
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        yield
    finally:
        stop.set()
        worker.join()


class _Server(uvicorn.Server):
    """Says that it serves only once a signal would stop it in good order."""

    def __init__(self, config: uvicorn.Config, announce: Callable[[], None]) -> None:
        super().__init__(config)
        self._announce = announce

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._announce()


def serve(backend: FolderBackend, host: str, port: int, rate: float, renewer: Renewer | None, log: Log) -> None:
    backend.store.repair(thorough=True)
    if renewer:
        renewer.renew_all(always=False)
    backend.tidy()
    pages = Pages(backend.store, log)
    app = application(backend, pages, Guard(backend.store.state, rate), log)
    config = uvicorn.Config(app, log_level="warning", lifespan="off", server_header=False, timeout_graceful_shutdown=10)
    with closing(pages), listen(host, port) as listener, _chores(backend, renewer, log):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        _Server(config, lambda: log(f"serving {backend.address} at {url}")).run([listener])
