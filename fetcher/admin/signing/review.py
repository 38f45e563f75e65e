"""Nobody signs blind: what a mirror offers for signing is compared with a copy that it does not control."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fetcher.admin.origins import Origins
from fetcher.admin.releases.hashing import files_in, hash_chunks, hash_file
from fetcher.admin.releases.indexing import Found, OriginRelease
from fetcher.admin.signing.review_addresses import AddressReview
from fetcher.disk import read_file
from fetcher.errors import AsfetchError, NetworkError, VerificationError
from fetcher.formats import layout
from fetcher.formats.addresses import Listed, base_of
from fetcher.formats.checksum_names import RARE_NAMES, USUAL_NAMES, is_checksums_name, sidecar_of
from fetcher.formats.checksums import only_repeats
from fetcher.formats.digests import STRONG, Checksum
from fetcher.formats.index import Index
from fetcher.formats.locations import Location, check_segment
from fetcher.formats.signers import SignersFile
from fetcher.limits import LIMITS
from fetcher.net.session import BARRED_OR_ABSENT
from fetcher.trust.transition import check_project

_REFUSED = "nothing was signed"
_USUAL_LISTING = re.compile(
    r"(?:.+[_-])?(?:checksums?|sha(?:256|512)(?:sums?)?|shasums?(?:256|512)?)(?:\.txt)?(?:\.asc)?", re.IGNORECASE
)


def _check_private(origins: Origins, url: str, how: str = "--files DIR") -> None:
    if not origins.session.is_private(url):
        raise VerificationError(
            f"{url} is not served over HTTPS, so whoever forged the mirror's copy could forge that one too",
            f"{_REFUSED}; compare with your own copies: {how}",
        )


def compare_signers(file: SignersFile, project: Location, origins: Origins, folder: Path | None) -> str:
    """Returns what it was compared with."""
    check_project(file, project)
    if folder:
        copy: bytes | None = read_file(folder / layout.SIGNERS, LIMITS.signers_file)
        witness = str(folder / layout.SIGNERS)
    else:
        _check_private(origins, project.url, f"asfetch-admin sign {project} --files DIR")
        copy, witness = origins.forge(project).signers(project), "the origin's copy"
    if copy != file.raw:
        missing = ", which is missing" if copy is None else ""
        hint = f"{_REFUSED}; for a file that is not on the default branch yet, give your checkout with --files DIR"
        raise VerificationError(
            f"the signers file on the mirror differs from {witness}{missing}", _REFUSED if folder else hint
        )
    return witness


def _from_folder(entries: list[Checksum], folder: Path) -> list[Checksum]:
    algorithms: dict[str, set[str]] = {}
    for entry in entries:
        algorithms.setdefault(entry.name, set()).add(entry.algo)
    present = (path for path in files_in(folder, hidden=True) if path.name in algorithms)
    return [found for path in present for found in hash_file(path, algorithms[path.name])]


def is_list(name: str) -> bool:
    """Whether only a checksums file would have this name."""
    return name in (*USUAL_NAMES, *RARE_NAMES) or bool(sidecar_of(name) or _USUAL_LISTING.fullmatch(name))


def _is_usual(entry: Checksum, published: Found) -> bool:
    """Whether users would take this for the file's checksum. Notes on hashing may hold one of any bytes."""
    is_forges_digest = entry.source not in published.files
    if is_forges_digest or entry.source in (*USUAL_NAMES, *RARE_NAMES):
        return True
    about = sidecar_of(entry.source)
    return about == entry.name if about else _USUAL_LISTING.fullmatch(entry.source) is not None


def _is_of_list(entry: Checksum, published: Found) -> bool:
    """What a list says of a list is not needed, since its bytes are at hand, and is often out of date."""
    return entry.name in published.files


def _to_hash(entries: list[Checksum], published: Found) -> list[tuple[str, str]]:
    """The names and algorithms of the index that the origin's checksums do not settle."""
    indexed = dict.fromkeys((entry.name, entry.algo) for entry in entries)
    usual = {
        (entry.name, entry.algo)
        for entry in published.entries
        if _is_usual(entry, published) and not _is_of_list(entry, published)
    }
    # By leaving out one algorithm, the proposer would choose the source that gives the other.
    evaded = {e.name for e in published.entries if e.algo in STRONG and (e.name, e.algo) not in indexed}
    return [(name, algo) for name, algo in indexed if (name, algo) not in usual or name in evaded]


def _from_origin(entries: list[Checksum], origin: OriginRelease) -> tuple[str, list[Checksum]]:
    """The witness, and what it says. The index's `source` fields play no part: the proposer wrote them."""
    published = origin.checksums()
    wanted, absent = _to_hash(entries, published), set()
    hashed = [hash_chunks([published.files[name]], name, algo) for name, algo in wanted if name in published.files]
    unsettled = [(name, algo) for name, algo in wanted if name not in published.files]
    for name, algo in unsettled:
        try:
            hashed.append(origin.hash_download(name, algo))
        except NetworkError as error:
            if error.status not in BARRED_OR_ABSENT:
                raise
            absent.add(name)
    what = "checksums" if not unsettled else "files" if len(unsettled) == len(entries) else "checksums and files"
    claimed = [entry for entry in published.entries if entry.name not in absent and not _is_of_list(entry, published)]
    return f"the origin's {what}", hashed + claimed


