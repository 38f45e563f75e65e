"""What the admin commands share: the checkout, the mirror, the key and the report of a status."""

from __future__ import annotations

import os
import shlex
from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.backends.git import GitBackend
from fetcher.admin.backends.interface import Backend, Status
from fetcher.admin.backends.server import ServerBackend
from fetcher.admin.origins import Origins
from fetcher.admin.refusals import UnknownError
from fetcher.admin.remotes.address import GitAddress, is_git_url
from fetcher.admin.remotes.checkout import Checkout
from fetcher.admin.remotes.clone import Clone
from fetcher.admin.signing.signer import Signer
from fetcher.admin.steps.admission import OPEN, Policy
from fetcher.admin.store.store import Store
from fetcher.cli.admin import mirrors
from fetcher.cli.admin.commands import FOUNDING, PROGRAM, WITH_OWN_KEY
from fetcher.cli.admin.project import THIS_PROJECT, CheckoutProject
from fetcher.cli.admin.prompts import ask_password
from fetcher.cli.admin.prompts import confirm as confirm
from fetcher.cli.terminal import say, show, show_json
from fetcher.client.config import environment_mirrors, load_config
from fetcher.errors import FormatError, UsageError
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import parse_url, shown

# Longer than a download's: a forge is silent while it checks a push.
_GIT_STALL_TIME = 60


def warn(text: str) -> None:
    say(f"{PROGRAM}: warning: {text}")


def status_lines(status: Status) -> list[str]:
    what = "signers file of" if status.kind == "signers" else status.kind
    state = "active" if (status.kind, status.state) == ("signers", "complete") else status.state
    rows = (("signed", status.signed), ("waiting", status.waiting))
    summary = f", {status.summary}" if status.summary else ""
    return [
        f"{what} {status.place}: {state}{summary}",
        *(f"  {title:8} {', '.join(key.label for key in keys)}" for title, keys in rows if keys),
    ]


def load_signer(path: str | Path) -> Signer:
    return Signer.load(str(path), lambda: ask_password(f"Password for {path}: "))


