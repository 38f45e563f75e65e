"""Hashing a maintainer's own files, and what an address serves."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from fetcher.errors import local_io
from fetcher.formats.digester import Digester, digest_file
from fetcher.formats.digests import Checksum
from fetcher.net.forges.plain import Forge
from fetcher.net.session import Request

LOCAL_SOURCE = "the maintainer's files"
ORIGIN_SOURCE = "the origin's file"


def hash_file(path: Path, algorithms: Iterable[str] = ("sha256",)) -> list[Checksum]:
    with local_io(f"read {path}"), open(path, "rb") as file:
        seen = digest_file(file, algorithms)
    return [Checksum(path.name, algo, h.hexdigest(), LOCAL_SOURCE, seen.size) for algo, h in seen.hashes.items()]


def hash_chunks(
    chunks: Iterable[bytes | memoryview], name: str, algo: str = "sha256", most: int | None = None
) -> Checksum:
    """It stops reading once it has more than `most` bytes."""
    seen = Digester([algo])
    for chunk in chunks:
        seen.update(chunk)
        if most is not None and seen.size > most:
            break
    return Checksum(name, algo, seen.hashes[algo].hexdigest(), ORIGIN_SOURCE, seen.size)


def hash_url(forge: Forge, request: Request, name: str, algo: str = "sha256", most: int | None = None) -> Checksum:
    with forge.session.open(request) as reply:
        reply.check()
        forge.refuse_page(reply)
        return hash_chunks(reply.chunks(), name, algo, most)


def files_in(folder: Path, *, hidden: bool = False) -> list[Path]:
    """The files directly in a folder."""
    with local_io(f"read {folder}"):
        return sorted(path for path in folder.iterdir() if path.is_file() and (hidden or path.name[0] != "."))


def paths_below(folder: Path) -> list[Path]:
    """The files of a folder and its sub-folders, without hidden ones and without following a link to a folder."""
    found = files_in(folder)
    with local_io(f"read {folder}"):
        inner = sorted(e.path for e in os.scandir(folder) if e.is_dir(follow_symlinks=False) and e.name[0] != ".")
    return [*found, *(path for one in inner for path in paths_below(Path(one)))]
