"""One download, from URL to file."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from fetcher.client.checks import Check, Result
from fetcher.client.config import Config, environment_mirrors
from fetcher.client.facts import LiveFacts
from fetcher.client.latest import tagged_address
from fetcher.client.receiving import Receiver
from fetcher.client.rules import check_flags
from fetcher.client.spelling import as_signed
from fetcher.client.staging.stage import Stage
from fetcher.client.staging.target import Destination, Target
from fetcher.client.staging.windows_names import checked_output
from fetcher.errors import NotSignedError, UsageError, local_io, typed_by_user
from fetcher.evidence import kind_of
from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.context import Context
from fetcher.evidence.observer import Observer
from fetcher.formats.address import Address
from fetcher.formats.digester import Digester, digest_file
from fetcher.formats.locations import Location, file_name, shown, site_of
from fetcher.limits import LIMITS
from fetcher.net.credentials import Headers, credentials_for
from fetcher.net.session import Session
from fetcher.net.settings import Settings
from fetcher.trust.demands import Demands, check_not_revoked, decide, decide_locked, is_demanded, is_guarded
from fetcher.trust.rules import Configured, Demand, Rules

if TYPE_CHECKING:
    from fetcher.client.lock import LockFile
    from fetcher.formats.lock import Locked


class Plan(NamedTuple):
    """Where a file is, and what it has to be."""

    download: Download
    check: Check
    demands: Demands
    text: bytes | None = None
    """The file itself, where a lock file holds it."""


class Delivery(NamedTuple):
    result: Result
    basis: str
    final_url: str | None
    """Where the bytes came from. None: the file was already there."""


def default_name(url: str) -> str:
    with typed_by_user():
        return checked_output(file_name(url))


class Client:
    """Shares connections and verified releases between downloads, from any thread. Meant for one run."""

    def __init__(
        self, asked: Rules, settings: Settings, config: Config, observer: Observer, beside: Session | None = None
    ) -> None:
        asked = check_flags(asked)
        named = asked.lock or asked.record
        if named and config.rules.lock and os.path.realpath(named) != os.path.realpath(config.rules.lock):
            raise UsageError(f"the configuration demands the lock file {config.rules.lock}, so no other can be used")
        if not (named or asked.hash):
            asked = asked._replace(lock=config.rules.lock, record=config.rules.record)
        mirrors = asked.mirrors or environment_mirrors()
        self.asked = asked._replace(mirrors=mirrors, allow_unsigned=asked.allow_unsigned or bool(asked.record))
        self.config = config
        self.configured = Configured(config.rules, config.projects)
        self.session = Session(settings, beside)
        """For the files themselves. Evidence comes through the context's."""
        self.context = Context(self.session, config.forges, observer, self.configured, mirrors)
        self.led_from: tuple[Location, ...] = ()
        """Addresses that a lock file has redirected here. What is demanded of them is demanded still."""
        self._observer = observer
        self._naming, self._stop = threading.Lock(), threading.Event()
        self._lock_file: LockFile | None = None
        if path := asked.lock or asked.record:
            from fetcher.client import lock  # Only for those who use one.

            self._lock_file = lock.LockFile(Path(path), recording=not asked.lock)

    @property
    def lock(self) -> LockFile | None:
        return self._lock_file if self.asked.lock or self.asked.record else None

    def asking(self, **changes: Any) -> Client:
        """The same client, with these of its rules changed."""
        other = copy(self)
        other.asked = self.asked._replace(**changes)
        return other

    def without_general_demands(self) -> Client:
        """Without what is asked of every project, for an address that may belong to none."""
        other = self.asking(anchor=None, endorsers=(), mirror_key=None)
        other.configured = self.configured._replace(top=Rules(mirrors=self.configured.top.mirrors))
        return other

    def keeping_demands(self, address: Address) -> Client:
        """For where a lock file's redirect leads from this address."""
        other = copy(self)
        other.led_from = (*self.led_from, address.place)
        return other

    def for_call(self, settings: Settings, observer: Observer, stop: threading.Event) -> Client:
        """The same client for one call of a script, over the same route. `stop` ends its downloads alone."""
        other = copy(self)
        other.session, other._observer, other._stop = Session(settings, self.session), observer, stop
        return other

    def anonymous(self) -> Client:
        """For where a redirect has left the site that the user's logins are for."""
        return self.for_call(
            self.session.settings._replace(headers=(), user=None, netrc="off"), self._observer, self._stop
        )

    def after_redirect(self, url: str, target: str) -> Client:
        """Logins stay on their site, one that stood in the URL too."""
        if site_of(url) != site_of(target):
            return self.anonymous()
        settings = self.session.settings._replace(headers=self.credentials(url))
        return self.for_call(settings, self._observer, self._stop)

    def close(self) -> None:
        # After Ctrl-C, other threads end wherever they are: not with a temporary name made and not yet renamed.
        with self._naming:
            self._stop.set()
        self.session.close()

    def progress(self, url: str, done: int, total: int | None) -> None:
        if self._stop.is_set():
            raise KeyboardInterrupt
        self._observer.progress(url, done, total)

    def has_named_project(self, url: str) -> bool:
        tables = []
        with suppress(UsageError):
            tables = self.configured.over(Address(url).place)
        return any(rules.project for rules in (self.asked, *(rules for _, rules in tables)))

    def address(self, url: str) -> Address:
        # A project that is named may list a bare site, and so may a lock file.
        return Address(url, nameless=self.has_named_project(url) or bool(self.lock and self.lock.get(url)))

    def fetch(
        self,
        url: str,
        destination: Destination | None = None,
        *,
        create_dirs: bool = False,
        resume: bool = False,
        turn: Callable[[], None] = lambda: None,
    ) -> Delivery:
        """`turn` blocks until this file may enter a shared stream."""
        address = self.address(url)
        target = Target(default_name(url) if destination is None else destination, create_dirs=create_dirs)
        if self.lock:
            from fetcher.client.routing.route import fetch_locked

            return fetch_locked(self, url, target, resume=resume, turn=turn)
        return self.deliver(self.plan(address), url, target, resume=resume, turn=turn)

    def deliver(
        self, plan: Plan, url: str, target: Target, *, resume: bool = False, turn: Callable[[], None] = lambda: None
    ) -> Delivery:
        """The evidence is in, and the file has not been requested yet. The steps, each tagged below:

        1. Keep an output that already matches.
        2. Stream the file into a stage that has no name, hashing as it goes.
        3. Compare.
        4. Give it its name, or copy it to the stream.
        """
        download, check, _, text = plan
        if target.regular and not self.asked.record and (found := _already_there(target.regular, check)):  # 1
            return Delivery(found[0].result(url, target.path, found[1]), found[0].basis, None)
        resume_key = f"{download.address} {check.expected}" if resume and text is None else None
        final_url = download.address.url
        with target.stage(
            check.algorithms | {"sha256"} if self.asked.record else check.algorithms, resume_key
        ) as stage:
            if text is None:
                receiver = Receiver(self.context, self.session, self._observer.notice, partial(self.progress, url))
                final_url = receiver.receive(download, check, stage)  # 2
            else:
                stage.write(text)
            stage.settle()
            with local_io(f"write {target}"):
                check = check.require(shown(url).rpartition("/")[2] or shown(url), stage, stage.file)  # 3
                self._record(url, download, check, stage, stage.file)
            self.hand_over(target, stage, turn)  # 4
        return Delivery(check.result(url, target.path, stage), check.basis, final_url)

    def hand_over(self, target: Target, stage: Stage, turn: Callable[[], None]) -> None:
        if not target.regular:
            turn()
        with self._naming if target.regular else nullcontext():
            if self._stop.is_set():
                raise UsageError(f"{target} was not written: the client is closed")
            target.deliver(stage)

    def lock_entry(self, url: str, seen: Digester, file: IO[bytes], level: str) -> Locked:
        from fetcher.formats.lock import Locked, has_secret, short_text

        file.seek(0)
        # What a login has fetched may be a secret.
        is_private = has_secret(url, (name for name, _ in self.credentials(url)))
        text = None if is_private else short_text(file.read(LIMITS.locked_text + 1))
        return Locked(seen.hashes["sha256"].hexdigest(), seen.size, level, text=text)

    def _record(self, url: str, download: Download, check: Check, seen: Digester, file: IO[bytes]) -> None:
        lock, found = self.lock, download.given and download.given.url
        if not (lock and lock.recording and found) or ((known := lock.get(found)) and known.sha256):
            return
        entry = self.lock_entry(url, seen, file, check.level)
        if check.level == "signed":
            entry = entry._replace(project=check.project, release=check.release or download.address.file.parent)
        if found != url:  # `latest`
            lock.note(url, type(entry)(redirect=found))
        lock.note(found, entry)

    def verify(self, path: str | os.PathLike[str], url: str | None) -> Delivery:
        """Check a local file as if it had been downloaded from the URL."""
        if url is None:
            self.demands(None)  # A mistake in the command comes before one in the file.
        with local_io(f"read {path}"), open(path, "rb"):
            return self.check_file(self.plan(None if url is None else self.address(url), Path(path)), path, url)

    def check_file(self, plan: Plan, path: str | os.PathLike[str], url: str | None) -> Delivery:
        with local_io(f"read {path}"), open(path, "rb") as file:
            seen = digest_file(file, plan.check.algorithms | {"sha256"})
            check = plan.check.require(os.fspath(path), seen, file)
            self._record(url or "", plan.download, check, seen, file)
        return Delivery(check.result(url or Path(path).absolute().as_uri(), Path(path), seen), check.basis, None)

    def credentials(self, url: str) -> Headers:
        return credentials_for(url, self.session.settings)

    def check_scheme(self, address: Address) -> None:
        if self.session.settings.https_only and address.site.scheme != "https":
            raise UsageError(f"{address} is not HTTPS, and only HTTPS is allowed")

    def resolved(self, address: Address, *, may_be_offline: bool = False) -> tuple[Address, Headers]:
        """The address to request, and the user's credentials for it."""
        self.check_scheme(address)
        credentials, entry = self.credentials(address.url), self.lock and self.lock.get(address.url)
        if entry and entry.redirect:
            there = Address(entry.redirect, nameless=True)
            return there, credentials if there.site == address.site else ()
        # --hash needs no name, and lets nothing else be fetched.
        is_exact = self.asked.hash or self.asked.lock or (entry and entry.sha256)
        if is_exact:
            return address, credentials
        return tagged_address(self.context, address, credentials, may_be_offline=may_be_offline), credentials

    def _locked(self, address: Address | None) -> Locked | None:
        if self.lock is None:
            return None
        if address is None:
            raise UsageError("a lock file goes by addresses", "give the file's with --url URL")
        entry = self.lock.get(address.url)
        if (entry is None or not entry.sha256) and not self.lock.recording:
            raise self.lock.refusal(address.url)
        return entry if entry and entry.sha256 else None

    def demands(
        self, typed: Address | None, *, passed: bool = False, may_be_offline: bool = False
    ) -> tuple[Download, Demands]:
        address, credentials = self.resolved(typed, may_be_offline=may_be_offline) if typed else (None, ())
        facts, entry = LiveFacts(self.context, address, credentials), self._locked(address)
        named = [one for one in (typed, address) if one and not self.asked.hash]
        files = list(dict.fromkeys((*self.led_from, *(one.place if entry else one.file for one in named))))
        if entry:
            demands = decide_locked(files, entry, self.asked, self.configured, facts)
        else:
            demands = decide(files, self.asked, self.configured, facts, passed=passed)
            if address and (signed := as_signed(self.context, address, credentials, demands.required[0])):
                address = signed
                demands = decide([*files, signed.file], self.asked, self.configured, facts, passed=passed)
        return Download(address, credentials, demands.hints), demands

    def is_guarded(self, address: Address) -> bool:
        facts = LiveFacts(self.context, address, self.credentials(address.url))
        return is_guarded(address.file, self.asked, self.configured, facts)

    def is_demanded(self, address: Address) -> bool:
        facts = LiveFacts(self.context, address, ())
        return bool(self.led_from) or is_demanded(address.place, self.asked, self.configured, facts)

    def check_not_revoked(self, address: Address) -> None:
        """By what is remembered, with no request."""
        check_not_revoked(address.place, LiveFacts(self.context, address, ()))

    def _claim(self, download: Download, demand: Demand, *, companions: bool) -> Claim:
        try:
            return kind_of(demand).claim(self.context, download, demand)
        except NotSignedError:
            if not (companions and download.given):
                raise
            from fetcher.client.companions import companion_claim  # Not on the usual path.

            if claim := companion_claim(self, download, demand):
                return claim
            raise

    def plan(
        self,
        address: Address | None,
        local: Path | None = None,
        *,
        passed: bool = False,
        preview: bool = False,
        companions: bool = True,
    ) -> Plan:
        """Decide what has to be shown, and gather that evidence."""
        download, demands = self.demands(address, passed=passed, may_be_offline=local is not None)
        download = download._replace(local=local, preview=preview)
        claims = [self._claim(download, demand, companions=companions) for demand in demands.required]
        text = (entry := self._locked(download.given)) and entry.text
        return Plan(download, Check(demands.project, claims), demands, None if text is None else text.encode())


def _already_there(path: Path, check: Check) -> tuple[Check, Digester] | None:
    with suppress(OSError), open(path, "rb") as file:
        if check.is_of_one_file and check.expected.size in (None, os.fstat(file.fileno()).st_size):
            seen = digest_file(file, check.algorithms)
            if confirmed := check.accepts(seen, file):
                return confirmed, seen
    return None
