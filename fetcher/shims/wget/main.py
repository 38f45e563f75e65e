"""`asfetch wget ARGS...`"""

from __future__ import annotations

from fetcher.cli.flags import Invocation, Process
from fetcher.cli.terminal import say
from fetcher.shims.command import Command, Outcome
from fetcher.shims.run.session import Run
from fetcher.shims.wget import outputs


def _show_head(invocation: Invocation, outcome: Outcome) -> None:
    if "show_head" in invocation.own and outcome.answer.status:
        for line in filter(None, outcome.answer.head_lines()):
            say(f"  {line}", invocation.process.stderr)


def main(arguments: list[str], run: Run | None = None, process: Process | None = None) -> int:
    return Command("wget", outputs, _show_head, run, process or Process.this())(arguments)
