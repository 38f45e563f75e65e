"""The keys of a new project, from `init`'s flags and questions."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from fetcher.admin.signing import signer
from fetcher.admin.signing.signer import Signer
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.joining import warn_if_committable
from fetcher.cli.admin.keys import labelled_key
from fetcher.cli.admin.project import CheckoutProject
from fetcher.cli.admin.prompts import ask, new_password
from fetcher.cli.admin.workspace import Workspace, load_signer, warn
from fetcher.cli.terminal import report, say
from fetcher.client.files import is_key_text
from fetcher.errors import UsageError, local_io, typed_by_user
from fetcher.formats.keys import PublicKey
from fetcher.formats.signers import Group, SignersFile, make_group

T = TypeVar("T")


class Founders(NamedTuple):
    signers: Group
    masters: Group | None
    """None keeps those of the file that is revised."""
    at_hand: list[Signer]
    """The secret keys that can sign the file now."""


def _answer(question: str, read: Callable[[str], T]) -> T | None:
    """Asks again after a slip. None is an empty line."""
    while text := ask(question):
        try:
            return read(text)
        except UsageError as error:
            report(PROGRAM, error)
    return None


def _cosigners(workspace: Workspace, *, asking: bool) -> list[PublicKey]:
    keys = [labelled_key(text) for text in workspace.arguments.keys]
    if asking and not keys:
        while key := _answer("A co-signer's public key or its file (Enter for no more):", labelled_key):
            keys.append(key if key.name else PublicKey(key.raw, key.key_id, ask("Their name:")))
    return keys


def _majority(count: int) -> int:
    return count // 2 + 1


def _threshold(given: int | None, count: int, *, asking: bool) -> int:
    def read(text: str) -> int:
        if text not in map(str, range(1, count + 1)):
            raise UsageError(f"the threshold is a number from 1 to {count}, the number of keys")
        return int(text)

    if given is not None:
        return read(str(given))
    majority = _majority(count)
    question = f"How many of the {count} keys must sign a release? [{majority}]"
    return (asking and count > 1 and _answer(question, read)) or majority


def _make_key(workspace: Workspace, path: Path, what: str) -> Signer:
    made = signer.keygen(path, lambda: None if workspace.arguments.no_password else new_password(what))
    say(f"{PROGRAM}: wrote {what} to {path}")
    return made


def pass_over_lost_key(workspace: Workspace, here: CheckoutProject) -> None:
    """For a project that begins again."""
    if workspace.key_is_remembered and not os.path.exists(workspace.arguments.key):
        warn(f"the remembered key {workspace.arguments.key} is gone, so the project begins with another")
        workspace.arguments.key = str(here.usual_key) if here.usual_key.is_file() else None


def _own_key(workspace: Workspace, here: CheckoutProject) -> PublicKey:
    if workspace.arguments.key is None:
        with local_io(f"create {here.usual_key}"):
            here.usual_key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if (public := Path(f"{here.usual_key}.pub")).exists():  # Of a key that was lost.
                public.replace(f"{public}.old")
        workspace.signer = _make_key(workspace, here.usual_key, "your new key")
        workspace.arguments.key = str(here.usual_key)
    path, key = Path(workspace.arguments.key), workspace.signer.key
    name = here.checkout.user_name() if path == here.usual_key else path.name.removesuffix(".key")
    return PublicKey(key.raw, key.key_id, name)


def _is_public(text: str) -> bool:
    return is_key_text(text) or text.endswith(".pub")


def _recovery(workspace: Workspace, text: str) -> tuple[PublicKey, Signer | None]:
    """A public key signs later, where its secret half is kept."""
    if _is_public(text):
        key, secret = labelled_key(text), None
    else:
        path = Path(os.path.expanduser(text))
        secret = load_signer(path) if path.exists() else _make_key(workspace, path, "the recovery key")
        key = secret.key
        warn_if_committable(path.resolve())
    return PublicKey(key.raw, key.key_id, "recovery"), secret


def _named_recovery(workspace: Workspace) -> PublicKey | None:
    """None also for one that is yet to be made."""
    text = workspace.arguments.recovery_key
    if not text:
        return None
    if _is_public(text):
        return labelled_key(text)
    path = os.path.expanduser(text)
    if not os.path.exists(path):
        return None
    return labelled_key(f"{path}.pub") if os.path.exists(f"{path}.pub") else load_signer(path).key


def recovery_at_hand(workspace: Workspace) -> Signer | None:
    text = workspace.arguments.recovery_key
    return _recovery(workspace, text)[1] if text else None


def _named_signers(workspace: Workspace) -> set[PublicKey]:
    return {workspace.signer.key, *map(labelled_key, workspace.arguments.keys)}


def asks_for_other_keys(workspace: Workspace, file: SignersFile) -> bool:
    """Whether the flags would change this file. What they leave out stays as it is."""
    arguments = workspace.arguments
    if arguments.keys and _named_signers(workspace) != set(file.signers.keys):
        return True
    if arguments.mirror_url and tuple(arguments.mirror_url) != file.mirrors:
        return True
    if arguments.recovery_key and not (file.masters and _named_recovery(workspace) in file.masters.keys):
        return True
    return arguments.threshold not in (None, file.signers.threshold)


def unnamed_keys(workspace: Workspace, file: SignersFile) -> list[PublicKey]:
    """Its keys that are neither the caller's nor on the command line."""
    named = {*_named_signers(workspace), _named_recovery(workspace)}
    return [key for key in file.keys if key not in named]


