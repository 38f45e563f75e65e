"""What one commit of a mirror says of its projects and of the subjects that collect signatures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

from fetcher.admin.refusals import UnknownError
from fetcher.admin.store.objects import View
from fetcher.errors import FormatError
from fetcher.formats import layout
from fetcher.formats.addresses import base_of
from fetcher.formats.digests import digest_of
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.history import Envelope, History, parse_envelope, parse_history
from fetcher.formats.index import parse_index
from fetcher.formats.jsondoc import from_base64
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import Location, check_segment, from_folder
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.release import release_needs
from fetcher.trust.revocations import revokers_of
from fetcher.trust.tally import Need, Tally, count
from fetcher.trust.transition import admins_of, transition_needs

Kind = Literal["signers", "release", "revocation", "rejection"]

_parse_history = lru_cache(maxsize=16)(parse_history)


@lru_cache(maxsize=16)
def _release_needs(signers_file: bytes, index: bytes) -> tuple[Need, ...]:
    """One request asks several times, and a large index takes a while to match."""
    signers = parse_signers(signers_file)
    return release_needs(signers, parse_index(index).names if signers.also_required else ())


@dataclass(frozen=True)
class Subject:
    """A document and the signatures collected for it, which are judged together."""

    kind: Kind
    place: Location
    path: str
    envelope: Envelope
    needs: tuple[Need, ...]
    signature_folder: str = ""
    """Empty once the subject has entered the history, where it takes no more signatures."""
    revoked: bool = False

    @cached_property
    def digest(self) -> str:
        return digest_of(self.envelope.file)

    @cached_property
    def tally(self) -> Tally:
        return count(self.needs, self.envelope)

    @property
    def state(self) -> str:
        if self.revoked:
            return "revoked"
        return "pending" if self.signature_folder and not self.tally.complete else "complete"

    @property
    def title(self) -> str:
        what = {"signers": "the signers file of", "release": "the release"}.get(self.kind, f"the {self.kind} of")
        return f"{what} {self.place}"


def signer_of(path: str) -> PublicKey:
    """The key that a signature's file name spells."""
    return parse_key(from_base64(path.rpartition("/")[2], path).decode("latin-1"), f"the name of {path}")


def _is_project(view: View, folder: str) -> bool:
    return view.is_file(f"{folder}/{layout.SIGNERS}") or view.is_file(f"{folder}/{layout.PROPOSAL}")


def project_folders(view: View, below: str = "") -> Iterator[str]:
    for folder in view.folders(below):
        yield from [folder] if _is_project(view, folder) else project_folders(view, folder)


