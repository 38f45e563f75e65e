"""The commands in this process, which saves their start-up. Needs the `as_user` fixture."""

import gc
import io
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

from fetcher.cli import terminal
from fetcher.cli.main import dispatch
from tests.support.commands import Outcome


def run_here(main, *arguments, answer=""):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    saved = sys.argv, sys.stdin, signal.getsignal(signal.SIGTERM)
    sys.argv, sys.stdin = ["command", *map(str, arguments)], io.StringIO(answer)
    try:
        with redirect_stdout(out), redirect_stderr(err):
            code = main()
    finally:
        sys.argv, sys.stdin = saved[:2]
        signal.signal(signal.SIGTERM, saved[2])
        gc.unfreeze()  # A command expects its process to end.
    return Outcome(SimpleNamespace(returncode=code, stdout=out.buffer.getvalue(), stderr=err.buffer.getvalue()))


def command_here(*arguments):
    return run_here(lambda: terminal.run("asfetch", lambda: dispatch(sys.argv[1:])), *arguments)
