"""Who has signed something, by the signatures themselves and never by the mirror's word."""

from __future__ import annotations

from collections.abc import Collection

from fetcher.admin.backends.interface import Backend, require_file
from fetcher.admin.origins import Origins
from fetcher.admin.signing.drafting import trusted_active
from fetcher.admin.steps.step import signature_path
from fetcher.errors import AsfetchError, VerificationError
from fetcher.formats import layout
from fetcher.formats.history import parse_history
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.trust.chain import Anchor
from fetcher.trust.signatures import Message


def _is_signed(backend: Backend, folder: str, key: PublicKey, data: bytes) -> bool:
    signature = backend.read(signature_path(folder, key))
    return signature is not None and Message(data).signed_by(key, signature)


def has_signed_file(backend: Backend, project: Location, key: PublicKey, file: SignersFile) -> bool:
    """Whether the key signed these bytes for this project. A file that names none may be another project's."""
    folders = [layout.path(project, name) for name in (layout.PROPOSAL_SIGNATURES, layout.ACTIVE_SIGNATURES)]
    members = [member for member in file.keys if member == key and file.project == project]
    return any(_is_signed(backend, folder, member, file.raw) for member in members for folder in folders)


def _anchor(backend: Backend, project: Location, origins: Origins, own: PublicKey) -> Anchor:
    """The origin's signers file. Where that cannot be had, as in a private repository, the last that one signed."""
    try:
        return origins.anchor(project)
    except AsfetchError as error:
        for entry in reversed(parse_history(require_file(backend, layout.path(project, layout.HISTORY))).signers):
            file = parse_signers(entry.file)
            if file.project == project and Message(file.raw).signed_by(own, entry.signatures.get(own, b"")):
                return Anchor.of(file)
        raise VerificationError(f"cannot tell which keys are those of {project}: {error}") from None


def project_keys(backend: Backend, project: Location, origins: Origins, own: PublicKey) -> tuple[PublicKey, ...]:
    return trusted_active(backend, project, origins, _anchor(backend, project, origins, own)).keys


def is_vouched_for(backend: Backend, release: Location, index: bytes, keys: Collection[PublicKey]) -> bool:
    """Whether one of these keys has signed the index."""
    return any(_is_signed(backend, layout.path(release, layout.SIGNATURES), key, index) for key in keys)
