"""`asfetch wget ARGS...`"""

from __future__ import annotations

from fetcher.cli.standin import Command
from fetcher.cli.terminal import say
from fetcher.shims import wget
from fetcher.shims.flags import Invocation
from fetcher.shims.handover import Handover
from fetcher.shims.standin import Outcome


def _show_head(invocation: Invocation, outcome: Outcome) -> None:
    if "show_head" in invocation.own and outcome.answer.status:
        for line in filter(None, outcome.answer.head_lines()):
            say(f"  {line}")


def main(arguments: list[str], run: Handover | None = None) -> int:
    return Command("wget", wget, _show_head, run)(arguments)
