"""keygen and signers."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from fetcher.admin import drafting, signer
from fetcher.cli.admin.main import PROGRAM
from fetcher.cli.admin.workbench import Workbench, ask_password, warn
from fetcher.cli.terminal import say, show
from fetcher.client.files import load_public_key, read_file, replace_file
from fetcher.errors import LocalFileError, UsageError, local_io, typed_by_user
from fetcher.formats.digests import digest_of
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import parse_url, redacted, site_of
from fetcher.formats.signers import ROLES, Group, SignersFile, make_group
from fetcher.limits import LIMITS
from fetcher.net.mirror import is_url


def _new_password() -> str:
    password = ask_password("Password for the new key: ")
    if not password:
        raise UsageError("the password is empty", "--no-password makes a key without one")
    if password != ask_password("The same again: "):
        raise UsageError("the passwords differ")
    return password


def keygen(arguments: Namespace) -> None:
    key = signer.keygen(arguments.path, (lambda: None) if arguments.no_password else _new_password)
    say(f"{PROGRAM}: wrote the secret key {arguments.path} and the public key {arguments.path}.pub ({key.id})")
    show(key.text)


def _group(
    threshold: int | None, texts: Sequence[str], what: str, active: SignersFile | None, files: Sequence[str] = ()
) -> Group:
    """A key keeps its label from the active file, or takes its file's name."""
    known = {key: key for key in active.keys} if active else {}

    def labelled(text: str) -> PublicKey:
        key = load_public_key(text)
        name = "" if text.strip() == key.text else Path(text).name.removesuffix(".pub").removesuffix(".key")
        return known.get(key) or PublicKey(key.raw, key.key_id, name)

    with typed_by_user():
        return make_group(len(texts) if threshold is None else threshold, map(labelled, texts), what, tuple(files))


def _extra_group(text: str, active: SignersFile | None) -> Group:
    threshold, keys, files = (*text.split(":", 2), "", "")[:3]
    if not threshold.isdecimal() or not keys:
        raise UsageError(f"--also-required takes N:KEY,...[:GLOB,...], not {text!r}")
    return _group(int(threshold), keys.split(","), "--also-required", active, files.split(",") if files else ())


def _roles(arguments: Namespace, active: SignersFile | None) -> dict[str, Group]:
    given = (
        (role, flag, vars(arguments)[flag], vars(arguments)[f"{flag}_threshold"])
        for role, flag in zip(ROLES, ("admin", "revoker", "master"), strict=True)
    )
    return {role: _group(n, keys, f"--{flag}", active) for role, flag, keys, n in given if keys or n is not None}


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


def signers(arguments: Namespace) -> None:
    with typed_by_user():
        project = parse_url(arguments.project)
        for url in arguments.mirror_url:
            site_of(url)
    with Workbench(arguments) as bench:
        active, base = drafting.successor_fields(bench.desk, project) if arguments.update else (None, {})
    server = [redacted(arguments.mirror)] if is_url(arguments.mirror or "") and "mirrors" not in base else []
    mirrors = arguments.mirror_url or server
    extra = [_extra_group(text, active) for text in arguments.also_required]
    data = drafting.draft(base, project, _signers_group(arguments, active), _roles(arguments, active), extra, mirrors)
    if not mirrors and not base.get("mirrors"):
        warn("the file names no mirror, so users must pass --mirror; --mirror-url URL adds one")
    if arguments.output in (None, "-"):
        sys.stdout.buffer.write(data)
        return
    _save(Path(arguments.output), data)
    sealing = f", sealing {len(base['sealed'])} release(s)" if active else ""
    say(f"{PROGRAM}: wrote {arguments.output} ({digest_of(data)}){sealing}")
