"""The one way from a step to a commit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from fetcher.admin.steps.admission import Policy, admit, project_of
from fetcher.admin.steps.state import Project
from fetcher.admin.steps.step import Step
from fetcher.admin.store.disk import file_lock
from fetcher.admin.store.objects import View
from fetcher.admin.store.store import Store
from fetcher.errors import local_io
from fetcher.formats import layout
from fetcher.formats.digests import digest_of

Decide = Callable[[View], Step]


def _still_holds(step: Step, then: View, now: View) -> bool:
    """A step rests on its project's folder, and on no project lying around that. Other projects may move on."""
    if not step.changes or then.tree == now.tree:
        return True
    folder = project_of(then, step).location.folder
    holders = {holder and holder.location for holder in (Project.holding(view, folder) for view in (then, now))}
    return len(holders) == 1 and then.entry(folder) == now.entry(folder)


@contextmanager
def turn(store: Store, name: str) -> Iterator[None]:
    """Keeps out those with the same name, in any process, and nobody else."""
    with local_io(f"write the mirror {store.folder}"), file_lock(store.state / "turns" / name):
        yield


def _turn_of(view: View, step: Step) -> str:
    """Steps of one project take turns, or one key's quick steps could keep overtaking its own removal.

    Projects that are not on the mirror yet share a turn, so that their number can be held to a limit.
    """
    project = Project.holding(view, next(iter(step.changes)))
    return layout.digest_name(digest_of(project.location.folder.encode())) if project else "new"


def write(store: Store, decide: Decide, policy: Policy) -> tuple[View, Step | None]:
    """The mirror afterwards, and the step if one was committed.

    Deciding, admitting and flushing take as long as a project's files make them, so they are done without the mirror's
    lock. That is held to move the branch and to put the files in place.
    """
    view = store.view(store.head())
    step = decide(view)
    with turn(store, _turn_of(view, step)) if step.changes else nullcontext():
        while True:
            latest = store.view(parent := store.head())
            if latest.tree != view.tree:
                view, step = latest, step if _still_holds(step, view, latest) else decide(latest)
            changes = admit(view, step, policy)
            if not changes:
                with store.locked():  # The lock makes durable what a killed writer left.
                    return view, None
            with store.prepared(parent, changes, step.message) as commit_on, store.locked() as head:
                if _still_holds(step, view, store.view(head)):
                    return store.view(commit_on(head)), step
