"""Who asks for what, as far as the metadata seen so far tells. It chooses nothing: the installer does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from fetcher.client.pypi.archives import Metadata
from fetcher.client.pypi.requirements import Wanted, parse_dependency
from fetcher.errors import UsageError


class Needs:
    """Each method yields the requirements that come into force by it."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self.wants: dict[str, list[Wanted]] = defaultdict(list)
        self._extras: dict[str, set[str]] = {}
        self._waiting: dict[str, dict[Metadata, list[Wanted]]] = defaultdict(dict)

    def want(self, wanted: Wanted) -> Iterator[Wanted]:
        self.wants[wanted.name].append(wanted)
        if wanted.name not in self._extras or not wanted.extras <= self._extras[wanted.name]:
            self._extras.setdefault(wanted.name, set()).update(wanted.extras)
            for waiting in list(self._waiting[wanted.name].values()):
                yield from self._release(wanted.name, waiting)

    def learn(self, package: Metadata) -> Iterator[Wanted]:
        if package not in self._waiting[package.name]:
            waiting = self._waiting[package.name][package] = list(_dependencies(package))
            yield from self._release(package.name, waiting) if package.name in self._extras else ()

    def _release(self, name: str, waiting: list[Wanted]) -> list[Wanted]:
        due = [wanted for wanted in waiting if wanted.applies(self._environment, self._extras[name])]
        waiting[:] = [wanted for wanted in waiting if not any(wanted is other for other in due)]
        return due


def _dependencies(package: Metadata) -> Iterator[Wanted]:
    for text in package.requires:
        try:
            yield parse_dependency(text, package, f"needed by {package.name} {package.version}")
        except UsageError:
            if "@" in text:  # An installer may be laxer than we are. With no URL, it has only our index to ask.
                raise
