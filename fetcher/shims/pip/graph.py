"""What is wanted of each package, given the ones chosen so far."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from packaging.specifiers import SpecifierSet

from fetcher.errors import UsageError
from fetcher.shims.pip.requirements import Wanted, parse_dependency
from fetcher.shims.pip.supply import Package

Wants = dict[str, list[Wanted]]


def walk(
    roots: Iterable[Wanted],
    constraints: Iterable[Wanted],
    chosen: Mapping[str, Package],
    environment: Mapping[str, str],
) -> Wants:
    """Breadth first, so that a package comes before its dependencies."""
    wants: Wants = {}
    followed: set[tuple[str, str]] = set()
    queue = deque(roots)
    while queue:
        wanted = queue.popleft()
        wants.setdefault(wanted.name, []).append(wanted)
        if package := chosen.get(wanted.name):
            name, version, requires = package.metadata
            for text in requires:
                if (name, text) not in followed:
                    dependency = parse_dependency(text, name, f"needed by {name} {version}")
                    if dependency.applies(environment, wanted.extras):
                        followed.add((name, text))
                        queue.append(dependency)
    for constraint in constraints:
        if constraint.name in wants:
            wants[constraint.name].append(constraint)
    return wants


def specifier_of(wants: Iterable[Wanted]) -> SpecifierSet:
    return SpecifierSet(",".join(str(wanted.specifier) for wanted in wants))


def direct_of(wants: Sequence[Wanted]) -> Wanted | None:
    """The one that names a source. The user's word outranks a package's."""
    direct = [wanted for wanted in wants if wanted.source]
    direct = [wanted for wanted in direct if not wanted.parent] or direct
    if len({wanted.source for wanted in direct}) > 1:
        raise UsageError(f"{direct[0].name} is asked for from two places", details=reasons(direct))
    return direct[0] if direct else None


def reasons(wants: Iterable[Wanted]) -> list[str]:
    return [f"{wanted} ({wanted.origin})" for wanted in wants]
