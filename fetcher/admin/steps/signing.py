"""Steps that add an entry to the signing log, or skip one."""

from __future__ import annotations

from dataclasses import replace

from fetcher.admin.refusals import ConflictError, ForbiddenError, UnknownError
from fetcher.admin.steps.completing import complete, file_skip
from fetcher.admin.steps.state import Project, Subject, signer_of, subject_at
from fetcher.admin.steps.step import Step, check_not_rejected, signature_path
from fetcher.admin.store.objects import View
from fetcher.errors import FormatError, RevokedError, VerificationError
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.history import Envelope
from fetcher.formats.jsondoc import Fields
from fetcher.formats.keys import PublicKey, parse_signature
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS
from fetcher.trust.signatures import Message


def check_signature(envelope: Envelope, what: str) -> tuple[PublicKey, bytes]:
    """The one key that signed a submitted document, and its signature."""
    if len(envelope.signatures) != 1:
        raise FormatError("a document is submitted with exactly one signature")
    ((key, signature),) = envelope.signatures.items()
    parse_signature(signature)
    if signature != signature.decode(errors="replace").encode():  # It has to survive a stay in JSON.
        raise FormatError("the signature's comments are not UTF-8")
    if not Message(envelope.file).signed_by(key, signature):
        raise VerificationError(f"the signature is not {key.id}'s signature of {what}")
    return key, signature


def check_plain(data: bytes, document: Revocation | Skip) -> None:
    """Refuse what others could not sign with open eyes: once pending, it would block the honest document."""
    # Also keeps a filed skip, with its signatures, within what can be read back.
    check_size(data, "the document", LIMITS.signature)
    given, known = (Fields.load(text, "the document", LIMITS.document).values for text in (data, document.write()))
    if extra := given.keys() - known.keys():
        raise FormatError(f"the document has an unknown field {min(extra)!r}", "nothing was signed")


def _add(project: Project, subject: Subject, key: PublicKey, signature: bytes) -> Step:
    # As the signers file spells it: readers derive the signature's name from that text.
    member = next((member for member in subject.tally.eligible if member == key), None)
    if member is None:
        raise ForbiddenError(f"the key {key.id} is not one of those that may sign {subject.title}")
    check_signature(Envelope(subject.envelope.file, {member: signature}), subject.title)
    if member in subject.tally.signed or not subject.signature_folder:
        return Step()
    if subject.revoked:
        raise RevokedError(f"{subject.title} was revoked")
    # Signatures are public: without this, anyone could put a withdrawn one back.
    if any(skip.key == member for skip in project.skips(subject.digest)):
        raise ConflictError(f"{member.label} withdrew its signature of {subject.title}: it cannot be submitted again")

    step = Step(f"Sign {subject.title} with {member.id}", received=[signature])
    step.note("signed", subject, member.text)
    signed = replace(
        subject, envelope=Envelope(subject.envelope.file, {**subject.envelope.signatures, member: signature})
    )
    if subject.kind == "release" or not signed.tally.complete:
        step.changes[subject.path] = subject.envelope.file
        step.changes[signature_path(subject.signature_folder, member)] = signature
    # A release takes signatures beyond its threshold. Anything else is applied as soon as it reaches it.
    if signed.tally.complete and not (subject.kind == "release" and subject.tally.complete):
        complete(step, project, signed)
    return step


def sign(view: View, path: str, key: PublicKey, signature: bytes) -> Step:
    return _add(*subject_at(view, path), key, signature)


def _open_or_join(project: Project, subject: Subject | None, envelope: Envelope, document: Revocation | Skip) -> Step:
    """A revocation or rejection begins with its first signature."""
    key, signature = check_signature(envelope, "the document")
    if subject is None or subject.envelope.file != envelope.file:
        raise ConflictError("another document for this is pending", "run the command again to sign that one")
    check_not_rejected(project, subject.digest, subject.title)
    step = _add(project, subject, key, signature)
    if not project.view.is_file(subject.path):
        step.received.append(document)
    return step


def _index_to_revoke(project: Project, revocation: Revocation) -> str:
    """The release's index. A rejected one is gone from the mirror, but users may hold files that it listed."""
    place, digest = revocation.release, revocation.index_digest
    was_rejected = any((skip.place, skip.key) == (place, None) for skip in project.skips(digest))
    if was_rejected and place != project.location and project.release(place) is None:
        return digest
    return project.require_release(place).digest


def revoke(view: View, envelope: Envelope) -> Step:
    revocation = Revocation.parse(envelope.file)
    check_plain(envelope.file, revocation)
    project = Project.of(view, revocation.release.folder)
    if _index_to_revoke(project, revocation) != revocation.index_digest:
        raise ConflictError(f"the revocation names another index than that of {revocation.release}")
    subject = project.revocation(revocation.release, envelope.file)
    if subject and not subject.signature_folder:
        key, _ = check_signature(envelope, "the revocation")
        if key not in subject.tally.eligible:
            raise ForbiddenError(f"the key {key.id} may not revoke releases of {project.location}")
        return Step()
    return _open_or_join(project, subject, envelope, revocation)


def _withdraw(project: Project, target: Subject, key: PublicKey, envelope: Envelope) -> Step:
    if key not in target.envelope.signatures:
        raise ConflictError(f"the key {key.id} has no signature on {target.title} to withdraw")
    step = Step(f"Withdraw the signature of {key.id} from {target.title}")
    step.received += [Skip.parse(envelope.file), envelope.signatures[key]]
    step.remove(path for path in project.view.files(target.signature_folder) if signer_of(path) == key)
    step.note("withdrawn", target, key.text)
    file_skip(step, project, envelope)
    if target.kind == "revocation" and len(target.envelope.signatures) == 1:
        step.drop(project, target)
    return step


def skip(view: View, envelope: Envelope) -> Step:
    """Withdraw one's own entry, or vote to reject a subject with all its entries."""
    document = Skip.parse(envelope.file)
    check_plain(envelope.file, document)
    key, _ = check_signature(envelope, "the skip")
    project = Project.holding(view, document.place.folder) or Project(view, document.place)
    if document.key not in (None, key):
        raise ForbiddenError("only its own key can withdraw a signature")
    if any(done.key == document.key for done in project.skips(document.subject)):
        return Step()
    subjects = project.subjects_at(document.place)
    target = next((s for s in subjects if s.digest == document.subject and s.kind != "rejection"), None)
    if target is None:
        raise UnknownError(f"nothing with the digest {document.subject} is pending at {document.place}")
    if target.state != "pending":
        is_revocable = (target.kind, target.state) == ("release", "complete")
        raise ConflictError(f"{target.title} is {target.state}", "what is complete can only be revoked" * is_revocable)
    if document.key:
        return _withdraw(project, target, key, envelope)
    return _open_or_join(project, project.rejection(target, envelope.file), envelope, document)
