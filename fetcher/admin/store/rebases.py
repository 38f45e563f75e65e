"""Refusing a folder in which git has joined the steps of two clones: each was taken without seeing the other."""

from __future__ import annotations

from fetcher.admin.steps.replay import replay
from fetcher.admin.store.objects import Commit
from fetcher.admin.store.repository import AUTHOR, Repository
from fetcher.errors import AsfetchError, LocalFileError, VerificationError


def _refusal(repository: Repository, cause: str, last_good: str, first: str = "") -> VerificationError:
    way_out = f"{first}{repository.git} reset --hard {last_good}"
    return VerificationError(cause, f"run `{way_out}`, and then again the commands whose commits that drops")


def check_no_rebase_in_progress(repository: Repository) -> None:
    for name in ("rebase-merge/onto", "rebase-apply/onto", "MERGE_HEAD"):
        if (file := repository.control / name).exists():
            first = f"{repository.git} rebase --abort && " if file.name == "onto" else ""
            cause = f"git is in the middle of a rebase or merge in {repository.folder}"
            raise _refusal(repository, cause, file.read_text("latin-1")[:40], first)


def check_not_rebased(repository: Repository, head: str | None, since: str | None) -> None:
    """Checks `head`, and the commits back to `since`. Those that were made by hand are left to the audit."""
    joined: list[Commit] = []
    ends = {None, *(id.decode() for id in repository.repo.get_shallow())}
    while head and head not in ends:
        commit = repository.objects.commit(head)
        if commit.parents[1:] or (commit.parents and commit.author == AUTHOR != commit.committer):
            joined.append(commit)
        head = None if since in (head, *commit.parents[:1]) else next(iter(commit.parents), None)
    for commit in reversed(joined):
        try:
            replay(repository.view(commit.parents[0]), commit)
        except LocalFileError:
            raise
        except AsfetchError as error:
            cause = f"git rebased or merged {commit.id} in {repository.folder}, and it is no legal step there: {error}"
            # A merge's last parent is what was pulled.
            raise _refusal(repository, cause, commit.parents[-1]) from None