class Project:
    def __init__(self, view: View, location: Location) -> None:
        self.view = view
        self.location = location

    @classmethod
    def holding(cls, view: View, path: str) -> Project | None:
        """The project whose folder is this path or holds it."""
        parts = path.split("/")
        folders = ("/".join(parts[:length]) for length in range(1, len(parts) + 1))
        folder = next((folder for folder in folders if _is_project(view, folder)), None)
        return None if folder is None else _project_at(view, folder)

    @classmethod
    def of(cls, view: View, path: str) -> Project:
        project = cls.holding(view, path)
        if project is None:
            raise UnknownError(f"no project on the mirror holds {path}", "asfetch-admin register adds one")
        return project

    def path(self, *names: str) -> str:
        return layout.path(self.location, *names)

    def _signers(self, path: str) -> SignersFile | None:
        data = self.view.read(path)
        return None if data is None else parse_signers(data)

    @cached_property
    def active(self) -> SignersFile | None:
        return self._signers(self.path(layout.SIGNERS))

    @cached_property
    def proposed(self) -> SignersFile | None:
        return self._signers(self.path(layout.PROPOSAL))

    def require_active(self) -> SignersFile:
        if self.active is None:
            raise UnknownError(
                f"Project '{self.location.id}' has no active signers file.",
                f"each of its keys must first run: asfetch-admin sign {self.location}",
            )
        return self.active

    @cached_property
    def history(self) -> History:
        data = self.view.read(self.path(layout.HISTORY))
        return History() if data is None else _parse_history(data)

    @cached_property
    def revoked(self) -> dict[Location, Envelope]:
        return {Revocation.parse(entry.file).release: entry for entry in self.history.revocations}

    @cached_property
    def _revoked_by_path(self) -> dict[str, Location]:
        return {layout.revocation_path(self.location, place): place for place in self.revoked}

    def skips(self, digest: str) -> list[Skip]:
        paths = self.view.files(self.path(layout.SKIPS, layout.digest_name(digest)))
        return [Skip.parse(parse_envelope(self.view.read(path) or b"", path).file) for path in paths]

    def reopened_path(self, release: Subject) -> str:
        return self.path(layout.REOPENED, layout.digest_name(release.digest))

    def was_ever_signed(self, release: Subject) -> bool:
        """Signatures that were withdrawn, or that a key change removed, count too."""
        if release.envelope.signatures or self.skips(release.digest):
            return True
        return self.view.is_file(self.reopened_path(release))

    def _collecting(self, kind: Kind, place: Location, path: str, data: bytes, needs: tuple[Need, ...]) -> Subject:
        if kind == "signers":
            folder = self.path(layout.PROPOSAL_SIGNATURES)
        else:
            folder = f"{path.rpartition('/')[0]}/{layout.SIGNATURES}"
        signatures = {signer_of(name): self.view.read(name) or b"" for name in self.view.files(folder)}
        revoked = kind == "release" and place in self.revoked
        return Subject(kind, place, path, Envelope(data, signatures), needs, folder, revoked)

    def signers_subject(self) -> Subject:
        """The proposal, else the active file."""
        if self.proposed:
            needs = transition_needs(self.active, self.proposed)
            return self._collecting("signers", self.location, self.path(layout.PROPOSAL), self.proposed.raw, needs)
        return self.active_subject()

    def active_subject(self) -> Subject:
        active, entries = self.require_active(), self.history.signers
        needs = transition_needs(parse_signers(entries[-2].file) if len(entries) > 1 else None, active)
        envelope = entries[-1] if entries else Envelope(active.raw, {})
        return Subject("signers", self.location, self.path(layout.SIGNERS), envelope, needs)

    def release_signers(self, release: Location) -> SignersFile | None:
        return self._signers(layout.path(release, layout.SIGNERS))

    def release(self, release: Location) -> Subject | None:
        path = layout.path(release, layout.INDEX)
        index, signers_file = self.view.read(path), self.release_signers(release)
        if index is None or signers_file is None:
            return None
        subject = self._collecting("release", release, path, index, _release_needs(signers_file.raw, index))
        falls = base_of(release) != release and base_of(release) in self.revoked and parse_index(index).addresses
        return replace(subject, revoked=True) if falls else subject

    def require_release(self, release: Location) -> Subject:
        subject = self.release(release)
        if subject is None:
            raise UnknownError(f"the mirror has no release {release}", "asfetch-admin release adds one")
        return subject

    def releases(self, below: str = "") -> Iterator[Subject]:
        for folder in self.view.folders(below or self.location.folder):
            if folder == self.path(layout.META) or folder.endswith(f"/{layout.SIGNATURES}"):
                continue
            if self.view.is_file(f"{folder}/{layout.INDEX}") and (subject := self.release(from_folder(folder))):
                yield subject
            yield from self.releases(folder)

    def revocation(self, release: Location, offered: bytes | None = None) -> Subject | None:
        """The release's revocation: done, pending, or else the one that `offered` would begin."""
        path, needs = layout.revocation_path(self.location, release), revokers_of(self.require_active())
        if release in self.revoked:
            return Subject("revocation", release, path, self.revoked[release], needs)
        data = self.view.read(path) or offered
        return None if data is None else self._collecting("revocation", release, path, data, needs)

    def rejection(self, target: Subject, offered: bytes | None = None) -> Subject | None:
        path = layout.rejection_path(self.location, target.digest)
        # Before a first file is active, its own admins are the only ones there are.
        data, authority = self.view.read(path) or offered, self.active or self.proposed
        if data is None or authority is None:
            return None
        return self._collecting("rejection", target.place, path, data, (admins_of(authority),))

    def subjects_at(self, place: Location) -> list[Subject]:
        """The subject of a project or release, then any revocation and rejection of it."""
        if place == self.location:
            found = [self.signers_subject()]
        else:
            # A release that was rejected is gone, and may still have a revocation.
            found = list(filter(None, [self.release(place), self.revocation(place)])) if self.active else []
        return [*found, *filter(None, map(self.rejection, found))]

    def subject(self, path: str) -> Subject | None:
        folder, _, name = path.rpartition("/")
        if path == self.path(layout.SIGNERS):
            return self.active_subject()
        if path == self.path(layout.PROPOSAL):
            return self.signers_subject()
        if name == layout.INDEX:
            return self.release(from_folder(folder))
        places = [self._revoked_by_path[path]] if path in self._revoked_by_path else []
        if name == layout.DOCUMENT and (data := self.view.read(path)):
            if folder.startswith(self.path(layout.REVOCATIONS)):
                places.append(Revocation.parse(data).release)
            elif folder.startswith(self.path(layout.REJECTIONS)):
                places.append(Skip.parse(data).place)
        return next((s for place in places for s in self.subjects_at(place) if s.path == path), None)

    def pending_documents(self, drawer: str) -> list[Subject]:
        """The pending revocations or rejections."""
        paths = (f"{folder}/{layout.DOCUMENT}" for folder in self.view.folders(self.path(drawer)))
        return list(filter(None, map(self.subject, paths)))


@lru_cache(maxsize=4)
def _project_at(view: View, folder: str) -> Project:
    """Kept, so that a walk over a project's subjects reads its history once, not once for each."""
    return Project(view, from_folder(folder))


def subject_at(view: View, path: str) -> tuple[Project, Subject]:
    """`path` may come from a stranger."""
    try:
        # Before any look-up, whose cost grows with the square of the path's depth.
        if len(path) > LIMITS.url:
            raise FormatError("the path is too long")
        for part in path.split("/"):
            check_segment(part)
        project = Project.holding(view, path)
    except FormatError:
        project = None
    subject = project.subject(path) if project else None
    if project is None or subject is None:
        raise UnknownError(f"nothing on the mirror collects signatures at {path}")
    return project, subject
