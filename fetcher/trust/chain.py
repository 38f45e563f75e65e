"""From the signers files that are trusted outright, the anchors, to all that can be trusted of a project's history.

A history falls into runs: a file with no `previous`, and those that are linked to it. A mirror can put a run where it
does not belong, for signatures are public and a draft that was never active has them too. So a run is trusted only if
an anchor lies in it, or the origin confirms it, now or when it was remembered.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from fetcher.errors import AsfetchError, FormatError, VerificationError
from fetcher.formats.history import Envelope, History, check_counts
from fetcher.formats.locations import Location, site_of
from fetcher.formats.signers import SignersFile
from fetcher.limits import LIMITS
from fetcher.trust.revocations import Revocations, sift
from fetcher.trust.transition import check_project, lawful_entries, parse_entries


class Anchor(NamedTuple):
    digest: str
    file: SignersFile | None = None

    @classmethod
    def of(cls, file: SignersFile) -> Anchor:
        return cls(file.digest, file)


Origin = Callable[[], Anchor | None]
"""Asks for the origin's copy of the signers file. None: it has none that the network could not have written."""


class Memory(NamedTuple):
    """What a client keeps of a project. It is checked again on each use."""

    anchor: Anchor
    history: History = History()
    unconfirmed: frozenset[str] = frozenset()
    """Files of the history that lie between trusted ones, and are not."""
    provisional: bool = False
    """The anchor is an update that only the origin showed, and the origin may take it back."""


class Chain(NamedTuple):
    """Verified. Only `establish` makes one."""

    project: Location
    files: tuple[SignersFile, ...]
    """The trusted files, oldest first."""
    lineage: tuple[SignersFile, ...]
    """All from the first trusted file on. One that nothing confirms can sign nothing, but its seals hold."""
    proposed: tuple[SignersFile, ...]
    """Anchors that are updates still being signed."""
    revocations: Revocations
    memory: Memory
    silence: AsfetchError | None = None
    """Why the origin confirmed nothing, if it was asked and failed."""


class StaleError(VerificationError):
    """A mirror that is merely behind would serve this too, so the next one may be asked."""


def forget_hint(project: Location, when: str = "if the maintainers confirm the change") -> str:
    return f"{when}, run: asfetch trust forget {project}"


def damaged(project: Location, error: VerificationError) -> VerificationError:
    hint = forget_hint(project, "restore it from a backup or, to lose the keys and revocations that it held")
    return VerificationError(f"the trust store is damaged: {error}", hint)


def web_mirrors(files: Iterable[SignersFile]) -> list[str]:
    """Only HTTP(S): a signers file must not point the client at its own disk. One typo does not spoil the rest."""
    usable = []
    for address in dict.fromkeys(address for file in files for address in file.mirrors):
        with suppress(FormatError):
            site_of(address)
            usable += [address] * address.lower().startswith(("http://", "https://"))
    return usable[: LIMITS.mirrors]


class _Line:
    """Signers files in a history's order."""

    def __init__(self, files: Sequence[SignersFile]) -> None:
        self.files = files
        self.digests = [file.digest for file in files]
        self.starts: list[int] = []
        """For each file, where its run starts."""
        for at, file in enumerate(files):
            self.starts.append(self.starts[-1] if at and file.previous == self.digests[at - 1] else at)

    def is_awaiting(self, anchor: Anchor) -> bool:
        """Whether it is an update of the last file."""
        return bool(anchor.file and self.digests and anchor.file.previous == self.digests[-1])

    def position(self, anchor: Anchor) -> int | None:
        """The file that the anchor vouches for: itself or, while it is being signed, the last one."""
        if anchor.digest in self.digests:
            return self.digests.index(anchor.digest)
        return len(self.digests) - 1 if self.is_awaiting(anchor) else None

    def start(self, anchor: Anchor) -> int:
        return self.starts[self.position(anchor) or 0] if self.files else 0


