"""curl's outputs and exit codes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import TextIO
from urllib.parse import urlsplit

from fetcher.cli.batch import Job
from fetcher.cli.flags import Invocation
from fetcher.client.download import default_name
from fetcher.client.routing.answers import RequestOptions
from fetcher.errors import AsfetchError, FileTooLargeError, LocalFileError, NetworkError, UsageError
from fetcher.shims.command import with_scheme
from fetcher.shims.curl.flags import FLAGS as FLAGS
from fetcher.shims.curl.flags import VERSION_TEXT as VERSION_TEXT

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


def _remote_name(url: str) -> str:
    default_name(url)  # Refuses what is no safe name. curl then keeps the escapes.
    return urlsplit(url).path.rpartition("/")[2]


def _job(url: str, output: str | None, folder: str | None, stdout: TextIO) -> Job:
    if output == "-":
        return Job(url, stdout.buffer)
    name = output or _remote_name(url)
    return Job(url, f"{folder}/{name}" if folder else name)


def jobs(invocation: Invocation) -> list[Job]:
    own, urls = invocation.own, [with_scheme(url) for url in invocation.operands]
    outputs = own.get("outputs", ())[: len(urls)]
    if "" in outputs:
        raise UsageError("-o needs a file name")
    pairs = zip_longest(urls, outputs, fillvalue=None if "remote_names" in own else "-")
    return [_job(str(url), output, own.get("output_dir"), invocation.process.stdout) for url, output in pairs]


def prepare(invocation: Invocation) -> RequestOptions:
    own = invocation.own
    invocation.network.setdefault("netrc", "off")
    return RequestOptions(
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
