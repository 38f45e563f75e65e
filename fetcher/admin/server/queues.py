"""Sharing out threads, so that slow requests hold up only their own kind in their own project."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from anyio import CapacityLimiter, Semaphore, to_thread
from starlette.exceptions import HTTPException

T = TypeVar("T")

POOL_THREADS = 32
PROJECT_THREADS = 4
MOST_IN_LINE = 256


class Queues:
    """Each route has a pool of threads, and each project a queue for it. A request that waits holds no thread.

    Only the event loop's thread calls it.
    """

    def __init__(self) -> None:
        self._pools: dict[str, CapacityLimiter] = defaultdict(lambda: CapacityLimiter(POOL_THREADS))
        self._lines: dict[tuple[str, ...], Semaphore] = defaultdict(lambda: Semaphore(PROJECT_THREADS))
        self._lengths: Counter[tuple[str, ...]] = Counter()

    @asynccontextmanager
    async def _turn(self, line: tuple[str, ...]) -> AsyncIterator[None]:
        self._lengths[line] += 1
        try:
            async with self._lines[line]:
                yield
        finally:
            self._lengths[line] -= 1
            if not self._lengths[line]:
                del self._lengths[line], self._lines[line]

    async def run(self, route: str, project: str, client: str, work: Callable[[], T]) -> T:
        # Each address lines up by itself first, or a stranger's backlog would stand before the project's maintainers.
        own = (route, project, client)
        if self._lengths[own] >= MOST_IN_LINE:
            raise HTTPException(429, "too many of your requests for this project are waiting", {"Retry-After": "5"})
        async with self._turn(own), self._turn((route, project)):
            return await to_thread.run_sync(work, limiter=self._pools[route])
