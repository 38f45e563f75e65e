"""Finding signatures beside a download, and what each may be over, in as few requests as it takes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fetcher.errors import AsfetchError, FormatError, NoSignatureError, VerificationError
from fetcher.evidence.claims import Download
from fetcher.evidence.context import Context
from fetcher.evidence.names import Names
from fetcher.evidence.neighbours import Neighbour, Neighbours, Place
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.checksums import parse_checksums, parse_signed_list
from fetcher.formats.digests import STRONG, Checksum, entries_for
from fetcher.net.absence import is_barred
from fetcher.trust.fingerprints import Fingerprint, fingerprint

_ENDING = re.compile(r"\.(?:sigstore\.json|intoto\.jsonl|(?:cosign\.|sig\.)?bundle|[a-z]+)$", re.IGNORECASE)
_MOST_LISTS = 8


class Pairing(NamedTuple):
    signature: Neighbour
    listing: Neighbour | None = None
    """The checksums file that it may be over."""
    of_file: bool = False
    """Whether it may be over the download. With neither, only what it holds itself can count."""
    sure: bool = True
    """False: the pair is a guess, so a signature that does not fit is no bad one."""


def bare_name(signature: str) -> str:
    return _ENDING.sub("", signature)


class Search:
    """One kind's search for one download, and what it has met on the way."""

    def __init__(self, context: Context, download: Download) -> None:
        self._context = context
        self._download = download
        self.name = download.name
        self.neighbours = Neighbours(context, download)
        self.lists: list[Neighbour] = []
        """The checksums files that name the download."""
        self.bad: list[str] = []
        self.notes: list[str] = []
        self.named = False
        """Whether the user's --signature was taken, so that nothing is guessed."""
        self._asked: set[Place] = set()
        self._served = False
        self._others: list[str] = []

    @property
    def lists_without(self) -> list[str]:
        """The checksums files that were found, if none of them names the download."""
        return [] if self.lists else self._others

    def entries(self, listing: Neighbour) -> list[Checksum]:
        """What an unsigned list says of the download: good for finding evidence, never for believing."""
        try:
            entries, _ = self._context.once(
                ("list", listing.address), lambda: parse_checksums(listing.data, listing.name)
            )
        except FormatError:
            return []
        return entries_for(entries, self._download.parts, listing.depth)

    def expected_by(self, text: bytes, name: str, depth: int | None) -> Fingerprint | None:
        """What a list says of the download, once its signature holds."""
        entries = self._context.once(("signed list", text, name), lambda: parse_signed_list(text, name))
        listed = entries_for(entries, self._download.parts, depth)
        if any(entry.algo in STRONG for entry in listed):
            return fingerprint(listed, self._download.name, name)
        self.notes.append(
            f"{name} is signed, but {'has only MD5 or SHA-1 for' if listed else 'does not list'} the file"
        )
        return None

    def _fetch(self, places: Sequence[Place]) -> list[Neighbour]:
        fresh = [place for place in places if place not in self._asked]
        self._asked.update(fresh)
        found = self.neighbours.existing(fresh)
        self._served |= bool(found)
        return found

    def _relevant(self, found: Sequence[Neighbour]) -> list[Neighbour]:
        lists = [listing for listing in found if self.entries(listing)][:_MOST_LISTS]
        self.lists += lists
        self._others += (other.name for other in found if other not in lists)
        self.notes += (f"{other.name} does not list the file" for other in found if other not in lists)
        return lists

    def _over_lists(self, lists: Sequence[Neighbour], groups: Sequence[Sequence[str]]) -> Iterator[list[Pairing]]:
        yield [Pairing(listing) for listing in lists]  # It may be clear-signed.
        for endings in groups:
            places = {Place(one.address, one.depth).renamed("", end): one for one in lists for end in endings}
            yield [Pairing(found, places[Place(found.address, found.depth)]) for found in self._fetch(list(places))]

    def _round(
        self, names: Names, lists: Sequence[Place], endings: Sequence[str], alone: Sequence[str]
    ) -> Iterator[list[Pairing]]:
        direct = [self.neighbours.beside(self._download.name + ending) for ending in endings]
        whole = list(map(self.neighbours.beside, alone))
        found = {Place(one.address, one.depth): one for one in self._fetch([*lists, *direct, *whole])}
        yield [Pairing(found[place]) for place in whole if place in found]
        relevant = self._relevant([found[place] for place in lists if place in found])
        yield from self._over_lists(relevant, (names.usual, names.rare))
        yield [Pairing(found[place], of_file=True) for place in direct if place in found]

    def further(self, names: Names) -> Iterator[list[Pairing]]:
        """The guesses after the first, unless the user has named a file."""
        if self.named or self._download.hints.checksums:
            return
        extras = iter([(names.rare, names.alone[1:])])
        for places in islice(self.neighbours.guessed_lists(), 1, None):
            yield from self._round(names, places, *next(extras, ((), ())))
        yield from self.listed(names)

    def listed(self, names: Names) -> Iterator[list[Pairing]]:
        """Where the forge lists the release's files, lists and signatures may have any name."""
        assets = self.neighbours.assets()
        if any(asset.fallback for asset in assets.values()):  # What was missing may come another way.
            self._asked.clear()
        endings = (*names.usual, *names.rare)

        def after(name: str) -> list[str]:
            rest = (asset.removeprefix(name) for asset in assets if asset.startswith(name) and asset.endswith(endings))
            return [ending for ending in rest if re.fullmatch(r"(?:[.-]\w+)?" + _ENDING.pattern, ending)][:_MOST_LISTS]

        self._relevant(self._fetch(self.neighbours.listed_lists()))
        for listing in self.lists:
            yield from self._over_lists([listing], [after(listing.name)])
        yield from self._round(names, (), after(self._download.name), [name for name in names.alone if name in assets])

    def _named_alone(self, signature: Neighbour) -> Iterator[list[Pairing]]:
        """Only its name hints at what a named signature is over."""
        download, bare = self._download, bare_name(signature.name)
        if bare in (download.name, download.local and download.local.name):
            yield [Pairing(signature, of_file=True)]
            return
        yield [Pairing(signature)]
        is_local, is_of_list = isinstance(signature.address, Path), is_checksums_name(bare)
        own = Place(signature.address, signature.depth).renamed(signature.name[len(bare) :], "")
        for place in (own, self.neighbours.beside(bare)) if is_of_list else ():
            if found := self.neighbours.existing([place]):
                self._relevant(found)
                yield [Pairing(signature, found[0])]
                return
        if not is_local:
            likeliest = self.neighbours.existing(next(self.neighbours.guessed_lists()))
            yield [Pairing(signature, listing, sure=False) for listing in self._relevant(likeliest)]
        if is_of_list:
            self.notes.append(f"there is no {bare} for {signature.name} to be over")
        else:
            yield [Pairing(signature, of_file=True)]

    def rounds(self, names: Names, is_own: Callable[[bytes], bool]) -> Iterator[list[Pairing]]:
        """Each costs at most one round trip. The caller stops as soon as it has enough."""
        yield from self.first(names, is_own)
        yield from self.further(names)

    def first(self, names: Names, is_own: Callable[[bytes], bool]) -> Iterator[list[Pairing]]:
        """What the user has named, else the likeliest guesses."""
        hints, neighbours = self._download.hints, self.neighbours
        signatures = [neighbours.require(neighbours.typed(text)) for text in hints.signatures]
        signatures = [signature for signature in signatures if not hints.shared or is_own(signature.data)]
        lists = [neighbours.require(neighbours.typed(text)) for text in hints.checksums]
        self._relevant(lists)
        self.named = bool(signatures)
        if signatures and lists:
            yield [
                Pairing(s, one, sure=len(lists) == 1 or bare_name(s.name) == one.name)
                for s in signatures
                for one in lists
            ]
        elif signatures:
            for signature in signatures:
                yield from self._named_alone(signature)
        elif lists:
            yield from self._over_lists(lists, (names.usual, names.rare))
            yield [Pairing(found) for found in self._fetch(list(map(neighbours.beside, names.alone)))]
        else:
            yield from self._round(names, next(neighbours.guessed_lists()), names.usual, names.alone[:1])

    @property
    def failure(self) -> AsfetchError | None:
        """A request that got no plain answer. A host that serves some of the names may bar the others."""
        for failure in self.neighbours.failures:
            if not (self._served and is_barred(failure)):
                return failure
        return None

    def refusal(self, lacking: str, hint: str) -> AsfetchError:
        """Why there is not enough. A failed request is never taken for a missing file."""
        name, details = self.name or "the download", [*dict.fromkeys((*self.bad, *self.notes))][:12]
        if self.bad:
            return VerificationError(f"{name}: {self.bad[0]}", "nothing was downloaded", details[1:])
        return self.failure or NoSignatureError(f"{name} {lacking}", f"nothing was downloaded; {hint}", details)
