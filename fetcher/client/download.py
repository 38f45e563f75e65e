"""One download, from URL to file."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fetcher.client.checks import Check, MinisignCheck, Result
from fetcher.client.config import Config
from fetcher.client.context import Context
from fetcher.client.latest import latest_project, resolve_latest
from fetcher.client.observer import Observer
from fetcher.client.policy import Policy
from fetcher.client.releases import Releases, UnsignedProjectError
from fetcher.client.staging import Destination, Digester, Stage, Target, digest_file
from fetcher.client.trust_store import TrustStore
from fetcher.errors import NetworkError, NotSignedError, UsageError, VerificationError, local_io, typed_by_user
from fetcher.formats.keys import PublicKey, parse_signature
from fetcher.formats.locations import file_name, parse_url, shown, sibling, site_of
from fetcher.limits import LIMITS
from fetcher.net.credentials import Headers, credentials_for
from fetcher.net.parallel import Once
from fetcher.net.session import Request, Session
from fetcher.net.settings import Settings
from fetcher.net.transfer import Transfer
from fetcher.trust.release import fingerprint

if TYPE_CHECKING:
    from fetcher.client.unsigned import PublishedChecksums


class Plan(NamedTuple):
    """Where a file is, and what it has to be."""

    url: str
    credentials: Headers
    check: Check


class Delivery(NamedTuple):
    result: Result
    basis: str
    final_url: str | None
    """Where the bytes came from. None: the file was already there."""


def default_name(url: str) -> str:
    with typed_by_user():
        return file_name(url)


class Client:
    """Shares connections and verified releases between downloads, from any thread. Meant for one run."""

    def __init__(self, policy: Policy, settings: Settings, config: Config, observer: Observer) -> None:
        self.policy = policy
        self.context = Context(policy.rules, config, Session(settings), TrustStore(), observer)
        self.releases = Releases(self.context)
        self._latest: Once[str] = Once()
        self._published: PublishedChecksums | None = None
        self._naming, self._closed = threading.Lock(), False
        if policy.allow_unsigned:
            from fetcher.client import unsigned  # Its parser is slow to import.

            self._published = unsigned.PublishedChecksums(self.context)

    def close(self) -> None:
        # After Ctrl-C, other threads end wherever they are: not with a temporary name made and not yet renamed.
        with self._naming:
            self._closed = True
        self.context.session.close()

    def fetch(
        self,
        url: str,
        destination: Destination | None = None,
        *,
        create_dirs: bool = False,
        resume: bool = False,
        turn: Callable[[], object] | None = None,
    ) -> Delivery:
        """The steps, each tagged below. `turn` blocks until this file may enter a shared stream.

        1. Learn what the file must be. The file is not requested before that.
        2. Keep an output that already matches.
        3. Stream the file into a stage that has no name, hashing as it goes.
        4. Compare.
        5. Give it its name, or copy it to the stream.
        """
        target = Target(default_name(url) if destination is None else destination, create_dirs=create_dirs)
        plan = self.plan(url)  # 1
        check = plan.check
        if target.regular and (seen := _already_there(target.regular, check)):  # 2
            return Delivery(check.result(url, target.path, seen), check.basis, None)
        resume_key = f"{shown(plan.url)} {check.expected}" if resume else None
        with target.stage(check.algorithms, resume_key) as stage:
            final_url = self._receive(url, plan, stage)  # 3
            stage.settle()
            with local_io(f"write {target}"):
                check.require(shown(url).rpartition("/")[2], stage, stage.file)  # 4
            self._deliver(target, stage, turn)  # 5
        return Delivery(check.result(url, target.path, stage), check.basis, final_url)

    def _deliver(self, target: Target, stage: Stage, turn: Callable[[], object] | None) -> None:
        if not target.regular:
            if turn:
                turn()
            target.deliver(stage)
            return
        with self._naming:
            if self._closed:
                raise UsageError(f"{target} was not written: the client is closed")
            target.deliver(stage)

    def verify(self, path: str | os.PathLike[str], url: str) -> Delivery:
        """Check a local file as if it had been downloaded from the URL."""
        with local_io(f"read {path}"), open(path, "rb") as file:
            check = self.plan(url).check
            seen = digest_file(file, check.algorithms)
            check.require(os.fspath(path), seen, file)
        return Delivery(check.result(url, Path(path), seen), check.basis, None)

    def plan(self, url: str) -> Plan:
        session = self.context.session
        with typed_by_user():
            site = site_of(url)
        if session.settings.https_only and site.scheme != "https":
            raise UsageError(f"{shown(url)} is not HTTPS, and only HTTPS is allowed")
        credentials = credentials_for(url, session.settings)
        if self.policy.pinned:
            return Plan(url, credentials, Check("hash", self.policy.pinned, "matches the hash given"))
        with typed_by_user():
            name, file = file_name(url), parse_url(url)
        if project := latest_project(file):
            url = sibling(self._latest.get(project, partial(self._resolve_latest, url, credentials)), name)
        if self.policy.minisign_key:
            return Plan(url, credentials, self._minisign_check(url, self.policy.minisign_key, credentials))
        return Plan(url, credentials, self._signed_check(url, credentials))

    def _resolve_latest(self, url: str, credentials: Headers) -> str:
        project = parse_url(url).prefix(-4)
        tagged = resolve_latest(self.context.session, url, project, credentials)
        tag = "/".join(parse_url(tagged).parts[len(project.parts) + 2 : -1])
        self.context.observer.notice(f"the latest release of {project} is {tag}")
        return tagged

    def _minisign_check(self, url: str, key: PublicKey, credentials: Headers) -> Check:
        name = file_name(url) + ".minisig"
        data = self.context.session.get(Request(sibling(url, name), credentials), name, LIMITS.signature)
        if data is None:
            raise NotSignedError(f"there is no {name} beside the file", "nothing was downloaded")
        return MinisignCheck(key, parse_signature(data, name))

    def _signed_check(self, url: str, credentials: Headers) -> Check:
        file = parse_url(url)
        try:
            project, index, signers, endorsers, _ = self.releases.authenticate(file.parent, [file.name], credentials)
        except UnsignedProjectError as unsigned:
            if self._published is None:
                raise
            rules = self.context.rules_for(unsigned.project)
            if rules.endorsers or rules.mirror_key:
                raise NotSignedError(f"{unsigned}, so it cannot have the endorsements or snapshot required") from None
            self.releases.projects.check_no_doubt(file.parent)
            return self._published.check(url, file, credentials)
        basis = "signed by " + ", ".join(key.label for key in signers)
        if endorsers:
            basis += "; endorsed by " + ", ".join(key.id for key in endorsers)
        return Check("signed", fingerprint(index.files, file.name, "the signed index"), basis, project, signers)

    def _receive(self, url: str, plan: Plan, stage: Stage) -> str:
        if stage.size and _matches(plan.check, stage):  # An earlier run stopped just short of delivering.
            return plan.url
        request = Request(plan.url, plan.credentials)
        try:
            return self._transfer(url, request, plan.check, stage)
        except NetworkError as error:
            private = self._private_request(plan) if error.status == 404 else None
            if private is None:
                raise
        return self._transfer(url, private, plan.check, stage)

    def _private_request(self, plan: Plan) -> Request | None:
        with suppress(NetworkError, VerificationError):  # The 404 is the better explanation.
            file = parse_url(plan.url)
            forge = self.context.forge(file)
            if project := forge.project_of(file.parent):
                return forge.private_request(project, file, plan.credentials)
        return None

    def _transfer(self, url: str, request: Request, check: Check, stage: Stage) -> str:
        observer = self.context.observer
        progress = partial(observer.progress, url)
        transfer = Transfer(self.context.session, request, stage, check.expected.size, observer.notice, progress)
        transfer.run()
        # The file may have changed between two parts. Only a whole body can be called a mismatch.
        if transfer.doubtful and not _matches(check, stage):
            observer.notice("what came does not match, but may not be one whole file; starting over")
            stage.reset()
            transfer.run()
        return transfer.final_url


def _matches(check: Check, stage: Stage) -> bool:
    stage.settle()
    with local_io("read the download"):
        return check.accepts(stage, stage.file)


def _already_there(path: Path, check: Check) -> Digester | None:
    with suppress(OSError, VerificationError), open(path, "rb") as file:
        if check.expected.size in (None, os.fstat(file.fileno()).st_size):
            seen = digest_file(file, check.algorithms)
            return seen if check.accepts(seen, file) else None
    return None
