"""`asfetch verify FILE --url URL`"""

from __future__ import annotations

from contextlib import closing

from fetcher.cli.batch import client_for
from fetcher.cli.flags import parse
from fetcher.cli.options import NETWORK_FLAGS
from fetcher.cli.outcomes import console_for, tell
from fetcher.cli.usage import VERIFY_FLAGS, command_help
from fetcher.errors import AsfetchError, UsageError

_ABOUT = """\
Check a file that is already here, as if it had been downloaded from URL.
With --mirror DIR, and --trust or a remembered project, nothing is fetched.
--checksums and --signature may be local files. With no --url, they are looked for beside FILE."""


def main(arguments: list[str]) -> int:
    invocation = parse(arguments, (*NETWORK_FLAGS, *VERIFY_FLAGS))
    if "help" in invocation.own:
        print(command_help("verify", VERIFY_FLAGS, _ABOUT))
        return 0
    url, console, as_json = invocation.own.get("url"), console_for(invocation), "json" in invocation.own
    if len(invocation.operands) != 1:
        raise UsageError("verify takes one FILE, and --url URL")
    (path,) = invocation.operands
    try:
        with closing(client_for(invocation, console)) as client:
            return tell(url or path, client.verify(path, url), console, as_json=as_json)
    except AsfetchError as error:
        error.hint = error.hint.removeprefix("nothing was downloaded").removeprefix("; ")
        return tell(url or path, error, console, as_json=as_json)
