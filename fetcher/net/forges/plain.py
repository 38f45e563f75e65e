"""A plain file server, and what every forge shares with it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

from fetcher.errors import FormatError, NetworkError, VerificationError
from fetcher.formats.address import Address
from fetcher.formats.digests import Checksum
from fetcher.formats.jsondoc import Fields
from fetcher.formats.layout import SIGNERS
from fetcher.formats.locations import Location, marked_project, parse_url, shown, site_of, tag_span
from fetcher.limits import LIMITS
from fetcher.net.forges.api import ForgeApi
from fetcher.net.session import Reply, Request

T = TypeVar("T")

_NOT_THIS_WAY = (401, 403, 404, 429)
# GitLab's, and Forgejo's.
_SIGN_IN_PAGES = ("/users/sign_in", "/user/login")
_FILE_PAGES = {("-", "blob"): "gitlab", ("-", "raw"): "gitlab", ("src", "branch"): "forgejo"}

_COMMIT = re.compile("[0-9a-fA-F]{40}|[0-9a-fA-F]{64}")


class Asset(NamedTuple):
    name: str
    url: str
    size: int | None = None
    checksum: Checksum | None = None
    fallback: Request | None = None
    """How to fetch it when `url` gives 404 or a web page."""
    place: Location | None = None
    """Its address, if that is in another folder of the release."""


class Listing(NamedTuple):
    assets: list[Asset]
    published: str | None

    def by_name(self) -> dict[str, Asset]:
        """Of several with one name, that of the release's own folder."""
        return {asset.name: asset for asset in sorted(self.assets, key=lambda asset: asset.place is None)}


class SignInError(NetworkError):
    """A forge's way to say 404 to a visitor who has not signed in."""


def forge_hint(site: Location, kind: str) -> str:
    return f'name the forge in config.toml: [forges."{site}"] with kind = "{kind}"'


def not_a_branch(what: object) -> FormatError:
    return FormatError(
        f"{what} is not a signers file at the root of a branch of the project",
        "forges serve strangers' fork and pull-request commits under a repository's own name",
    )


def branch_in(parts: tuple[str, ...], url: Location) -> str:
    """The branch that these segments of a signers file's URL name. Empty: the default one."""
    if parts[:2] == ("refs", "heads"):
        parts = parts[2:]
    if not parts or parts[0] in ("refs", "pull") or _COMMIT.fullmatch(parts[0]):
        raise not_a_branch(url)
    return "" if parts == ("HEAD",) else "/".join(parts)


