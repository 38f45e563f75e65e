"""Whether each history of a mirror leads to a trust anchor. One project's failure to is that project's alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from fetcher.admin.origins import Origins
from fetcher.admin.steps.state import Project, project_folders
from fetcher.admin.store.objects import View
from fetcher.errors import AsfetchError, VerificationError
from fetcher.formats.digests import digest_of
from fetcher.net.parallel import each
from fetcher.trust.chain import Anchor, establish

_AT_ONCE = 8


class Verdict(NamedTuple):
    doubt: str = ""
    """Why nothing outside the mirror vouches for all of the history."""
    contradiction: VerificationError | None = None
    is_pinned: bool = False
    """The anchor that is contradicted is one that the auditor chose for this very project."""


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
    chain = establish(project.location, [anchor], project.history, None)
    if later := len(chain.lineage) - len(chain.files):
        return f"no `previous` links its last {later} signers file(s) to its anchor"
    earlier = len(project.history.signers) - len(chain.files)
    return f"no `previous` links its anchor to its first {earlier} signers file(s)" if earlier else ""


def _bears_out(anchor: Anchor, project: Project) -> bool:
    if not _is_about(anchor, project):
        return False
    if project.active:
        _doubt(project, anchor, chosen=True)
    return True


class Anchors:
    """They come from `trusted` when there are any, else from the origins."""

    def __init__(self, view: View, touched: Sequence[Project], trusted: Sequence[Anchor], origins: Origins) -> None:
        self._view = view
        self._touched = touched
        self._trusted = trusted
        self._origins = origins
        self._has_owner = cache(lambda anchor: self._any_project(anchor, _bears_out))

    def _candidates(self, anchor: Anchor) -> Iterator[str]:
        """The likeliest first, so that an audit of a few commits seldom walks the mirror."""
        if anchor.file and anchor.file.project:
            yield anchor.file.project.folder
        else:
            yield from (project.location.folder for project in self._touched)
            yield from project_folders(self._view)

    def _any_project(self, anchor: Anchor, test: Callable[[Anchor, Project], bool]) -> bool:
        for folder in self._candidates(anchor):
            with suppress(AsfetchError):
                if test(anchor, Project.of(self._view, folder)):
                    return True
        return False

    def _of(self, project: Project) -> list[Anchor] | str:
        if not project.active:
            return "its first signers file is still being signed"
        if self._trusted:
            return [anchor for anchor in self._trusted if _is_about(anchor, project)] or "no --trust is about it"
        try:
            return [self._origins.anchor(project.location)]
        except AsfetchError as error:
            return str(error)

    def _verdict(self, project: Project, anchor: Anchor) -> Verdict:
        try:
            return Verdict(_doubt(project, anchor, chosen=bool(self._trusted)))
        except VerificationError as error:
            # Anyone can propose a copy of a file that names no project. It stays the pin of the one that bears it out.
            return Verdict(str(error), error, bool(self._trusted) and not self._has_owner(anchor))

    def verdicts(self) -> Iterator[tuple[Project, Verdict]]:
        for anchor in self._trusted:
            if not self._any_project(anchor, _is_about):  # Its project was replaced or left out.
                raise VerificationError(f"the trust anchor {anchor.digest} fits no project of the mirror")
        for project, task in zip(self._touched, each(self._of, self._touched, _AT_ONCE), strict=True):
            anchors = task.result()
            found = [Verdict(anchors)] if isinstance(anchors, str) else [self._verdict(project, a) for a in anchors]
            # One anchor that vouches for everything is enough, but none makes up for a contradiction.
            yield project, min(found, key=lambda v: (not v.is_pinned, v.contradiction is None, v.doubt))
