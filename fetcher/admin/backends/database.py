"""Small SQLite files beside a mirror's repository."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from fetcher.errors import LocalFileError

T = TypeVar("T")


def _is_damage(error: BaseException) -> bool:
    """Its subclasses stand for locks, full disks and our own slips."""
    return type(error) is sqlite3.DatabaseError


class Database:
    """A `cache` can be rebuilt, so it starts over when it is damaged and lives in memory when it cannot be written."""

    def __init__(self, path: Path, schema: str, *, cache: bool) -> None:
        self._path = path
        self._schema = schema
        self._cache = cache
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    def _connect(self, path: Path | str) -> sqlite3.Connection:
        connection = sqlite3.connect(path, timeout=120, isolation_level=None, check_same_thread=False)
        try:
            connection.executescript(f"BEGIN IMMEDIATE; {self._schema}; COMMIT")
        except BaseException:
            connection.close()
            raise
        return connection

    def _open(self) -> sqlite3.Connection:
        try:
            self._path.parent.mkdir(exist_ok=True)
            return self._connect(self._path)
        except (OSError, sqlite3.DatabaseError) as error:
            if not self._cache:
                raise
            with suppress(OSError, sqlite3.DatabaseError):
                if _is_damage(error):
                    self._path.unlink()
                    return self._connect(self._path)
            return self._connect(":memory:")

    def _start_over(self, error: Exception) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        if _is_damage(error):
            with suppress(OSError):
                self._path.unlink()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                self._connection = self._connection or self._open()
                with self._connection:
                    self._connection.execute("BEGIN IMMEDIATE")
                    yield self._connection
            except (OSError, sqlite3.Error) as error:
                if self._cache:
                    self._start_over(error)
                raise LocalFileError(f"cannot use {self._path}: {error}") from None

    def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """One transaction of a cache. Damage may show only in mid-query, so it gets a second try."""
        with suppress(LocalFileError), self.transaction() as db:
            return work(db)
        with self.transaction() as db:
            return work(db)

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
                self._connection = None
