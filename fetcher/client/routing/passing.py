"""Telling the release files, which `--pass` has no say over, from the addresses that it may let through."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from fetcher.client.download import Client
from fetcher.client.routing.prefixes import is_listed_in_full
from fetcher.errors import FormatError, NetworkError, NoEvidenceError, NotSignedError
from fetcher.evidence.signed import authenticator
from fetcher.formats.address import Address
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.locations import Location, parse_url, shown
from fetcher.net.forges import FORGE_SERVICES
from fetcher.net.forges.github import GITHUB_API
from fetcher.net.forges.plain import Forge, RepositoryForge
from fetcher.trust.demands import NoRepositoryError, UnsignedProjectError, demanding_tables, is_release_file
from fetcher.trust.rules import Signed


def _is_page(file: Location) -> bool:
    """What is plainly a look-up, which then costs no request."""
    if file.parts[-4:] == ("-", "releases", "permalink", "latest") or file.parts[-3:-1] == ("-", "releases"):
        return True  # GitLab's pages. Its files lie deeper.
    if is_release_file(file):
        return False
    return (
        file.root == GITHUB_API or file.parts[-2:] == ("releases", "latest") or file.parts[-3:-1] == ("releases", "tag")
    )


def _may_be_released(client: Client, file: Location) -> bool:
    context, forge = client.context, client.context.forge(file)
    if is_release_file(file) or forge.project_of(file.parent) or client.configured.over(file):
        return True
    if any(map(context.store.knows, file.ancestors())):
        return True
    return bool(file.parent.parts) and type(forge) is Forge and file.root not in FORGE_SERVICES


def _has_evidence(client: Client, address: Address) -> bool:
    try:
        check = client.plan(address, passed=True).check
    except (UnsignedProjectError, NoEvidenceError, NoRepositoryError):
        return False
    except NotSignedError:  # There is a release, be it half signed or without this file.
        return True
    except NetworkError as error:
        # Around a look-up, a host may bar every name that it does not know.
        if is_release_file(address.file) or error.status not in (400, 401, 403, 405):
            raise
        return False
    # Provenance that only the file's own digest could find is none so far.
    return bool(check.expected.hashes or check.signers) or is_release_file(address.file)


def _is_source_of_index(client: Client, address: Address) -> bool:
    """Installers read the checksums file that an index was made from, and an older index does not list it."""
    if address.may_hide_its_end:
        return False
    download, demands = client.demands(address)
    demand, file = demands.required[0], download.address.file
    if not isinstance(demand, Signed):
        return False
    authentic, expected = authenticator(client.context, download, demand).file(file)
    return (
        expected is None
        and is_checksums_name(file.name)
        and any(entry.source == file.name for entry in authentic.listing.files)
    )


def _is_delivered(client: Client, address: Address) -> bool:
    with suppress(NotSignedError):
        return bool(client.plan(address))
    return False


def must_verify(client: Client, url: str, prefixes: Sequence[str]) -> bool:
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
    demanding = demanding_tables(file, client.configured)
    if _is_page(file) or not (file.parts or demanding or client.has_named_project(url)):
        return False
    # Some servers give the same file with a slash after its name.
    address = Address(url) if Address(url).names_file else Address(file.url, nameless=True)
    if file in demanding:
        return True
    may_have = any(r.allow_unsigned or r.vouchers or r.provenance for r in (client.asked, client.config.rules))
    # On a forge the rest are archives and raw files, which a project that signs need not list.
    if isinstance(client.context.forge(file), RepositoryForge) and not (demanding or is_release_file(file)):
        return _has_evidence(client, address)
    released = _may_be_released(client, file)
    if not (released and client.is_guarded(address)):
        return (released or may_have) and _has_evidence(client, address)
    # A plain host keeps `stable.txt` among its releases. A mirror can hide a release, so a folder will not do.
    if not is_release_file(file) and is_listed_in_full(url, prefixes) and not _has_evidence(client, address):
        return False
    return not _is_source_of_index(client, address) or _is_delivered(client, address)
