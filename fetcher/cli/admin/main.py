"""From the arguments of `asfetch-admin` to the function of one command, which is imported only then."""

from __future__ import annotations

import re
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from importlib import import_module
from typing import NoReturn

from fetcher.cli import terminal
from fetcher.cli.admin.commands import COMMANDS, PROGRAM
from fetcher.errors import UsageError
from fetcher.formats.locations import shown
from fetcher.version import VERSION

_SECRET_KEY = re.compile(r"RW[A-Za-z0-9+/]{200}|PRIVATE KEY( BLOCK)?-----")


_ABOUT = """\
Publish signed releases for asfetch.

examples, in your project's checkout:
  asfetch-admin init                         set the project up, once
  asfetch-admin publish v1.0                 sign a release, or add your signature to it
  asfetch-admin status                       see what waits for signatures
  asfetch-admin revoke v1.0 --reason TEXT    take a release back"""


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message, f"see {self.prog} --help")


def _dispatch(arguments: list[str]) -> int:
    # Before anything reads them: a message about an argument repeats it, and a CI job's log may be public.
    if any(map(_SECRET_KEY.search, arguments)):
        raise UsageError(
            "an argument holds the text of a secret key, and only its file is taken",
            """in bash, a variable serves as a file this way: --key <(printf '%s\\n' "$KEY")""",
        )
    for name, module, purpose, specs in COMMANDS:
        if arguments[:1] == [name]:
            parser = _Parser(prog=f"{PROGRAM} {name}", description=purpose, allow_abbrev=False)
            for names, options in specs:
                parser.add_argument(*names, **options)
            parser.set_defaults(command=name)
            parsed = parser.parse_intermixed_args(arguments[1:])
            getattr(import_module(f"{__package__}.{module}"), name.replace("-", "_"))(parsed)
            return 0
    if arguments and not arguments[0].startswith("-"):
        from fetcher.cli.suggestions import command_hint

        raise UsageError(f"{shown(arguments[0])!r} is not a command", command_hint(PROGRAM, arguments[0]))
    top = _Parser(prog=PROGRAM, description=_ABOUT, formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, _, purpose, _ in COMMANDS:
        commands.add_parser(name, help=purpose, add_help=False)
    top.parse_known_args(arguments)
    raise UsageError("the command comes first")


def main() -> int:
    return terminal.run(PROGRAM, lambda: _dispatch(sys.argv[1:]))
