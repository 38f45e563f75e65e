"""Auditing a mirror: every commit is a legal step, and every history leads to a trust anchor."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from dulwich.objectspec import parse_commit

from fetcher.admin.git.objects import View
from fetcher.admin.git.repository import Repository
from fetcher.admin.origins import Origins
from fetcher.admin.steps.replay import replay
from fetcher.admin.steps.state import Project, project_folders
from fetcher.errors import AsfetchError, UsageError, VerificationError
from fetcher.formats import layout
from fetcher.formats.digests import digest_of
from fetcher.formats.locations import Location
from fetcher.net.parallel import each
from fetcher.trust.chain import Anchor, establish


class BadCommitError(VerificationError):
    def __init__(self, commit: str, rule: AsfetchError) -> None:
        super().__init__(f"bad commit {commit}: {rule}", details=rule.details)
        self.commit = commit


class Report(NamedTuple):
    commits: int
    anchored: list[Location]
    unanchored: dict[Location, str]
    """The projects whose keys nothing outside the mirror vouches for, and why."""


def resolve(repository: Repository, name: str) -> str:
    """The commit that an id, a branch or a tag names, with git's `~N` and `^` after it."""
    base = re.split("[~^]", name)[0]
    try:
        commit = parse_commit(repository.repo, base.encode()).id.decode()
        for step in name[len(base) :].replace("^", "~").split("~")[1:]:
            for _ in range(int(step or 1)):
                commit = repository.objects.commit(commit).parents[0]
    except Exception:  # dulwich has many ways to say that a name is no commit.
        raise UsageError(f"{name} names no commit of {repository.folder}") from None
    return commit


def _is_about(anchor: Anchor, project: Project) -> bool:
    digests = {digest_of(entry.file) for entry in project.history.signers}
    if anchor.file and anchor.file.project:
        return anchor.file.project == project.location
    pending = project.proposed and project.proposed.digest
    return anchor.digest in (*digests, pending) or bool(anchor.file and anchor.file.previous in digests)


def _doubt(project: Project, anchor: Anchor, *, chosen: bool) -> str:
    """Why the anchor vouches for less than the whole history. Raises when it contradicts it."""
    if project.proposed and project.proposed.digest == anchor.digest:
        anchor = Anchor.of(project.proposed)
        # An origin shows a hand-written update before it is active. But a forged history can list any
        # real file as its proposal too, so an anchor that the auditor chose gets no such allowance.
        if project.proposed.previous is None and not chosen:
            return "its anchor is a proposal with no `previous`, and is still being signed"
    trusted = establish(project.location, anchor, project.history, None).files
    earlier = len(project.history.signers) - len(trusted)
    return f"no `previous` links its anchor to its first {earlier} signers file(s)" if earlier else ""


class Audit:
    """Anchors come from `trusted` when there are any, else from the origins."""

    def __init__(self, repository: Repository, trusted: Sequence[Anchor], origins: Origins) -> None:
        self._repository = repository
        self._trusted = trusted
        self._origins = origins

    def run(self, since: str | None, head: str | None) -> Report:
        """Check the commits after `since`. All that is pending is in its tree, so nothing else is carried over."""
        objects = self._repository.objects
        commits = objects.between(since, head)
        if commits is None:
            raise VerificationError(f"the history was rewritten or rolled back: {head} does not descend from {since}")
        view = self._repository.view(since)
        # For each project that was touched, the commits that changed its history, if any.
        touched: dict[Location, list[str]] = {}
        for commit in commits:
            try:
                step, view = replay(view, commit), View(objects, commit.tree)
            except AsfetchError as error:
                raise BadCommitError(commit.id, error) from None
            if project := Project.holding(view, next(iter(step.changes), "")):
                activations = touched.setdefault(project.location, [])
                if project.path(layout.SIGNERS) in step.changes:
                    activations.append(commit.id)
        projects = [Project(view, location) for location in touched]
        projects = [project for project in projects if project.active or project.proposed]
        self._check_anchors_fit(view, projects)
        return self._anchor(projects, touched, head or "", len(commits))

    def _check_anchors_fit(self, view: View, touched: list[Project]) -> None:
        """An anchor that fits no project means that its project was replaced or left out."""
        for anchor in self._trusted:
            named = [Project(view, anchor.file.project)] if anchor.file and anchor.file.project else []
            everything = (Project.of(view, folder) for folder in project_folders(view))
            if not any((p.active or p.proposed) and _is_about(anchor, p) for p in chain(named, touched, everything)):
                raise VerificationError(f"the trust anchor {anchor.digest} fits no project of the mirror")

    def _anchors(self, project: Project) -> list[Anchor] | str:
        if not project.active:
            return "its first signers file is still being signed"
        if self._trusted:
            return [anchor for anchor in self._trusted if _is_about(anchor, project)] or "no --trust is about it"
        try:
            return [self._origins.anchor(project.location)]
        except AsfetchError as error:
            return str(error)

    def _anchor(
        self, projects: list[Project], activations: dict[Location, list[str]], head: str, commits: int
    ) -> Report:
        report = Report(commits, [], {})
        for project, task in zip(projects, each(self._anchors, projects, 8), strict=True):
            anchors = task.result()
            if isinstance(anchors, str):
                report.unanchored[project.location] = anchors
                continue
            try:
                doubt = min(_doubt(project, anchor, chosen=bool(self._trusted)) for anchor in anchors)
            except VerificationError as error:
                raise BadCommitError(next(iter(activations[project.location]), head), error) from None
            if doubt:
                report.unanchored[project.location] = doubt
            else:
                report.anchored.append(project.location)
        return report
