"""One change to a mirror, and what it adds to the signing log."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fetcher.admin.refusals import ConflictError
from fetcher.admin.steps.pointing import pointers_to
from fetcher.admin.steps.state import Project, Subject
from fetcher.admin.store.objects import Changes, View
from fetcher.formats import layout
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.index import Index
from fetcher.formats.keys import PublicKey
from fetcher.formats.signers import SignersFile

What = Literal["proposed", "signed", "withdrawn", "complete", "rejected", "dropped", "reopened", "revoked"]
Received = SignersFile | Index | Revocation | Skip | bytes
"""A document, or the bytes of a signature."""


class Event(NamedTuple):
    what: What
    kind: str
    url: str
    digest: str
    key: str = ""


@dataclass
class Step:
    """With no changes, the request had been carried out before."""

    message: str = ""
    changes: Changes = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    received: list[Received] = field(default_factory=list)
    """What this step is the first to bring to the mirror, for admission to measure."""

    def remove(self, paths: Iterable[str]) -> None:
        self.changes.update(dict.fromkeys(paths))

    def note(self, what: What, subject: Subject, key: str = "") -> None:
        self.events.append(Event(what, subject.kind, subject.place.url, subject.digest, key))

    def clear(self, project: Project, subject: Subject) -> None:
        """Remove a subject's files."""
        self.remove([subject.path, *project.view.files(subject.signature_folder)])
        if subject.kind == "release":
            self.remove([*project.view.files(subject.place.folder), *pointers_to(project, subject.place)])

    def drop(self, project: Project, subject: Subject, what: What = "dropped") -> None:
        """End a pending subject without applying it, and with it all that is pending about it."""
        self.clear(project, subject)
        self.note(what, subject)
        self.drop_rejection(project, subject)
        if subject.kind == "release" and (revocation := project.revocation(subject.place)):
            self.drop(project, revocation)

    def drop_rejection(self, project: Project, target: Subject) -> None:
        if rejection := project.rejection(target):
            self.clear(project, rejection)
            self.note("dropped", rejection)

    def effective(self, view: View) -> Changes:
        """The changes that alter the view."""
        return {path: data for path, data in self.changes.items() if view.read(path) != data}


def check_not_rejected(project: Project, digest: str, what: str) -> None:
    if any(skip.key is None for skip in project.skips(digest)):
        raise ConflictError(f"{what} was rejected, and cannot be submitted again", "propose a corrected one")


def signature_path(folder: str, key: PublicKey) -> str:
    return f"{folder}/{layout.signature_name(key)}"
