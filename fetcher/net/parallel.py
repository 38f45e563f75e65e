"""Requests side by side, and work done once however many threads ask for it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Generic, TypeVar

A = TypeVar("A")
T = TypeVar("T")


class Task(Generic[T]):
    """A call whose value or exception is kept for whoever waits for it."""

    def __init__(self, call: Callable[[], T]) -> None:
        self._call = call
        self._done = threading.Event()
        self._error: BaseException | None = None

    def run(self) -> None:
        try:
            self._value = self._call()
        except BaseException as error:
            self._error = error
        self._done.set()

    def start(self) -> Task[T]:
        # A daemon, so that Ctrl-C does not wait for a stalled server.
        threading.Thread(target=self.run, daemon=True).start()
        return self

    def result(self) -> T:
        self._done.wait()
        if self._error:
            raise self._error
        return self._value


def each(call: Callable[[A], T], items: Sequence[A], most: int = 256) -> list[Task[T]]:
    """Call with every item, `most` at a time. A single item runs in this thread."""

    def task(item: A) -> Task[T]:
        return Task(lambda: call(item))

    def work(queue: Iterator[Task[T]]) -> None:
        for next_task in queue:
            next_task.run()

    tasks = [task(item) for item in items]
    queue = iter(tasks)
    if len(tasks) == 1:
        work(queue)
    else:
        for _ in tasks[:most]:
            Task(lambda: work(queue)).start()
    return tasks


class Once(Generic[T]):
    """One outcome for each key, failures included."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, Task[T]] = {}

    def get(self, key: Hashable, call: Callable[[], T]) -> T:
        mine = Task(call)
        task = self._tasks.setdefault(key, mine)
        if task is mine:
            task.run()
        return task.result()
