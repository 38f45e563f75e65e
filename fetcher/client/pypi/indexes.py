"""The user's indexes, reached with the installer's logins and network settings."""

from __future__ import annotations

import re
import ssl
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import quote, unquote, urlsplit

from fetcher.client.pypi.keyrings import keyring_login
from fetcher.client.pypi.pages import JSON, Link, read_page
from fetcher.client.pypi.requirements import ARCHIVES, is_remote, local_path
from fetcher.disk import read_file
from fetcher.errors import NetworkError, local_io, typed_by_user
from fetcher.formats.locations import shown, site_of
from fetcher.limits import LIMITS
from fetcher.net.credentials import Headers, credentials_for, login_in
from fetcher.net.session import Reply, Request, Session
from fetcher.net.settings import Settings
from fetcher.net.tls import tls_context

T = TypeVar("T")

_PAGE = (("Accept", f"{JSON}, text/html;q=0.1"), ("Accept-Encoding", "gzip"))


def _tls(settings: Settings, identity: str | None, verify: bool) -> ssl.SSLContext:
    context = tls_context(settings)
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if identity:
        with local_io(f"load the client certificate {identity}"):
            context.load_cert_chain(identity)
    return context


class IndexSettings(NamedTuple):
    """What the installer's options say of reaching indexes."""

    timeout: float
    retries: int
    cert: str | None
    client_cert: str | None
    trusted_hosts: Sequence[str]
    keyring_provider: str
    no_index: bool
    offline: bool
    plain_http: bool


class _OtherRulesError(Exception):
    """A redirect leads from a trusted host to one that is not, or back."""


class Indexes:
    def __init__(
        self, places: list[tuple[str, str]], given: Callable[[], IndexSettings], own: Settings, python: str
    ) -> None:
        """`places` and `given` grow as requirements files are read."""
        self.places, self._given = places, given
        self._keyring = cache(partial(keyring_login, python))
        self._challenged: set[object] = set()
        """The sites that have answered 401."""
        wait, retries, cert, client_cert, *_ = given()
        settings = own._replace(cacert=cert or own.cacert, speed_time=wait, connect_timeout=wait, retries=retries)
        tls = partial(_tls, settings, client_cert)
        self._sessions = [Session(settings._replace(tls_under_way=partial(tls, verify))) for verify in (True, False)]

    def close(self) -> None:
        for session in self._sessions:
            session.close()

    def in_use(self) -> list[str]:
        replaced = any(kind in ("index-url", "default-index") for _, kind in self.places)
        found = [place for place, kind in self.places if kind != "find-links" and not (replaced and kind == "fallback")]
        return [] if self._given().no_index else found

    def _login(self, url: str, session: Session) -> Headers:
        """The login of the nearest index on the same site, else netrc's."""
        near = [place for place, _ in self.places if is_remote(place) and site_of(place) == site_of(url)]
        near.sort(key=lambda place: (not shown(url).startswith(shown(place)), -len(shown(place))))
        named = next((split for split in map(urlsplit, (url, *near)) if split.username), urlsplit(url))
        provider = self._given().keyring_provider
        # A lone user name may be a token, which keyring's command line would show to every user.
        asks = provider == "subprocess" or (provider != "disabled" and site_of(url) in self._challenged)
        if asks and named.password is None:
            for service in (shown(near[0] if near else url), named.netloc.rpartition("@")[2]):
                if login := self._keyring(provider, service, unquote(named.username or "")):
                    return login_in("//{}:{}@host".format(*(quote(part, safe="") for part in login)))
        if named.username:
            return login_in(named.geturl())
        return credentials_for(url, session.settings)

    def _is_new_challenge(self, url: str, error: NetworkError) -> bool:
        """Whether one of the user's indexes has just asked for a login, so that the keyring is worth another try."""
        site = site_of(url)
        if error.status != 401 or site in self._challenged:
            return False
        if is_index := any(is_remote(place) and site_of(place) == site for place, _ in self.places):
            self._challenged.add(site)
        return is_index

    def _is_trusted(self, url: str) -> bool:
        site, hosts = site_of(url), (re.sub(r"^\w+://|/$", "", host) for host in self._given().trusted_hosts)
        return any(host.lower() in (site.host, f"{site.host}:{site.port}", "*") for host in hosts)

    def send(self, url: str, work: Callable[[Session, Request], T]) -> T:
        """With the login and the certificate rules of each site that it leads to."""

        def guard(target: str) -> None:
            if site_of(target).scheme == "https" and self._is_trusted(target) != self._is_trusted(url):
                raise _OtherRulesError(target)

        for _ in range(LIMITS.redirects):
            session = self._sessions[self._is_trusted(url)]
            try:
                return work(session, Request(url, self._login(url, session), guard=guard))
            except _OtherRulesError as redirect:
                url = redirect.args[0]
            except NetworkError as error:
                if not self._is_new_challenge(url, error):
                    raise
        raise NetworkError(f"{shown(url)}: too many redirects", fault="redirects")

    def read(self, url: str) -> bytes | None:
        if local := local_path(url):
            return read_file(local, LIMITS.index_file) if local.exists() else None
        return self.send(url, lambda session, request: session.get(request, shown(url), LIMITS.index_file))

    def links(self, place: str, name: str = "") -> list[Link]:
        """A package's files on an index, or with no name all that a --find-links place has."""
        url = f"{place.rstrip('/')}/{name}/" if name else place
        if url.lower().endswith(ARCHIVES):
            return [Link(url, is_given=True)]
        if local := local_path(url):
            return self._on_disk(local / "index.html" if name else local)
        if self._given().offline:
            return []
        with typed_by_user():
            site = site_of(url)
        if not (self._given().plain_http or site.scheme == "https" or site.is_loopback or self._is_trusted(url)):
            raise NetworkError(f"{shown(place)} is not HTTPS, and is ignored without --trusted-host", status=404)

        def take(reply: Reply) -> list[Link]:
            if reply.status == 404:
                return []
            reply.check()
            links = read_page(reply.read(shown(url), LIMITS.unhashed_file), reply.url, shown(url))
            # A server has no say over what is read from this machine's disk.
            return [link for link in links if is_remote(link.url) and is_remote(link.provenance or link.url)]

        return self.send(url, lambda session, request: session.exchange(request._replace(headers=_PAGE), take))

    def _on_disk(self, path: Path) -> list[Link]:
        links = []
        for file in sorted(path.iterdir()) if path.is_dir() else filter(Path.exists, [path]):
            if file.suffix in (".html", ".htm"):
                links += read_page(read_file(file, LIMITS.unhashed_file), file.as_uri(), str(file))
            elif file.name.lower().endswith(ARCHIVES):
                links.append(Link(file.as_uri()))
        return links