def _differences(entries: list[Checksum], found: list[Checksum]) -> list[str]:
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
    return differences


def other_bytes(entries: list[Checksum], origin: OriginRelease) -> list[str]:
    """How the origin differs in those of these files that it has."""
    found = _from_origin(entries, origin)[1] if entries else []
    names = {entry.name for entry in found}
    return _differences([entry for entry in entries if entry.name in names], found)


class DifferenceError(VerificationError):
    """The witness has other files than the index."""


class Comparison(NamedTuple):
    witness: str
    entries: list[Checksum]
    """The index's own files that count. The witness bears out every one, and every address."""
    warnings: list[str]
    unread: list[str]
    """Files named like checksums files that are not among one's own, and say more than the index does."""


def _repeats_index(entry: Checksum, copy: bytes | None, entries: list[Checksum]) -> bool:
    """Whether this is a checksums file that says only what these entries do. It then needs no other witness."""
    if copy is None or hash_chunks([copy], entry.name, entry.algo)[:3] != entry[:3]:
        return False
    return entry.size in (None, len(copy)) and only_repeats(copy, entry.name, {one[:3] for one in entries})


def _witnessed(
    entries: list[Checksum], index: Index, project: Location, release: Location, origins: Origins, folder: Path | None
) -> tuple[str, list[Checksum], set[str]]:
    """The witness of a release's own folder, what it says of these entries, and all the names that it has."""
    if folder:
        return f"the files in {folder}", _from_folder(entries, folder), {path.name for path in files_in(folder)}
    if not entries:
        return "what its addresses serve", [], set()
    _check_private(origins, release.url)
    origin = OriginRelease(origins.forge(release), project, release, may_be_absent=bool(index.addresses))
    witness, found = _from_origin(entries, origin)
    listed = {entry.name for entry in entries}
    # A signed size that is wrong would make the file impossible to download, for good.
    return witness, origin.with_sizes([e for e in found if e.name in listed]), {entry.name for entry in found}


def compare_index(
    index: Index,
    project: Location,
    release: Location,
    origins: Origins,
    folder: Path | None,
    copy_of: Callable[[str], bytes | None],
    named: Collection[str] = (),
) -> Comparison:
    """`copy_of` reads the mirror's copy of one of the release's checksums files. The signer has `named` some."""
    # Without its address in it, the signature would hold for any release of any project that lists the key.
    if index.release != release:
        raise VerificationError(f"the index on the mirror is for {index.release or 'no named release'}", _REFUSED)
    entries = [entry for entry in index.files if entry.algo in STRONG]
    if not (entries or index.addresses):
        raise VerificationError("the index on the mirror lists no SHA-256 or SHA-512 checksum", _REFUSED)
    listed = {check_segment(name) for name in index.names if name or index.lists(name)}  # A bare site has none.
    # An addition's files lie in the folder of its release, whose checksums can speak for them.
    home = release if entries else base_of(release)
    elsewhere = [entry for entry in index.addresses if entry.address.parent != home]
    here = [*entries, *(entry.checksum for entry in index.addresses if entry.address.parent == home)]
    witness, found, names = _witnessed(here, index, project, home, origins, folder)
    # A signer's own build seldom has the checksums file, and the origin's is rewritten for a late file.
    witnessed = {entry[:3] for entry in found}
    lists = [e for e in here if is_list(e.name) or e.name in named]
    lists = [e for e in lists if e[:3] not in witnessed and not (folder and e.name in names)]
    copies = {entry.name: copy for entry in lists if (copy := copy_of(entry.name))}
    if folder and (lacking := [e.name for e in lists if e.name not in copies]):  # as for a rolling build
        with suppress(AsfetchError):
            copies |= OriginRelease(origins.forge(home), project, home).checksums(lacking, required=False).files
    copied = [entry for entry in lists if _repeats_index(entry, copies.get(entry.name), here)]
    fetched = [entry for entry in lists if folder and entry not in copied]
    elsewhere += (Listed(home.join(entry.name), entry) for entry in fetched)
    findings = AddressReview(release, origins, folder).findings(elsewhere)
    differences = _differences([entry for entry in here if entry not in copied and entry not in fetched], found)
    if differences := differences + [finding.difference for finding in findings if finding.difference]:
        raise DifferenceError(f"the index on the mirror differs from {witness}", _REFUSED, differences[:20])
    warnings = [finding.caution for finding in findings if finding.caution]
    left_out = sorted(name for name in names - listed if not is_checksums_name(name))
    if left_out and home == release:
        warnings.append(f"the index leaves out {', '.join(left_out)}")
    return Comparison(witness, entries, warnings, [entry.name for entry in fetched])
