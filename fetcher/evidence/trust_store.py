"""What the client remembers: one JSON file for each project."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from fetcher.disk import read_file, replace_file, user_folder
from fetcher.errors import FormatError, LocalFileError, VerificationError, local_io
from fetcher.formats.digests import digest_of, parse_digest
from fetcher.formats.documents import parse_time
from fetcher.formats.history import history_json, read_history
from fetcher.formats.jsondoc import Fields, dump, from_base64, to_base64
from fetcher.formats.keys import parse_key
from fetcher.formats.layout import digest_name
from fetcher.formats.locations import Location, parse_url
from fetcher.formats.signers import parse_signers
from fetcher.limits import LIMITS, size_text
from fetcher.trust.chain import Anchor, Memory, damaged, forget_hint
from fetcher.trust.sources import Record

_VERSION = 1
# The history, and revocations gathered from several mirrors.
_LARGEST = 4 * LIMITS.history


def _parse(data: bytes, what: str) -> Record:
    fields = Fields.load(data, what, _LARGEST)
    if fields.required("version", int) != _VERSION:
        raise FormatError(f"{what} was written by a newer asfetch")
    anchor = Anchor(parse_digest(fields.required("anchor", str), fields.at("anchor")))
    if (text := fields.optional("anchorFile", str)) is not None:
        anchor = anchor._replace(file=parse_signers(from_base64(text, what), fields.at("anchorFile")))
        if anchor.file and anchor.file.digest != anchor.digest:
            raise FormatError(f"{what}: the anchor does not match its digest")
    counters, history = fields.child("counters"), read_history(fields.child("history"))
    builds = Fields(fields.optional("builds", dict) or {}, fields.at("builds"))
    for newest in history.signers[-1:]:  # It names the mirrors, so it is read before the chain is checked.
        parse_signers(newest.file)
    return Record(
        parse_url(fields.required("project", str)),
        Memory(anchor, history, frozenset(fields.strings("unconfirmed")), bool(fields.optional("provisional", bool))),
        {parse_key(key): counters.required(key, int) for key in counters.values},
        {parse_url(url): parse_time(builds.required(url, str), builds.at(url)) for url in builds.values},
    )


def _write(record: Record) -> bytes:
    anchor, history, unconfirmed, provisional = record.memory
    builds = {address.url: made.isoformat() for address, made in record.builds.items()}
    optional = {"unconfirmed": sorted(unconfirmed), "provisional": provisional, "builds": builds}
    return dump(
        {
            "version": _VERSION,
            "project": record.project.url,
            "anchor": anchor.digest,
            "anchorFile": anchor.file and to_base64(anchor.file.raw),
            "history": history_json(history),
            "counters": {key.text: counter for key, counter in record.counters.items()},
            **{name: value for name, value in optional.items() if value},
        }
    )


class TrustStore:
    def __init__(self) -> None:
        self.folder = user_folder("state") / "trust"
        # The file is read each time, since another run may have added a revocation.
        self._parse = lru_cache(maxsize=1)(_parse)

    def _path(self, project: Location) -> Path:
        return self.folder / f"{digest_name(digest_of(project.id.encode()))}.json"

    def knows(self, project: Location) -> bool:
        # A home that cannot be entered holds no store of ours. A store that cannot be read is an error.
        with local_io(f"read the trust store {self.folder}"), suppress(FileNotFoundError, NotADirectoryError):
            return os.path.isdir(self.folder.parent) and bool(os.lstat(self._path(project)))
        return False

    def load(self, project: Location) -> Record | None:
        if not self.knows(project):
            return None
        path = self._path(project)
        try:
            record = self._parse(read_file(path, _LARGEST), str(path))
            if record.project != project:
                raise FormatError(f"{path} is about {record.project}")
        except FormatError as error:
            # Starting over would let whoever damaged it choose the next anchor.
            raise damaged(project, error) from None
        return record

    def projects(self) -> list[Location]:
        """Every remembered project, from the first bytes of each record."""
        found = []
        for path in self.folder.glob("*.json") if os.path.isdir(self.folder) else ():
            with suppress(FormatError, LocalFileError):
                if named := re.search(rb'"project": *"([^"]+)"', read_file(path, 4 * LIMITS.url)):
                    found.append(parse_url(named[1].decode(errors="replace")))
        return found

    def records(self, warn: Callable[[str], None]) -> list[Record]:
        found = []
        for path in self.folder.glob("*.json"):
            try:
                found.append(_parse(read_file(path, _LARGEST), str(path)))
            except FormatError as error:
                warn(str(error))
        return sorted(found, key=lambda record: record.project)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold this from reading a record to saving its successor, or another run's revocation is lost."""
        from filelock import FileLock

        with local_io(f"write the trust store {self.folder}"):
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            with FileLock(self.folder / "lock"):
                yield

    def check_not_nested(self, project: Location) -> None:
        # The outermost project wins, so remembering one would hand it the projects inside.
        for other in self.projects():
            if project.contains(other) or other.contains(project):
                raise VerificationError(
                    f"{project} overlaps the remembered project {other}, and projects never nest", forget_hint(other)
                )

    def save(self, record: Record) -> None:
        if not self.knows(record.project):
            self.check_not_nested(record.project)
        data = _write(record)
        if len(data) > _LARGEST:  # It could not be read back.
            raise LocalFileError(f"the record of {record.project} would be over the limit of {size_text(_LARGEST)}")
        replace_file(self._path(record.project), data)

    def forget(self, project: Location) -> None:
        with self.locked():
            self._path(project).unlink(missing_ok=True)
