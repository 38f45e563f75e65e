"""Verifying a project's history against the anchor and the trust store, and remembering it."""

from __future__ import annotations

import time
from datetime import datetime, timezone
from typing import NamedTuple

from fetcher.client.context import Context
from fetcher.client.projects import Projects
from fetcher.client.trust_store import Record
from fetcher.errors import LocalFileError, VerificationError
from fetcher.formats import layout
from fetcher.formats.digests import digest_of
from fetcher.formats.history import parse_envelope, parse_history
from fetcher.formats.locations import Location
from fetcher.formats.signers import parse_signers
from fetcher.net.credentials import Headers
from fetcher.net.mirror import Mirror
from fetcher.net.parallel import Task
from fetcher.trust.chain import Anchor, Chain, OvertakenError, establish
from fetcher.trust.freshness import MismatchedSnapshotError, check_unexpired, signed_snapshot


class Served(NamedTuple):
    """What a mirror says of a project."""

    history: bytes | None
    promise: bytes | None


class Chains:
    def __init__(self, context: Context, projects: Projects) -> None:
        self._context = context
        self._projects = projects
        self._unsaved: dict[Location, Record] = {}
        """What the store could not take. It holds for this run, so a stale mirror cannot undo a newer one."""

    def with_file(
        self, anchor: Anchor, mirror: Mirror, project: Location, served: Served, snapshot: Task[bytes | None]
    ) -> Anchor:
        """Find the bytes of an anchor known only by its digest. They prove themselves, whoever brings them."""
        if anchor.file:
            return anchor
        if served.history is None:
            found = snapshot.result()
        elif any(digest_of(entry.file) == anchor.digest for entry in parse_history(served.history).signers):
            return anchor
        else:
            found = mirror.named(project, layout.PROPOSAL)
        return Anchor.of(parse_signers(found)) if found and digest_of(found) == anchor.digest else anchor

    def verify(self, mirror: Mirror, project: Location, anchor: Anchor, served: Served, credentials: Headers) -> Chain:
        try:
            return self._remember(project, anchor, served)
        except MismatchedSnapshotError:
            # An honest mirror signs a new snapshot just after its history changes.
            time.sleep(0.3)
            again = Served(*(mirror.named(project, name) for name in (layout.HISTORY, layout.FRESHNESS)))
            return self._remember(project, anchor, again)
        except OvertakenError:
            # The remembered history still has to lead there, and the origin has to agree.
            chosen = self._context.rules_for(project).anchor
            current = None if chosen else self._projects.origin_anchor(project, credentials)
            if current is None:
                raise
            return self._remember(project, current, served)

    def _remember(self, project: Location, anchor: Anchor, served: Served) -> Chain:
        """Verify the chain, and store it before anything else can fail."""
        store, key = self._context.store, self._context.rules_for(project).mirror_key
        history = None if served.history is None else parse_history(served.history)

        def judge(old: Record | None) -> tuple[Chain, Record]:
            counters = dict(old.counters if old else {})
            if key:
                if served.promise is None:
                    raise VerificationError(f"a mirror key is required, but the mirror has no snapshot of {project}")
                envelope = parse_envelope(served.promise, "the mirror snapshot")
                promise = signed_snapshot(envelope, key, project, served.history, counters.get(key, 0))
                check_unexpired(promise, datetime.now(timezone.utc))
                counters[key] = promise.counter
            chain = establish(project, anchor, history, old and old.memory)
            self._projects.check_claim(chain)
            return chain, Record(project, chain.memory, counters)

        old = self._unsaved.get(project) or store.load(project)
        chain, new = judge(old)
        if new == old:
            return chain
        if project in self._unsaved:
            self._unsaved[project] = new
            return chain
        try:
            with store.locked():
                if (latest := store.load(project)) != old:
                    chain, new = judge(latest)
                store.save(new)
        except LocalFileError as error:
            self._unsaved[project] = new
            self._context.observer.warning(f"{error}; {project} is verified, but not remembered")
        else:
            if latest is None:
                self._context.observer.detail(f"remembering {project}, anchored at {anchor.digest}")
        return chain
