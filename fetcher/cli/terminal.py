"""Messages on standard error, and the end of every command."""

from __future__ import annotations

import atexit
import gc
import io
import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import TextIO

from fetcher.errors import AsfetchError, LocalFileError, printable


def say(text: str, stream: TextIO | None = None) -> None:
    """One line for the user. Whatever outside text it holds stays text."""
    (stream or sys.stderr).write(printable(text) + "\n")


def show(text: str = "") -> None:
    """One line of a command's answer."""
    print(printable(text))


def show_json(value: object) -> None:
    print(json.dumps(value), flush=True)


def report(program: str, error: AsfetchError, stream: TextIO | None = None) -> None:
    lines = (f"{program}: {error}", *error.details, *filter(None, [error.hint and f"hint: {error.hint}"]))
    (stream or sys.stderr).write("\n  ".join(lines) + "\n")


def internal_error(error: Exception) -> AsfetchError:
    if os.environ.get("ASFETCH_DEBUG"):
        raise error
    return AsfetchError(f"internal error: {error!r}", "ASFETCH_DEBUG=1 shows where; please report it")


def _terminate(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def run(program: str, command: Callable[[], int]) -> int:
    """Run a command so that no traceback reaches the user, and SIGTERM cleans up as Ctrl-C does."""
    signal.signal(signal.SIGTERM, _terminate)
    # Searching the imported modules for garbage, as they load and again at exit, is a fifth of a short run.
    gc.set_threshold(200_000)
    # Of closed streams, `2>&-` is an old way to ask for silence. A file written to `>&-` would be lost, and must fail.
    for stream, mode in (("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, stream) is None:
            setattr(sys, stream, os.fdopen(os.open(os.devnull, mode), "w"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = command()
        sys.stdout.flush()
    except AsfetchError as error:
        report(program, error)
        code = error.exit_code
    except KeyboardInterrupt:
        say(f"{program}: interrupted")
        code = 130
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            report(program, LocalFileError(str(error)))
        code = LocalFileError.exit_code
    except Exception as error:
        report(program, internal_error(error))
        code = AsfetchError.exit_code
    _drop_unwritable_output()
    gc.freeze()
    return code


def run_as_process(program: str, command: Callable[[], int]) -> int:
    """`run`, for a process that ends with the command and may leave requests running in other threads."""
    code: object = None
    is_flushed = False

    # Registered first, so that it runs last.
    @atexit.register
    def leave() -> None:
        # An orderly exit takes its time over each module, and could crash by freeing OpenSSL under those threads.
        if isinstance(code, int) and (is_flushed or threading.active_count() > 1):
            os._exit(code)

    try:
        code, is_flushed = run(program, command), True
    except SystemExit as stop:
        code = stop.code
        raise
    return code


def _drop_unwritable_output() -> None:
    # Python would otherwise try again at exit, print a traceback and change the exit code.
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
