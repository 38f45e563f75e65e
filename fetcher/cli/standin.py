"""The course of `asfetch curl` and `asfetch wget`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, redirect_stderr
from typing import Protocol

from fetcher.cli import terminal
from fetcher.cli.outcomes import console_for, gravest, tell_success
from fetcher.cli.usage import COMMANDS
from fetcher.errors import AsfetchError, UsageError, local_io
from fetcher.shims.batch import Job, Turn, check_jobs, client_for, side_by_side
from fetcher.shims.flags import Flag, Invocation, describe_all, parse
from fetcher.shims.handover import Handover
from fetcher.shims.ledger import failure_entry, is_refusal, verdict_of
from fetcher.shims.lookup import Manner
from fetcher.shims.standin import Outcome, StandIn

Epilogue = Callable[[Invocation, Outcome], None]
"""What a tool prints after each URL."""


class Tool(Protocol):
    """The module `fetcher.shims.curl` or `fetcher.shims.wget`."""

    @property
    def FLAGS(self) -> Sequence[Flag]: ...
    @property
    def VERSION_TEXT(self) -> str: ...
    def jobs(self, invocation: Invocation) -> list[Job]: ...
    def prepare(self, invocation: Invocation) -> Manner: ...
    def exit_code(self, error: AsfetchError) -> int: ...
    def overall(self, codes: Sequence[int]) -> int: ...


class Command:
    def __init__(self, name: str, tool: Tool, epilogue: Epilogue, run: Handover | None) -> None:
        self._name = name
        self._tool = tool
        self._epilogue = epilogue
        self._run = run
        self._stderr = sys.stderr

    def __call__(self, arguments: list[str]) -> int:
        try:
            invocation = parse(arguments, self._tool.FLAGS)
            if invocation.own.keys() & {"help", "version"}:
                print(self._help() if "help" in invocation.own else self._tool.VERSION_TEXT)
                return 0
            with ExitStack() as stack:
                path, mode = invocation.own.get("log", ("-", ""))
                if path != "-":
                    with local_io(f"write {path}"):
                        log = stack.enter_context(open(path, mode, encoding="utf-8", errors="backslashreplace"))
                    stack.enter_context(redirect_stderr(log))
                errors = self._download(invocation)
        except AsfetchError as error:
            if self._run:
                self._run.ledger.add(failure_entry(self._name, error))
            terminal.report(f"asfetch {self._name}", error)
            errors = [error]
        if not errors:
            return 0
        return gravest(map(verdict_of, errors)) or self._tool.overall([self._tool.exit_code(e) for e in errors])

    def _help(self) -> str:
        about = f"Download only what is verified, with {COMMANDS[self._name][1]}."
        return f"Usage: asfetch {self._name} [OPTIONS] URL...\n\n{about}\n\n{describe_all(self._tool.FLAGS)}"

    def _download(self, invocation: Invocation) -> list[AsfetchError]:
        if self._run:
            self._run.apply(invocation)
        manner, jobs = self._tool.prepare(invocation), self._tool.jobs(invocation)
        if not jobs:
            raise UsageError("no URL given", f"see asfetch {self._name} --help")
        console = console_for(invocation)

        def work(job: Job, turn: Turn) -> AsfetchError | None:
            outcome = stand_in.fetch(job, turn)
            console.finished(job.url)
            turn()  # What follows a body on standard output has to come before the next.
            if outcome.error:
                self._complain(invocation, outcome.error)
            elif outcome.delivery:
                tell_success(outcome.delivery, console, summarised=self._run is not None)
            self._epilogue(invocation, outcome)
            return outcome.error

        with closing(client_for(invocation, console)) as client:
            check_jobs(client, jobs)
            stand_in = StandIn(client, manner, self._run)
            return [error for error in side_by_side(jobs, work) if error]

    def _complain(self, invocation: Invocation, error: AsfetchError) -> None:
        """Neither silence nor a log file hides a refusal."""
        refusal = is_refusal(error)
        if refusal or "quiet" not in invocation.own or "show_error" in invocation.own:
            terminal.report(f"asfetch {self._name}", error)
        if refusal and sys.stderr is not self._stderr:
            with redirect_stderr(self._stderr):
                terminal.report(f"asfetch {self._name}", error)
