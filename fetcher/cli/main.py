"""The `asfetch` command."""

from __future__ import annotations

import sys
from contextlib import suppress
from importlib import import_module

from fetcher.cli import terminal
from fetcher.cli.flags import Invocation, parse
from fetcher.cli.usage import COMMANDS, DOWNLOAD_FLAGS, SHIMS, main_help
from fetcher.errors import UsageError
from fetcher.version import VERSION


def _start_on_tls(invocation: Invocation) -> None:
    """Loading a system's certificates takes a third as long as importing the HTTP code, and can go on meanwhile."""
    from fetcher.net.parallel import Task
    from fetcher.net.settings import Settings
    from fetcher.net.tls import tls_context

    settings = Settings(**invocation.network)
    invocation.network["tls_under_way"] = Task(lambda: tls_context(settings)).start().result


def _ask_for_password(invocation: Invocation) -> None:
    """Away from a terminal, `-u NAME` has an empty password, as a token does."""
    if ":" not in invocation.network.get("user", ":") and sys.stdin and sys.stdin.isatty():
        from getpass import getpass

        with suppress(EOFError):
            invocation.network["user"] += ":" + getpass("Password for -u: ")


def dispatch(arguments: list[str]) -> int:
    # Each command imports what it needs, so that none pays for another's start-up.
    if arguments and arguments[0] in COMMANDS:
        module = "fetcher.shims.{}.main" if arguments[0] in SHIMS else "fetcher.cli.{}"
        return int(import_module(module.format(arguments[0])).main(arguments[1:]))
    if arguments and arguments[0].isalpha() and "--json" not in arguments:
        from fetcher.cli.suggestions import command_hint

        raise UsageError(f"{arguments[0]!r} is neither a command nor a URL", command_hint("asfetch", arguments[0]))
    invocation = parse(arguments, DOWNLOAD_FLAGS)
    if "help" in invocation.own or "version" in invocation.own:
        print(main_help() if "help" in invocation.own else f"asfetch {VERSION}")
        return 0
    if not invocation.operands:
        raise UsageError("no URL given", "usage: asfetch [OPTIONS] URL...; see asfetch --help")
    _ask_for_password(invocation)
    if invocation.operands[0].startswith("https:"):
        _start_on_tls(invocation)
    from fetcher.cli.download import download

    return download(invocation)


def main() -> int:
    return terminal.run_as_process("asfetch", lambda: dispatch(sys.argv[1:]))
