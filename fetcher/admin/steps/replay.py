"""Whether a commit is a legal step: work out which one it claims to be, run that, and compare."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice

from dulwich.objects import Blob

from fetcher.admin.steps import endorsing, proposing, renewing, signing
from fetcher.admin.steps.state import Project, signer_of
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import FILE, Changes, Commit, View
from fetcher.errors import VerificationError
from fetcher.formats import layout
from fetcher.formats.documents import Endorsement, Revocation, Skip
from fetcher.formats.history import Envelope, parse_envelope, parse_history
from fetcher.formats.locations import check_segment, from_folder
from fetcher.formats.pki import parse_pki
from fetcher.limits import LIMITS


def _check_paths(paths: Collection[str]) -> None:
    if len(paths) > LIMITS.paths_in_commit:
        raise VerificationError(f"the commit is over the limit of {LIMITS.paths_in_commit} paths")
    for path in paths:
        for part in path.split("/"):
            check_segment(part)


def _changes(before: View, commit: Commit) -> Changes:
    objects = before.objects
    if len(commit.parents) > 1:
        raise VerificationError("the log is one line of commits, and this is a merge")
    changes: Changes = {}
    for path, entry in islice(objects.diff(before.tree, commit.tree), LIMITS.paths_in_commit + 1):
        if entry and entry.mode != FILE:
            raise VerificationError(f"no links, programs or submodules: {path} has the mode {entry.mode:o}")
        changes[path] = objects.read(Blob, entry.sha).data if entry else None
    _check_paths(changes)
    # A tree with repeated, unsorted or empty entries could show git other files than it shows us.
    if before.edit(changes)[0] != commit.tree:
        raise VerificationError("the commit's tree is not in git's canonical form")
    return changes


def _newest(envelope: Envelope, earlier: Envelope | None) -> Envelope:
    """The envelope with only the signature that this commit brought."""
    known = earlier.signatures if earlier else {}
    new = {key: signature for key, signature in envelope.signatures.items() if known.get(key) != signature}
    if len(new) != 1:
        raise VerificationError(f"each signature is an entry of its own, and this commit brings {len(new)}")
    return Envelope(envelope.file, new)


def _history_step(project: Project, data: bytes) -> Step:
    view, old, new = project.view, project.history, parse_history(data)
    if new == old or any(ours != theirs[: len(ours)] for ours, theirs in zip(old, new, strict=True)):
        raise VerificationError(f"a history only grows, and that of {project.location} was rewritten")
    if len(new.signers) == len(old.signers):
        pending = project.revocation(Revocation.parse(new.revocations[-1].file).release)
        return signing.revoke(view, _newest(new.revocations[-1], pending.envelope if pending else None))
    if project.proposed is None or project.proposed.raw != new.signers[-1].file:
        raise VerificationError("unlawful activation: the signers file was never proposed")
    unlawful = VerificationError("unlawful activation: this commit does not bring the one signature that was missing")
    proposal = project.signers_subject()
    newcomers = new.signers[-1].signatures.keys() - proposal.envelope.signatures.keys()
    if len(newcomers) != 1:
        raise unlawful
    (key,) = newcomers
    step = signing.sign(view, proposal.path, key, new.signers[-1].signatures[key])
    if project.path(layout.HISTORY) not in step.changes:
        raise unlawful
    return step


def _skip_step(project: Project, envelope: Envelope) -> Step:
    skip = Skip.parse(envelope.file)
    pending = None if skip.key else project.subject(layout.rejection_path(project.location, skip.subject))
    return signing.skip(project.view, _newest(envelope, pending.envelope if pending else None))


def _endorsement_step(project: Project, path: str, data: bytes) -> Step:
    pki, release = parse_pki(data), from_folder(path.rpartition("/")[0])
    if not pki.signatures:
        return Step()
    key = list(pki.signatures)[-1]
    document = Endorsement(release, pki.index_digest, key.name).write()
    return endorsing.endorse(project.view, Envelope(document, {key: pki.signatures[key]}))


def _signature_step(project: Project, path: str, written: dict[str, bytes]) -> Step:
    view, key, signature = project.view, signer_of(path), written[path]
    holder = path.rsplit("/", 2)[0]
    if holder == project.path(layout.META):
        return signing.sign(view, project.path(layout.PROPOSAL), key, signature)
    if not holder.startswith(project.path(layout.META, "")):
        return signing.sign(view, f"{holder}/{layout.INDEX}", key, signature)
    document = f"{holder}/{layout.DOCUMENT}"
    submit = signing.revoke if holder.startswith(project.path(layout.REVOCATIONS)) else signing.skip
    return submit(view, Envelope(written.get(document) or view.read(document) or b"", {key: signature}))


def _step_of_own_file(project: Project, path: str, data: bytes) -> Step | None:
    if path == project.path(layout.HISTORY):
        return _history_step(project, data)
    if path == project.path(layout.FRESHNESS):
        return renewing.renew(project.view, parse_envelope(data, path))
    if path.startswith(project.path(layout.SKIPS, "")):
        return _skip_step(project, parse_envelope(data, path))
    if path.startswith(project.path(layout.REQUESTS, "")):
        return endorsing.request_endorsement(project.view, parse_envelope(data, path))
    return _endorsement_step(project, path, data) if path.endswith(f"/{layout.PKI}") else None


def _attachments(view: View, folder: str, changes: Changes) -> dict[str, bytes]:
    """The checksums files that a release's folder holds after the changes."""
    found = {}
    for path in {*view.files(folder), *changes}:
        parent, _, name = path.rpartition("/")
        if parent == folder and name not in (layout.INDEX, layout.SIGNERS):
            data = changes[path] if path in changes else view.read(path)
            if data is not None:
                found[name] = data
    return dict(sorted(found.items()))


