"""register, update and release."""

from __future__ import annotations

from argparse import Namespace

from fetcher.admin.indexing import hash_folder
from fetcher.cli.admin.workbench import Workbench


def register(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        bench.report(bench.desk.propose(arguments.url, bench.caller, update=False))


def update(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        bench.report(bench.desk.propose(arguments.url, bench.caller, update=True))


def release(arguments: Namespace) -> None:
    with Workbench(arguments) as bench:
        files = hash_folder(arguments.files) if arguments.files else []
        bench.report(bench.desk.release(arguments.url, bench.caller, arguments.checksums, files))
