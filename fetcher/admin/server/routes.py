"""The routes under /v1: each turns a request into one operation, and its result into JSON."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.refusals import ConflictError, ForbiddenError, UnknownError
from fetcher.admin.releases.extras import NO_EXTRAS, Extras
from fetcher.errors import AsfetchError, FormatError, LocalFileError, NetworkError, typed_by_user
from fetcher.formats import documents
from fetcher.formats.history import read_envelope, signature_bytes
from fetcher.formats.index import parse_entry
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.locations import from_folder

Statuses = tuple[tuple[type[AsfetchError], int], ...]

_USUAL: Statuses = ((ConflictError, 409), (ForbiddenError, 403), (NetworkError, 502), (LocalFileError, 500))
_LOOK_UP: Statuses = ((UnknownError, 404), *_USUAL)
# Asfaload's clients expect 500 when the forge's file cannot be fetched or validated, and 400 for the rest.
_UPDATE: Statuses = ((NetworkError, 500), (FormatError, 500), (LocalFileError, 500))
_REGISTER: Statuses = ((ConflictError, 409), *_UPDATE)


class Call(NamedTuple):
    backend: FolderBackend
    caller: PublicKey | None
    body: Fields
    path: str
    query: Mapping[str, str]


class Route(NamedTuple):
    method: str
    path: str
    summary: str
    handle: Callable[[Call], Json]
    body: Mapping[str, str] = {}
    """Each field's JSON type. A name that ends in ? is optional."""
    statuses: Statuses = _USUAL
    """Any other refusal is a 400."""
    authenticated: bool = True


def _proposal(call: Call, *, update: bool, message: str) -> Json:
    with typed_by_user():
        url = call.body.required("signers_file_url", str)
        key = parse_key(call.body.required("public_key", str), "Invalid public key: public_key", bare=True)
    if key != call.caller:
        raise ForbiddenError("Invalid public key: public_key is not the key that signed the request")
    status = call.backend.propose(url, key, update=update)
    return {
        "success": True,
        "project_id": status.place.id,
        "message": message,
        "required_signers": [key.text for key in status.waiting],
        "signature_submission_url": "/v1/signatures",
        **({"status": status.to_json()} if "status" in call.query else {}),
    }


def _register(call: Call) -> Json:
    return _proposal(call, update=False, message="Project registered successfully. Collect signatures to activate.")


def _update(call: Call) -> Json:
    return _proposal(call, update=True, message="Signers update proposed successfully. Collect signatures to activate.")


def _assets(call: Call, extras: Extras = NO_EXTRAS) -> Json:
    files = [parse_entry(fields) for fields in call.body.children("files")]
    status = call.backend.release(
        call.body.required("release_url", str), call.caller, call.body.strings("checksums"), files, extras
    )
    return {"success": True, "index_file_path": status.path, **status.to_json()}


def _release(call: Call) -> Json:
    return _assets(call, Extras.from_json(call.body))


def _signature(call: Call) -> Json:
    path, key, signature = (call.body.required(name, str) for name in ("file_path", "public_key", "signature"))
    return call.backend.sign(path, parse_key(key, "public_key", bare=True), signature_bytes(signature)).to_json()


def _document(*kinds: str) -> Callable[[Call], Json]:
    def handle(call: Call) -> Json:
        envelope = read_envelope(call.body)
        if documents.type_of(envelope.file) not in kinds:
            raise FormatError(f"this route takes a document of type {' or '.join(kinds)}")
        return call.backend.submit(envelope, call.caller).to_json()

    return handle


def _pending(call: Call) -> Json:
    found = call.backend.pending(call.caller, call.query.get("after"))
    return {
        "file_paths": [status.path for status in found.subjects],
        "subjects": [status.to_json() for status in found.subjects],
        **({"problems": found.problems} if found.problems else {}),
        **({"next": found.next} if found.next else {}),
    }


def _status(call: Call) -> Json:
    return call.backend.status(call.path).to_json()


def _subjects(call: Call) -> Json:
    found = call.backend.subjects(from_folder(call.path), releases="releases" in call.query)
    return {"subjects": [status.to_json() for status in found]}


def _log(call: Call) -> Json:
    return {"subjects": call.backend.log(from_folder(call.path) if call.path else None)}


_SIGNERS = {"signers_file_url": "string", "public_key": "string"}
_ASSETS = {"release_url": "string", "checksums?": "array", "files?": "array"}
_ELSEWHERE = {"nested?": "array", "addresses?": "array", "prefixes?": "array"}
_RELEASE = {**_ASSETS, **_ELSEWHERE, "rolling?": "boolean", "exact?": "boolean"}
_SIGNATURE = {"file_path": "string", "public_key": "string", "signature": "string"}
_ENVELOPE = {"file": "string", "signatures": "object"}
_ENDORSING = _document(documents.ENDORSEMENT, documents.ENDORSEMENT_REQUEST)

ROUTES = (
    Route("POST", "/v1/register_repo", "Propose a first signers file", _register, _SIGNERS, _REGISTER),
    Route("POST", "/v1/update_signers", "Propose a new signers file", _update, _SIGNERS, _UPDATE),
    Route("POST", "/v1/assets", "Propose a release", _assets, _ASSETS),
    Route("POST", "/v1/releases", "Propose a release that lists addresses", _release, _RELEASE),
    Route("POST", "/v1/signatures", "Sign what is pending", _signature, _SIGNATURE, _LOOK_UP),
    Route("POST", "/v1/revoke", "Sign a revocation", _document(documents.REVOCATION), _ENVELOPE),
    Route("POST", "/v1/skip", "Withdraw a signature, or vote to reject", _document(documents.SKIP), _ENVELOPE),
    Route("POST", "/v1/endorsements", "Request or add an endorsement", _ENDORSING, _ENVELOPE),
    Route("GET", "/v1/pending_signatures", "What awaits the caller's signature", _pending),
    Route("GET", "/v1/signatures/{path}", "Where one file's signatures stand", _status, {}, _LOOK_UP, False),
    Route("GET", "/v1/subjects/{path}", "All that is signed at a project or release", _subjects, {}, _LOOK_UP, False),
    Route("GET", "/v1/log/{path}", "The signing log, whole or of one folder", _log, {}, _LOOK_UP, False),
)
