"""The course of `asfetch curl` and `asfetch wget`, by themselves or for a script."""

from __future__ import annotations

import ssl
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple, Protocol

from fetcher.cli import terminal
from fetcher.cli.batch import Job, Turn, check_jobs, client_for, side_by_side
from fetcher.cli.flags import Flag, Invocation, Process, describe_all, parse
from fetcher.cli.outcomes import console_for, gravest, tell_success
from fetcher.cli.usage import COMMANDS
from fetcher.client.routing.answers import Answer, RequestOptions
from fetcher.client.routing.replies import Served
from fetcher.client.routing.route import Route, RunRules
from fetcher.client.staging.target import Target
from fetcher.errors import AsfetchError, FormatError, NotSignedError, UsageError, local_io
from fetcher.formats.locations import shown, site_of
from fetcher.shims.run.ledger import entry_for, failure_entry, is_refusal, verdict_of
from fetcher.shims.run.session import Run
from fetcher.trust.demands import UnsignedProjectError


class Outcome(NamedTuple):
    job: Job
    answer: Answer
    error: AsfetchError | None
    seconds: float


def with_scheme(url: str) -> str:
    """Both tools take a bare host. They would guess plain HTTP, which cannot bring an anchor."""
    if "://" in url:
        return url
    with suppress(FormatError):
        if site_of(f"http://{url}").is_loopback:
            return f"http://{url}"
    return f"https://{url}"


Epilogue = Callable[[Invocation, Outcome], None]
"""What a tool prints after each URL."""


class Tool(Protocol):
    """The module `outputs` of curl's or wget's folder."""

    @property
    def FLAGS(self) -> Sequence[Flag]: ...
    @property
    def VERSION_TEXT(self) -> str: ...
    def jobs(self, invocation: Invocation) -> list[Job]: ...
    def prepare(self, invocation: Invocation) -> RequestOptions: ...
    def exit_code(self, error: AsfetchError) -> int: ...
    def overall(self, codes: Sequence[int]) -> int: ...


def for_a_script(url: str, error: AsfetchError) -> AsfetchError:
    """The flags that a plain download's refusal offers do not fit a run, whose summary gives the command."""
    if not isinstance(error, NotSignedError):
        return error
    details = () if isinstance(error, UnsignedProjectError) else error.details
    return NotSignedError(f"the script asked for {shown(url)}, and was refused: {error}", "", details)


class Command:
    def __init__(self, name: str, tool: Tool, epilogue: Epilogue, run: Run | None, process: Process) -> None:
        self._name = name
        self._tool = tool
        self._epilogue = epilogue
        self._run = run
        self._process = process

    def __call__(self, arguments: list[str]) -> int:
        try:
            invocation = parse(arguments, self._tool.FLAGS)
            invocation.process = self._process
            if invocation.own.keys() & {"help", "version"}:
                with local_io("write the output stream"):
                    text = self._help() if "help" in invocation.own else self._version()
                    self._process.stdout.write(f"{text}\n")  # In one piece: `| grep -q` hangs up early.
                    self._process.stdout.flush()
                return 0
            with ExitStack() as stack:
                path, mode = invocation.own.get("log", ("-", ""))
                if path != "-":
                    with local_io(f"write {path}"):
                        log = open(path, mode, 1, "utf-8", "backslashreplace", opener=self._process.caller.open)  # noqa: SIM115
                    invocation.process = self._process._replace(stderr=stack.enter_context(log))
                errors = self._download(invocation)
        except AsfetchError as error:
            if self._run:
                self._run.note(failure_entry(self._name, error))
            terminal.report(f"asfetch {self._name}", error, self._process.stderr)
            errors = [error]
        if not errors:
            return 0
        return gravest(map(verdict_of, errors)) or self._tool.overall([self._tool.exit_code(e) for e in errors])

    def _version(self) -> str:
        return self._tool.VERSION_TEXT.format(tls_library="/".join(ssl.OPENSSL_VERSION.split()[:2]))

    def _help(self) -> str:
        about = f"Download only what is verified, with {COMMANDS[self._name][1]}."
        return f"Usage: asfetch {self._name} [OPTIONS] URL...\n\n{about}\n\n{describe_all(self._tool.FLAGS)}"

    def _download(self, invocation: Invocation) -> list[AsfetchError]:
        run, caller = self._run, self._process.caller
        options, jobs = self._tool.prepare(invocation), self._tool.jobs(invocation)
        if not jobs:
            raise UsageError("no URL given", f"see asfetch {self._name} --help")
        console = console_for(invocation)

        def serve(job: Job, turn: Turn) -> Served:
            try:
                target = Target(job.destination, create_dirs=options.create_dirs, caller=caller)
            except AsfetchError as error:
                return Served("verified", Answer(), error=error)
            return Route(
                client, target, options, run.run_rules if run else RunRules(client.lock is not None), turn
            ).run(job.url)

        def work(job: Job, turn: Turn) -> AsfetchError | None:
            served = serve(job, turn)
            if run:
                run.note(entry_for(job.url, served))
            console.finished(job.url)
            turn()  # What follows a body on standard output has to come before the next.
            if served.error:
                self._complain(invocation, for_a_script(job.url, served.error) if run else served.error)
            elif served.delivery and (served.kind == "verified" or (served.kind == "passed" and not run)):
                tell_success(served.delivery, console, summarised=run is not None)
            self._epilogue(invocation, Outcome(job, served.answer, served.error, served.seconds))
            return served.error

        urls = [job.url for job in jobs]
        with closing(run.client_for(invocation, urls, console) if run else client_for(invocation, console)) as client:
            check_jobs(client, jobs, caller)
            return [error for error in side_by_side(jobs, work) if error]

    def _complain(self, invocation: Invocation, error: AsfetchError) -> None:
        """Neither silence nor a log file hides a refusal."""
        refusal, log = is_refusal(error), invocation.process.stderr
        if refusal or "quiet" not in invocation.own or "show_error" in invocation.own:
            terminal.report(f"asfetch {self._name}", error, log)
        if refusal and log is not self._process.stderr:
            terminal.report(f"asfetch {self._name}", error, self._process.stderr)
