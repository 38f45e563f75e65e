"""The origins that publishing reads, and those that a server may reach at all."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from fetcher.admin.releases.hashing import hash_url
from fetcher.errors import FormatError, UsageError, VerificationError, typed_by_user
from fetcher.formats.address import Address
from fetcher.formats.digests import Checksum
from fetcher.formats.layout import SIGNERS
from fetcher.formats.locations import Location, parse_url, shown, site_of
from fetcher.formats.signers import parse_signers
from fetcher.net.forges import FORGE_SERVICES, PUBLIC_FORGES, ForgeSetting, forge_for
from fetcher.net.forges.github import GITHUB, GITHUB_RAW
from fetcher.net.forges.plain import Forge
from fetcher.net.session import Request, Session
from fetcher.net.settings import Settings
from fetcher.trust.chain import Anchor


class NotAllowedError(UsageError):
    """The server does not fetch from there."""


def is_allowed(url: str, allowed: Sequence[Location]) -> bool:
    """Whether a URL is at one of these places or inside one. Compared as places, never as text."""
    try:
        if site_of(url) in allowed:
            return True
        place = parse_url(url)
    except FormatError:
        return False
    return any(other == place or other.contains(place) for other in allowed)


class Origins:
    """With `allowed`, as on a server, only those places and the public forges are fetched, at every redirect."""

    def __init__(self, forges: Mapping[Location, ForgeSetting], allowed: Sequence[Location] | None = None) -> None:
        self._forges = forges
        self._allowed = allowed
        self.session = Session(Settings(netrc="off", guard=lambda url: self._check(url, FORGE_SERVICES)))

    def _check(self, url: str, also: Sequence[Location] = ()) -> None:
        if self._allowed is not None and not is_allowed(url, (*PUBLIC_FORGES, *also, *self._allowed)):
            raise NotAllowedError(
                f"Invalid forge URL: this server does not fetch from {shown(url)}",
                "its operator can allow that with serve --allow-origin",
            )

    def forge(self, place: Location) -> Forge:
        return forge_for(place, self._forges, self.session)

    def hash(
        self, file: Location, algo: str = "sha256", most: int | None = None, check: Callable[[str], None] | None = None
    ) -> Checksum:
        """Of what a user who asks for this address gets. `check` sees every URL on the way, and may raise."""
        forge = self.forge(file)

        def send(way: Request) -> Checksum:
            def guard(url: str) -> None:
                for one in filter(None, (check, way.guard)):
                    one(url)

            guard(way.url)
            return hash_url(forge, way._replace(guard=guard), file.name, algo, most)

        return forge.by_any_way(Address(forge.url_of(file)), send)

    def anchor(self, project: Location) -> Anchor:
        """The origin's copy of the signers file, where the network cannot have altered it."""
        forge = self.forge(project)
        if not self.session.is_private(forge.signers_url(project)):
            raise VerificationError("its origin is not served over HTTPS")
        data = forge.signers(project)
        if data is None:
            raise VerificationError(f"its origin serves no {SIGNERS}")
        return Anchor.of(parse_signers(data))

    def signers_source(self, url: str) -> tuple[Location, str]:
        """The project and branch that a signers file's URL names."""
        with typed_by_user("Invalid forge URL"):
            place = parse_url(url)
            if place.root == GITHUB_RAW:
                place = parse_url(GITHUB.join(*place.parts[:2], "raw", *place.parts[2:]).url)
            project, branch = self.forge(place).signers_source(place)
        self._check(project.url)
        return project, branch

    def place(self, url: str) -> Location:
        """The project or release that a maintainer means."""
        with typed_by_user():
            place = parse_url(url)
        return self.forge(place).release_at(place)

    def close(self) -> None:
        self.session.close()
