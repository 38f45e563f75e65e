"""Telling the release files, which `--pass` has no say over, from the addresses that it may let through."""

from __future__ import annotations

from collections.abc import Sequence

from fetcher.client.download import Client
from fetcher.client.latest import latest_project, resolve_latest
from fetcher.client.releases import NoReleaseError, UnsignedProjectError
from fetcher.errors import FormatError, NotSignedError
from fetcher.formats.locations import Location, marked_project, parse_url, shown
from fetcher.net.credentials import Headers
from fetcher.net.forges import FORGE_SERVICES
from fetcher.net.forges.plain import Forge, RepositoryForge
from fetcher.shims.prefixes import is_listed_in_full


def _is_marked(file: Location) -> bool:
    return marked_project(file.parent._replace(parts=tuple(map(str.lower, file.parent.parts)))) is not None


def _may_be_released(client: Client, file: Location) -> bool:
    """False for what is plainly a look-up, which then costs no request."""
    forge = client.context.forge(file)
    if file.parts[-4:] == ("-", "releases", "permalink", "latest") or file.parts[-3:-1] == ("-", "releases"):
        return False  # GitLab's pages. Its files lie deeper.
    if _is_marked(file):
        return True
    if isinstance(forge, RepositoryForge):
        return False
    if file.parts[-2:] == ("releases", "latest") or file.parts[-3:-1] == ("releases", "tag"):
        return False
    if client.releases.projects.named(file.parent):
        return True
    return bool(file.parent.parts) and type(forge) is Forge and file.root not in FORGE_SERVICES


def _has_release(client: Client, file: Location, credentials: Headers) -> bool:
    try:
        client.releases.authenticate(file.parent, [file.name], credentials)
    except (UnsignedProjectError, NoReleaseError):
        return False
    return True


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
    return _has_release(client, file, credentials)


def _has_checksum(client: Client, url: str) -> bool:
    from fetcher.client.unsigned import NoChecksumError  # Its parser is slow to import.

    try:
        client.plan(url)
    except NoChecksumError:
        return False
    return True


def _is_source_of_index(client: Client, url: str, file: Location, credentials: Headers) -> bool:
    """Installers read the checksums file that an index was made from, and the index seldom lists it."""
    if "?" in url or "#" in url:  # Else a forged version, `v1/checksums.txt#`, would get it run as the program.
        return False
    if project := latest_project(file):
        file = parse_url(resolve_latest(client.context.session, url, project, credentials))
    index = client.releases.authenticate(file.parent, [file.name], credentials).listing
    return file.name not in index.names and any(entry.source == file.name for entry in index.files)


def _is_named_look_up(client: Client, url: str, file: Location, credentials: Headers, prefixes: Sequence[str]) -> bool:
    """A plain host keeps `stable.txt` among its releases. A mirror can hide a release, so a folder will not do."""
    if _is_marked(file) or not is_listed_in_full(url, prefixes):
        return False
    return not _has_release(client, file, credentials)


def must_verify(client: Client, url: str, credentials: Headers, prefixes: Sequence[str]) -> bool:
    """A look-up that fails raises."""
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
    if not _project_signs(client, file, credentials):
        return client.policy.allow_unsigned and _is_marked(file) and _has_checksum(client, url)
    if _is_named_look_up(client, url, file, credentials, prefixes):
        return False
    return not _is_source_of_index(client, url, file, credentials)
