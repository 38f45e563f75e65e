"""The index: the checksums of one release, which is what maintainers sign."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from fetcher.errors import FormatError
from fetcher.formats.digests import STRONG, Checksum, base_name, digest_of, is_hash
from fetcher.formats.documents import TYPES
from fetcher.formats.jsondoc import Fields, Json, dump
from fetcher.formats.locations import Location, parse_url
from fetcher.limits import LIMITS


class Index(NamedTuple):
    raw: bytes
    digest: str
    release: Location | None
    files: tuple[Checksum, ...]

    @property
    def names(self) -> set[str]:
        return {entry.name for entry in self.files}


def parse_entry(fields: Fields) -> Checksum:
    algo, value = fields.required("algo", str).lower(), fields.required("hash", str).lower()
    if algo in STRONG and not is_hash(algo, value):
        raise FormatError(f"{fields.at('hash')} is not a {algo} hash")
    size = fields.optional("size", int)
    if size is not None and size < 0:
        raise FormatError(f"{fields.at('size')} is negative")
    name = base_name(fields.required("fileName", str))
    return Checksum(name, algo, value, fields.optional("source", str) or "", size)


def entry_json(entry: Checksum) -> Json:
    size = {} if entry.size is None else {"size": entry.size}
    algo = entry.algo.capitalize()
    return {"fileName": entry.name, "algo": algo, "source": entry.source, "hash": entry.hash, **size}


def parse_index(data: bytes, what: str = "the index") -> Index:
    fields = Fields.load(data, what, LIMITS.index_file)
    # Unknown fields are ignored, so a signed revocation could otherwise be made to double as an index.
    if fields.values.get("type") in TYPES:
        raise FormatError(f"{what} is a document of type {fields.values['type']}, not an index")
    if fields.optional("version", int) not in (None, 1):
        raise FormatError(f"{what} has version {fields.values['version']}", "a newer asfetch may read it")
    release = fields.optional("releaseUrl", str)
    files = tuple(map(parse_entry, fields.each_child("publishedFiles", required=True)))
    return Index(data, digest_of(data), None if release is None else parse_url(release), files)


def write_index(release: Location, files: Iterable[Checksum], now: datetime, published: str | None) -> bytes:
    # Milliseconds, so that an index made right after a rejected one is a new subject.
    mirrored = now.isoformat(timespec="milliseconds")
    return dump(
        {
            "version": 1,
            "mirroredOn": mirrored,
            "publishedOn": published or mirrored,
            "releaseUrl": release.url,
            "publishedFiles": [entry_json(entry) for entry in sorted(files, key=lambda entry: entry[:2])],
        }
    )
