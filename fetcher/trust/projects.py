"""Which project a release belongs to, and whether that project signs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from fetcher.errors import AsfetchError, FormatError, NetworkError, NotSignedError, UsageError, VerificationError
from fetcher.formats.layout import SIGNERS
from fetcher.formats.locations import Location
from fetcher.formats.signers import parse_signers
from fetcher.formats.text import looks_like_html
from fetcher.trust.chain import Anchor, Memory, web_mirrors
from fetcher.trust.rules import Configured, respelt


class Facts(Protocol):
    """What is remembered and what others said. A fact may cost a request, so it is read only where it matters."""

    def spelled(self, release: Location) -> Location | None:
        """The project that the address alone tells."""

    def remembered(self, place: Location) -> dict[Location, Memory]:
        """The remembered projects that hold the place, in any spelling."""

    def origins(self, places: Sequence[Location]) -> list[bytes | AsfetchError | None]:
        """For each place its signers file, None for a plain no, or why there was no answer."""

    def release_signers(self, release: Location, mirrors: Sequence[str]) -> bytes | NetworkError | None:
        """The release's signers file, from the first of these mirrors that has one."""


class DoubtError(NetworkError):
    """A look-up for a signers file was barred or turned away, so no weaker check applies."""


class Found(NamedTuple):
    project: Location
    by: Literal["user", "origin", "mirror", "default"]
    """`default`: nothing shows that it signs."""
    doubt: AsfetchError | None = None
    """What stands against calling it unsigned."""


class _Search:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self.doubt: AsfetchError | None = None

    def _serves(self, place: Location, answer: bytes | AsfetchError | None) -> bool:
        if isinstance(answer, bytes) and looks_like_html(answer):
            answer = NetworkError(f"{place.join(SIGNERS)} answered with an HTML page")
        if not isinstance(answer, AsfetchError):
            return answer is not None
        # A server that is down says nothing. One that bars a folder, or redirects out of it, does not serve it.
        barred = isinstance(answer, NetworkError) and (answer.fault == "protocol" or answer.status in (400, 401, 403))
        if not barred and type(answer) is not VerificationError:
            raise answer
        self.doubt = self.doubt or DoubtError(f"cannot tell whether the project signs its releases: {answer}")
        return False

    def first_that_signs(self, places: Sequence[Location]) -> Location | None:
        answers = zip(places, self._facts.origins(places), strict=True)
        return next((place for place, answer in answers if self._serves(place, answer)), None)


def _named_by_anchor(release: Location, anchor: Anchor, mirrors: Sequence[str], facts: Facts) -> Found | None:
    """With --trust a mirror may name the project: the anchor then has to bear it out."""
    if anchor.file and anchor.file.project in (*release.ancestors(), release) and anchor.file.project:
        return Found(anchor.file.project, "user")
    signers_file = facts.release_signers(release, mirrors or web_mirrors([anchor.file] if anchor.file else []))
    project = (
        parse_signers(signers_file, "the release's signers file").project if isinstance(signers_file, bytes) else None
    )
    if project and not project.contains(release):
        raise VerificationError(f"the release's signers file is for another project, {project}")
    return project and Found(project, "mirror")


def _spelled(project: Location, anchor: Anchor | None, facts: Facts, doubt: AsfetchError | None) -> Found:
    if anchor and (not anchor.file or anchor.file.project in (None, project)):
        return Found(project, "user")
    (answer,) = facts.origins([project])
    if isinstance(answer, AsfetchError):
        raise answer
    return Found(project, "default" if answer is None else "origin", doubt)


def _check_own_folder(signing: Location, release: Location, facts: Facts) -> None:
    """A release's folder may hold a copy of its project's file, which does not make it a project."""
    (copy,) = facts.origins([release]) if signing == release else (None,)
    if isinstance(copy, bytes) and parse_signers(copy, "the origin's signers file").project not in (None, release):
        raise NotSignedError(f"{release} holds another project's signers file, so no weaker check applies there")


def find_project(
    release: Location,
    known: Sequence[Location],
    suggested: Sequence[Location],
    anchor: Anchor | None,
    mirrors: Sequence[str],
    facts: Facts,
) -> Found:
    """`known` projects are pinned or remembered. `suggested` ones are only named, and must not hide one that signs."""
    if known:
        return Found(known[0], "user")
    named = anchor and anchor.file and anchor.file.project
    if anchor and (meant := [place for place in suggested if named in (None, place)]):
        return Found(meant[0], "user")
    search, spelled = _Search(facts), facts.spelled(release)
    if signing := search.first_that_signs([place for place in suggested if place != spelled]):
        return Found(signing, "origin")
    if spelled:
        return _spelled(spelled, anchor, facts, search.doubt)
    if anchor and (found := _named_by_anchor(release, anchor, mirrors, facts)):
        return found
    if signing := search.first_that_signs([*release.ancestors(), release]):
        _check_own_folder(signing, release, facts)
        return Found(signing, "origin")
    return Found(release.root, "default", search.doubt)


def named_project(
    named: Sequence[Location], known: Sequence[Location], release: Location, facts: Facts, *, pinned: bool
) -> Found:
    """The user's word is the only candidate: whatever its origin answers, the download's host has no say."""
    project = named[0]
    holders = (place for place in known if place == release or place.contains(release))
    if other := next((place for place in (*named, *holders) if place != project), None):
        raise UsageError(
            f"{release} is said to belong to both {project} and {other}",
            "--project must agree with the configuration, and with what asfetch trust list shows",
        )
    if pinned or project in known:
        return Found(project, "user")
    search = _Search(facts)
    return Found(project, "origin" if search.first_that_signs([project]) else "default", search.doubt)


def check_not_nested(found: Found, config: Configured, *, signs: bool, spelled: Location | None) -> None:
    """The outermost project wins, so this one would take over any that is configured inside it."""
    for inner, rules in config.tables.items():
        inside = len(inner.parts) > len(found.project.parts) and respelt(found.project, inner)
        # A pin on some page of a repository was meant for the repository, and must not go unused.
        if inside and rules.is_project and (signs or (rules.anchor and found.project == spelled)):
            raise VerificationError(f"{found.project} contains the configured project {inner}, and projects never nest")


def check_belongs(project: Location, release: Location, spelled: Location | None) -> None:
    """For a mirror: a new user takes the address at its word, and would look for another project's keys."""
    if spelled not in (None, project):
        raise FormatError(
            f"by its address, {release} is a release of {spelled}, not of {project}",
            f"register {spelled} as a project of its own",
        )
