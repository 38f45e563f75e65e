"""Where each file is on a mirror."""

from __future__ import annotations

from itertools import pairwise

from fetcher.errors import FormatError
from fetcher.formats.digests import digest_of
from fetcher.formats.jsondoc import to_base64
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, check_segment
from fetcher.limits import LIMITS

# Inside a project's folder.
SIGNERS = "asfaload.signers.json"
PROPOSAL = f"{SIGNERS}.pending"
META = "asfaload"
ACTIVE_SIGNATURES = f"{META}/signatures"
PROPOSAL_SIGNATURES = f"{META}/signatures.pending"
HISTORY = f"{META}/history.json"
FRESHNESS = f"{META}/freshness.json"
REVOCATIONS = f"{META}/revocations.pending"
REJECTIONS = f"{META}/rejections.pending"
SKIPS = f"{META}/skips"
REOPENED = f"{META}/reopened"
REQUESTS = f"{META}/endorsement-requests"
ADDRESSES = f"{META}/addresses"

# Inside a release's folder, beside its copy of the signers file (SIGNERS).
INDEX = "asfaload.index.json"
SIGNATURES = "signatures"
PKI = "pki.json"

# Inside the folder of a pending revocation or rejection, beside its SIGNATURES.
DOCUMENT = "document.json"

# What each fixed file is called in a message, and its limit.
FIXED_FILES = {
    SIGNERS: ("the release's signers file", LIMITS.signers_file),
    PROPOSAL: ("the proposed signers file", LIMITS.signers_file),
    INDEX: ("the index", LIMITS.index_file),
    HISTORY: ("the history", LIMITS.history),
    FRESHNESS: ("the mirror snapshot", LIMITS.document),
    PKI: ("pki.json", LIMITS.index_file),
}

_FILES = (SIGNERS, PROPOSAL, INDEX, PKI)
_DRAWERS = (
    ACTIVE_SIGNATURES,
    PROPOSAL_SIGNATURES,
    HISTORY,
    FRESHNESS,
    REVOCATIONS,
    REJECTIONS,
    SKIPS,
    REOPENED,
    REQUESTS,
    ADDRESSES,
)


def path(place: Location, *names: str) -> str:
    return "/".join((place.folder, *names))


def signature_name(key: PublicKey, *, newline: bool = True) -> str:
    return to_base64(key.text.encode() + b"\n" * newline)


def digest_name(digest: str) -> str:
    return digest.removeprefix("sha256:")


def revocation_path(project: Location, release: Location) -> str:
    return path(project, REVOCATIONS, digest_name(digest_of(release.url.encode())), DOCUMENT)


def pointer_path(project: Location, address: Location) -> str:
    name = digest_name(digest_of(address.url.encode()))
    return path(project, ADDRESSES, name[:2], f"{name[2:]}.json")


def rejection_path(project: Location, subject: str) -> str:
    return path(project, REJECTIONS, digest_name(subject), DOCUMENT)


def filed_path(project: Location, drawer: str, about: str, document: bytes) -> str:
    """A finished skip or a request, filed under the digest of what it is about."""
    return path(project, drawer, digest_name(about), digest_name(digest_of(document)) + ".json")


def _refuse(name: str, reserved: tuple[str, ...]) -> None:
    # Folded, because mirrors are also kept on file systems that ignore case.
    if name.casefold().rstrip(". ") in reserved:
        raise FormatError(f"the name {name!r} is reserved: it would collide with a mirror's own files")


def check_release_name(name: str) -> str:
    """Refuse a folder or file name that a mirror uses inside a release."""
    _refuse(check_segment(name), (*_FILES, SIGNATURES))
    return name


def check_project(project: Location) -> None:
    for part in project.parts:
        _refuse(part, _FILES)


def check_clear_of_drawers(project: Location) -> None:
    """Even a rejected project leaves files, which must not lie where a later one around it keeps its own."""
    for outer, inner in pairwise(project.parts):
        _refuse(f"{outer.rstrip('. ')}/{inner}", _DRAWERS)


def check_release(project: Location, release: Location) -> None:
    if not project.contains(release):
        raise FormatError(f"the release {release} does not lie inside its project {project}")
    check_project(project)
    inner = release.parts[len(project.parts) :]
    _refuse(inner[0], (META,))
    for part in inner:
        check_release_name(part)
