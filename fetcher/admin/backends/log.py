"""The signing log: the mirror's commits, read as entries and collated by subject."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from datetime import datetime, timezone

from fetcher.admin.backends.database import Database
from fetcher.admin.steps.replay import replay
from fetcher.admin.steps.step import Event
from fetcher.admin.store.store import Store
from fetcher.errors import AsfetchError, LocalFileError
from fetcher.formats.documents import write_time
from fetcher.formats.jsondoc import Json
from fetcher.formats.keys import parse_key
from fetcher.formats.locations import Location

_SCHEMA = """
CREATE TABLE IF NOT EXISTS position (id INTEGER PRIMARY KEY, head TEXT);
CREATE TABLE IF NOT EXISTS events (head TEXT, time INTEGER, what TEXT, kind TEXT, url TEXT, digest TEXT, key TEXT)
"""
# A commit may claim any time, even one that neither SQLite nor a calendar can hold.
_LATEST_TIME = 2**35
# The state that an event leaves its subject in, and the state that it leaves the counted entries in.
_OUTCOMES = {
    "proposed": ("pending", "counted"),
    "complete": ("complete", "counted"),
    "revoked": ("revoked", "counted"),
    "rejected": ("rejected", "skipped"),
    "dropped": ("dropped", "dropped"),
    "reopened": ("pending", "dropped"),
}


def _apply(subject: Json, event: Event, commit: str, time: int) -> None:
    counted = [entry for entry in subject["entries"] if entry["state"] == "counted"]
    if event.what == "signed":
        moment = write_time(datetime.fromtimestamp(time, timezone.utc))
        subject["entries"].append({"key": event.key, "commit": commit, "time": moment, "state": "counted"})
        subject["state"] = "pending" if subject["state"] == "dropped" else subject["state"]
    elif event.what == "withdrawn":
        for entry in counted:
            entry["state"] = "withdrawn" if parse_key(entry["key"]) == parse_key(event.key) else "counted"
    # A rejection that succeeds is also cleared away with its target.
    elif (subject["state"], event.what) != ("complete", "dropped"):
        subject["state"], entry_state = _OUTCOMES[event.what]
        for entry in counted:
            entry["state"] = entry_state


def collate(events: Iterable[tuple[str, int, Event]]) -> list[Json]:
    """One item for each subject, in the order of its earliest entry; with none, of its proposal."""
    subjects: dict[tuple[str, str], Json] = {}
    for commit, time, event in events:
        key = (event.url, event.digest)
        fresh = {"kind": event.kind, "url": event.url, "digest": event.digest, "state": "pending", "entries": []}
        subject = subjects.setdefault(key, fresh)
        if event.what == "signed" and not subject["entries"]:
            subjects[key] = subjects.pop(key)
        _apply(subject, event, commit, time)
    return list(subjects.values())


class Log:
    """Each commit is replayed once, and its events cached."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._database = Database(store.state / "log.db", _SCHEMA, cache=True)

    def _catch_up(self, db: sqlite3.Connection) -> None:
        (known,), head = db.execute("SELECT head FROM position").fetchone() or (None,), self._store.head()
        commits = self._store.objects.between(known, head)
        if commits is None:
            db.execute("DELETE FROM events")
            commits = self._store.objects.between(None, head) or []
        for commit in commits:
            try:
                step = replay(self._store.view(next(iter(commit.parents), None)), commit)
            except LocalFileError:
                raise
            except AsfetchError:  # An illegal commit is no entry. The audit names it.
                continue
            time = min(max(commit.time, 0), _LATEST_TIME)
            rows = ((commit.id, time, *event) for event in step.events)
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        db.execute("REPLACE INTO position VALUES (0, ?)", (head,))

    def subjects(self, place: Location | None) -> list[Json]:
        """The log of a project or release, or of the whole mirror."""
        prefix = f"{place}/" if place else ""

        def read(db: sqlite3.Connection) -> list[Json]:
            self._catch_up(db)
            query = "SELECT * FROM events WHERE substr(url || '/', 1, ?) = ? ORDER BY rowid"
            rows = db.execute(query, (len(prefix), prefix))
            return collate((commit, time, Event(*event)) for commit, time, *event in rows)

        return self._database.run(read)

    def close(self) -> None:
        self._database.close()
