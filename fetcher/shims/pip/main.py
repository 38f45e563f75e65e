"""`asfetch pip install|download ...`"""

from __future__ import annotations

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from fetcher.cli import terminal
from fetcher.cli.flags import Invocation, parse
from fetcher.cli.progress import Console
from fetcher.cli.usage import PIP_WRAPPER_FLAGS, command_help
from fetcher.client.config import Config, load_config
from fetcher.client.download import Client
from fetcher.client.pypi.indexes import Indexes
from fetcher.client.pypi.verifier import Verifier
from fetcher.client.rules import make_rules
from fetcher.errors import UsageError
from fetcher.net.settings import Settings
from fetcher.shims.pip.install import Installation, Row
from fetcher.shims.pip.options import PIP_FLAGS, UV_FLAGS, Options
from fetcher.shims.pip.pip_tool import Pip
from fetcher.shims.pip.server import Server
from fetcher.shims.pip.tool import Tool
from fetcher.shims.pip.uv_tool import Uv

_COMMANDS = ("install", "download")
_ABOUT = """\
Run the pip on PATH with verified files only. A package must come from a signed URL, be
listed under [packages] in the configuration, or be pinned with --hash or a pylock.toml.
Anything else is listed and refused. Options that are not below are pip's own."""


def _parse(arguments: list[str]) -> Invocation:
    # A subcommand that is refused may have options that we do not know.
    if arguments and not arguments[0].startswith("-"):
        _check_command(arguments[0])
    return parse(arguments, (*(UV_FLAGS if "--uv" in arguments else PIP_FLAGS), *PIP_WRAPPER_FLAGS))


def _check_command(command: str) -> None:
    if command not in _COMMANDS:
        raise UsageError(f"`pip {command}` is not supported: only install and download are", "run pip itself for that")


def _verifier(invocation: Invocation, tool: Tool, console: Console, folder: Path, stack: ExitStack) -> Verifier:
    settings = Settings(**invocation.network, proxy=tool.effective.proxy)

    def client(config: Config, *, allow_unsigned: bool) -> Client:
        asked = make_rules(**invocation.policy, allow_unsigned=allow_unsigned)
        return stack.enter_context(closing(Client(asked, settings, config, console)))

    # Here --allow-unsigned lets in far more than checksums, so the configuration's does not stand for it.
    config = load_config(invocation.own.get("config")).without(allow_unsigned=False)
    lenient = client(config, allow_unsigned=True) if "allow_unsigned" in invocation.own else None
    indexes = Indexes(tool.server.places, tool.index_settings, settings, tool.python)
    return Verifier(client(config, allow_unsigned=False), lenient, stack.enter_context(closing(indexes)), folder)


def _summarise(rows: list[Row], program: str, code: int) -> None:
    ending = f"{program} then failed with exit code {code}" if code else f"{program} is done"
    if rows or not code:
        terminal.say(f"asfetch: what was checked; {ending}" if rows else "asfetch: no requirement applies here")
    for level, what, basis in rows:
        terminal.say(f"  {level:10} {what}: {basis}")


def main(arguments: list[str]) -> int:
    invocation = _parse(arguments)
    if "help" in invocation.own:
        print(command_help("pip", PIP_WRAPPER_FLAGS, _ABOUT))
        return 0
    if not invocation.operands:
        raise UsageError("pip needs a command: install or download", "see asfetch pip --help")
    command, *operands = invocation.operands
    _check_command(command)
    options = Options(invocation.own.get("options", ()))
    # No bar: it would still be on the screen when pip starts to write.
    console = Console(quiet=options.has("quiet"), verbose=options.has("verbose"), bar=False)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="asfetch-", ignore_cleanup_errors=True)))
        server, fenced = stack.enter_context(Server()), "allow_unsigned" not in invocation.own
        tool = (Uv if "uv" in invocation.own else Pip)(command, options, server, folder, fenced=fenced)
        if not operands and not tool.effective.has("requirement", "editable"):
            raise UsageError(f"nothing to {command}: name a package, a URL or -r FILE")
        installation = Installation(operands, tool, _verifier(invocation, tool, console, folder, stack))
        code = installation.run()
        _summarise(list(installation.summary()), tool.program, code)
    return code
