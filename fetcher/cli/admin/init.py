"""init: set a project up from its checkout, or join one that is. Run again, it goes on where it stopped."""

from __future__ import annotations

import shlex
from argparse import Namespace
from contextlib import suppress

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.backends.interface import Status
from fetcher.admin.refusals import ConflictError, ForbiddenError
from fetcher.admin.remotes.address import GitAddress
from fetcher.admin.signing import drafting, vouching
from fetcher.admin.steps import proposing
from fetcher.admin.steps.state import Project
from fetcher.admin.steps.step import Step
from fetcher.admin.store.objects import View
from fetcher.cli.admin import founding, hints, mirrors
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.founding import Founders
from fetcher.cli.admin.joining import check_first, origin_copy, remember_key, remember_mirror, sign_first_file, wrote
from fetcher.cli.admin.project import CheckoutProject
from fetcher.cli.admin.prompts import confirm, has_terminal
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.describe import describe_signers
from fetcher.cli.terminal import say, show
from fetcher.disk import replace_file
from fetcher.errors import AsfetchError, UsageError, VerificationError, local_io, typed_by_user
from fetcher.formats import layout
from fetcher.formats.jsondoc import Json
from fetcher.formats.locations import site_of
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.formats.text import looks_like_html
from fetcher.net.mirror import Mirror


