"""What awaits each key: a cache that follows the commits, so a query never walks the mirror."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from dulwich.objects import sha_to_hex

from fetcher.admin.backends.database import Database
from fetcher.admin.refusals import UnknownError
from fetcher.admin.steps.state import Project, subject_at
from fetcher.admin.store.objects import View
from fetcher.admin.store.store import Store
from fetcher.errors import AsfetchError, LocalFileError, VerificationError
from fetcher.formats import layout
from fetcher.formats.documents import Skip
from fetcher.formats.history import parse_envelope
from fetcher.formats.keys import PublicKey

_SCHEMA = """
CREATE TABLE IF NOT EXISTS position (id INTEGER PRIMARY KEY, tree BLOB);
CREATE TABLE IF NOT EXISTS waiting (key BLOB, path TEXT, PRIMARY KEY (key, path)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_path ON waiting (path)
"""
# In place of a key: the subject may await anyone, so everyone is told.
_UNREADABLE = b""


def _near(view: View, path: str, is_listed: Callable[[str], bool]) -> Iterator[str]:
    """The paths of the subjects that a change to this file may bear on."""
    folder, _, name = path.rpartition("/")
    if name in (layout.PROPOSAL, layout.INDEX, layout.DOCUMENT):
        yield path
    elif folder.endswith(f"/{layout.PROPOSAL_SIGNATURES}"):
        yield folder.removesuffix(layout.PROPOSAL_SIGNATURES) + layout.PROPOSAL
    elif name == layout.SIGNERS or folder.endswith(f"/{layout.SIGNATURES}"):
        holder = folder if name == layout.SIGNERS else folder.rpartition("/")[0]
        yield from (f"{holder}/{layout.INDEX}", f"{holder}/{layout.DOCUMENT}")
    elif path.endswith(f"/{layout.HISTORY}") and (project := Project.holding(view, path)):
        # Not every index that was ever revoked: each may be large.
        yield from filter(is_listed, (layout.path(release, layout.INDEX) for release in project.revoked))
        yield from (subject.path for subject in project.pending_documents(layout.REVOCATIONS))
    # A signature that came and was withdrawn since the last look leaves no trace but its skip.
    elif f"/{layout.SKIPS}/" in path and (project := Project.holding(view, path)):
        place = Skip.parse(parse_envelope(view.read(path) or b"", path).file).place
        yield from (subject.path for subject in project.subjects_at(place))


def _subjects_near(view: View, path: str, is_listed: Callable[[str], bool]) -> Iterator[str]:
    with suppress(AsfetchError):  # One file committed by hand must not hide what awaits everyone else.
        yield from _near(view, path, is_listed)


def _awaited(view: View, path: str) -> Iterable[bytes]:
    try:
        project, subject = subject_at(view, path)
        if subject.state == "pending" and subject.path == path:
            withdrawn = {skip.key for skip in project.skips(subject.digest)}
            return [key.raw for key in subject.tally.useful if key not in withdrawn]
    except UnknownError:  # What is not a subject awaits nobody.
        pass
    except AsfetchError:
        return [_UNREADABLE]
    return []


class Waiting:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._database = Database(store.state / "waiting.db", _SCHEMA, cache=True)

    def _catch_up(self, db: sqlite3.Connection) -> View:
        view = self._store.view(self._store.head())
        (known,) = db.execute("SELECT tree FROM position").fetchone() or (None,)
        known = sha_to_hex(known) if known and len(known) == 20 else known  # As earlier releases wrote it.
        if known == view.tree:
            return view
        try:
            changed = [path for path, _ in view.objects.diff(known, view.tree)]
        except (VerificationError, LocalFileError):  # The repository lacks the tree that the cache was made from.
            db.execute("DELETE FROM waiting")
            changed = [path for path, _ in view.objects.diff(None, view.tree)]

        def is_listed(path: str) -> bool:
            return db.execute("SELECT 1 FROM waiting WHERE path = ?", (path,)).fetchone() is not None

        near = {path for file in changed if file.isprintable() for path in _subjects_near(view, file, is_listed)}
        for path in sorted(near):  # Project by project, so that each history is read once.
            db.execute("DELETE FROM waiting WHERE path = ?", (path,))
            db.executemany("INSERT INTO waiting VALUES (?, ?)", ((key, path) for key in _awaited(view, path)))
        db.execute("REPLACE INTO position VALUES (0, ?)", (view.tree,))
        return view

    def catch_up(self) -> None:
        self._database.run(self._catch_up)

    def paths(self, key: PublicKey | None, after: str) -> tuple[View, list[str]]:
        """The pending subjects that this key, or any, could sign, and the view in which that holds."""

        def query(db: sqlite3.Connection) -> tuple[View, list[str]]:
            view = self._catch_up(db)
            if key is None:
                rows = db.execute("SELECT DISTINCT path FROM waiting WHERE path > ? ORDER BY path", (after,))
            else:
                select = "SELECT path FROM waiting WHERE key IN (?, ?) AND path > ? ORDER BY path"
                rows = db.execute(select, (key.raw, _UNREADABLE, after))
            return view, [path for (path,) in rows]

        return self._database.run(query)

    def close(self) -> None:
        self._database.close()