class Workspace(ExitStack):
    """Each part is opened when it is first used.

    Entering it spells the arguments out, so that a command sees a URL for a tag, and the remembered key as `--key`.
    """

    def __init__(self, arguments: Namespace) -> None:
        super().__init__()
        self.arguments = arguments
        self.config = load_config(arguments.config)
        self.key_is_remembered = False

    def __enter__(self) -> Workspace:
        try:
            self._spell_out_url()
            self._recall_key()
            self._fetch_for_readers()
        except BaseException:
            self.close()
            raise
        return self

    def _spell_out_url(self) -> None:
        url = getattr(self.arguments, "url", None)
        if url is None or "://" in url:
            return
        if url != THIS_PROJECT and self.arguments.command in ("register", "update", "drop"):
            raise UsageError(f"{shown(url)!r} is not a usable URL", "in the project's checkout, a dot stands for it")
        self.arguments.url = self.require_checkout(f"{shown(url)!r} is not a usable URL").url_of(url)

    def _recall_key(self) -> None:
        arguments = self.arguments
        wanted = arguments.command in WITH_OWN_KEY and not (arguments.key or getattr(arguments, "signature", None))
        if wanted and self.own and (key := self.own.key()):
            arguments.key, self.key_is_remembered = key, True

    def _fetch_for_readers(self) -> None:
        """These commands read a mirror with no backend. For a git URL they are given its clone."""
        arguments = self.arguments
        if arguments.command == "audit" and isinstance(arguments.folder, str):
            arguments.folder = self._git_backend(GitAddress.parse(arguments.folder), self.origins).store.folder
        # By itself `sync` follows a default branch, at a URL in git's own spelling.
        elif arguments.command == "sync" and is_git_url(source := arguments.source):
            if "#" in source or source.lower().startswith(("git+http", "git+file")):
                backend = self._git_backend(
                    GitAddress.parse(source), self.origins, arguments.stall_time.total_seconds()
                )
                arguments.source = str(backend.store.folder)
        elif arguments.command == "endorse" and isinstance(self.chosen_mirror, GitAddress):
            assert isinstance(self.backend, GitBackend)
            arguments.mirror = str(self.backend.store.folder)

    @cached_property
    def origins(self) -> Origins:
        return self.enter_context(closing(Origins(self.config.forges)))

    @cached_property
    def here(self) -> CheckoutProject | None:
        checkout = Checkout.around(Path())
        named = self.arguments.project if self.arguments.command == "init" else None
        return CheckoutProject(checkout, self.origins, named) if checkout else None

    @cached_property
    def own(self) -> CheckoutProject | None:
        """The checkout, unless the command is about some other project. Only then do its key and mirror apply."""
        url = getattr(self.arguments, "url", None) or getattr(self.arguments, "project", None)
        with suppress(FormatError):
            if self.here and (url is None or self.here.holds(parse_url(url))):
                return self.here
        return None

    def require_checkout(self, problem: str) -> CheckoutProject:
        if self.here is None:
            raise UsageError(f"{problem}, and this is not a git checkout", "run this in the project's checkout")
        return self.here

    @property
    def chosen_mirror(self) -> mirrors.Mirror | None:
        """By the flag, the environment or the checkout. The configuration's is where this user downloads from."""
        if address := self.arguments.mirror or next(iter(environment_mirrors()), None):
            return mirrors.parse_mirror(address, self.here)
        return mirrors.checkouts_mirror(self.own) if self.own else None

    @cached_property
    def mirror(self) -> mirrors.Mirror:
        if mirror := self.chosen_mirror:
            return mirror
        if self.config.rules.mirrors:
            return mirrors.parse_mirror(self.config.rules.mirrors[0], self.here)
        flag = "add --mirror with a folder, a git URL, or the URL of a signing server"
        raise UsageError("no mirror given", f"set this project up: {PROGRAM} init; or {flag}" if self.own else flag)

    @property
    def address(self) -> str:
        return str(self.mirror)

    def command(self, *words: object, with_key: bool = True) -> str:
        """For a hint: another command, with the mirror, key and configuration that this one was given."""
        arguments = self.arguments
        given = {
            "--mirror": arguments.mirror and mirrors.lasting_name(self.mirror),
            "--key": with_key and not self.key_is_remembered and arguments.key,
            "--config": arguments.config,
        }
        flags = (word for flag, value in given.items() if value for word in (flag, value))
        return shlex.join((PROGRAM, *map(str, words), *flags))

    @cached_property
    def signer(self) -> Signer:
        path = self.arguments.key
        if path is None:
            raise UsageError("no key given", "add --key FILE with your secret key")
        if self.key_is_remembered and not os.path.exists(path):
            raise UsageError(f"the remembered key {path} is gone", "add --key FILE with your secret key")
        return load_signer(path)

    @property
    def caller(self) -> PublicKey | None:
        return self.signer.key if self.arguments.key else None

    def _check_founds(self, mirror: mirrors.Mirror) -> None:
        """A slip in a mirror's name must not begin a new one."""
        if self.arguments.command not in FOUNDING:
            hint = f"check its name; a mirror begins with {PROGRAM} init, or {PROGRAM} register"
            about = getattr(self.arguments, "url", None)
            so = f", so {shown(about)} is not registered" if about else ""
            raise UnknownError(f"there is no mirror at {mirror}{so}", hint)

    def _git_backend(self, address: GitAddress, origins: Origins, stall_time: float = _GIT_STALL_TIME) -> GitBackend:
        clone = Clone(address, self.here.checkout.logins(address) if self.here else (), stall_time)
        backend = self.enter_context(closing(GitBackend(clone, origins, warn)))
        backend.refresh()
        if clone.store.head() is None:
            self._check_founds(address)
        return backend

    def _link_base(self, mirror: GitAddress) -> str:
        if url := mirrors.public_url(mirror, self.here, self.origins):
            return url
        raise UsageError(
            f"a request is a link to the mirror, and {mirror} has no web address that asfetch knows",
            f"an endorser needs no request: {PROGRAM} endorse {self.origins.place(self.arguments.url)}"
            " --key THEIR_KEY -o FILE",
        )

    def folder_backend(self, origins: Origins, policy: Policy = OPEN) -> FolderBackend:
        mirror, command = self.mirror, self.arguments.command
        if isinstance(mirror, str):
            raise UsageError("this command runs where the mirror is kept: --mirror must be its folder or git URL")
        if isinstance(mirror, GitAddress):
            if command == "serve":
                raise UsageError("a signing server keeps its mirror itself: --mirror must be a folder")
            backend = self._git_backend(mirror, origins)
            if command == "request-endorsement":
                backend.address = self._link_base(mirror)
            return backend
        if not os.path.lexists(mirror):
            self._check_founds(mirror)
        if warning := mirrors.embedding_warning(mirror):
            warn(warning)
        return self.enter_context(closing(FolderBackend(Store(mirror), origins, policy)))

    @cached_property
    def backend(self) -> Backend:
        if isinstance(self.mirror, str):
            return self.enter_context(closing(ServerBackend(self.mirror, self.signer if self.arguments.key else None)))
        return self.folder_backend(self.origins)

    def report(self, status: Status) -> None:
        for warning in status.warnings:
            warn(warning)
        if self.arguments.json:
            show_json(status.to_json())
            return
        for line in status_lines(status):
            show(line)
