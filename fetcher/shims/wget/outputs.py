"""wget's outputs and exit codes."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from contextlib import ExitStack

from fetcher.cli.batch import Job
from fetcher.cli.flags import Invocation, Process
from fetcher.client.download import default_name
from fetcher.client.routing.answers import RequestOptions
from fetcher.errors import AsfetchError, LocalFileError, NetworkError, UsageError, local_io, typed_by_user
from fetcher.formats.address import Address
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS
from fetcher.shims.command import with_scheme
from fetcher.shims.wget.flags import FLAGS as FLAGS
from fetcher.shims.wget.flags import VERSION_TEXT as VERSION_TEXT

_FAULTS = {"certificate": 5, "status": 8, "redirects": 8}


def _listed_urls(path: str | None, process: Process) -> list[str]:
    if path is None:
        return []
    with local_io(f"read {path}"), ExitStack() as stack:
        file = process.stdin if path == "-" else stack.enter_context(open(path, "rb", opener=process.caller.open))
        data = file.read(LIMITS.document + 1) if file else b""
    with typed_by_user():
        check_size(data, path, LIMITS.document)
    return os.fsdecode(data).split()


def _own_name(url: str, invocation: Invocation, taken: list[str]) -> str:
    own = invocation.own
    path = os.path.join(own.get("folder", ""), default_name(url) if Address(url).names_file else "index.html")
    if own.keys() & {"resume", "replace", "keep"}:
        return path
    names = itertools.chain([path], (f"{path}.{number}" for number in itertools.count(1)))
    return next(
        name for name in names if name not in taken and not os.path.lexists(invocation.process.caller.path(name))
    )


def jobs(invocation: Invocation) -> list[Job]:
    urls = [
        with_scheme(url)
        for url in (*invocation.operands, *_listed_urls(invocation.own.get("input"), invocation.process))
    ]
    output = os.devnull if "spider" in invocation.own else invocation.own.get("output")
    if output == "":
        raise UsageError("-O needs a file name")
    if output not in (None, "-", os.devnull) and len(urls) > 1:
        raise UsageError("-O FILE is not supported with several URLs", "-O - joins them on standard output")
    if output:
        return [Job(url, invocation.process.stdout.buffer if output == "-" else output) for url in urls]
    names: list[str] = []
    for url in urls:
        names.append(_own_name(url, invocation, names))
    return list(map(Job, urls, names))


def prepare(invocation: Invocation) -> RequestOptions:
    own, network = invocation.own, invocation.network
    for prefix in ("", "proxy_"):
        if f"{prefix}user" in own:
            network[f"{prefix}user"] = f"{own[f'{prefix}user']}:{own.get(f'{prefix}password', '')}"
    return RequestOptions(
        create_dirs="output" not in own,
        resume="resume" in own,
        keep_existing="keep" in own,
        follow=network.get("max_redirects") != 0,
        body="spider" not in own,
    )


def exit_code(error: AsfetchError) -> int:
    if isinstance(error, NetworkError):
        return 6 if error.status == 401 else _FAULTS.get(error.fault, 4)
    return 3 if isinstance(error, LocalFileError) else error.exit_code


def overall(codes: Sequence[int]) -> int:
    return min(codes)