def _is_newer(project: Location, kept: _Line, served: _Line, memory: Memory) -> bool:
    # A file that nothing confirmed may have been slipped in, so an honest mirror need not have it.
    ours, theirs = ([one for one in line.digests if one not in memory.unconfirmed] for line in (kept, served))
    start = kept.start(memory.anchor)  # No unconfirmed file lies before it.
    # What precedes the trusted files proves nothing, so a made-up start does not count as a fork.
    past: set[str] = set()
    if ours and ours[start] in theirs:
        past, ours, theirs = set(ours[:start]), ours[start:], theirs[theirs.index(ours[start]) :]
    # Moved from before the anchor to after it, a file would bring its removed keys back.
    if past.intersection(theirs) or any(one != other for one, other in zip(ours, theirs, strict=False)):
        raise VerificationError(
            f"the mirror serves a different history of {project} than the one remembered", forget_hint(project)
        )
    return len(theirs) >= len(ours) and kept.digests != served.digests


def _longest(project: Location, served: History | None, memory: Memory | None) -> tuple[_Line, _Line, list[Envelope]]:
    """The remembered history, and the one to go by with its entries: the served one, unless the mirror is stale."""
    stored = memory.history.signers if memory else ()
    try:
        kept = _Line(parse_entries(stored))
    except VerificationError as error:
        raise damaged(project, error) from None
    if served is not None and served.signers != stored:
        line = _Line(parse_entries(served.signers))
        if memory is None or _is_newer(project, kept, line, memory):
            return kept, line, lawful_entries(project, line.files, served.signers)
    try:
        return kept, kept, lawful_entries(project, kept.files, stored)
    except VerificationError as error:
        raise damaged(project, error) from None


def _without_history(anchors: Sequence[Anchor]) -> _Line:
    """With no history served or stored, the first anchor and those that it follows are all of it."""
    known, files = {anchor.digest: anchor.file for anchor in anchors}, list[SignersFile]()
    file = anchors[0].file
    while file:
        files.insert(0, file)
        file = known.get(file.previous or "")
    return _Line(files)


class _Witness:
    """The origin, whose failure is no verdict."""

    def __init__(self, origin: Origin | None) -> None:
        self._origin = origin
        self.failure: AsfetchError | None = None

    def shows(self) -> Anchor | None:
        try:
            return self._origin() if self._origin else None
        except AsfetchError as error:
            self.failure = error
            return None


def _reconsidered(anchor: Anchor, line: _Line, witness: _Witness) -> Anchor:
    """An update that the origin once showed or, if the origin has since replaced or dropped it, what it shows now."""
    replaced = anchor.file and anchor.file.previous
    if anchor.digest in line.digests or not replaced or replaced not in line.digests:
        return anchor
    shown = witness.shows()
    position = line.position(shown) if shown else None
    # An origin that shows what came before the fork says nothing for the other branch.
    least = min(line.digests.index(replaced) + 1, len(line.digests) - 1)
    return shown if shown and position is not None and position >= least else anchor


def _check_anchors(project: Location, line: _Line, anchors: Sequence[Anchor], remembered: Anchor | None) -> None:
    if remembered and line.position(remembered) is None:
        message = f"the history of {project} lacks the remembered signers file {remembered.digest}"
        raise StaleError(message, forget_hint(project))
    for anchor in anchors:
        if line.position(anchor) is None:
            raise StaleError(
                f"the trust anchor {anchor.digest} is not in the history of {project}",
                "the mirror is stale or dishonest, or the anchor is not this project's signers file",
            )


def _check_no_new_start(project: Location, line: _Line, known: Collection[str]) -> None:
    earliest = next(at for at, digest in enumerate(line.digests) if digest in known)
    for file in line.files[earliest + 1 :]:
        if file.first:
            raise VerificationError(
                f"the history of {project} has a first signers file, {file.digest}, in the place of an update",
                "the mirror is passing off a draft; use another mirror",
            )