class Forge(ForgeApi):
    is_plain = True
    """False on a real forge, whose projects are the same in any letter case and can be renamed."""
    escapes_tags = False
    """Whether a tag has to be one segment of an address."""

    # Addresses.

    def project_of(self, place: Location) -> Location | None:
        """The project that holds a release or file, where its address alone tells."""
        return marked_project(place)

    def release_at(self, place: Location) -> Location:
        """The release that a maintainer means: its web page stands for its download folder."""
        return place

    def signers_source(self, url: Location) -> tuple[Location, str]:
        """The project and branch that a signers file's URL names. The project's own URL will do."""
        project = url.parent if url.name == SIGNERS else url
        # A forge that nobody named as one: a stranger's commit or a release's asset must not squat inside a project.
        is_commit = any(map(_COMMIT.fullmatch, project.parts)) or project.find("refs", "pull") is not None
        if is_commit or marked_project(project):
            raise not_a_branch(url)
        if kind := next((kind for marker, kind in _FILE_PAGES.items() if project.find(*marker)), None):
            raise FormatError(f"{url} is a page of a forge that asfetch does not know", forge_hint(self.site, kind))
        return project, ""

    def signers_url(self, project: Location) -> str:
        return project.join(SIGNERS).url

    def release_of(self, project: Location, tag: tuple[str, ...]) -> Location:
        """The download folder of a tag, given as the parts between its slashes."""
        return project.join("releases", "download", *tag)

    def branch_files(self, project: Location, branch: str) -> Location | None:
        """Where the files of a branch are served as they are, or None where the host does not do that."""
        return None

    def homes(self, project: Location) -> tuple[Location, ...]:
        """Where a redirect for the project's signers file may lead."""
        return (project,)

    def holds(self, outer: Location, place: Location) -> bool:
        """Whether a place is this one or lies in it, as this host reads addresses."""
        start = place.prefix(len(outer.parts))
        return start == outer or (not self.is_plain and start.url.lower() == outer.url.lower())

    def respell(self, address: Address) -> Address:
        """The same address, in the spelling that this host needs."""
        span = tag_span(address.file.parent) if self.escapes_tags and address.names_file else None
        return address.replaced(*span, address.spelling(*span).replace("/", "%2F")) if span else address

    def url_of(self, file: Location) -> str:
        """What to request. A bucket reads a bare plus as a space."""
        return file.url.replace("+", "%2B") if self.is_plain else self.respell(Address(file.url)).url

    # Requests.

    def _project_at(self, url: str) -> Location | None:
        with suppress(FormatError):
            return self.project_of(parse_url(url)) if site_of(url) == self.site else None
        return None

    def is_same(self, project: Location, other: Location) -> bool:
        return len(project.parts) == len(other.parts) and self.holds(project, other)

    def note_home(self, project: Location, home: Location | None) -> None:
        """The forge has shown where it keeps this project."""
        if home and self._check_move and not self.is_same(project, home):
            self._check_move(project, home)

    def web_request(self, url: str) -> Request:
        if self.is_plain:
            return Request(url, self.credentials)
        project = self._project_at(url)

        def guard(target: str) -> None:
            self.refuse_sign_in(target)
            home = self._project_at(target)
            if (
                project
                and home
                and parse_url(url).parts[len(project.parts) :] == parse_url(target).parts[len(home.parts) :]
            ):
                self.note_home(project, home)

        return Request(url, self.user_credentials(project), guard=guard)

    def refuse_page(self, reply: Reply) -> None:
        """A forge serves no file as HTML, so that is one of its own pages, such as a warning about a link."""
        if not self.is_plain and reply.is_html and site_of(reply.url) == self.site:
            raise NetworkError(f"{shown(reply.url)} answers with a page of the forge in place of the file")

    def refuse_sign_in(self, target: str) -> None:
        if site_of(target) != self.site or not shown(target).endswith(_SIGN_IN_PAGES):
            return
        hint = f'for a private project, name the variable that holds a token: token_env in [forges."{self.site}"]'
        if self.is_plain:
            hint = forge_hint(self.site, "gitlab" if shown(target).endswith(_SIGN_IN_PAGES[0]) else "forgejo")
        elif self._token_variables:
            hint = f"check the address; a private project needs a token that can read it in {self._token_variables[0]}"
        raise SignInError(f"{self.site} asks to sign in", hint, fault="status", status=401)

    def signers(self, project: Location) -> bytes | None:
        """The origin's copy of the signers file."""
        url = self.signers_url(project)
        return self.get_signers(
            project, Request(url, self.user_credentials(project) if site_of(url) == self.site else ())
        )

    def branch_signers(self, project: Location, branch: str) -> bytes | None:
        return self.signers(project)

    def listing(self, project: Location, release: Location) -> Listing | None:
        """A release's files, or None where a server has no way to list them."""
        return None

    def latest_tag(self, project: Location) -> tuple[str, Location] | None:
        """By the API: the tag of the latest release, and what the project is called now."""
        return None

    def has_fallbacks(self, project: Location) -> bool:
        """Whether the listing may know a way to a file that its own address does not give."""
        return bool(self.token(project))

    def ways_to(self, address: Address) -> Iterator[Request]:
        """The requests that may give a file. Each is made only when the one before was turned away."""
        yield self.web_request(self.respell(address).url)
        if fallback := self.listed_way(address):
            yield fallback

    def by_any_way(self, address: Address, send: Callable[[Request], T]) -> T:
        failures = []
        for request in self.ways_to(address):
            try:
                return send(request)
            except NetworkError as error:
                if error.status not in _NOT_THIS_WAY:
                    raise
                failures.append(error)
        raise failures[-1]

    def listed_way(self, address: Address) -> Request | None:
        project = self.project_of(address.file.parent) if address.names_file else None
        with suppress(NetworkError, VerificationError):  # The answer about the file is the better explanation.
            listing = project and self.has_fallbacks(project) and self.listing(project, address.file.parent)
            for asset in listing.assets if listing else ():
                if asset.name == address.file.name and asset.place is None:
                    return asset.fallback
        return None

    def read(self, request: Request, what: str, limit: int) -> bytes | None:
        """A small file of a release."""
        try:
            return self.session.get(request, what, limit)
        except SignInError:
            return None

    def project_of_signers(self, url: Location) -> Location | None:
        """The inverse of `signers_url`."""
        return self.project_of(url)

    def get_signers(self, project: Location, request: Request) -> bytes | None:
        """A renamed project's "no" is followed. Its keys never are: the name is what they are trusted for."""
        moves = []

        def out_of_project(target: str, moved: Location | None = None) -> VerificationError:
            return VerificationError(
                f"the signers file of {project} redirects out of the project, to {shown(target)}",
                f"if the project has moved, use its new address{f', {moved}' if moved else ''};"
                " a download can also be given an anchor with --trust",
            )

        def stay_home(target: str) -> None:
            self.refuse_sign_in(target)
            place = parse_url(target)
            if not (place.parts and any(self.holds(home, place.parent) for home in self.homes(project))):
                if self.is_plain or place.root != site_of(request.url) or place.name != SIGNERS:
                    raise out_of_project(target)
                moves.append(target)

        data = self.session.get(request._replace(guard=stay_home), "the origin's signers file", LIMITS.signers_file)
        homes = [self.project_of_signers(parse_url(target)) for target in moves]
        if moves and data is not None:
            raise out_of_project(moves[-1], homes[-1])
        for home in homes:
            self.note_home(project, home)
        return data

    def branch_tip(self, project: Location, url: str, branch: str, field: str = "id") -> str:
        """Ask the API, which knows a branch from a tag, a commit or a folder of the same name."""
        try:
            return self.api(project, url).child("commit").required(field, str)
        except NetworkError as error:
            if error.status == 404:
                raise not_a_branch(f"{branch}/{SIGNERS}") from None
            raise


