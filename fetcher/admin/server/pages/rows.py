"""What the pages say of one subject, key or file."""

from __future__ import annotations

from typing import NamedTuple

from fetcher.admin.backends.interface import Status
from fetcher.admin.steps.state import Project, Subject
from fetcher.formats import layout
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.index import Index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, release_tag
from fetcher.formats.signers import Group, SignersFile
from fetcher.limits import LIMITS


class Row(NamedTuple):
    """A line of a list, which leads to the page of `folder`."""

    folder: str
    name: str
    state: str
    note: str = ""
    keys: tuple[PublicKey, ...] = ()


class Progress(NamedTuple):
    """A subject, with where each of its keys stands."""

    subject: Subject
    summary: str
    keys: list[tuple[PublicKey, str]]
    reason: str
    rejected: Subject | None
    """What a rejection is about."""


class Role(NamedTuple):
    name: str
    purpose: str
    group: Group


class File(NamedTuple):
    name: str
    algo: str
    hash: str
    size: int | None
    note: str = ""


def release_name(project: Project, release: Location) -> str:
    return release_tag(release) or "/".join(release.parts[len(project.location.parts) :])


def state_of(subject: Subject) -> str:
    return "signed" if subject.state == "complete" else subject.state


def _withdrawn(project: Project, subject: Subject) -> list[PublicKey | None]:
    return [skip.key for skip in project.skips(subject.digest)]


def subject_row(project: Project, subject: Subject) -> Row:
    folder, name, state = subject.place.folder, release_name(project, subject.place), state_of(subject)
    if state == "revoked":
        return Row(folder, name, state)
    if state == "signed":
        return Row(folder, name, state, "by", tuple(subject.tally.signed))
    status = Status.of(subject, _withdrawn(project, subject))
    what = "" if subject.kind == "release" else f"{subject.kind}: "
    return Row(folder, name, state, what + status.summary + "; awaits" * bool(status.waiting), status.waiting)


def revoked_row(project: Project, release: Location) -> Row:
    reason = Revocation.parse(project.revoked[release].file).reason
    return Row(release.folder, release_name(project, release), "revoked", reason)


def progress(project: Project, subject: Subject, beside: list[Subject]) -> Progress:
    withdrawn = _withdrawn(project, subject)
    status = Status.of(subject, withdrawn)
    states: dict[PublicKey | None, str] = {
        **dict.fromkeys(withdrawn, "withdrew"),
        **dict.fromkeys(status.waiting, "awaited"),
        **dict.fromkeys(status.signed, "signed"),
    }
    reason, rejected = "", None
    if subject.kind == "revocation":
        reason = Revocation.parse(subject.envelope.file).reason
    elif subject.kind == "rejection":
        reason = Skip.parse(subject.envelope.file).reason
        rejected = next(s for s in beside if layout.rejection_path(project.location, s.digest) == subject.path)
    keys = [(key, states.get(key, "not signed")) for key in status.eligible]
    return Progress(subject, status.summary, keys, reason, rejected)


def roles(file: SignersFile | None) -> list[Role]:
    if file is None:
        return []
    extra = (
        Role(f"group {number}", f"must also sign {' '.join(group.files) or 'all files'}", group)
        for number, group in enumerate(file.also_required[: LIMITS.groups], 1)
    )
    return [
        Role("signers", "sign a release", file.signers),
        *extra,
        Role("admins", "change the keys", file.admins),
        Role("revokers", "revoke a release", file.revokers),
        *([Role("masters", "recover the project", file.masters)] if file.masters else []),
    ]


def key_roles(file: SignersFile | None) -> list[tuple[PublicKey, str]]:
    members = [(role.name, set(role.group.keys)) for role in roles(file)]
    return [(key, ", ".join(name for name, keys in members if key in keys)) for key in (file.keys if file else ())]


def files(index: Index) -> list[File]:
    listed = (File(address.url, c.algo, c.hash, c.size, "rolling" * rolling) for address, c, rolling in index.addresses)
    return [*(File(entry.name, entry.algo, entry.hash, entry.size) for entry in index.files), *listed]
