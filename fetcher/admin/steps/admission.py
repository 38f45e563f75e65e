"""Whether a mirror takes a step today. Every commit passes here first.

The steps say what is lawful, for good: the audit holds old commits to them, so they never get stricter. Limits and the
operator's policy may, and so they apply only here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fetcher.admin.refusals import ConflictError, ForbiddenError
from fetcher.admin.steps.bounds import check_bounds
from fetcher.admin.steps.replay import replay_changes
from fetcher.admin.steps.state import Project, project_folders
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import Changes, View
from fetcher.errors import AsfetchError
from fetcher.formats import layout
from fetcher.formats.history import check_counts, parse_history
from fetcher.formats.locations import Location, from_folder
from fetcher.limits import LIMITS, size_text


class Policy(NamedTuple):
    """What an operator allows a project that is unfinished: one whose first signers file is not active yet."""

    projects: Sequence[Location] = ()
    """Only a project at or inside one of these may register. With none, any may."""
    unfinished_size: int = LIMITS.unfinished_project
    unfinished_projects: int | None = None

    def check_may_register(self, project: Location) -> None:
        if self.projects and not any(place == project or place.contains(project) for place in self.projects):
            raise ForbiddenError(
                f"this mirror does not register {project}", "its operator can allow that with serve --allow-project"
            )


OPEN = Policy()


def project_of(view: View, step: Step) -> Project:
    """The one project that a step with changes is about. Only a first proposal has none yet."""
    path = next(iter(step.changes))
    return Project.holding(view, path) or Project(view, from_folder(path.rpartition("/")[0]))


def _check_stored(project: Project, changes: Changes, limit: int) -> None:
    view = project.view
    kept = {project.path(layout.PROPOSAL), *view.below(project.path(layout.META))} - changes.keys()
    if sum(len(data or b"") for data in (*changes.values(), *map(view.read, kept))) > limit:
        raise ConflictError(
            f"{project.location} would be over the limit of {size_text(limit)} for a project that is not active yet",
            "a signing server's operator can raise it with serve --unfinished-size",
        )


def _check_room(view: View, most: int) -> None:
    if sum(not view.is_file(f"{folder}/{layout.SIGNERS}") for folder in project_folders(view)) >= most:
        raise ConflictError(
            f"this mirror is at its limit of {most} project(s) that are not active yet",
            "its operator can make room with asfetch-admin drop",
        )


def _check_unfinished(project: Project, changes: Changes, policy: Policy) -> None:
    policy.check_may_register(project.location)
    if project.path(layout.SIGNERS) not in changes:
        _check_stored(project, changes, policy.unfinished_size)
    if project.proposed is None:
        layout.check_clear_of_drawers(project.location)
        if policy.unfinished_projects is not None:
            _check_room(project.view, policy.unfinished_projects)


def admit(view: View, step: Step, policy: Policy = OPEN) -> Changes:
    """The changes to commit, which the audit will accept. Raises an `AsfetchError` that says why there are none."""
    changes = step.effective(view)
    if not changes:
        return changes
    project = project_of(view, step)
    check_bounds(project, step.received)
    if project.active is None and any(data is not None for data in changes.values()):
        _check_unfinished(project, changes, policy)
    if history := changes.get(project.path(layout.HISTORY)):
        check_counts(parse_history(history))
    try:
        replay_changes(view, changes)
    except AsfetchError as error:
        raise ConflictError(f"nothing was committed, because the audit would refuse it: {error}") from None
    return changes