class RepositoryForge(Forge):
    """A forge whose addresses are `owner/repository/releases/download/tag/file`."""

    is_plain = False

    def repository_api(self, project: Location) -> str:
        raise NotImplementedError

    def latest_tag(self, project: Location) -> tuple[str, Location] | None:
        about = self.api(project, f"{self.repository_api(project)}/releases/latest")
        return about.required("tag_name", str), self.home_in(about, project)

    def home_in(self, release: Fields, project: Location) -> Location:
        """What the API's answer about a release calls its project."""
        return self.site.join(*parse_url(release.optional("html_url", str) or project.url).parts[:2])

    def project_of(self, place: Location) -> Location | None:
        # Not the marker: `owner/repo/raw/<a fork's commit>/releases/download/` must not be a project.
        return place.prefix(2) if len(place.parts) >= 2 else None

    def release_at(self, place: Location) -> Location:
        if place.parts[2:4] == ("releases", "tag"):
            return place.prefix(2).join("releases", "download", *place.parts[4:])
        return place

    @staticmethod
    def tag_of(release: Location) -> str | None:
        return "/".join(release.parts[4:]) if release.parts[2:4] == ("releases", "download") else None

    @staticmethod
    def slug(project: Location) -> str:
        return project.url.removeprefix(project.root.url + "/")
