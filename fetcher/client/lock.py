"""A lock file on disk: read for --lock, and added to for --record."""

from __future__ import annotations

import os
import shlex
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

from fetcher.client.latest import at_tag, latest_project
from fetcher.disk import read_file, replace_file, user_folder
from fetcher.errors import NotSignedError, UsageError, local_io, typed_by_user
from fetcher.formats.address import Address
from fetcher.formats.digests import digest_of
from fetcher.formats.layout import digest_name
from fetcher.formats.locations import Location
from fetcher.formats.lock import Locked, lock_key, parse_lock, write_lock
from fetcher.formats.lookups import Lookup
from fetcher.limits import LIMITS


class NotLockedError(NotSignedError):
    """The lock file has no entry for the address."""


class LockFile:
    """What it holds already binds a recording too, so that another platform gets the same versions."""

    def __init__(self, path: Path, *, recording: bool) -> None:
        self.path = Path(os.path.realpath(path))
        self.recording = recording
        self._threads = threading.Lock()
        self._entries = self._read()
        if recording and not self._entries:
            self._add({})  # Find out now that it cannot be written.

    def _read(self) -> dict[str, Locked]:
        data = read_file(self.path, LIMITS.index_file) if os.path.exists(self.path) or not self.recording else b""
        with typed_by_user():
            return parse_lock(data, str(self.path)) if data or not self.recording else {}

    def _add(self, new: dict[str, Locked]) -> None:
        from filelock import FileLock

        with self._threads, ExitStack() as stack:
            # Kept apart from the file, which lies in a repository. With no cache, runs at once may lose an entry.
            with suppress(OSError, UsageError):
                (folder := user_folder("cache") / "locks").mkdir(0o700, parents=True, exist_ok=True)
                stack.enter_context(FileLock(folder / digest_name(digest_of(os.fsencode(self.path)))[:2]))
            self._entries = {**self._read(), **new}
            with local_io(f"write {self.path}"):
                replace_file(self.path, write_lock(self._entries))

    def refusal(self, url: str) -> NotLockedError:
        message = f"{lock_key(url)} is not in the lock file {self.path.name}"
        return NotLockedError(message, f"a download with --record {shlex.quote(str(self.path))} and no --lock adds it")

    def get(self, url: str) -> Locked | None:
        with typed_by_user():
            key = lock_key(url)
        return self._entries.get(key) or self._at_latest(Address(key))

    def _at_latest(self, address: Address) -> Locked | None:
        """Another file of the latest release comes from the release that was the latest then."""
        project = latest_project(address.file) if address.names_file else None
        if project is None:
            return None
        folder, _, name = address.url.rpartition("/")
        siblings = (entry.redirect for url, entry in self._entries.items() if url.rpartition("/")[0] == folder)
        if known := next(filter(None, siblings), None):
            return Locked(redirect=f"{known.rpartition('/')[0]}/{name}")
        asked = self._entries.get(Lookup(project, None, "site", "permalink" in address.file.parts).page(None).url)
        # `download/latest` may be a tag of that name.
        is_latest = address.file.parent.name != "latest"
        return Locked(redirect=at_tag(address, asked.tag).url) if asked and asked.tag and is_latest else None

    def note(self, url: str, entry: Locked) -> None:
        if self.recording and self.get(url) != entry:
            self._add({lock_key(url): entry._replace(redirect=entry.redirect and lock_key(entry.redirect))})

    def names_in(self, release: Location) -> list[str]:
        files = (Address(url) for url, entry in self._entries.items() if entry.sha256)
        return [one.file.name for one in files if one.names_file and one.file.parent == release]
