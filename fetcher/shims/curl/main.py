"""`asfetch curl ARGS...`"""

from __future__ import annotations

import os

from fetcher.cli.flags import Invocation, Process
from fetcher.errors import local_io
from fetcher.shims.command import Command, Outcome
from fetcher.shims.curl import outputs
from fetcher.shims.curl.write_out import render
from fetcher.shims.run.session import Run


def _write_out(invocation: Invocation, outcome: Outcome) -> None:
    if "format" not in invocation.own:
        return
    code = outputs.exit_code(outcome.error) if outcome.error else 0
    with local_io("write the text of -w"):
        for name, text in render(invocation.own["format"], outcome, code):
            getattr(invocation.process, name).buffer.write(os.fsencode(text))
        invocation.process.stdout.flush()
        invocation.process.stderr.flush()


def main(arguments: list[str], run: Run | None = None, process: Process | None = None) -> int:
    return Command("curl", outputs, _write_out, run, process or Process.this())(arguments)