def _trusted(line: _Line, start: int, known: set[str], witness: _Witness) -> list[SignersFile]:
    """The files from `start` on, of the runs that hold a `known` digest or the origin's file."""
    runs = {run for run, digest in zip(line.starts, line.digests, strict=True) if digest in known}
    if line.starts[-1] not in runs and (shown := witness.shows()) and line.position(shown) is not None:
        runs.add(line.start(shown))
    return [file for run, file in zip(line.starts, line.files, strict=True) if run >= start and run in runs]


def _with_files(anchors: Sequence[Anchor]) -> list[Anchor]:
    """One may have the bytes that another knows only the digest of."""
    files = {anchor.digest: anchor.file for anchor in anchors if anchor.file}
    return [Anchor(anchor.digest, files.get(anchor.digest)) for anchor in anchors]


def _newest(line: _Line, pins: Sequence[Anchor], other: Anchor | None, *, by_origin: bool, has_history: bool) -> Memory:
    """Which anchor to keep, so that an old pin never takes back what was learnt. Of two updates, the user's stays."""
    others = [other] if other else []
    newest = max(
        [*pins, *others] if by_origin else [*others, *pins],
        key=lambda anchor: (line.position(anchor) or 0, line.is_awaiting(anchor)),
    )
    if line.is_awaiting(newest) or (not has_history and newest.file and newest.file.previous):
        return Memory(newest, provisional=by_origin and newest not in pins)
    return Memory(Anchor.of(line.files[line.position(newest) or 0]))


def establish(
    project: Location,
    pins: Sequence[Anchor],
    served: History | None,
    memory: Memory | None,
    origin: Origin | None = None,
) -> Chain:
    """Judge what a mirror served (None: it has no history) by every pin and by what is remembered.

    With neither, the origin's copy is the anchor. Otherwise the origin is asked only what they leave open.
    """
    if served:
        check_counts(served)
    other = memory.anchor if memory else origin() if origin and not pins else None
    anchors = _with_files([*pins, *filter(None, [other])])
    if not anchors:
        raise VerificationError(f"no trust anchor for {project}")
    kept, line, entries = _longest(project, served, memory)
    line, witness = line if line.files else _without_history(anchors), _Witness(origin)
    pins, other, known = anchors[: len(pins)], other and anchors[-1], set[str]()
    if memory and other:
        known = set(kept.digests[kept.start(other) :]) - memory.unconfirmed
        other = anchors[-1] = _reconsidered(other, line, witness) if memory.provisional else other
    _check_anchors(project, line, anchors, other if memory else None)
    known |= {line.digests[line.start(anchor)] for anchor in anchors}
    _check_no_new_start(project, line, known)

    start = max(map(line.start, pins or anchors))
    trusted = _trusted(line, start, known, witness)
    proposed = tuple(dict.fromkeys(anchor.file for anchor in anchors if anchor.file and line.is_awaiting(anchor)))
    for file in (*trusted, *proposed):
        check_project(file, project)
    stored = memory.history if memory else History()
    # An update that only the origin shows may be taken back, and a revocation never is.
    by_origin = memory is None or memory.provisional
    given = [file for file in proposed if Anchor.of(file) in pins or not by_origin]
    revocations = sift((*trusted, *given), stored.revocations, served.revocations if served else ())

    to_keep = _newest(line, pins, other, by_origin=by_origin, has_history=bool(entries))
    end = line.digests.index(trusted[-1].digest) + 1
    # Another start to the same history is no news, and must not wipe out what is known to be past.
    is_news = trusted[-1].digest not in kept.digests
    storing = _Line(line.files[:end]) if is_news else kept
    known |= {file.digest for file in trusted}
    gaps = frozenset(storing.digests[storing.start(to_keep.anchor) :]) - known if entries else frozenset()
    history = History(tuple(entries[:end]) if is_news else stored.signers, revocations.to_keep)
    to_keep = to_keep._replace(history=history, unconfirmed=gaps)
    return Chain(project, tuple(trusted), tuple(line.files[start:]), proposed, revocations, to_keep, witness.failure)
