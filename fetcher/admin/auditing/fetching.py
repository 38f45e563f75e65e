"""Fetching git objects from a source that may stop answering, over any of git's transports."""

from __future__ import annotations

import os
import re
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import IO, Any

from dulwich.client import SSHGitClient, SubprocessSSHVendor, SubprocessWrapper, get_transport_and_path
from dulwich.objects import ObjectID
from dulwich.refs import Ref

from fetcher.admin.backends.writer import turn
from fetcher.admin.remotes.program import without_secrets
from fetcher.admin.store.store import Store
from fetcher.errors import FormatError, LocalFileError, NetworkError, UsageError, local_io
from fetcher.formats.locations import shown
from fetcher.limits import KIB, LIMITS, MIB, size_text
from fetcher.net.pace import Pace
from fetcher.net.parallel import Task
from fetcher.net.settings import Settings


def _largest_fetch(store: Store) -> int:
    """Git has no limit for a fetch, so the one that it has for a push stands in. 0 is none."""
    try:
        text = store.repo.get_config().get("receive", "maxInputSize").decode("latin-1").lower()
    except KeyError:
        return LIMITS.git_fetch
    if not (size := re.fullmatch("([0-9]{1,20})([kmg]?)", text)):
        raise UsageError(f"receive.maxInputSize of {store.folder} is not a size: {text}")
    return int(size[1]) * {"": 1, "k": KIB, "m": MIB, "g": KIB * MIB}[size[2]]


def _tip(refs: Mapping[Ref, ObjectID | None]) -> ObjectID | None:
    # A bare repository that was only pushed to may have a HEAD that names no branch.
    return refs.get(Ref(b"HEAD")) or refs.get(Ref(b"refs/heads/main"))


class _Ssh(SubprocessSSHVendor):
    """Its ssh ends with the fetch, and does not stay behind waiting for a silent host."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup

    def run_command(self, *arguments: Any, **options: Any) -> SubprocessWrapper:
        connection = super().run_command(*arguments, **options)
        self._cleanup.callback(connection.proc.kill)
        return connection


class _Transfer:
    """Runs on a thread that can be left behind, since some transports have no time-out. It writes only to `pack`."""

    def __init__(self, store: Store, pack: IO[bytes], stall_time: float) -> None:
        self._store = store
        self._pack = pack
        self._largest = _largest_fetch(store)
        self._pace = Pace(Settings(speed_time=stall_time))
        self._preparing_until = time.monotonic() + LIMITS.metadata_time
        self._done = threading.Event()

    def _wanted(self, refs: Mapping[Ref, ObjectID], depth: int | None = None) -> list[ObjectID]:
        self._pace.await_answer()
        tip = _tip(refs)
        if tip and len(tip) == 64:
            raise UsageError("the source uses SHA-256 object ids, and a mirror is a SHA-1 repository")
        return [tip] if tip and tip.decode() != self._store.head() else []

    def _receive(self, data: bytes) -> int:
        self._pace.advance(len(data))
        if 0 < self._largest < self._pack.tell() + len(data):
            raise FormatError(
                f"the source sends more than the limit of {size_text(self._largest)} for one fetch",
                f"if the mirror is that large, run `{self._store.git} config receive.maxInputSize {4 * self._largest}`",
            )
        with local_io(f"write the mirror {self._store.folder}"):
            return self._pack.write(data)

    def _progress(self, message: bytes) -> None:
        """A source counts a large history's objects before it sends any. That buys time, but not for ever."""
        if time.monotonic() < self._preparing_until:
            self._pace.await_answer()

    def _fetch(self, source: str, cleanup: ExitStack) -> ObjectID | None:
        try:
            client, path = get_transport_and_path(os.path.abspath(source) if os.path.isdir(source) else source)
            if isinstance(client, SSHGitClient):
                client.ssh_vendor = _Ssh(cleanup)
            haves = self._store.repo.get_graph_walker()
            return _tip(client.fetch_pack(path, self._wanted, haves, self._receive, progress=self._progress).refs)
        finally:
            self._done.set()

    def run(self, source: str) -> ObjectID | None:
        with ExitStack() as cleanup:
            task = Task(lambda: self._fetch(source, cleanup)).start()
            while not self._done.wait(min(0.2, self._pace.timeout())):
                pass
            return task.result()


def fetch(source: str, store: Store, stall_time: float) -> str | None:
    """Bring the source's objects in, and name its last commit. No branch moves."""
    with local_io(f"write the mirror {store.folder}"), tempfile.TemporaryFile(dir=store.state) as pack:
        try:
            tip = _Transfer(store, pack, stall_time).run(source)
            if pack.tell():
                pack.seek(0)
                with turn(store, "fetched"), store.stages.new() as stage, stage.quarantine() as objects:
                    objects.add_thin_pack(pack.read, None)
        except (LocalFileError, UsageError, FormatError):
            raise
        except NetworkError as error:
            hint = "--stall-time gives a slow source longer"
            raise NetworkError(f"cannot fetch from {shown(source)}: {error}", hint, fault=error.fault) from None
        except KeyError as error:
            cause = f"it lacks the git object {error}, as a shallow clone or a partial clone does"
            raise NetworkError(
                f"cannot fetch from {shown(source)}: {cause}", "give a full clone as the source"
            ) from None
        except Exception as error:  # Each of git's transports fails in its own way.
            cause = without_secrets(str(error)) or type(error).__name__
            hint = "the source must be a git repository"
            raise NetworkError(f"cannot fetch from {shown(source)}: {cause}", hint) from None
    return tip.decode() if tip else None
