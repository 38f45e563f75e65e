"""Which addresses `--pass` lets through unverified."""

from __future__ import annotations

import re
from collections.abc import Sequence
from urllib.parse import urlsplit

from fetcher.client.download import Client
from fetcher.client.releases import NoReleaseError, UnsignedProjectError
from fetcher.errors import FormatError, NotSignedError, UsageError, typed_by_user
from fetcher.formats.locations import Location, marked_project, parse_url, redacted, shown
from fetcher.net.credentials import Headers
from fetcher.net.forges import FORGE_SERVICES
from fetcher.net.forges.plain import Forge, RepositoryForge


def _as_requested(url: str) -> Location:
    """The segments as the server gets them: `%2F` divides none."""
    if any(part.startswith("..") for part in parse_url(url).parts):  # Some servers read `..;x` as `..`.
        raise FormatError(f"{shown(url)} may leave its folder")
    return parse_url(re.sub("%2[fF]", "%252F", url))


def parse_prefix(text: str) -> Location:
    with typed_by_user("--pass"):
        prefix = _as_requested(text)
    if redacted(text) != text or urlsplit(text).query or "*" in text:
        raise UsageError("--pass takes a scheme, a host and whole folders: no login, query or wildcard")
    return prefix


def is_listed(url: str, prefixes: Sequence[str]) -> bool:
    try:
        place = _as_requested(url)
    except FormatError:
        return False
    return redacted(url) == url and any(p == place or p.contains(place) for p in map(parse_prefix, prefixes))


def _is_marked(file: Location) -> bool:
    return marked_project(file.parent._replace(parts=tuple(map(str.lower, file.parent.parts)))) is not None


def _may_be_released(client: Client, file: Location) -> bool:
    """False for what is plainly a look-up, which then costs no request."""
    forge = client.context.forge(file)
    if _is_marked(file):
        return True
    if isinstance(forge, RepositoryForge):
        return False
    if file.parts[-2:] == ("releases", "latest") or file.parts[-3:-1] == ("releases", "tag"):
        return False
    if client.releases.projects.named(file.parent):
        return True
    return bool(file.parent.parts) and type(forge) is Forge and file.root not in FORGE_SERVICES


def _project_signs(client: Client, file: Location, credentials: Headers) -> bool:
    context, projects = client.context, client.releases.projects
    project = projects.find(file.parent, credentials)
    if project == file.parent:  # Only folders inside a project are releases.
        return False
    if project in context.config.projects or context.store.knows(project):
        return True
    if anchor := context.asked.anchor:
        # An anchor that names no project is for any, and a mirror's silence must not undo it.
        named = anchor.file and anchor.file.project
        if named == project or (not named and _is_marked(file)):
            return True
    if projects.origin_bytes(project, credentials) is not None:
        return True
    try:
        client.releases.authenticate(file.parent, [file.name], credentials)
    except (UnsignedProjectError, NoReleaseError):
        return False
    return True


def _has_checksum(client: Client, url: str) -> bool:
    try:
        client.plan(url)
    except NotSignedError:
        return False
    return True


def must_verify(client: Client, url: str, credentials: Headers) -> bool:
    """Whether this is a release file that `--pass` has no say over. A look-up that fails raises."""
    try:
        file = parse_url(url)
    except FormatError as error:
        raise NotSignedError(f"cannot tell whether {shown(url)} is a release file: {error}") from None
    if file.root in FORGE_SERVICES and file.parent.parts[-2:] == ("releases", "assets"):
        raise NotSignedError(
            f"{shown(url)} is a release file under an address that cannot be verified",
            "use its releases/download/ address",
        )
    if not _may_be_released(client, file):
        return False
    if _project_signs(client, file, credentials):
        return True
    return client.policy.allow_unsigned and _is_marked(file) and _has_checksum(client, url)
