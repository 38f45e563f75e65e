"""`asfetch run [OPTIONS] SCRIPT|URL [ARGS...]`"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from fetcher.cli import terminal
from fetcher.cli.batch import client_for
from fetcher.cli.flags import Invocation, Process, parse
from fetcher.cli.outcomes import console_for, gravest
from fetcher.cli.terminal import say
from fetcher.cli.usage import RUN_FLAGS, command_help
from fetcher.client.download import default_name
from fetcher.client.routing.answers import RequestOptions
from fetcher.client.routing.route import Route
from fetcher.client.routing.run_project import Hold
from fetcher.client.staging.target import Target
from fetcher.errors import AsfetchError, FormatError, LocalFileError, NotSignedError, UsageError
from fetcher.formats.address import Address
from fetcher.formats.locations import Location, parse_url
from fetcher.net.forges.github import GITHUB, GITHUB_RAW
from fetcher.shims.curl import main as curl
from fetcher.shims.run.ledger import entry_for
from fetcher.shims.run.process import command_for, execute, install_shims
from fetcher.shims.run.server import serving
from fetcher.shims.run.session import SCRIPT_CHECKS, SCRIPT_CREDENTIALS, Run
from fetcher.shims.run.summary import remedy, summarise
from fetcher.shims.wget import main as wget

_ABOUT = """\
Run an install script whose curl and wget verify what they download. A URL is verified first.
Options go before the script; --hash, --minisign-key and logins are for the script alone.
This is no sandbox: the script can do whatever you can."""
# A hidden name outlives the `rm -rf /tmp/*` that many installers end with.
_HIDDEN = ".asfetch-run-"


def _check(invocation: Invocation, is_remote: bool) -> None:
    if os.name != "posix":
        raise UsageError("asfetch run needs a POSIX system, such as WSL")
    if not is_remote and (invocation.policy.keys() & SCRIPT_CHECKS or invocation.network.keys() & SCRIPT_CREDENTIALS):
        raise UsageError("--hash, --minisign-key, headers and logins apply only to a script that is given as a URL")


def _repository_of(url: str) -> Location | None:
    """GitHub serves a repository's files from another host."""
    with suppress(FormatError):
        if (place := parse_url(url)).root == GITHUB_RAW and len(place.parts) > 2:
            return parse_url(GITHUB.join(*place.parts[:2]).url)
    return None


@contextmanager
def _place_for_script(url: str) -> Iterator[Path]:
    """Some scripts install beside themselves. What they put there is kept."""
    name = default_name(url) if Address(url).names_file else "script"
    folder = Path(tempfile.mkdtemp(prefix=_HIDDEN)).absolute()
    try:
        yield folder / name
    finally:
        with suppress(OSError):
            (folder / name).unlink(missing_ok=True)
            folder.rmdir()
        if folder.exists():
            say(f"asfetch run: WARNING: the script left files beside itself, in the temporary folder {folder}")
            say("  hint: to have them elsewhere, download the script there with asfetch, and run that copy")


def _fetch_script(invocation: Invocation, run: Run, url: str, path: Path) -> str:
    """Its project becomes the run's."""
    console, policy = console_for(invocation), invocation.policy
    run.project = run.project or _repository_of(url)
    if own_check := policy.keys() & SCRIPT_CHECKS:
        own_check |= {"signature", "mirrors"} if "minisign_key" in own_check else set()
        invocation.policy = {name: policy[name] for name in policy.keys() & own_check}
        client, run_rules = client_for(invocation, console), run.run_rules._replace(project=None)
    else:
        client, run_rules = run.client(invocation, [url], console), run.run_rules
        hints = client.asked.hints._replace(signatures=policy.get("signature", ()))
        client = client.asking(hints=hints, for_script=False)  # The flags are for the script's own URL too.
    hold: Hold = "only" if run_rules.hold == "named" else "implied"
    with closing(client):
        served = Route(
            client,
            Target(path),
            RequestOptions(),
            run_rules._replace(looks_up=False, prefixes=(), hold=hold),
        ).run(url)
    console.finished(url)
    run.note(entry_for(url, served))
    if served.error:
        raise served.error
    if served.delivery and served.delivery.result.project and served.delivery.result.level == "signed":
        run.project = run.project or parse_url(served.delivery.result.project)
    return str(path)


def _call(run: Run, words: list[str], process: Process) -> int:
    try:
        return {"curl": curl, "wget": wget}[words[0]].main(words[1:], run, process)  # type: ignore[no-any-return]
    except OSError:  # Even its errors cannot be written.
        return LocalFileError.exit_code
    except Exception as error:
        terminal.report(f"asfetch {words[0]}", terminal.internal_error(error), process.stderr)
        return AsfetchError.exit_code


def _run(invocation: Invocation, run: Run, script: str, rest: list[str]) -> int:
    with tempfile.TemporaryDirectory(prefix=_HIDDEN, ignore_cleanup_errors=True) as name:
        folder = Path(name).absolute()
        path = install_shims(folder)
        with serving(folder, partial(_call, run)), ExitStack() as stack:
            if "://" in script:
                script = _fetch_script(invocation, run, script, stack.enter_context(_place_for_script(script)))
            code = execute([*command_for(script), *rest], path)
        if not (folder / "bin" / "curl").exists():  # From then on its curl was the real one.
            raise LocalFileError(
                f"cannot tell what the script downloaded: {folder} was removed or damaged",
                "if the script empties the temporary folder, set TMPDIR to another",
            )
    return code


def main(arguments: list[str]) -> int:
    invocation = parse(arguments, RUN_FLAGS, stop_at_operand=True)
    if "help" in invocation.own:
        print(command_help("run", RUN_FLAGS, _ABOUT))
        return 0
    if not invocation.operands:
        raise UsageError("no script given", "usage: asfetch run [OPTIONS] SCRIPT|URL [ARGS...]")
    script, *rest = invocation.operands
    is_remote, options = "://" in script, arguments[: len(arguments) - len(invocation.operands)]
    _check(invocation, is_remote)
    # What is shared by several calls is told here, where the script cannot hide it.
    shared = console_for(invocation)
    shared.quiet = "verbose" not in invocation.own
    with closing(Run(invocation, shared, script_is_url=is_remote)) as run:
        advise = partial(remedy, options=options, operands=invocation.operands, lock=run.config.rules.lock)
        try:
            code = _run(invocation, run, script, rest[1:] if rest[:1] == ["--"] else rest)
        except NotSignedError as error:
            hint = advise(run.ledger, passable=False) or error.hint
            raise NotSignedError(f"the script was not run: {error}", hint, error.details * (not hint)) from None
        entries = list(run.ledger)
    verdict = gravest(entry.verdict for entry in entries)
    summarise(entries, quiet="quiet" in invocation.own, own=int(is_remote))
    if verdict and verdict != code:
        say(f"asfetch run: the script exited with {code}, but a download was refused: exiting with {verdict}")
    if verdict == NotSignedError.exit_code and (hint := advise(entries, passable=True)):
        say(f"  hint: {hint}")
    return verdict or code
