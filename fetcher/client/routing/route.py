"""What becomes of one URL for a script, or under a lock file. The first of these that applies:

1. The lock file's entry is the answer. With --lock, nothing else is.
2. A forge's version look-up is answered, unless the user passes it.
3. An address of the run's project is verified, on any host.
4. npm's latest version is answered, if the run's project has signed it or it is being recorded.
5. What the user passes or records, and nothing vouches for, goes through unverified.
6. It is verified, or else followed into the project's releases, or refused.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fetcher.client.download import Client, Delivery, Plan
from fetcher.client.routing import versions
from fetcher.client.routing.answers import Answer, RedirectError, RequestOptions
from fetcher.client.routing.passing import must_verify
from fetcher.client.routing.prefixes import is_listed
from fetcher.client.routing.replies import Replies, Served
from fetcher.client.routing.run_project import Hold, RunProject
from fetcher.client.routing.unverified import Unverified
from fetcher.client.staging.stage import Stage
from fetcher.client.staging.target import Target
from fetcher.errors import (
    AsfetchError,
    LocalFileError,
    NetworkError,
    NoEvidenceError,
    NotListedError,
    NotSignedError,
    UsageError,
)
from fetcher.formats import npm
from fetcher.formats.address import Address
from fetcher.formats.locations import Location, redacted, shown
from fetcher.formats.lock import Locked
from fetcher.formats.lookups import Lookup, check_tag
from fetcher.limits import LIMITS
from fetcher.net.parallel import Task
from fetcher.net.session import BARRED_OR_ABSENT
from fetcher.trust.demands import is_release_file


class RunRules(NamedTuple):
    """What curl, wget and `asfetch run` add to a plain download."""

    looks_up: bool = False
    """Whether version look-ups are answered."""
    prefixes: Sequence[str] = ()
    project: Location | None = None
    hold: Hold = "implied"
    alarmed: bool = False
    """A download has failed verification, so nothing more goes through unverified."""


def _is_lasting(error: Exception) -> bool:
    """Whether a failure is an answer, worth recording. A rate limit comes with a hint."""
    return isinstance(error, NetworkError) and error.status in BARRED_OR_ABSENT and not error.hint


class Route:
    """One URL. `turn` blocks until its bytes may enter a shared stream."""

    def __init__(
        self,
        client: Client,
        target: Target,
        options: RequestOptions,
        run_rules: RunRules,
        turn: Callable[[], None] = lambda: None,
    ) -> None:
        self._client, self._target, self._options, self._run_rules, self._turn = (
            client,
            target,
            options,
            run_rules,
            turn,
        )
        self._lock = client.lock
        self._replies = Replies(client, target, options, turn)

    def run(self, url: str) -> Served:
        started, self._replies.asked = time.monotonic(), url
        try:
            served = self._follow(url)
        except AsfetchError as error:
            served = Served("verified", Answer(error.status if isinstance(error, NetworkError) else 0), error=error)
        return served._replace(seconds=time.monotonic() - started)

    def _follow(self, url: str) -> Served:
        while len(self._replies.hops) <= LIMITS.redirects:
            try:
                return self._serve(url)
            except RedirectError as redirect:
                target = redirect.url
            if lookup := self._lookup(target):  # Of the host's words, only a plain tag goes on.
                target = lookup.page(lookup.tag and check_tag(lookup.tag)).url
            self._note(url, Locked(redirect=target))
            if lookup and not self._options.follow:
                if lookup.tag and not self._client.asked.lock:
                    versions.check_release(self._client.anonymous(), lookup, lookup.tag)
                return self._replies.redirection(url, target)
            self._client = self._client.after_redirect(url, target)
            url, self._replies.hops = target, (*self._replies.hops, target)
        raise NetworkError(f"{shown(self._replies.asked)}: too many redirects", fault="redirects")

    def _lookup(self, url: str) -> Lookup | None:
        looks_up = self._run_rules.looks_up and not self._client.led_from  # A written answer meets no demand.
        return versions.version_lookup(self._client, url) if looks_up else None

    def _npm_package(self, url: str) -> str | None:
        package = self._run_rules.looks_up and self._client.asked.for_script and npm.package_at(url)
        return package if package and not self._client.is_demanded(Address(url)) else None

    def _serve(self, url: str) -> Served:
        lock, run_rules, address, lookup = self._lock, self._run_rules, Address(url), self._lookup(url)
        self._client.check_scheme(address)
        entry = lock and (lock.get(url) or (lookup and lock.get(lookup.page(lookup.tag).url)))
        if entry and (served := self._replay(url, entry, lookup)):
            return served
        if lock and not lock.recording:
            raise lock.refusal(url)
        # What a passed address leads to was judged at the redirect.
        is_passed = not (run_rules.alarmed or self._replies.hops) and is_listed(url, run_rules.prefixes)
        may_pass = is_passed or bool(lock and not run_rules.alarmed and not self._client.is_demanded(address))
        project = RunProject(self._client, address.site, run_rules.project, run_rules.hold)
        if lookup and (lock or not is_passed) and (served := self._look_up(url, lookup, project)):
            return served
        if not lookup and (plan := project.plan_elsewhere(url)):
            return self._verified(url, lambda: plan)
        if not is_passed and (package := self._npm_package(url)) and (lock or project.signs()):
            return self._look_up_npm(url, package, project)
        is_free = is_passed and not self._options.body
        if may_pass and (is_free or not must_verify(self._client, url, run_rules.prefixes)):
            return self._pass(url, project)
        return self._verified(url, lambda: self._plan(url, project, passed=may_pass))

    def _plan(self, url: str, project: RunProject, *, passed: bool) -> Plan:
        def is_checked_there(there: str) -> bool:
            client = self._client.after_redirect(url, there)
            return is_release_file(Address(there).place) and must_verify(client, there, ())

        plan = project.plan(url, passed=passed, head=not self._options.body)
        # A folder that redirects to a release has its checksums too, but not its signatures or its tag.
        if plan.check.level == "checksum" and not is_release_file(Address(url).place):
            project.probe(url, is_checked_there, head=not self._options.body)
        return plan

    def _note(self, url: str, entry: Locked) -> None:
        if self._lock:
            self._lock.note(url, entry)

    def _failed_look_up(self, url: str, error: NetworkError) -> Served:
        """What is recorded is answered as it will be under the lock."""
        if not (self._lock and _is_lasting(error)):
            raise error
        self._note(url, Locked(status=error.status))
        return self._replies.status(url, error.status, f"HTTP {error.status}")

    def _look_up(self, url: str, lookup: Lookup, project: RunProject) -> Served | None:
        """None: a plain host keeps an ordinary file at this address."""
        if self._client.context.forge(lookup.project).is_plain:
            if plan := project.signed_file(url):
                return self._verified(url, lambda: plan)
            # Else a download host could answer for a listed address that the mirror hides.
            if lookup.project != self._run_rules.project and not self._lock and project.signs():
                return None
        try:
            tag, names = versions.ask_forge(self._client, url, lookup)
        except NotSignedError:
            return None
        except NetworkError as error:
            return self._failed_look_up(url, error)
        note = versions.check_release(self._client, lookup, tag)
        self._note(lookup.page(lookup.tag).url, Locked(tag=tag))
        return self._replies.version(url, lookup, tag, names, note)

    def _look_up_npm(self, url: str, package: str, project: RunProject) -> Served:
        try:
            version = versions.ask_npm(self._client, url)
        except NetworkError as error:
            return self._failed_look_up(url, error)
        tag = project.signed_tag(version)
        if not tag and (self._run_rules.alarmed or not self._lock):
            raise NoEvidenceError(f"npm names the version {version}, which is no signed release of the run's project")
        self._note(url, Locked(tag=version))
        basis = f"signed as {tag}" if tag else "on npm's word"
        return self._replies.npm_version(url, package, version, basis)

    def _replay(self, url: str, entry: Locked, lookup: Lookup | None) -> Served | None:
        """None: the entry is of a request for the headers, and this one is for more."""
        assert self._lock
        if entry.sha256:
            is_named = self._run_rules.hold != "implied" and entry.project == self._run_rules.project
            client = self._client.asking(project=entry.project) if is_named else self._client
            return self._verified(url, lambda: client.plan(Address(url, nameless=True)))
        if entry.tag and lookup:
            names = self._lock.names_in(lookup.release(entry.tag))
            if self._lock.recording and lookup.endpoint != "site":  # Another platform picks another of its files.
                names = versions.names_at(self._client, url, lookup, entry.tag)
            return self._replies.version(url, lookup, entry.tag, names, f"the tag {entry.tag}, from the lock file")
        if entry.tag and (package := self._npm_package(url)):
            return self._replies.npm_version(url, package, entry.tag, "from the lock file")
        if entry.tag:
            raise NotSignedError(f"the lock file has {shown(url)} as a script's version look-up, and not as a file")
        if entry.redirect:
            address = Address(url)
            self._client.check_not_revoked(address)
            if entry.status and not self._options.follow:
                return self._replies.redirection(url, entry.redirect)
            if not lookup and self._client.is_demanded(address):
                self._client = self._client.keeping_demands(address)
            raise RedirectError(entry.redirect)
        if entry.status and (entry.status >= 400 or not self._options.body):
            return self._replies.status(url, entry.status, f"HTTP {entry.status}, from the lock file")
        return None

    def _head(self, url: str, planned: Callable[[], Plan]) -> Served:
        try:
            check = planned().check
            served = self._replies.status(url, 200, f"it exists: {check.basis}", check.expected.size)
        except NotListedError as error:
            served = self._replies.status(url, 404, f"not found: {error}")
        if self._lock and self._lock.get(url) is None:
            self._note(url, Locked(status=served.answer.status))
        return served

    def _verified(self, url: str, planned: Callable[[], Plan]) -> Served:
        options, client = self._options, self._client
        if not options.body:
            return self._head(url, planned)
        if options.headers:
            kind = NotSignedError if client.asked.for_script else UsageError
            raise kind(f"the headers of {shown(url)} cannot be verified", "leave out -i/--include")
        if self._target.regular and self._replies.keeps_existing:
            delivery = client.check_file(planned(), self._target.regular, url)
        else:
            delivery = client.deliver(planned(), url, self._target, resume=options.resume, turn=self._turn)
        return Served("verified", Answer(200, delivery.final_url or redacted(url), delivery.result.size), delivery)

    def _guard(self, start: str, url: str, project: RunProject) -> None:
        def has_rules() -> bool:
            # What is recorded must not move with the next release.
            if self._lock and (self._lookup(url) or is_release_file(Address(url).place)):
                return True
            client, prefixes = self._client.after_redirect(start, url), self._run_rules.prefixes
            return self._options.body and bool(project.plan_elsewhere(url) or must_verify(client, url, prefixes))

        # In a thread of its own: these requests must not take over the clock of the one under way.
        if Task(has_rules).start().result():
            raise RedirectError(url)

    def _record(self, url: str, answer: Answer, stage: Stage) -> None:
        if answer.unfollowed:
            self._note(url, Locked(redirect=answer.unfollowed, status=answer.status))
        elif answer.status in BARRED_OR_ABSENT or (answer.status < 300 and not self._options.body):
            self._note(url, Locked(status=answer.status))
        elif answer.status < 300 and self._lock:
            self._note(url, self._client.lock_entry(url, stage, stage.file, "unverified"))

    def _pass(self, url: str, project: RunProject) -> Served:
        options, hops = self._options, self._replies.hops
        fetching = Unverified(self._client, url, options, lambda there: self._guard(url, there, project), hops)
        with self._target.stage(["sha256"]) as stage:
            try:
                fetching.receive(stage)
            except (NetworkError, LocalFileError) as error:
                if _is_lasting(error):
                    self._record(url, fetching.answer, stage)
                return Served("verified", fetching.answer, error=error)
            stage.settle()
            self._record(url, fetching.answer, stage)
            return self._replies.passed(fetching.answer, stage)


def fetch_locked(client: Client, url: str, target: Target, *, resume: bool, turn: Callable[[], None]) -> Delivery:
    """A plain download under --lock or --record."""
    served = Route(client, target, RequestOptions(resume=resume), RunRules(), turn).run(url)
    if served.error:
        raise served.error
    assert served.delivery
    return served.delivery
