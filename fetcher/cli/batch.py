"""Several downloads side by side, reported in the order given."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from fetcher.cli.flags import Invocation
from fetcher.client.caller import OURSELVES, Caller
from fetcher.client.config import load_config
from fetcher.client.download import Client, Delivery
from fetcher.client.rules import make_rules
from fetcher.client.staging.target import Destination
from fetcher.errors import AsfetchError, UsageError
from fetcher.evidence.observer import Observer
from fetcher.net.parallel import each
from fetcher.net.settings import Settings

T = TypeVar("T")
Turn = Callable[[], None]
"""Blocks until every earlier job has ended."""

_AT_ONCE = 32


class Job(NamedTuple):
    url: str
    destination: Destination


def client_for(invocation: Invocation, observer: Observer) -> Client:
    config = load_config(invocation.own.get("config"))
    return Client(make_rules(**invocation.policy), Settings(**invocation.network), config, observer)


def check_count(client: Client, urls: int) -> None:
    if client.asked.hash and urls > 1:
        raise UsageError("--hash is the hash of one file, and several URLs were given")


def check_jobs(client: Client, jobs: Sequence[Job], caller: Caller = OURSELVES) -> None:
    check_count(client, len(jobs))
    urls: dict[str, str] = {}
    for url, destination in jobs:
        path = caller.path(destination) if isinstance(destination, str) else None
        if (
            path
            and not path.startswith(("/dev/fd/", "/dev/std"))
            and (os.path.isfile(path) or not os.path.exists(path))
        ):
            other = urls.setdefault(os.path.realpath(path), url)
            if other != url:
                raise UsageError(f"two URLs would be saved as {destination}", "give each an output of its own")


def side_by_side(jobs: Sequence[Job], work: Callable[[Job, Turn], T]) -> Iterator[T]:
    finished = [threading.Event() for _ in jobs]

    def call(number: int) -> T:
        def turn() -> None:
            for earlier in finished[:number]:
                earlier.wait()

        try:
            return work(jobs[number], turn)
        finally:
            finished[number].set()

    return (task.result() for task in each(call, range(len(jobs)), _AT_ONCE))


def fetch_all(
    client: Client, jobs: Sequence[Job], *, create_dirs: bool = False, resume: bool = False
) -> Iterator[tuple[Job, Delivery | AsfetchError]]:
    def fetch(job: Job, turn: Turn) -> tuple[Job, Delivery | AsfetchError]:
        try:
            return job, client.fetch(*job, create_dirs=create_dirs, resume=resume, turn=turn)
        except AsfetchError as error:
            return job, error

    check_jobs(client, jobs)
    return side_by_side(jobs, fetch)
