"""What a key change does to the releases that were signed before it."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from fetcher.admin.backends.interface import Backend, Status, require_index
from fetcher.formats import layout
from fetcher.formats.history import Envelope
from fetcher.formats.index import Index
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, keys_of
from fetcher.net.parallel import each
from fetcher.trust.release import release_needs
from fetcher.trust.tally import count

_AT_ONCE = 8


class Release(NamedTuple):
    place: Location
    digest: str
    state: str


def update_warnings(new: SignersFile) -> tuple[str, ...]:
    """What a hand-written update loses."""
    warnings = []
    if new.previous is None:
        warnings.append("the update has no `previous`: new users start from it, and cannot verify earlier releases")
    if new.sealed is None:
        warnings.append("the update has no `sealed`: the keys it removes can still sign releases that clients accept")
    return tuple(warnings)


def _is_signed(backend: Backend, release: Location, index: Index, signers_file: SignersFile) -> bool:
    needs = release_needs(signers_file, index.names)
    signatures = {
        key: backend.read(layout.path(release, layout.SIGNATURES, layout.signature_name(key))) or b""
        for key in keys_of(need.group for need in needs)
    }
    return count(needs, Envelope(index.raw, signatures)).complete


def _examine(backend: Backend, signers_file: SignersFile, status: Status) -> Release | None:
    if backend.read(layout.path(status.place, layout.SIGNERS)) != signers_file.raw:
        return None
    # Read once: asked twice, a mirror could show one index for the digest and another for the signatures.
    index = require_index(backend, status.place)
    if status.state == "revoked":
        return Release(status.place, index.digest, "revoked")
    signed = _is_signed(backend, status.place, index, signers_file)
    return Release(status.place, index.digest, "complete" if signed else "pending")


def releases_under(backend: Backend, project: Location, signers_file: SignersFile) -> list[Release]:
    """The releases under this signers file. Signatures are counted here: a seal must not rest on a mirror's word."""
    listed = backend.subjects(project, releases=True)
    releases = [status for status in listed if status.kind == "release" and project.contains(status.place)]
    examined = (task.result() for task in each(partial(_examine, backend, signers_file), releases, _AT_ONCE))
    return [release for release in examined if release]