def undescribed(workspace: Workspace, file: SignersFile, mirrors: Collection[str | None]) -> list[str]:
    """Its roles and mirrors that a list of keys does not describe, and that the flags would not replace."""
    groups = {
        "admins": file.admins if file.admins != file.signers else None,
        "revokers": file.revokers if file.revokers != file.admins else None,
        "masters": file.masters,
        **{f"extra group {number}": group for number, group in enumerate(file.also_required, 1)},
    }
    if file.masters and set(file.masters.keys) == {_named_recovery(workspace)}:
        del groups["masters"]
    found = [f"{role}: {', '.join(key.label for key in group.keys)}" for role, group in groups.items() if group]
    return found + [f"mirror: {url}" for url in file.mirrors if url not in mirrors]


def _founders(workspace: Workspace, threshold: int, keys: Sequence[PublicKey], recovery: str | None) -> Founders:
    master, secret = _recovery(workspace, recovery) if recovery else (None, None)
    with typed_by_user():
        signers = make_group(threshold, keys, "the signers")
    return Founders(signers, Group(1, (master,)) if master else None, [workspace.signer, *filter(None, [secret])])


def _without_own(workspace: Workspace, keys: list[PublicKey]) -> list[PublicKey]:
    """The same list then serves whichever of them runs the command."""
    return [key for key in keys if key != workspace.caller]


def gather(workspace: Workspace, here: CheckoutProject) -> Founders:
    arguments, asking = workspace.arguments, not workspace.arguments.yes
    others = _without_own(workspace, _cosigners(workspace, asking=asking))
    threshold, recovery = _threshold(arguments.threshold, len(others) + 1, asking=asking), arguments.recovery_key
    if asking and not recovery and threshold > len(others):
        say("One lost key would end this project's signing. A recovery key, kept elsewhere, can replace it.")
        recovery = ask("A file for the recovery key, such as on a USB stick (Enter for none):")
    return _founders(workspace, threshold, [_own_key(workspace, here), *others], recovery)


def revise(workspace: Workspace, here: CheckoutProject, file: SignersFile) -> Founders:
    """Only what the flags give is changed. A threshold that was a majority stays one."""
    arguments, old, keys = workspace.arguments, file.signers, list(file.signers.keys)
    if arguments.keys:
        known = {key: key for key in file.keys if key.name}
        given = [_own_key(workspace, here), *_without_own(workspace, _cosigners(workspace, asking=False))]
        keys = [known.get(key, key) for key in given]
    kept = None if old.threshold == _majority(len(old.keys)) else min(old.threshold, len(keys))
    threshold = _threshold(kept if arguments.threshold is None else arguments.threshold, len(keys), asking=False)
    return _founders(workspace, threshold, keys, arguments.recovery_key)