class _Setup:
    def __init__(self, workspace: Workspace, here: CheckoutProject) -> None:
        self.workspace = workspace
        self.arguments = workspace.arguments
        self.here = here
        self.project = here.location
        self.tell = say if self.arguments.json else show
        self.local = here.signers_file()
        if self.local and self.local.project not in (None, self.project):
            raise UsageError(
                f"the checkout's signers file is for {self.local.project}, and its remote is {self.project}",
                "in a fork, name the project's remote: git config asfetch.remote NAME; else give --project URL",
            )
        chosen = workspace.chosen_mirror
        if chosen is None and self.local and self.local.mirrors and not self.arguments.mirror_url:
            raise UsageError(
                f"the project already has a mirror, which users read at {self.local.mirrors[0]}",
                "add --mirror with the folder, git URL or signing server that the maintainers write to",
            )
        workspace.mirror = chosen or here.checkout.mirror
        self.active, self.proposed = map(self._on_mirror, (layout.SIGNERS, layout.PROPOSAL))

    def _on_mirror(self, name: str) -> SignersFile | None:
        data = self.workspace.backend.read(layout.path(self.project, name))
        return None if data is None else parse_signers(data)

    def _mirror_urls(self) -> list[str]:
        with typed_by_user("--mirror-url"):
            for url in self.arguments.mirror_url:
                site_of(url)
        if self.arguments.mirror_url:
            return list(self.arguments.mirror_url)
        if known := mirrors.public_url(self.workspace.mirror, self.here, self.workspace.origins):
            return [known]
        raise UsageError(
            f"cannot tell where users will read the mirror {mirrors.lasting_name(self.workspace.mirror)}",
            "give that address with --mirror-url URL",
            [f'for a forge of your own, put its kind in the configuration: [forges."{self.project.root}"]'],
        )

    def _save(self, file: SignersFile) -> None:
        path = self.here.checkout.signers_path
        with local_io(f"write {path}"):
            replace_file(path, file.raw)
        self.here.checkout.remember("written", file.digest)
        say(f"{PROGRAM}: wrote {path}")

    def _show(self, file: SignersFile) -> None:
        self.tell(f"signers file of {self.project}")
        for line in describe_signers(file):
            self.tell(f"  {line}")

    def _has_signed(self, file: SignersFile) -> bool:
        return vouching.has_signed_file(self.workspace.backend, self.project, self.workspace.signer.key, file)

    def _check_adoptable(self, source: SignersFile, file: SignersFile, *, has_witness: bool = False) -> None:
        """`file` is `source`, or made from it. Under --yes nobody reads it, and a pull request may have written it."""
        if not self.arguments.yes or wrote(self.here, source) or self._has_signed(source):
            return
        review = "run this without --yes to review it"
        if self.arguments.keys:
            usual = mirrors.public_url(self.workspace.mirror, self.here, self.workspace.origins)
            if more := founding.undescribed(self.workspace, file, self.arguments.mirror_url or [usual]):
                problem = f"the signers file of {self.project} has more than this command describes"
                raise ConflictError(problem, f"nothing was signed; {review}", more)
        unnamed = founding.unnamed_keys(self.workspace, file)
        if unnamed and not has_witness and origin_copy(self.workspace, self.project) != source.raw:
            raise ConflictError(
                "the signers file has keys that this command does not name, and the origin does not serve it",
                f"nothing was signed; {review}, or put it on the default branch first",
                [f"{key.label} {key.text}" for key in unnamed],
            )

    def _remember(self) -> None:
        if self.arguments.project:
            self.here.checkout.remember("project", self.project.url)
        remember_mirror(self.workspace, self.here)
        remember_key(self.workspace, self.here)

    def _register(self, file: SignersFile) -> bool:
        """False while it is too early: a signing server takes the file only from the origin."""
        backend = self.workspace.backend

        def decide(view: View) -> Step:
            now = Project(view, self.project)
            if {now.active, now.proposed} - {None, file, self.proposed}:
                raise ConflictError(
                    f"someone else has just set {self.project} up",
                    f"remove {layout.SIGNERS}, and once they have pushed theirs: git pull && {PROGRAM} init",
                )
            return proposing.propose_signers(view, self.project, file.raw)

        if isinstance(backend, FolderBackend):
            backend.apply(decide)
        elif origin_copy(self.workspace, self.project) == file.raw:
            backend.propose(self.project.url, self.workspace.caller, update=False)
        else:
            return False
        return True

    def _found(self) -> tuple[SignersFile, bool]:
        self._check_can_ask()
        urls = self._mirror_urls()
        founding.pass_over_lost_key(self.workspace, self.here)
        founders = founding.gather(self.workspace, self.here)
        return self._publish(self._draft({}, founders, urls), founders)

    def _revise(self, source: SignersFile) -> tuple[SignersFile, bool]:
        self._check_can_ask()
        if source.previous or source.sealed:
            check_first(self.workspace, self.project, source)
        urls = self._mirror_urls() if self.arguments.mirror_url or not source.mirrors else []
        founders = founding.revise(self.workspace, self.here, source)
        file = self._draft(drafting.fields_of(source), founders, urls)
        self._check_member(file)
        self._check_adoptable(source, file)
        for key in dict.fromkeys(key for old in (source, self.proposed) if old for key in old.keys):
            if key not in file.keys:
                warn(f"this removes the key {key.label} {key.text}")
        return self._publish(file, founders)

    def _check_can_ask(self) -> None:
        if not (self.arguments.yes or has_terminal()):
            raise UsageError("init has questions, and there is no terminal to ask on", "--yes takes the defaults")

    def _draft(self, base: Json, founders: Founders, urls: list[str]) -> SignersFile:
        roles = {"master_keys": founders.masters} if founders.masters else {}
        return parse_signers(drafting.draft(base, self.project, founders.signers, roles, (), urls))

    def _publish(self, file: SignersFile, founders: Founders) -> tuple[SignersFile, bool]:
        """Write a first file, and sign it with the keys at hand. Gives it, and whether it is registered."""
        self._show(file)
        if file.admins.threshold == len(file.admins.keys) and not file.masters:
            warn(
                "one lost key would end this project's signing. Back every key up, or add a recovery key:"
                " `init --recovery-key FILE` until this file is active, `signers --update --master KEY` after that"
            )
        question = f"Sign this, and publish it to {mirrors.lasting_name(self.workspace.mirror)}?"
        confirm(question, yes=self.arguments.yes)
        self._save(file)
        self._remember()
        if not self._register(file):
            return file, False
        backend, path = self.workspace.backend, layout.path(self.project, layout.PROPOSAL)
        self.workspace.report([backend.sign(path, one.key, one.minisig(file.raw)) for one in founders.at_hand][-1])
        return file, True

    def _join(self, file: SignersFile) -> tuple[SignersFile, bool]:
        if self.active:  # A key change is for `sign`, which is told to sign it.
            self.workspace.report(self.workspace.backend.subjects(self.project)[0])
            self._remember()
            return file, True
        # One that is on the mirror already is compared with the origin when it is signed.
        self._check_adoptable(file, file, has_witness=self.proposed is not None)
        if not (self.proposed or self._register(file)):
            self._remember()
            return file, False
        is_described = not founding.unnamed_keys(self.workspace, file)
        for signer in filter(None, [self.workspace.signer, founding.recovery_at_hand(self.workspace)]):
            sign_first_file(self.workspace, self.project, self.here, signer, file, is_described=is_described)
        self._remember()
        return file, True

    def _check_member(self, *files: SignersFile | None) -> None:
        if self.arguments.key is None:
            raise UsageError(f"{self.project} has a signers file already", f"to join: {PROGRAM} init --key YOUR_KEY")
        key = self.workspace.signer.key
        if not any(known and key in known.keys for known in files):
            raise ForbiddenError(
                f"the key {key.id} is not one of those in the signers file of {self.project}",
                f"ask its maintainers to add your public key: {key.text}",
            )

    def set_up(self) -> tuple[SignersFile, bool]:
        file = self.active or self.proposed or self.local
        if file is None:
            return self._found()
        self._check_member(file, self.proposed)
        if not founding.asks_for_other_keys(self.workspace, file):
            return self._join(file)
        if self.active:
            raise ConflictError(
                f"{self.project} is set up with other keys, or another threshold",
                f"push {layout.SIGNERS}, then write its successor, with --master KEY for a recovery key:"
                f" {PROGRAM} signers --update --threshold N KEY... -o {layout.SIGNERS}",
            )
        return self._revise(self.local or file)

    def _warn_if_unreadable(self, file: SignersFile, status: Status) -> None:
        mirror = self.workspace.mirror
        url = mirrors.public_url(mirror, self.here, self.workspace.origins)
        if not file.mirrors:
            warn("the signers file names no mirror, so users must pass --mirror" + (f" {url}" if url else ""))
        if not isinstance(mirror, GitAddress) or url is None or url not in file.mirrors:
            return
        with suppress(AsfetchError):
            data = Mirror(url, self.workspace.origins.session).named(self.project, status.path.rpartition("/")[2])
            if data and not looks_like_html(data):
                return
        warn(
            f"{url} does not serve the mirror to the public. If the repository is private, each user keeps a copy"
            f" with `{PROGRAM} sync {shlex.quote(str(mirror))} DIR`, and gives asfetch `--mirror DIR`"
        )

    def _restore(self, file: SignersFile) -> None:
        """The user is told to commit it, and new users will trust it, so the mirror must not choose it."""
        if not self._has_signed(file):
            raise VerificationError(
                f"the mirror's signers file of {self.project} does not bear your signature, and the origin serves none",
                "nothing was written; once its author has pushed it: git pull",
            )
        self._show(file)
        self._save(file)

    def _is_served(self, file: SignersFile) -> bool:
        checkout = self.here.checkout
        if not checkout.signers_path.exists() and origin_copy(self.workspace, self.project) is None:
            self._restore(file)
            return False
        # Not asked too early: a forge's cache would keep its 404 for minutes after the push.
        if hints.is_on_forge(self.workspace, self.project) and not checkout.signers_are_pushed():
            return False
        served = origin_copy(self.workspace, self.project)
        return served == file.raw or bool(served and (self.active or hints.is_on_forge(self.workspace, self.project)))

    def conclude(self, file: SignersFile, *, registered: bool) -> None:
        status = self.workspace.backend.subjects(self.project)[0] if registered else None
        steps = [] if self._is_served(file) else [hints.serving_step(self.workspace, self.project, self.here.checkout)]
        if status is None:
            steps.append(("register and sign it", f"{PROGRAM} init"))
        else:
            self._warn_if_unreadable(file, status)
        if status and status.waiting:
            names = ", ".join(key.label for key in status.waiting)
            steps.append((f"have {names} sign it, in a clone", hints.cosigning_command(self.workspace, self.project)))
        release = "TAG" if hints.is_on_forge(self.workspace, self.project) else "RELEASE_URL"
        steps.append(("upload a release, and sign it", f"{PROGRAM} publish {release}"))
        self.tell("left to do:")
        for number, (what, command) in enumerate(steps, 1):
            self.tell(f"  {number}. {what}:")
            self.tell(f"       {command}")


def init(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        setup = _Setup(workspace, workspace.require_checkout("init reads the project from a git remote"))
        file, registered = setup.set_up()
        setup.conclude(file, registered=registered)
