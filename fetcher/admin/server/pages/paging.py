"""Lists that cost a page about the same, however much the mirror holds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar
from urllib.parse import urlencode

from fetcher.admin.store.objects import View
from fetcher.errors import AsfetchError
from fetcher.limits import KIB, LIMITS, MIB

A = TypeVar("A")
T = TypeVar("T")

ROWS = 50
# A list ends early once it has read this much. Each file and folder counts for a little, however small it is.
_BUDGET = 2 * MIB
_LEAST_COST = 2 * KIB
_NUMBER = re.compile(r"([0-9]+)")


class MeteredView(View):
    spent = 0

    def read(self, path: str) -> bytes | None:
        data = super().read(path)
        self.spent += max(_LEAST_COST, len(data or b""))
        return data

    def folders(self, folder: str) -> list[str]:
        self.spent += _LEAST_COST
        return super().folders(folder)


@dataclass(frozen=True)
class Listing(Generic[T]):
    rows: list[T]
    more: str
    """The link to the rows that follow, if any may."""
    total: int | None = None


def _order(folder: str) -> tuple[list[str | int], str]:
    """By its name, with v1.9 before v1.10."""
    name = folder.rpartition("/")[2]
    return [int(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(name))], name


def walk(view: View, top: str, enter: Callable[[str], bool], after: str, *, reverse: bool = False) -> Iterator[str]:
    """The folders below `top`, each before its own, from the one that follows `top/after`. That need not exist."""
    first, _, rest = after.partition("/")
    mark = _order(first)
    with suppress(AsfetchError):  # One damaged folder must not hide the others.
        for order, folder in sorted(((_order(folder), folder) for folder in view.folders(top)), reverse=reverse):
            is_new = not first or (order < mark if reverse else order > mark)
            if is_new:
                yield folder
            if (is_new or order == mark) and enter(folder):
                yield from walk(view, folder, enter, "" if is_new else rest, reverse=reverse)


class Pager:
    """Each list of a page has a name, under which the query says where it goes on."""

    def __init__(self, view: MeteredView, query: Mapping[str, str]) -> None:
        self._view = view
        self._query = query

    def _take(self, name: str, items: Iterable[tuple[object, A]], row: Callable[[A], T | None]) -> tuple[list[T], str]:
        """Each item comes with the position that follows it."""
        rows: list[T] = []
        limit, done = self._view.spent + _BUDGET, None
        for position, item in items:
            if done is not None and (len(rows) >= ROWS or self._view.spent > limit):
                return rows, f"?{urlencode({name: done}, errors='replace')}#{name}"
            if (made := row(item)) is not None:
                rows.append(made)
            done = position
        return rows, ""

    def items(self, name: str, items: Sequence[A], row: Callable[[A], T]) -> Listing[T]:
        asked = self._query.get(name, "")
        start = int(asked) if re.fullmatch(r"[0-9]{1,9}", asked) else 0
        return Listing(*self._take(name, enumerate(items[start:], start + 1), row), len(items))

    def folders(
        self,
        name: str,
        top: str,
        enter: Callable[[str], bool],
        row: Callable[[str], T | None],
        *,
        reverse: bool = False,
    ) -> Listing[T]:
        found = walk(self._view, top, enter, self._query.get(name, "")[: LIMITS.mirror_path], reverse=reverse)
        return Listing(*self._take(name, ((folder.removeprefix(top).lstrip("/"), folder) for folder in found), row))
