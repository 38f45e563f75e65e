"""Nobody signs blind: what a mirror offers for signing is compared with a copy that it does not control."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fetcher.admin.desk import Desk
from fetcher.admin.indexing import OriginRelease, hash_file
from fetcher.admin.origins import Origins
from fetcher.admin.refusals import UnknownError
from fetcher.client.files import read_file
from fetcher.errors import FormatError, NetworkError, VerificationError
from fetcher.formats import layout
from fetcher.formats.digests import STRONG, Checksum
from fetcher.formats.index import Index, parse_index
from fetcher.formats.locations import Location, check_segment
from fetcher.formats.signers import SignersFile
from fetcher.limits import LIMITS
from fetcher.net.parallel import each
from fetcher.trust.transition import check_project

_REFUSED = "nothing was signed"


def require_file(desk: Desk, path: str) -> bytes:
    data = desk.read(path)
    if data is None:
        raise UnknownError(f"the mirror has no {path}")
    return data


def compare_signers(file: SignersFile, project: Location, origins: Origins, folder: Path | None) -> str:
    """Returns what it was compared with."""
    check_project(file, project)
    if folder:
        copy: bytes | None = read_file(folder / layout.SIGNERS, LIMITS.signers_file)
        witness = str(folder / layout.SIGNERS)
    else:
        copy, witness = origins.forge(project).signers(project), "the origin's copy"
    if copy != file.raw:
        raise VerificationError(
            f"the signers file on the mirror differs from {witness}" + ", which is missing" * (copy is None),
            f"{_REFUSED}; for a file that is not on the default branch yet, give your checkout with --files DIR",
        )
    return witness


def _from_folder(entries: list[Checksum], folder: Path) -> list[Checksum]:
    algorithms: dict[str, set[str]] = {}
    for entry in entries:
        algorithms.setdefault(check_segment(entry.name), set()).add(entry.algo)
    present = (name for name in algorithms if (folder / name).is_file())
    return [found for name in present for found in hash_file(folder / name, algorithms[name])]


def _from_origin(entries: list[Checksum], origin: OriginRelease) -> list[Checksum]:
    # The mirror's `source` fields add places to look. They must not hide the usual ones, which may disagree.
    sources = []
    for source in dict.fromkeys(entry.source for entry in entries):
        with suppress(FormatError):
            sources += [layout.check_release_name(source)] * (" " not in source)
    found = origin.checksums().entries + (origin.checksums(sources, required=False).entries if sources else [])
    known = {entry[:2] for entry in found}
    for name, algo in dict.fromkeys(entry[:2] for entry in entries if entry[:2] not in known):
        try:
            found.append(origin.hash_download(name, algo))
        except NetworkError as error:
            if error.status not in (403, 404, 410):
                raise
    return found


def compare_index(index: Index, project: Location, release: Location, origins: Origins, folder: Path | None) -> str:
    """Every entry that counts must be borne out. Returns what it was compared with."""
    # Without its address in it, the signature would hold for any release of any project that lists the key.
    if index.release != release:
        raise VerificationError(f"the index on the mirror is for {index.release or 'no named release'}", _REFUSED)
    entries = [entry for entry in index.files if entry.algo in STRONG]
    if folder:
        witness, found = f"the files in {folder}", _from_folder(entries, folder)
    else:
        witness = "the origin's checksums"
        found = _from_origin(entries, OriginRelease(origins.forge(release), project, release))
    theirs: dict[tuple[str, str], list[Checksum]] = {}
    for entry in found:
        theirs.setdefault((entry.name, entry.algo), []).append(entry)
    differences = []
    for entry in entries:
        others = theirs.get((entry.name, entry.algo), [])
        if not others:
            differences.append(f"{entry.name}: not there")
        elif wrong := next((other for other in others if other.hash != entry.hash), None):
            differences.append(f"{entry.name}: {entry.hash} in the index, but {wrong.hash}")
        elif entry.size is not None and any(other.size not in (None, entry.size) for other in others):
            differences.append(f"{entry.name}: not {entry.size} bytes long")
    if differences:
        raise VerificationError(f"the index on the mirror differs from {witness}", _REFUSED, differences[:20])
    return witness


class SignedRelease(NamedTuple):
    place: Location
    digest: str
    state: str


def releases_of(desk: Desk, project: Location, snapshot: SignersFile) -> list[SignedRelease]:
    """The releases under this signers file. Each digest is taken from an index that names its own release."""

    def look(place: Location) -> str | None:
        if desk.read(layout.path(place, layout.SIGNERS)) != snapshot.raw:
            return None
        index = parse_index(require_file(desk, layout.path(place, layout.INDEX)))
        return index.digest if index.release in (None, place) else None

    listed = [status for status in desk.subjects(project, releases=True) if status.kind == "release"]
    digests = [task.result() for task in each(look, [status.place for status in listed], 8)]
    return [SignedRelease(s.place, digest, s.state) for s, digest in zip(listed, digests, strict=True) if digest]
