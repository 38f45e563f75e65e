"""`asfetch inspect URL...`"""

from __future__ import annotations

import shlex
import sys
from contextlib import closing

from fetcher.cli import terminal
from fetcher.cli.batch import check_count, client_for
from fetcher.cli.flags import parse
from fetcher.cli.outcomes import console_for, failure_json, gravest, refuse_all, tell
from fetcher.cli.progress import Console
from fetcher.cli.usage import DOWNLOAD_FLAGS, INSPECT_FLAGS, command_help
from fetcher.client.checks import Check
from fetcher.client.download import Client
from fetcher.errors import AsfetchError, NotSignedError, UsageError
from fetcher.evidence.claims import Download
from fetcher.formats.address import Address
from fetcher.formats.locations import shown
from fetcher.net.parallel import each
from fetcher.trust.demands import UnsignedProjectError

_ABOUT = """\
Do all that a download does but fetch the file: say who vouches for it, and for which checksum.
For a project that does not sign for asfetch, list what its release carries and the command for each."""
_ADVICE = "this is the host's word: take keys and identities from the project's own site or repository"


def _show_check(url: str, check: Check, *, as_json: bool) -> None:
    digest = None if check.needs_file else check.expected.hashes.get(check.algorithm)
    project = check.project and check.project.url
    if as_json:
        about = {"url": shown(url), "path": None, "level": check.level, "project": project}
        file = {"algorithm": check.algorithm, "digest": digest, "size": check.expected.size}
        terminal.show_json({**about, "signers": check.proven_signers, **file})
        return
    checksum = f"{check.algorithm}:{digest}" if digest else "only the file can tell"
    terminal.show(str(Address(url)))
    for title, text in (
        ("level", check.level),
        ("project", project),
        ("evidence", check.basis),
        ("checksum", checksum),
    ):
        if text:
            terminal.show(f"  {title:9} {text}")


def _show_offers(client: Client, url: str, unsigned: UnsignedProjectError, console: Console, *, as_json: bool) -> int:
    from fetcher.evidence.survey import survey

    address = Address(url)
    offers, failure = survey(client.context, Download(*client.resolved(address)))
    if failure:
        console.warning(f"there may be more: {failure}")
    if offers and offers[-1].level == "checksum":
        try:
            client.asking(allow_unsigned=True).demands(address)
        except AsfetchError as doubt:
            console.warning(f"a checksum alone will not do: {doubt}")
            offers[-1] = offers[-1]._replace(flags=())
    # A login or a query is never printed, and the host may need it.
    typed = url if str(address) == url else "URL"
    commands = [shlex.join(("asfetch", *offer.flags, typed)) if offer.flags else None for offer in offers]
    error = NotSignedError(str(unsigned), _ADVICE if offers else "nothing else was found; --hash takes a checksum")
    if as_json:
        rows = zip(offers, commands, strict=True)
        carries = [{"level": offer.level, "about": offer.about, "command": command} for offer, command in rows]
        terminal.show_json({**failure_json(url, error), "carries": carries})
    elif offers:
        terminal.show(f"{address} comes with:")
        for offer, command in zip(offers, commands, strict=True):
            terminal.show(f"  {offer.about}")
            terminal.show(f"    {command or 'asfetch cannot check that'}")
    sys.stdout.flush()
    terminal.report("asfetch", error)
    return error.exit_code


def _inspect(client: Client, urls: list[str], console: Console, *, as_json: bool) -> int:
    codes = []
    for url, task in zip(urls, each(lambda url: client.plan(Address(url), preview=True), urls, 8), strict=True):
        try:
            try:
                _show_check(url, task.result().check, as_json=as_json)
            except UnsignedProjectError as unsigned:
                codes.append(_show_offers(client, url, unsigned, console, as_json=as_json))
        except AsfetchError as error:
            codes.append(tell(url, error, console, as_json=as_json))
    return gravest(codes)


def main(arguments: list[str]) -> int:
    invocation = parse(arguments, DOWNLOAD_FLAGS)
    if "help" in invocation.own:
        print(command_help("inspect", INSPECT_FLAGS, _ABOUT))
        return 0
    urls, console, as_json = invocation.operands, console_for(invocation), "json" in invocation.own
    if not urls:
        raise UsageError("no URL given", "usage: asfetch inspect [OPTIONS] URL...")
    try:
        if invocation.mistake:
            raise invocation.mistake
        with closing(client_for(invocation, console)) as client:
            check_count(client, len(urls))
            return _inspect(client, urls, console, as_json=as_json)
    except AsfetchError as error:
        return refuse_all(urls, error, as_json=as_json)
