"""curl's flags, outputs and exit codes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from itertools import zip_longest
from urllib.parse import urlsplit

from fetcher.client.download import default_name
from fetcher.errors import AsfetchError, FileTooLargeError, LocalFileError, NetworkError, UsageError
from fetcher.shims.batch import Job
from fetcher.shims.flags import Flag, Invocation, ignored, refused, store, switch
from fetcher.shims.lookup import Manner
from fetcher.shims.options import HELP_FLAG, NETWORK_FLAGS, OUTPUT_FLAGS, SIGNED_FLAGS, UNSIGNED_FLAGS, VERSION_FLAG
from fetcher.shims.standin import with_scheme
from fetcher.shims.write_out import checked_format
from fetcher.version import VERSION

# Scripts read the second word. It names the curl whose behaviour this follows.
VERSION_TEXT = f"""\
curl 7.88.1 (asfetch {VERSION}, a stand-in that verifies what it downloads)
Protocols: http https
Features: HTTPS-proxy IDN IPv6 Largefile SSL"""

_FAULTS = {
    "proxy": 56,
    "resolve": 6,
    "connect": 7,
    "protocol": 8,
    "cut": 18,
    "status": 22,
    "timeout": 28,
    "tls": 35,
    "redirects": 47,
    "certificate": 60,
}


def _method(invocation: Invocation, method: str) -> None:
    if method != "GET":
        raise UsageError(f"-X/--request {method} is not supported: asfetch only downloads")


FLAGS = (
    *OUTPUT_FLAGS,
    Flag("--remote-name-all", "-O for every URL", switch("own.remote_names")),
    Flag(
        "-w --write-out FORMAT", "print this after each URL, such as %{http_code}", store("own.format", checked_format)
    ),
    Flag("-f --fail --fail-with-body", "fail on an HTTP error; always on unless passed", switch("own.fail")),
    Flag("-L --location", "follow redirects; always on unless passed", switch("own.follow")),
    Flag("-I --head", "only the headers of a passed address", switch("own.head")),
    Flag("-i --include", "the headers and body of a passed address", switch("own.include")),
    Flag("-s --silent", "say nothing, unless verification fails", switch("own.quiet")),
    Flag("-S --show-error", "with -s, show every error", switch("own.show_error")),
    Flag("-v --verbose", "say each step", switch("own.verbose")),
    Flag("-# --progress-bar", "draw the bar even without a terminal", switch("own.bar")),
    Flag("--no-progress-meter", "", switch("own.bar", False)),
    Flag("-X --request METHOD", "", _method),
    ignored("-q --disable -Z --parallel --fail-early --ssl-revoke-best-effort"),
    *NETWORK_FLAGS,
    *SIGNED_FLAGS,
    *UNSIGNED_FLAGS,
    refused("-K --config FILE", "curl's configuration is not read; ASFETCH_CONFIG names asfetch's"),
    refused("-J --remote-header-name", "the server's name for a file is not signed; -O uses the URL's"),
    refused("-D --dump-header FILE", "headers cannot be verified"),
    refused("--json DATA", "asfetch only downloads"),
    HELP_FLAG,
    VERSION_FLAG,
)


def _remote_name(url: str) -> str:
    default_name(url)  # Refuses what is no safe name. curl then keeps the escapes.
    return urlsplit(url).path.rpartition("/")[2]


def _job(url: str, output: str | None, folder: str | None) -> Job:
    if output == "-":
        return Job(url, sys.stdout.buffer)
    name = output or _remote_name(url)
    return Job(url, f"{folder}/{name}" if folder else name)


def jobs(invocation: Invocation) -> list[Job]:
    own, urls = invocation.own, [with_scheme(url) for url in invocation.operands]
    outputs = own.get("outputs", ())[: len(urls)]
    if "" in outputs:
        raise UsageError("-o needs a file name")
    pairs = zip_longest(urls, outputs, fillvalue=None if "remote_names" in own else "-")
    return [_job(str(url), output, own.get("output_dir")) for url, output in pairs]


def prepare(invocation: Invocation) -> Manner:
    own = invocation.own
    invocation.network.setdefault("netrc", "off")
    return Manner(
        create_dirs="create_dirs" in own,
        resume="resume" in own,
        follow="follow" in own,
        fails_from=400 if "fail" in own else 1000,
        body="head" not in own,
        headers="head" in own or "include" in own,
    )


def exit_code(error: AsfetchError) -> int:
    if isinstance(error, NetworkError):
        return _FAULTS[error.fault]
    if isinstance(error, FileTooLargeError):
        return 63
    return 23 if isinstance(error, LocalFileError) else error.exit_code


def overall(codes: Sequence[int]) -> int:
    """curl would let a later success hide a failure."""
    return codes[-1]
