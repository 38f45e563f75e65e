"""Steps for endorsements: a maintainer asks for one, and an outsider gives it."""

from __future__ import annotations

from fetcher.admin.refusals import ConflictError, ForbiddenError
from fetcher.admin.steps.signing import check_signature
from fetcher.admin.steps.state import Project, Subject
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import Changes, View
from fetcher.errors import NotSignedError, RevokedError
from fetcher.formats import layout
from fetcher.formats.documents import Endorsement, EndorsementRequest
from fetcher.formats.history import Envelope, parse_envelope, write_envelope
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.formats.pki import Pki, parse_pki, write_pki
from fetcher.limits import LIMITS

_LONGEST_NAME = 100


def _signed_release(view: View, release: Location, index_digest: str) -> tuple[Project, Subject]:
    project = Project.of(view, release.folder)
    subject = project.require_release(release)
    if subject.revoked:
        raise RevokedError(f"{subject.title} was revoked")
    if subject.state == "pending":
        raise NotSignedError(f"{subject.title} is not signed yet: {subject.tally.summary}")
    if subject.digest != index_digest:
        raise ConflictError(f"the document names another index than that of {release}")
    return project, subject


def _pki(view: View, release: Location) -> Pki | None:
    data = view.read(layout.path(release, layout.PKI))
    return None if data is None else parse_pki(data)


def _requests(project: Project, index_digest: str) -> list[EndorsementRequest]:
    paths = project.view.files(project.path(layout.REQUESTS, layout.digest_name(index_digest)))
    return [EndorsementRequest.parse(parse_envelope(project.view.read(path) or b"", path).file) for path in paths]


def request_endorsement(view: View, envelope: Envelope) -> Step:
    request, (key, signature) = EndorsementRequest.parse(envelope.file), check_signature(envelope, "the request")
    project, subject = _signed_release(view, request.release, request.index_digest)
    if key not in project.require_active().keys:
        raise ForbiddenError(f"only a key of {project.location} can request an endorsement")
    earlier = _requests(project, subject.digest)
    if request in earlier:
        return Step()
    if len(earlier) >= LIMITS.endorsements or request.write() != envelope.file:
        raise ConflictError(f"the request is malformed, or over the limit of {LIMITS.endorsements} for a release")
    path = layout.filed_path(project.location, layout.REQUESTS, subject.digest, envelope.file)
    return Step(f"Request an endorsement of {request.release}", {path: write_envelope(envelope)}, received=[signature])


def _check_invited(project: Project, subject: Subject, key: PublicKey, pki: Pki) -> None:
    """What keeps strangers from flooding a release: a request names the key, or an open one has room left."""
    invited = {request.endorser for request in _requests(project, subject.digest)}
    has_room = None in invited and len(pki.signatures.keys() - invited) < LIMITS.uninvited_endorsements
    if key not in invited and not has_room:
        raise ForbiddenError(
            f"the maintainers have no open request for an endorsement of {subject.place} by {key.id}",
            "ask them to run request-endorsement --endorser with your key, or send them the file from endorse -o",
        )


def endorse(view: View, envelope: Envelope, caller: PublicKey | None = None) -> Step:
    """A maintainer, or whoever can write to the mirror (None), may hand in one that nobody asked for."""
    endorsement, (key, signature) = Endorsement.parse(envelope.file), check_signature(envelope, "the endorsement")
    project, subject = _signed_release(view, endorsement.release, endorsement.index_digest)
    if key in (*project.require_active().keys, *subject.tally.eligible):
        raise ForbiddenError(f"the key {key.id} is one of the project's own: an endorsement comes from outside")
    if len(endorsement.name) > _LONGEST_NAME or not endorsement.name.isprintable():
        raise ConflictError(f"an endorser's name is at most {_LONGEST_NAME} printable characters")
    parts = subject.place.parts[len(project.location.parts) :]
    version = "/".join(part for part in parts if part not in ("-", "releases", "download", "downloads")) or parts[-1]
    pki = _pki(view, subject.place) or Pki(version, subject.tally.signed[0], subject.digest, {})
    if key in pki.signatures:
        return Step()
    if caller and caller not in project.require_active().keys:
        _check_invited(project, subject, key, pki)
    named = PublicKey(key.raw, key.key_id, endorsement.name)
    data = write_pki(pki._replace(signatures={**pki.signatures, named: signature}))
    parse_pki(data)  # Holds the number of endorsements to what clients will read.
    changes: Changes = {layout.path(subject.place, layout.PKI): data}
    return Step(f"Endorse {subject.place} with {key.id}", changes, received=[signature])
