"""The one way to level `signed`: which mirrors are asked, in which order, and when the next may be."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import TypeVar

from fetcher.errors import AsfetchError, NetworkError, NoEvidenceError, NoSignatureError, NotSignedError
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.trust.chain import Anchor, StaleError, web_mirrors
from fetcher.trust.examination import Authentic, Examination, SignedFile
from fetcher.trust.rules import Signed
from fetcher.trust.sources import Sources
from fetcher.trust.transition import check_project

T = TypeVar("T")


class Authenticator:
    """A run verifies each release once, however many of its files are asked for."""

    def __init__(self, demand: Signed, sources: Sources) -> None:
        self._demand = demand
        self._project = demand.project
        self._sources = sources

    def file(self, file: Location) -> SignedFile:
        return self._first(file.parent, file, lambda examination: examination.file(file))

    def check_standing(self, release: Location, file: Location) -> None:
        """Raises if a file that this release once signed has been revoked."""
        self._first(release, release, lambda examination: examination.standing(file))

    def release(self, release: Location, names: Collection[str] | None = None) -> Authentic:
        """Authentic for these of its files; by default, for all."""
        if not self._project.contains(release):
            raise NoEvidenceError(f"{self._project} signs its releases, and {release} is not one of them")
        return self._first(release, release, lambda examination: examination.release(names))

    def _origin_file(self) -> SignersFile | None:
        copy = self._sources.origin()
        return None if copy is None else parse_signers(copy, "the origin's signers file")

    def _origin_anchor(self) -> Anchor | None:
        """The origin's copy, unless the network could have written it."""
        file = self._origin_file() if self._demand.found_by != "default" and self._sources.is_origin_private() else None
        if file:
            check_project(file, self._project)
        return file and Anchor.of(file)

    def _mirrors(self) -> Iterator[str]:
        """The user's; else those of the signers files at hand, and only then the origin's."""
        if self._demand.mirrors:
            yield from dict.fromkeys(self._demand.mirrors)
            return
        memory = self._sources.memory()
        files = [parse_signers(entry.file) for entry in memory.history.signers[-1:]] if memory else []
        files += (anchor.file for anchor in (memory and memory.anchor, *self._demand.pins) if anchor and anchor.file)
        known = web_mirrors(files)
        yield from known
        try:
            origin = self._origin_file()
        except AsfetchError:
            if known or self._demand.found_by == "default":
                return
            raise
        yield from (address for address in web_mirrors([origin] if origin else []) if address not in known)

    def _first(self, folder: Location, wanted: Location, examine: Callable[[Examination], T | None]) -> T:
        demand, sources = self._demand, self._sources
        if not (demand.pins or sources.memory()):
            self._origin_anchor()  # Its failure is no mirror's.
        setbacks: list[tuple[str, AsfetchError]] = []
        unlisted = None
        for address in self._mirrors():
            mirror = sources.mirror(address)
            new = partial(Examination, demand, folder, mirror, sources, self._origin_anchor)
            try:
                found = examine(sources.once(("examination", folder, address, demand), new))
            except (NetworkError, NotSignedError, StaleError) as error:
                # No other VerificationError: a second opinion would hide an attack.
                setbacks.append((str(mirror), error))
                continue
            if found is None:
                setbacks.append((str(mirror), NoEvidenceError(f"the mirror {mirror} does not have it")))
            elif isinstance(found, SignedFile) and found.expected is None:
                unlisted = unlisted or found  # A later mirror may know of an addition.
            else:
                for name, setback in setbacks:
                    if isinstance(setback, StaleError):
                        sources.warn(f"the mirror {name} was passed over: {setback}")
                return found
        if unlisted and not any(isinstance(error, StaleError) for _, error in setbacks):
            return unlisted
        raise self._best_explanation(folder, wanted, [error for _, error in setbacks])

    def _best_explanation(self, folder: Location, wanted: Location, setbacks: list[AsfetchError]) -> AsfetchError:
        telling = [error for error in setbacks if not isinstance(error, NoEvidenceError)]
        if telling:
            return min(telling, key=lambda error: (not isinstance(error, StaleError), isinstance(error, NetworkError)))
        if not setbacks:
            return NoEvidenceError(f"{self._project} signs its releases, but names no mirror", "give one with --mirror")
        hint = "nothing was downloaded; check the URL, or try again once the maintainers have published it"
        if self._project.contains(folder):
            return NoSignatureError(f"{folder} is not signed yet: no mirror has this release", hint, map(str, setbacks))
        cause = f"{wanted} is not signed: no release of {self._project} lists this address"
        return NoEvidenceError(cause, hint, map(str, setbacks))
