"""Checksums and signature files that nothing signs in turn. One is delivered if asfetch itself would rely on it."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from typing import TYPE_CHECKING

from fetcher.client.staging.target import Target
from fetcher.errors import NotSignedError, VerificationError
from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.search import bare_name
from fetcher.evidence.signed import authenticator
from fetcher.formats.address import Address
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.checksums import only_repeats, parse_checksums, parse_signed_list
from fetcher.formats.digests import STRONG
from fetcher.formats.locations import check_segment
from fetcher.limits import LIMITS
from fetcher.net.session import Request
from fetcher.trust.fingerprints import Fingerprint
from fetcher.trust.rules import Demand, Published, Signed

if TYPE_CHECKING:
    from fetcher.client.download import Client

_SIGNATURES = (
    ".sig",
    ".asc",
    ".gpg",
    ".sign",
    ".sshsig",
    ".minisig",
    ".sigstore",
    ".sigstore.json",
    ".bundle",
    ".jsonl",
)


def _first_listed(data: bytes, name: str) -> str | None:
    entry = next((entry for entry in parse_checksums(data, name).entries if entry.algo in STRONG), None)
    return entry and check_segment(entry.name)


def _by_use(client: Client, download: Download, data: bytes) -> str | None:
    """Check what it is evidence for, with nothing but it. Gives who vouches."""
    url, name = download.address.url, download.name
    subject = _first_listed(data, name) or bare_name(name)
    if subject == name:
        return None
    # As the one signature, so that these very bytes are what is checked. An unsigned list is no evidence.
    asking = client.asking(hints=download.hints._replace(signatures=(url,), checksums=()), lock=None, record=None)
    plan = asking.plan(Address(download.address.beside(subject)), companions=False)
    if plan.demands.hints.shared:
        return None
    if plan.check.needs_file:
        return asking.deliver(plan, plan.download.address.url, Target(os.devnull)).basis
    return plan.check.basis


def companion_claim(client: Client, download: Download, demand: Demand) -> Claim | None:
    name, address = download.name, download.address
    is_list = is_checksums_name(name)
    if not (is_list or (name.endswith(_SIGNATURES) and not isinstance(demand, Signed | Published))):
        return None
    if address.may_hide_its_end:
        return None
    signed = (
        authenticator(client.context, download, demand).file(address.file).by if isinstance(demand, Signed) else None
    )
    request = Request(address.url, download.credentials)
    data = client.context.once(
        ("neighbour", address.url), lambda: client.session.get(request, name, LIMITS.checksums_file)
    )
    basis = None
    with suppress(VerificationError, NotSignedError):
        if data and signed:
            known = {entry[:3] for entry in signed.listing.files}
            basis = "says only what the signed index does" if only_repeats(data, name, known) else None
        elif data and isinstance(demand, Published):
            basis = "not signed; it is the host's own list of checksums" if parse_signed_list(data, name) else None
        elif data:
            basis = (vouched := _by_use(client, download, data)) and f"evidence that holds: {vouched}"
    if not (data and basis):
        return None
    return Claim(demand.level, basis, Fingerprint({"sha256": hashlib.sha256(data).hexdigest()}, len(data)))
