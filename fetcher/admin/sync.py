"""A replica that advances only through audited commits."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from dulwich.client import get_transport_and_path
from dulwich.objects import ObjectID
from dulwich.refs import Ref

from fetcher.admin.audit import Audit, Report
from fetcher.admin.git.store import Store
from fetcher.admin.origins import Origins
from fetcher.errors import NetworkError
from fetcher.formats.locations import redacted, shown
from fetcher.trust.chain import Anchor


def _tip(refs: Mapping[Ref, ObjectID | None]) -> ObjectID | None:
    # A bare repository that was only pushed to may have a HEAD that names no branch.
    return refs.get(Ref(b"HEAD")) or refs.get(Ref(b"refs/heads/main"))


def _fetch(source: str, store: Store) -> str | None:
    """Bring the source's objects in, and name its last commit. No branch moves."""

    def wanted(refs: Mapping[Ref, ObjectID], depth: int | None = None) -> list[ObjectID]:
        tip = _tip(refs)
        return [tip] if tip and tip.decode() != store.head() else []

    try:
        client, path = get_transport_and_path(os.path.abspath(source) if os.path.isdir(source) else source)
        tip = _tip(client.fetch(path, store.repo, determine_wants=wanted).refs)
    except Exception as error:  # Each of git's transports fails in its own way.
        cause = redacted(str(error)) or type(error).__name__
        raise NetworkError(
            f"cannot fetch from {shown(source)}: {cause}", "the source must be a git repository"
        ) from None
    return tip.decode() if tip else None


def sync(source: str, store: Store, trusted: Sequence[Anchor], origins: Origins) -> Report:
    """All or nothing: after a refusal the replica is as it was."""
    with store.locked() as head:
        tip = _fetch(source, store)
        report = Audit(store, trusted, origins).run(head, tip)
        if tip and tip != head:
            store.move_to(tip)
    store.update_git_index()
    return report
