"""Auditing a mirror: every commit is a legal step, and every history leads to a trust anchor."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from dulwich.objectspec import parse_commit

from fetcher.admin.auditing.anchoring import Anchors
from fetcher.admin.origins import Origins
from fetcher.admin.steps.replay import replay
from fetcher.admin.steps.state import Project
from fetcher.admin.store.objects import View
from fetcher.admin.store.repository import Repository
from fetcher.errors import AsfetchError, LocalFileError, UsageError, VerificationError
from fetcher.formats import layout
from fetcher.formats.locations import Location
from fetcher.trust.chain import Anchor


class BadCommitError(VerificationError):
    def __init__(self, commit: str, rule: AsfetchError) -> None:
        super().__init__(f"bad commit {commit}: {rule}", details=rule.details)
        self.commit = commit


class Report(NamedTuple):
    commits: int
    anchored: list[Location]
    unanchored: dict[Location, str]
    """The projects whose keys nothing outside the mirror vouches for, and why."""
    contradicted: dict[Location, str]
    """The projects whose history is not the one that their origin, or another project's anchor, vouches for."""
    failures: list[BadCommitError]
    """Those of the contradictions that fail the audit."""

    def check(self) -> None:
        if self.failures:
            first, *others = self.failures
            raise VerificationError(str(first), details=(*first.details, *map(str, others)))


def resolve(repository: Repository, name: str) -> str:
    """The commit that an id, a branch or a tag names, with git's `~N` and `^` after it."""
    base = re.split("[~^]", name)[0]
    try:
        commit = parse_commit(repository.repo, base.encode()).id.decode()
        for step in name[len(base) :].replace("^", "~").split("~")[1:]:
            for _ in range(int(step or 1)):
                commit = repository.objects.commit(commit).parents[0]
    except LocalFileError:
        raise
    except Exception:  # dulwich has many ways to say that a name is no commit.
        raise UsageError(f"{name} names no commit of {repository.folder}") from None
    return commit


class Audit:
    """A project that contradicts a `trusted` anchor of its own fails it. With `strict`, any contradiction does."""

    def __init__(
        self, repository: Repository, trusted: Sequence[Anchor], origins: Origins, *, strict: bool = False
    ) -> None:
        self._repository = repository
        self._trusted = trusted
        self._origins = origins
        self._strict = strict

    def run(self, since: str | None, head: str | None) -> Report:
        """Check the commits after `since`. All that is pending is in its tree, so nothing else is carried over."""
        report = self.report(since, head)
        report.check()
        return report

    def report(self, since: str | None, head: str | None) -> Report:
        """As `run`, but only an illegal commit raises: the caller shows every project, and then calls `check`."""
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
            except LocalFileError:
                raise
            except AsfetchError as error:
                raise BadCommitError(commit.id, error) from None
            if project := Project.holding(view, next(iter(step.changes), "")):
                activations = touched.setdefault(project.location, [])
                if project.path(layout.SIGNERS) in step.changes:
                    activations.append(commit.id)
        projects = [Project(view, location) for location in touched]
        projects = [project for project in projects if project.active or project.proposed]
        report = Report(len(commits), [], {}, {}, [])
        for project, verdict in Anchors(view, projects, self._trusted, self._origins).verdicts():
            location = project.location
            if verdict.contradiction:
                report.contradicted[location] = verdict.doubt
                if verdict.is_pinned or self._strict:
                    commit_id = next(iter(touched[location]), head or "")
                    report.failures.append(BadCommitError(commit_id, verdict.contradiction))
            elif verdict.doubt:
                report.unanchored[location] = verdict.doubt
            else:
                report.anchored.append(location)
        return report
