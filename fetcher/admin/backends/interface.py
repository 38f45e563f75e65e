"""What can be asked of a mirror, whether it is a folder or a signing server."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from fetcher.admin.refusals import UnknownError
from fetcher.admin.releases.extras import NO_EXTRAS, Extras
from fetcher.admin.steps.state import Subject
from fetcher.formats import layout
from fetcher.formats.digests import Checksum
from fetcher.formats.history import Envelope
from fetcher.formats.index import Index, parse_index
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import Location, parse_url
from fetcher.limits import LIMITS
from fetcher.trust.release import check_release_url
from fetcher.trust.tally import Need, Tally


def _summary(tally: Tally) -> str:
    """Where the masters stood in for a group, it is their signatures that are counted."""
    needs = (
        Need("the masters", need.stand_in) if need.stand_in and tally.missing(need.group) else need
        for need in tally.needs
    )
    return tally._replace(needs=tuple(needs)).summary if tally.complete else tally.summary


class Status(NamedTuple):
    """Where a subject stands. From a server it is hearsay: good for showing, never for deciding what to sign."""

    kind: str
    place: Location
    path: str
    digest: str
    state: str
    summary: str = ""
    signed: tuple[PublicKey, ...] = ()
    waiting: tuple[PublicKey, ...] = ()
    eligible: tuple[PublicKey, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, subject: Subject, withdrawn: Sequence[PublicKey | None] = ()) -> Status:
        tally = subject.tally
        waiting = tuple(key for key in tally.waiting if key not in withdrawn) if subject.state == "pending" else ()
        about = (subject.kind, subject.place, subject.path, subject.digest, subject.state)
        return cls(*about, _summary(tally), tuple(tally.signed), waiting, tally.eligible)

    def to_json(self) -> Json:
        return {
            "kind": self.kind,
            "url": self.place.url,
            "file_path": self.path,
            "digest": self.digest,
            "state": self.state,
            "is_complete": self.state == "complete",
            # Cut, since a mirror may hold files from before their text had a limit.
            "summary": self.summary[: 2 * LIMITS.pattern_text],
            "signed_by": [key.text for key in self.signed],
            "required_signers": [key.text for key in self.waiting],
            "keys": {key.text: key.name[: LIMITS.label] for key in self.eligible},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_json(cls, value: Any) -> Status:
        fields = Fields(value, "the server's answer")
        names = fields.child("keys")

        def keys(texts: Sequence[str]) -> tuple[PublicKey, ...]:
            return tuple(parse_key(text, name=names.optional(text, str) or "") for text in texts)

        return cls(
            kind=fields.required("kind", str),
            place=parse_url(fields.required("url", str)),
            path=fields.required("file_path", str),
            digest=fields.required("digest", str),
            state=fields.required("state", str),
            summary=fields.required("summary", str),
            signed=keys(fields.strings("signed_by")),
            waiting=keys(fields.strings("required_signers")),
            eligible=keys(list(names.values)),
            warnings=fields.strings("warnings"),
        )


class Pending(NamedTuple):
    subjects: list[Status]
    problems: list[str]
    """One for each subject that cannot be read, so that nobody can tell whom it awaits."""
    next: str | None = None
    """On a page that is not the last: the path to go on after."""


class Backend(Protocol):
    """`caller` is the key that asks. None is someone who can write to the mirror's folder anyway."""

    address: str

    def propose(self, url: str, caller: PublicKey | None, *, update: bool) -> Status: ...
    def release(
        self,
        url: str,
        caller: PublicKey | None,
        names: Sequence[str],
        files: Sequence[Checksum],
        extras: Extras = NO_EXTRAS,
    ) -> Status: ...
    def sign(self, path: str, key: PublicKey, signature: bytes) -> Status: ...
    def submit(self, envelope: Envelope, caller: PublicKey | None) -> Status: ...
    def read(self, path: str) -> bytes | None: ...
    def subjects(self, place: Location, *, releases: bool = False) -> list[Status]: ...
    def pending(self, key: PublicKey | None) -> Pending: ...
    def log(self, place: Location | None) -> list[Json]: ...
    def close(self) -> None: ...


def require_file(backend: Backend, path: str) -> bytes:
    data = backend.read(path)
    if data is None:
        raise UnknownError(f"the mirror has no {path}")
    return data


def require_index(backend: Backend, release: Location) -> Index:
    """For a digest to sign: taken from bytes that name no other release, never from the mirror's word."""
    index = parse_index(require_file(backend, layout.path(release, layout.INDEX)))
    check_release_url(index, release)
    return index
