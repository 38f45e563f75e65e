"""A replica that advances only through audited commits."""

from __future__ import annotations

from fetcher.admin.auditing.audit import Audit, Report
from fetcher.admin.auditing.fetching import fetch
from fetcher.admin.backends.writer import turn
from fetcher.admin.store.store import Store
from fetcher.errors import LocalFileError


def sync(source: str, store: Store, audit: Audit, stall_time: float) -> Report:
    """All or nothing: after a refusal the replica is as it was. Its lock is held only to move the branch."""
    with turn(store, "sync"):
        head, tip = store.head(), fetch(source, store, stall_time)
        report = audit.run(head, tip)
        with store.locked() as current:
            if current != head:
                raise LocalFileError(f"something else wrote to the replica {store.folder} meanwhile")
            if tip and tip != head:
                store.move_to(tip)
    store.update_git_index()
    return report
