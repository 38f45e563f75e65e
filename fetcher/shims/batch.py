"""Several downloads side by side, reported in the order given."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fetcher.client.config import load_config
from fetcher.client.download import Client, Delivery
from fetcher.client.observer import Observer
from fetcher.client.policy import make_policy
from fetcher.client.staging import Destination
from fetcher.errors import AsfetchError, UsageError
from fetcher.net.parallel import each
from fetcher.net.settings import Settings
from fetcher.shims.flags import Invocation

_AT_ONCE = 32


class Job(NamedTuple):
    url: str
    destination: Destination


def client_for(invocation: Invocation, observer: Observer) -> Client:
    config = load_config(invocation.own.get("config"))
    return Client(make_policy(**invocation.policy), Settings(**invocation.network), config, observer)


def _check_distinct(jobs: Sequence[Job]) -> None:
    urls: dict[str, str] = {}
    for url, destination in jobs:
        if isinstance(destination, str) and (os.path.isfile(destination) or not os.path.exists(destination)):
            other = urls.setdefault(os.path.realpath(destination), url)
            if other != url:
                raise UsageError(f"two URLs would be saved as {destination}", "give each its own -o")


def fetch_all(
    client: Client, jobs: Sequence[Job], *, create_dirs: bool = False, resume: bool = False
) -> Iterator[tuple[Job, Delivery | AsfetchError]]:
    _check_distinct(jobs)
    finished = [threading.Event() for _ in jobs]

    def fetch(number: int) -> Delivery | AsfetchError:
        def turn() -> None:
            for earlier in finished[:number]:
                earlier.wait()

        try:
            return client.fetch(*jobs[number], create_dirs=create_dirs, resume=resume, turn=turn)
        except AsfetchError as error:
            return error
        finally:
            finished[number].set()

    for job, task in zip(jobs, each(fetch, range(len(jobs)), _AT_ONCE), strict=True):
        yield job, task.result()
