"""What to type in place of a word that is no command, or of a release's page."""

from __future__ import annotations

from contextlib import suppress
from difflib import get_close_matches

from fetcher.cli.admin.commands import COMMANDS as ADMIN_COMMANDS
from fetcher.cli.admin.commands import PROGRAM as ADMIN
from fetcher.cli.usage import COMMANDS
from fetcher.errors import FormatError
from fetcher.formats.locations import parse_url
from fetcher.formats.lookups import lookup_at


def command_hint(program: str, word: str) -> str:
    """Names the nearest command of either program."""
    if word in ("help", "version"):
        return f"did you mean `{program} --{word}`?"
    if word in ("get", "fetch", "download"):
        return "to download, give the URL alone: `asfetch URL`"
    owners = {**dict.fromkeys(COMMANDS, "asfetch"), **{name: ADMIN for name, *_ in ADMIN_COMMANDS}}
    near = get_close_matches(word.lower(), owners, n=1, cutoff=0.7)
    return f"did you mean `{owners[near[0]]} {near[0]}`?" if near else f"see {program} --help"


def page_hint(url: str) -> str:
    """Empty unless the URL is that of a release's page."""
    with suppress(FormatError):
        if (lookup := lookup_at(parse_url(url))) and lookup.endpoint == "site":
            files = lookup.release(lookup.tag or "TAG").url
            return f"this is a release's page; give one of its files, such as {files}/FILE"
    return ""
