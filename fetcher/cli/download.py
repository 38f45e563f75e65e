"""`asfetch URL...`"""

from __future__ import annotations

import os
import sys
from contextlib import closing

from fetcher.cli.batch import Job, client_for, fetch_all
from fetcher.cli.flags import Invocation
from fetcher.cli.outcomes import console_for, gravest, refuse_all, tell
from fetcher.client.download import default_name
from fetcher.errors import AsfetchError, UsageError


def _jobs(invocation: Invocation) -> list[Job]:
    urls, outputs = invocation.operands, invocation.own.get("outputs", ())
    if set(outputs) <= {None}:
        outputs = [None] * len(urls)
    elif set(outputs) == {"-"}:
        outputs = ["-"] * len(urls)
    if len(outputs) != len(urls) or "" in outputs:
        raise UsageError("each URL needs one -o FILE or -O of its own", "--output-dir DIR takes several")
    if invocation.own.get("json") and {"-", "/dev/stdout"} & set(outputs):
        raise UsageError("--json and -o - both need standard output")
    folder = invocation.own.get("output_dir", "")
    return [
        Job(url, sys.stdout.buffer if output == "-" else os.path.join(folder, output or default_name(url)))
        for url, output in zip(urls, outputs, strict=True)
    ]


def download(invocation: Invocation) -> int:
    own, console = invocation.own, console_for(invocation)
    as_json = own.get("json", False)
    try:
        if invocation.mistake:
            raise invocation.mistake
        jobs = _jobs(invocation)
        with closing(client_for(invocation, console)) as client:
            create_dirs = "create_dirs" in own or "output_dir" in own
            outcomes = fetch_all(client, jobs, create_dirs=create_dirs, resume="resume" in own)
            return gravest([tell(job.url, outcome, console, as_json=as_json) for job, outcome in outcomes])
    except AsfetchError as error:
        return refuse_all(invocation.operands, error, as_json=as_json)
