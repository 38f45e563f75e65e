"""keygen and signers."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from fetcher.admin.signing import drafting, seals, signer
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.mirrors import public_url
from fetcher.cli.admin.prompts import new_password
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.terminal import say, show
from fetcher.client.files import is_key_text, load_anchor, load_public_key
from fetcher.disk import read_file, replace_file
from fetcher.errors import LocalFileError, UsageError, local_io, typed_by_user
from fetcher.formats.digests import digest_of
from fetcher.formats.jsondoc import Json
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, parse_url, site_of
from fetcher.formats.signers import ROLES, Group, SignersFile, make_group
from fetcher.limits import LIMITS


def keygen(arguments: Namespace) -> None:
    key = signer.keygen(arguments.path, (lambda: None) if arguments.no_password else new_password).key
    say(f"{PROGRAM}: wrote the secret key {arguments.path} and the public key {arguments.path}.pub ({key.id})")
    show(key.text)


def labelled_key(text: str) -> PublicKey:
    """A key that comes in a file takes the file's name."""
    key = load_public_key(text)
    name = "" if is_key_text(text) else Path(text).name.removesuffix(".pub").removesuffix(".key")
    return PublicKey(key.raw, key.key_id, name)


def _group(
    threshold: int | None, texts: Sequence[str], what: str, active: SignersFile | None, files: Sequence[str] = ()
) -> Group:
    """A key keeps its label from the active file."""
    known = {key: key for key in active.keys} if active else {}
    keys = [known.get(key, key) for key in map(labelled_key, texts)]
    with typed_by_user():
        return make_group(len(texts) if threshold is None else threshold, keys, what, tuple(files))


def _extra_group(text: str, active: SignersFile | None) -> Group:
    threshold, keys, files = (*text.split(":", 2), "", "")[:3]
    if not threshold.isdecimal() or not keys:
        raise UsageError(f"--also-required takes N:KEY,...[:GLOB,...], not {text!r}")
    return _group(int(threshold), keys.split(","), "--also-required", active, files.split(",") if files else ())


def _roles(arguments: Namespace, active: SignersFile | None) -> dict[str, Group]:
    groups = {}
    for role, flag in zip(ROLES, ("admin", "revoker", "master"), strict=True):
        keys, threshold = getattr(arguments, flag), getattr(arguments, f"{flag}_threshold")
        if keys or threshold is not None:
            groups[role] = _group(threshold, keys, f"--{flag}", active)
    return groups


def _signers_group(arguments: Namespace, active: SignersFile | None) -> Group:
    texts = arguments.keys or [key.text for key in (active.signers.keys if active else ())]
    threshold = active.signers.threshold if active and arguments.threshold is None else arguments.threshold
    if not texts or threshold is None:
        raise UsageError("a signers file needs --threshold N and at least one KEY")
    return _group(threshold, texts, "the signers", active)


def _save(output: Path, data: bytes) -> None:
    # An earlier signers file may be replaced. A secret key named by a slip of the shell may not.
    if output.is_file() and read_file(output, LIMITS.signature).startswith(b"untrusted comment:"):
        raise LocalFileError(f"{output} is a key or a signature, and is not overwritten")
    with local_io(f"write {output}"):
        if output.exists() and not output.is_file():
            output.write_bytes(data)
        else:
            replace_file(Path(os.path.realpath(output)), data)


def _predecessor(workspace: Workspace, project: Location) -> tuple[SignersFile, Json]:
    """The active file, and what its successor starts from. Names every release that is sealed, or is not."""
    anchor = load_anchor(workspace.arguments.trust) if workspace.arguments.trust else None
    active = drafting.trusted_active(workspace.backend, project, workspace.origins, anchor)
    releases = seals.releases_under(workspace.backend, project, active)
    for release in releases:
        action = "seals" if release.state == "complete" else f"does not seal the {release.state} release"
        say(f"{PROGRAM}: the update {action} {release.place} ({release.digest})")
    return active, drafting.successor_fields(active, [release for release in releases if release.state == "complete"])


def _project(workspace: Workspace) -> Location:
    if workspace.arguments.project is None:
        return workspace.require_checkout("there is no --project").location
    with typed_by_user():
        return parse_url(workspace.arguments.project)


def _usual_mirrors(workspace: Workspace) -> list[str]:
    mirror = workspace.chosen_mirror
    url = mirror and public_url(mirror, workspace.here, workspace.origins)
    return [url] if url else []


def signers(arguments: Namespace) -> None:
    with typed_by_user():
        for url in arguments.mirror_url:
            site_of(url)
    if arguments.trust and not arguments.update:
        raise UsageError("--trust goes with --update")
    with Workspace(arguments) as workspace:
        project = _project(workspace)
        active, base = _predecessor(workspace, project) if arguments.update else (None, {})
        mirrors = arguments.mirror_url or ([] if "mirrors" in base else _usual_mirrors(workspace))
    extra = [_extra_group(text, active) for text in arguments.also_required]
    data = drafting.draft(base, project, _signers_group(arguments, active), _roles(arguments, active), extra, mirrors)
    if not mirrors and not base.get("mirrors"):
        warn("the file names no mirror, so users must pass --mirror; --mirror-url URL adds one")
    if arguments.output in (None, "-"):
        sys.stdout.buffer.write(data)
        return
    _save(Path(arguments.output), data)
    say(f"{PROGRAM}: wrote {arguments.output} ({digest_of(data)})")
