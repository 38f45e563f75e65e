"""What can be asked of a mirror, whether it is a folder or a signing server."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from fetcher.admin.steps.state import Subject
from fetcher.formats.digests import Checksum
from fetcher.formats.history import Envelope
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import Location, parse_url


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
        return cls(*about, tally.summary, tuple(tally.signed), waiting, tally.eligible)

    def to_json(self) -> Json:
        return {
            "kind": self.kind,
            "url": self.place.url,
            "file_path": self.path,
            "digest": self.digest,
            "state": self.state,
            "is_complete": self.state == "complete",
            "summary": self.summary,
            "signed_by": [key.text for key in self.signed],
            "required_signers": [key.text for key in self.waiting],
            "keys": {key.text: key.name for key in self.eligible},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_json(cls, value: Any) -> Status:
        fields = Fields(value, "the server's answer")
        names = fields.child("keys")

        def keys(texts: Sequence[str]) -> tuple[PublicKey, ...]:
            return tuple(parse_key(text, name=names.optional(text, str) or "") for text in texts)

        kind, url, *about = (
            fields.required(n, str) for n in ("kind", "url", "file_path", "digest", "state", "summary")
        )
        lists = (fields.strings("signed_by"), fields.strings("required_signers"), list(names.values))
        signed, waiting, eligible = map(keys, lists)
        path, digest, state, summary = about
        return cls(
            kind, parse_url(url), path, digest, state, summary, signed, waiting, eligible, fields.strings("warnings")
        )


class Desk(Protocol):
    """`caller` is the key that asks. None is someone who can write to the mirror's folder anyway."""

    address: str

    def propose(self, url: str, caller: PublicKey | None, *, update: bool) -> Status: ...
    def release(
        self, url: str, caller: PublicKey | None, names: Sequence[str], files: Sequence[Checksum]
    ) -> Status: ...
    def sign(self, path: str, key: PublicKey, signature: bytes) -> Status: ...
    def submit(self, envelope: Envelope, caller: PublicKey | None) -> Status: ...
    def read(self, path: str) -> bytes | None: ...
    def subjects(self, place: Location, *, releases: bool = False) -> list[Status]: ...
    def pending(self, key: PublicKey | None) -> list[Status]: ...
    def log(self, place: Location | None) -> list[Json]: ...
    def close(self) -> None: ...
