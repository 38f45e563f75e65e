"""The project of an `asfetch run`: its listed addresses count on any host, and redirects into it are followed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from fetcher.client.download import Client, Plan
from fetcher.client.routing.answers import RedirectError
from fetcher.client.routing.versions import check_if_signing, version_lookup
from fetcher.errors import FormatError, NetworkError, NoEvidenceError, NotListedError, NotSignedError, UsageError
from fetcher.formats.address import Address
from fetcher.formats.locations import Location, shown, site_of
from fetcher.formats.lookups import Lookup
from fetcher.limits import LIMITS
from fetcher.net.forges.gitlab import GitLab
from fetcher.net.session import Reply, Request
from fetcher.trust.demands import UnsignedProjectError, is_release_file
from fetcher.trust.rules import Signed

Hold = Literal["implied", "named", "only"]
"""How firmly: it is the script's; the user named it, so no plain host signs in its place; nobody else does either."""


class RunProject:
    """With no project, or one that does not sign, every address is planned as for a plain download."""

    def __init__(self, client: Client, site: Location, project: Location | None, hold: Hold) -> None:
        """The client's logins are for `site`."""
        self._client, self._site, self._project, self._hold = client, site, project, hold

    def _at(self, url: str) -> Client:
        return self._client if site_of(url) == self._site else self._client.anonymous()

    def _as_ours(self, url: str, *, passed: bool = False) -> Plan:
        return self._at(url).asking(project=self._project).plan(Address(url, nameless=True), passed=passed)

    def signs(self) -> bool:
        if self._project is None:
            return False
        url = self._project.join("file").url
        with suppress(UnsignedProjectError):
            demands = self._at(url).asking(project=self._project).demands(Address(url), passed=True)[1]
            return any(isinstance(demand, Signed) for demand in demands.required)
        return False

    def signed_tag(self, version: str) -> str | None:
        """The tag under which it has signed this version. Raises if there is such a release, and it does not pass."""
        if self._project is None or not self.signs():
            return None
        client = self._at(self._project.url).asking(project=self._project)
        releases = Lookup(self._project, None, "site", isinstance(client.context.forge(self._project), GitLab))
        for tag in (f"v{version}", version):
            with suppress(NoEvidenceError):
                return tag if check_if_signing(client, releases.release(tag)) else None
        return None

    def _holds(self, url: str) -> bool:
        with suppress(UsageError):
            return bool(self._project and self._project.contains(Address(url).place))
        return False

    def plan_elsewhere(self, url: str) -> Plan | None:
        """For an address outside the project, if one of its releases lists it."""
        if self._holds(url) or not self.signs():
            return None
        with suppress(NoEvidenceError, UsageError):  # The second: it is another project's, or no place at all.
            return self._as_ours(url)
        return None

    def _plan(self, url: str, *, passed: bool) -> Plan:
        address = self._client.address(url)
        if (self._holds(url) or self._hold == "only") and self.signs():
            return self._as_ours(url, passed=passed)
        if not (address.names_file or self._client.asked.hash):
            raise NoEvidenceError(f"{address} names no file, and no release lists it", "--hash can check it")
        if self._hold == "named" and self._client.context.forge(address.site).is_plain and self.signs():
            # Anyone can put a signers file on a host. The user has said whose keys count.
            demands = self._client.demands(address, passed=passed)[1]
            if any(isinstance(demand, Signed) and not demand.pins for demand in demands.required):
                raise NoEvidenceError(f"{address} is not signed: no release of {self._project} lists this address")
        return self._client.plan(address, passed=passed)

    def plan(self, url: str, *, passed: bool, head: bool) -> Plan:
        """Raises `RedirectError` for an address that is not signed, and leads to one of the project's."""
        try:
            return self._plan(url, passed=passed)
        except (NoEvidenceError, UnsignedProjectError):
            if self.signs() and not is_release_file(Address(url).place):
                self.probe(url, self._is_ours, head=head)
            raise

    def signed_file(self, url: str) -> Plan | None:
        """For an address that only looks like a look-up."""
        with suppress(NotSignedError, UsageError):
            plan = self.plan_elsewhere(url) or self._plan(url, passed=True)
            return plan if plan.check.level != "checksum" else None
        return None

    def _is_ours(self, url: str) -> bool:
        if lookup := version_lookup(self._client, url):
            return lookup.project == self._project and lookup.endpoint == "site"
        if self._holds(url) and is_release_file(Address(url).place):
            return True
        with suppress(NotSignedError):
            return bool(self._as_ours(url) if self._holds(url) else self.plan_elsewhere(url))
        return False

    def probe(self, url: str, is_wanted: Callable[[str], bool], *, head: bool) -> None:
        """Follow its redirects, and read none of its bytes. Raises `RedirectError` at the first that is wanted."""

        def take(reply: Reply) -> tuple[int, str | None]:
            reply.discard()
            return reply.status, reply.redirect

        credentials = self._client.credentials(url)
        for _ in range(LIMITS.redirects):
            request = Request(url, credentials, method="HEAD" if head else "GET", follow=False)
            try:
                status, target = self._client.session.exchange(request, take)
            except (NetworkError, FormatError):
                return
            if head and status in (404, 410):
                raise NotListedError(f"{shown(url)} is not signed, and its host does not have it")
            if target is None or (site_of(url).scheme, site_of(target).scheme) == ("https", "http"):
                return
            if is_wanted(target):
                raise RedirectError(target)
            url, credentials = target, credentials if site_of(target) == site_of(url) else ()