def _holds_entries(project: Project, folder: str) -> bool:
    """Whether signatures are collected in this folder. Those of the active file are only copies."""
    if folder == project.path(layout.ACTIVE_SIGNATURES):
        return False
    return folder == project.path(layout.PROPOSAL_SIGNATURES) or folder.endswith(f"/{layout.SIGNATURES}")


def _claimed_step(view: View, changes: Changes) -> Step:
    """A guess. A wrong one can only refuse a commit: the comparison decides."""
    written = {path: data for path, data in changes.items() if data is not None}
    for path, data in written.items():
        folder, _, name = path.rpartition("/")
        if name == layout.PROPOSAL:
            return proposing.propose_signers(view, from_folder(folder), data)
        if name == layout.INDEX:
            return proposing.propose_release(view, from_folder(folder), data, _attachments(view, folder, changes))
    project = Project.holding(view, next(iter(written or changes), ""))
    if project is None:
        return Step()
    if not written and project.active is None:
        return proposing.drop_proposal(view, project.location)
    for path, data in written.items():
        if (step := _step_of_own_file(project, path, data)) is not None:
            return step
    for path in written:
        if _holds_entries(project, path.rpartition("/")[0]):
            return _signature_step(project, path, written)
    return Step()


def _broken_rule(view: View, path: str, actual: Changes) -> str:
    if path not in actual:
        return f"the step is incomplete: it leaves {path} as it was"
    if path.endswith(layout.HISTORY):
        return f"a history only grows, by lawful steps: {path}"
    if view.is_file(path):
        return (
            f"signed files are never changed or removed: {path} was {'removed' if actual[path] is None else 'changed'}"
        )
    if path.endswith(layout.SIGNERS):
        return f"unlawful activation, or a release's signers file that is not the active one: {path}"
    return f"no stray files: {path}"


def _same(view: View, path: str, ours: bytes | None, theirs: bytes | None) -> bool:
    if ours == theirs:
        return True
    # A history's layout is not signed, so another tool's will do. A checksums file of that name is no history.
    project = Project.holding(view, path)
    if ours and theirs and project and path == project.path(layout.HISTORY):
        return parse_history(ours) == parse_history(theirs)
    return False


def _compare(before: View, actual: Changes) -> Step:
    step = _claimed_step(before, actual)
    lawful = step.effective(before)
    for path in (*actual, *lawful):
        if path not in actual or path not in lawful or not _same(before, path, lawful[path], actual[path]):
            raise VerificationError(_broken_rule(before, path, actual))
    return step


def replay(before: View, commit: Commit) -> Step:
    """The step that the commit took. Raises an `AsfetchError` that names the rule it breaks."""
    return _compare(before, _changes(before, commit))


def replay_changes(before: View, changes: Changes) -> Step:
    """The same verdict on a commit that is yet to be made."""
    _check_paths(changes)
    # In the order in which a comparison of two trees lists them, since the guess at the step follows it.
    return _compare(before, {path: changes[path] for path in sorted(changes, key=lambda path: path.split("/"))})
