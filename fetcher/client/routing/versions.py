"""Asking a forge or npm which release is the latest, or about a tag, and holding its answer to what is signed."""

from __future__ import annotations

from contextlib import suppress
from urllib.parse import quote

from fetcher.client.download import Client
from fetcher.client.routing.answers import RedirectError
from fetcher.errors import FormatError, NetworkError, NotSignedError, VerificationError
from fetcher.evidence.signed import authenticator
from fetcher.formats import npm
from fetcher.formats.address import Address
from fetcher.formats.locations import Location, parse_url, shown, site_of
from fetcher.formats.lookups import Lookup, check_tag, lookup_at, read_answer
from fetcher.limits import LIMITS
from fetcher.net.forges.github import GitHub
from fetcher.net.session import Reply, Request
from fetcher.trust.demands import UnsignedProjectError
from fetcher.trust.rules import Signed


def version_lookup(client: Client, url: str) -> Lookup | None:
    with suppress(FormatError):
        place = parse_url(url)
        return lookup_at(place, is_github=isinstance(client.context.forge(place), GitHub))
    return None


def _named(client: Client, lookup: Lookup, reply: Reply) -> tuple[str, list[str]]:
    what = f"the answer of {shown(reply.url)}"
    if target := reply.redirect:
        reply.discard()
        there = version_lookup(client, target)
        is_rename = client.asked.record and site_of(target) == site_of(reply.url)
        if is_rename and (there is None or there.tag is None):
            raise RedirectError(target)
        if there is None or (there.project != lookup.project and not is_rename) or there.tag is None:
            raise VerificationError(
                f"{shown(reply.url)} redirects to {shown(target)}, which is no release of {lookup.project}",
                "if the project has moved, the script must use its new address",
            )
        return check_tag(there.tag), []
    reply.check()
    if lookup.endpoint == "site" and lookup.tag:
        reply.discard()
        if "/" in lookup.tag and not reply.is_html and "json" not in reply.headers.get("content-type", ""):
            raise NotSignedError(f"{shown(reply.url)} is a file, and not a release's page")
        return lookup.tag, []
    if lookup.endpoint == "site" and "json" not in reply.headers.get("content-type", ""):
        raise NotSignedError(f"{shown(reply.url)} is not a forge's version look-up: it does not redirect to a tag")
    return read_answer(reply.read(what, LIMITS.api_answer), what)


def ask_forge(client: Client, url: str, lookup: Lookup) -> tuple[str, list[str]]:
    """The tag, and the names of the release's files where the answer has them."""
    if lookup.tag:
        check_tag(lookup.tag)
    # GitLab's API sends `latest` on to the tag, and only then names the files.
    request = Request(url, client.credentials(url), follow=lookup.is_gitlab and lookup.endpoint == "api")
    for left in (2, 1, 0):
        try:
            tag, names = client.session.exchange(request, lambda reply: _named(client, lookup, reply))
            break
        except RedirectError as renamed:  # What is only being recorded may have moved.
            if not left:
                raise NetworkError(f"{shown(url)}: too many redirects", fault="redirects") from None
            request = request._replace(url=renamed.url)
    if lookup.tag not in (None, tag):
        raise VerificationError(f"{shown(url)} answers with another tag, {tag}")
    return tag, names


def names_at(client: Client, url: str, lookup: Lookup, tag: str) -> list[str]:
    """The files of this tag, from the API that `url` asks about the latest one."""
    if lookup.tag is None:
        base, escaped = shown(url).rstrip("/"), quote(tag, safe="")
        url = base.removesuffix("permalink/latest") + escaped if lookup.is_gitlab else f"{base[:-6]}tags/{escaped}"
    return ask_forge(client, url, lookup._replace(tag=tag))[1]


def ask_npm(client: Client, url: str) -> str:
    """The latest version."""
    what = f"the answer of {url}"

    def take(reply: Reply) -> str:
        reply.check()
        return npm.read_latest(reply.read(what, LIMITS.unhashed_file), what)

    return client.session.exchange(Request(url, client.credentials(url), (("Accept", npm.ABBREVIATED),)), take)


def check_release(client: Client, lookup: Lookup, tag: str) -> str:
    """For a project that signs, the tag must be a signed release that stands. Gives what was found, in words."""
    is_signed = check_if_signing(client, lookup.release(tag))
    return f"the tag {tag}, a signed release" if is_signed else f"the tag {tag}, on the forge's word"


def check_if_signing(client: Client, release: Location) -> bool:
    """False: its project does not sign. Raises if it does, and this release is unsigned or revoked."""
    try:
        download, demands = client.demands(Address(release.join("file").url), passed=True)
    except UnsignedProjectError:
        return False
    for demand in demands.required:
        if isinstance(demand, Signed):
            authenticator(client.context, download, demand).release(release, names=())
            return True
    return False
