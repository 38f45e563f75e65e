"""The other end of the relay: a private socket, and a thread for each call."""

from __future__ import annotations

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fetcher.cli.flags import Process
from fetcher.client.caller import Caller
from fetcher.errors import local_io
from fetcher.net.parallel import Task
from fetcher.shims.run.process import most_open_files
from fetcher.shims.run.relay import MOST_FILES, SOCKET

Handle = Callable[[list[str], Process], int]
"""Takes the tool's name and arguments, and gives its exit code."""


def _read_call(link: socket.socket) -> tuple[list[str], Caller, dict[str, str]]:
    head, ours, _, _ = socket.recv_fds(link, 8, MOST_FILES)
    for number in ours:
        os.set_inheritable(number, False)
    try:
        with link.makefile("rb") as stream:
            body = stream.read(int.from_bytes(head, "big"))
        folder, umask, theirs, count, *rest = map(os.fsdecode, body.split(b"\0"))
        caller = Caller(folder, int(umask), dict(zip(map(int, theirs.split()), ours, strict=True)))
    except (OSError, ValueError):
        for number in ours:
            os.close(number)
        raise
    variables = (variable.partition("=") for variable in rest[int(count) :])
    return rest[: int(count)], caller, {name: value for name, _, value in variables}


def _let_go(caller: Caller) -> None:
    """End the hold on the caller's pipes, and keep the numbers taken: a thread may be about to write to one."""
    with open(os.devnull, "r+b") as nothing:
        for number in (caller.descriptors or {}).values():
            os.dup2(nothing.fileno(), number, inheritable=False)


def _run_call(
    handle: Handle, words: list[str], caller: Caller, variables: dict[str, str], stop: threading.Event
) -> int:
    files = caller.descriptors or {}
    with ExitStack() as stack:

        def opened(number: int, otherwise: int) -> int:
            """Of closed streams, errors may go nowhere. Output would be lost, and must fail."""
            if number in files:
                return files[number]
            stack.callback(os.close, stand_in := os.open(os.devnull, otherwise))
            return stand_in

        stdin = stack.enter_context(open(opened(0, os.O_RDONLY), "rb", closefd=False))
        stdout, stderr = (
            open(opened(number, mode), "w", 1, "utf-8", "backslashreplace", closefd=False)  # noqa: SIM115
            for number, mode in ((1, os.O_RDONLY), (2, os.O_WRONLY))
        )
        try:
            return handle(words, Process(caller, stdin, stdout, stderr, variables, stop))
        finally:
            for stream in (stdout, stderr):
                with suppress(OSError):
                    stream.close()


def _serve(link: socket.socket, handle: Handle) -> None:
    with link, suppress(OSError, ValueError):  # A relay that was killed half way has sent no whole call.
        words, caller, variables = _read_call(link)
        stop = threading.Event()

        def work() -> None:
            code = 1
            try:
                code = _run_call(handle, words, caller, variables, stop)
            finally:
                _let_go(caller)
                link.send(bytes([code]))

        task = Task(work).start()
        try:
            link.recv(1)  # Nothing more is sent: this returns when the relay ends, for whatever cause.
        finally:
            stop.set()
            _let_go(caller)
            with suppress(BaseException):
                task.result()
            for number in (caller.descriptors or {}).values():
                os.close(number)


def _most_calls() -> int:
    """Each holds its caller's files, a socket, a stage and some connections. The rest wait their turn."""
    return max(2, (most_open_files() - 32) // 16)


@contextmanager
def serving(folder: Path, handle: Handle) -> Iterator[None]:
    """`folder` must be closed to other users."""

    room, closed = threading.Semaphore(_most_calls()), threading.Event()

    def serve(link: socket.socket) -> None:
        try:
            _serve(link, handle)
        finally:
            room.release()

    def accept() -> None:
        while room.acquire() and not closed.is_set():
            try:
                threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()
            except OSError:  # Out of files for now. The calls that wait would otherwise wait for ever.
                room.release()
                closed.wait(0.05)

    with socket.socket(socket.AF_UNIX) as listener:
        with local_io(f"make a socket in {folder}"), _inside(folder):
            listener.bind(SOCKET)
            listener.listen(socket.SOMAXCONN)
        Task(accept).start()
        try:
            yield
        finally:
            closed.set()
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def _inside(folder: Path) -> Iterator[None]:
    """A socket's path may have only a hundred bytes. No other thread may be at work."""
    here = os.open(os.curdir, getattr(os, "O_PATH", os.O_RDONLY))
    try:
        os.chdir(folder)
        yield
    finally:
        os.fchdir(here)
        os.close(here)
