"""The step by which a mirror promises that a project's history is current."""

from __future__ import annotations

from fetcher.admin.steps.signing import check_signature
from fetcher.admin.steps.state import Project
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import Changes, View
from fetcher.formats import layout
from fetcher.formats.documents import MirrorSnapshot
from fetcher.formats.history import Envelope, parse_envelope, write_envelope
from fetcher.trust.freshness import signed_snapshot


def last_promise(project: Project) -> Envelope | None:
    data = project.view.read(project.path(layout.FRESHNESS))
    return None if data is None else parse_envelope(data, "the mirror snapshot")


def next_counter(project: Project) -> int:
    last = last_promise(project)
    return MirrorSnapshot.parse(last.file).counter + 1 if last else 1


def renew(view: View, envelope: Envelope) -> Step:
    """Any key may sign: which one to believe is each client's choice."""
    key, _ = check_signature(envelope, "the mirror snapshot")
    project = Project.of(view, MirrorSnapshot.parse(envelope.file).project.folder)
    signed_snapshot(envelope, key, project.location, view.read(project.path(layout.HISTORY)), next_counter(project))
    changes: Changes = {project.path(layout.FRESHNESS): write_envelope(envelope)}
    return Step(f"Renew the mirror snapshot of {project.location}", changes)
