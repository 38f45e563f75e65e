"""The `asfetch` command."""

from __future__ import annotations

import sys
from importlib import import_module

from fetcher.cli import terminal
from fetcher.cli.usage import COMMANDS, DOWNLOAD_FLAGS, main_help
from fetcher.errors import UsageError
from fetcher.shims.flags import parse
from fetcher.version import VERSION


def _dispatch(arguments: list[str]) -> int:
    # Each command imports what it needs, so that none pays for another's start-up.
    if arguments and arguments[0] in COMMANDS:
        return int(import_module(f"fetcher.cli.{arguments[0]}").main(arguments[1:]))
    invocation = parse(arguments, DOWNLOAD_FLAGS)
    if "help" in invocation.own or "version" in invocation.own:
        print(main_help() if "help" in invocation.own else f"asfetch {VERSION}")
        return 0
    if not invocation.operands:
        raise UsageError("no URL given", "usage: asfetch [OPTIONS] URL...; see asfetch --help")
    from fetcher.cli.download import download

    return download(invocation)


def main() -> int:
    return terminal.run("asfetch", lambda: _dispatch(sys.argv[1:]))
