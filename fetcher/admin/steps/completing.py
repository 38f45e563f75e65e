"""What happens, in the same commit, when a subject gets the last signature that it needs."""

from __future__ import annotations

from dataclasses import replace

from fetcher.admin.steps.pointing import pointers
from fetcher.admin.steps.state import Project, Subject
from fetcher.admin.steps.step import Event, Step, signature_path
from fetcher.formats import layout
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.history import Envelope, History, history_json, parse_history, write_envelope
from fetcher.formats.index import parse_index
from fetcher.formats.jsondoc import dump
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.trust.release import is_sealed
from fetcher.trust.revocations import revokers_of


def _counted(subject: Subject) -> Envelope:
    return subject.envelope.only(subject.tally.signed)


def _write_history(step: Step, project: Project, history: History) -> None:
    data = dump(history_json(history))
    parse_history(data)  # One over a limit would make clients refuse the whole project.
    step.changes[project.path(layout.HISTORY)] = data


def _revoke(step: Step, project: Project, subject: Subject, history: History) -> History:
    step.clear(project, subject)
    step.events.append(
        Event("revoked", "release", subject.place.url, Revocation.parse(subject.envelope.file).index_digest)
    )
    if release := project.release(subject.place):
        step.drop_rejection(project, release)
    return history._replace(revocations=(*history.revocations, _counted(subject)))


def _stands(release: Subject, successor: SignersFile) -> bool:
    """Whether a release keeps the signers file that is being replaced."""
    # With no list of seals nothing vouches for what is unfinished, so the old keys must not finish it.
    finished = successor.sealed is not None or release.tally.complete
    return finished and is_sealed(successor, parse_index(release.envelope.file))


def _reopen(step: Step, project: Project, release: Subject, signers_file: SignersFile) -> None:
    if release.envelope.signatures:  # Users may hold its files already, so the index stays fixed.
        step.changes[project.reopened_path(release)] = f"{release.place}\n".encode()
    step.remove(project.view.files(release.signature_folder))
    step.changes[layout.path(release.place, layout.SIGNERS)] = signers_file.raw
    step.note("reopened", release)


def _activate(step: Step, project: Project, subject: Subject) -> None:
    new, entry = parse_signers(subject.envelope.file), _counted(subject)
    step.clear(project, subject)
    step.remove(project.view.files(project.path(layout.ACTIVE_SIGNATURES)))
    step.changes[project.path(layout.SIGNERS)] = new.raw
    for key, signature in entry.signatures.items():
        step.changes[signature_path(project.path(layout.ACTIVE_SIGNATURES), key)] = signature
    history = project.history._replace(signers=(*project.history.signers, entry))

    # The old admins' votes end with their office. A revocation goes on, before the new revokers.
    for rejection in project.pending_documents(layout.REJECTIONS):
        step.clear(project, rejection)
        step.note("dropped", rejection)
    for revocation in project.pending_documents(layout.REVOCATIONS):
        if (recounted := replace(revocation, needs=revokers_of(new))).tally.complete:
            step.note("complete", recounted)
            history = _revoke(step, project, recounted, history)
    _write_history(step, project, history)

    revoked = {Revocation.parse(entry.file).release for entry in history.revocations}
    for release in project.releases():
        is_current = project.release_signers(release.place) == project.active and release.place not in revoked
        if is_current and not _stands(release, new):
            _reopen(step, project, release, new)


def file_skip(step: Step, project: Project, envelope: Envelope) -> None:
    subject = Skip.parse(envelope.file).subject
    step.changes[layout.filed_path(project.location, layout.SKIPS, subject, envelope.file)] = write_envelope(envelope)


def _reject(step: Step, project: Project, subject: Subject) -> None:
    digest = Skip.parse(subject.envelope.file).subject
    step.drop(project, next(s for s in project.subjects_at(subject.place) if s.digest == digest), "rejected")
    step.clear(project, subject)
    file_skip(step, project, _counted(subject))


def complete(step: Step, project: Project, subject: Subject) -> None:
    """`subject` holds the new signature, which the step has not written."""
    step.note("complete", subject)
    step.drop_rejection(project, subject)
    if subject.kind == "signers":
        _activate(step, project, subject)
    elif subject.kind == "release":
        step.changes.update(pointers(project, subject.place))
    elif subject.kind == "revocation":
        _write_history(step, project, _revoke(step, project, subject, project.history))
    elif subject.kind == "rejection":
        _reject(step, project, subject)
