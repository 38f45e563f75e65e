"""pending, status, log and checksums."""

from __future__ import annotations

import os
from argparse import Namespace

from fetcher.admin.backends.interface import Status
from fetcher.admin.signing.signer import is_public_key_file
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.workspace import Workspace, status_lines, warn
from fetcher.cli.terminal import say, show, show_json
from fetcher.client.files import is_key_text, load_public_key
from fetcher.disk import read_file
from fetcher.formats.checksums import parse_checksums
from fetcher.formats.digests import conflicts, of_folder
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.limits import LIMITS

_COMMANDS = {"revocation": "revoke", "rejection": "reject"}


def _is_public(key: str) -> bool:
    return is_key_text(key) or is_public_key_file(key)


def _whose(workspace: Workspace) -> PublicKey | None:
    """Only a server needs the secret key, and so a password, to say what awaits it."""
    path = workspace.arguments.key
    if path is None or isinstance(workspace.mirror, str):
        return workspace.caller
    if workspace.key_is_remembered and os.path.isfile(f"{path}.pub"):
        path += ".pub"
    return load_public_key(path) if _is_public(path) else workspace.caller


def show_pending(workspace: Workspace) -> None:
    key = _whose(workspace)
    can_sign = not (workspace.arguments.key and _is_public(workspace.arguments.key))
    found, problems, _ = workspace.backend.pending(key)
    for problem in problems:
        warn(problem)
    for subject in found:
        if workspace.arguments.json:
            workspace.report(subject)
        else:
            show(status_lines(subject)[0])
            show("  " + workspace.command(_COMMANDS.get(subject.kind, "sign"), subject.place, with_key=can_sign))
    if not found:
        say(f"{PROGRAM}: nothing awaits {'your' if key else 'a'} signature")


def pending(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        show_pending(workspace)


def _waiting(workspace: Workspace) -> list[Status]:
    """In a checkout, the project's signers file and all that is pending under it. Elsewhere, all that is pending."""
    if workspace.here is None or not workspace.here.is_known():
        signers, others = [], workspace.backend.pending(None).subjects
    else:
        listed = workspace.backend.subjects(workspace.here.location, releases=True)
        signers, others = listed[:1], listed[1:]
    found = [*signers, *(subject for subject in others if subject.state == "pending")]
    if all(subject.state != "pending" for subject in found):
        say(f"{PROGRAM}: nothing awaits a signature")
    return found


def status(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        place = workspace.origins.place(arguments.url) if arguments.url else None
        for subject in workspace.backend.subjects(place, releases=True) if place else _waiting(workspace):
            workspace.report(subject)
            if subject.state == "pending" and not arguments.json:
                show(f"  file     {subject.path}")


def log(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        for subject in workspace.backend.log(workspace.origins.place(arguments.url) if arguments.url else None):
            if arguments.json:
                show_json(subject)
                continue
            show(f"{subject['kind']} {subject['url']} ({subject['digest'][:19]}): {subject['state']}")
            for entry in subject["entries"]:
                show(f"  {entry['commit'][:12]}  {entry['time']}  {parse_key(entry['key']).id}  {entry['state']}")


def checksums(arguments: Namespace) -> None:
    entries, problems = parse_checksums(read_file(arguments.file, LIMITS.checksums_file), arguments.file.name)
    for problem in (
        *problems,
        *(f"{name} has conflicting hashes: a release leaves it out" for name in conflicts(of_folder(entries))),
    ):
        warn(problem)
    if arguments.json:
        show_json([{"name": entry.name, "algo": entry.algo, "hash": entry.hash} for entry in entries])
        return
    for entry in entries:
        show(f"{entry.algo}:{entry.hash}  {entry.name}")
