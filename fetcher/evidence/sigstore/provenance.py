"""Level `provenance`: a workflow run of the project's repository has built the file, or a list that has it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO

from fetcher.errors import FormatError, NetworkError
from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.context import Context
from fetcher.evidence.names import provenance_names
from fetcher.evidence.neighbours import Neighbour
from fetcher.evidence.search import Pairing
from fetcher.evidence.sigstore.library import unsnappy
from fetcher.evidence.sigstore.reader import Reader, Terms
from fetcher.formats import jsondoc
from fetcher.formats.bundles import Bundle, is_json, parse_bundle
from fetcher.formats.digester import Digester
from fetcher.formats.locations import Location, shown
from fetcher.limits import LIMITS
from fetcher.net.forges.github import GitHub
from fetcher.net.session import Request
from fetcher.trust.certificates import PROVENANCE, Certificate, check_run
from fetcher.trust.rules import Provenance

_SOURCE = Neighbour("GitHub's attestation", b"", None)


def attestations(context: Context, github: GitHub, repository: Location, sha256: str) -> Iterator[Bundle]:
    """What GitHub keeps for a digest. A rate limit raises: it never means that there is none."""
    for item in islice(github.attestations(repository, f"sha256:{sha256}"), LIMITS.signatures_in_file):
        value = item.values.get("bundle")
        if value is None:
            # The address carries its own permission, and is another site's: no token goes there.
            url = item.required("bundle_url", str)
            data = context.session.get(Request(url), _SOURCE.name, LIMITS.signature_file)
            if data is None:
                raise NetworkError(f"{shown(url)}: HTTP 404 Not Found", fault="status", status=404)
            value = jsondoc.load(unsnappy(data, _SOURCE.name), _SOURCE.name, LIMITS.signature_file)
        yield parse_bundle(value, _SOURCE.name)


def _describe(certificate: Certificate) -> tuple[str, str]:
    workflow = certificate.workflow.removesuffix(f"@{certificate.ref}")
    shared = [identity for identity in certificate.identities if identity != certificate.workflow]
    through = f" through {shared[0]}" if shared else ""
    return f"built by {workflow} at {certificate.ref}{through}", certificate.workflow


class _Inquiry:
    def __init__(self, context: Context, download: Download, repository: Location) -> None:
        self._context = context
        self._download = download
        self._repository = repository
        check = partial(check_run, repository=repository, file=download.given.file if download.given else None)
        self._reader = Reader(context, download, Terms("provenance", PROVENANCE, False, check, _describe))
        self._search = self._reader.search
        self._names = provenance_names(download.name)
        forge = context.forge(repository)
        self._github = forge if isinstance(forge, GitHub) and len(repository.parts) == 2 else None
        self._asked: set[str] = set()

    def _ask(self, sha256: str, hashes: dict[str, str], listing: Neighbour | None = None) -> Claim | None:
        """Look for provenance of the file with these hashes under a digest: its own, or its list's."""
        if self._github and sha256 not in self._asked:
            self._asked.add(sha256)
            try:
                for bundle in attestations(self._context, self._github, self._repository, sha256):
                    self._reader.take(bundle, Pairing(_SOURCE, listing))
                    if self._reader.matching(hashes):
                        break
            except FormatError as error:
                self._search.bad.append(str(error))
        return self._reader.matching(hashes)

    def _by_lists(self) -> Claim | None:
        """An unsigned list tells which digest to ask for, before the file is here."""
        for listing in list(self._search.lists):
            hashes = {entry.algo: entry.hash for entry in self._search.entries(listing)}
            own = self._ask(hashes["sha256"], hashes) if "sha256" in hashes else None
            if claim := own or self._ask(hashlib.sha256(listing.data).hexdigest(), hashes, listing):
                return claim
        return None

    def _last_resort(self) -> Claim | None:
        if not (self._search.named or self._search.bad or self._reader.has_claims):
            self._reader.read(self._search.further(self._names))
        return None if self._reader.has_claims or self._search.named else self._by_lists()

    def _verdict(self) -> Claim:
        if self._reader.has_claims:
            return self._reader.verdict()
        where = "beside it or on GitHub" if self._asked else "beside it"
        hint = "--signature names a bundle, as does the configuration"
        raise self._reader.refusal(f"has no provenance from {self._repository} {where}", hint)

    def _confirm(self, seen: Digester, file: IO[bytes]) -> Claim:
        hashes = {algo: value.hexdigest() for algo, value in seen.hashes.items()}
        if not (self._reader.matching(hashes) or self._ask(hashes["sha256"], hashes)):
            self._last_resort()
            self._verdict()
        return self._reader.confirm(seen, file)

    def claim(self) -> Claim:
        reader, search = self._reader, self._search
        reader.read(search.first(self._names, is_json))
        if self._github and not (search.named or search.bad or reader.named):
            asset = search.neighbours.assets().get(search.name) if self._download.preview and not search.lists else None
            listed = asset.checksum if asset and asset.checksum and asset.checksum.algo == "sha256" else None
            if claim := self._ask(listed.hash, {"sha256": listed.hash}) if listed else self._by_lists():
                return claim
            if not (listed or any(e.algo == "sha256" for one in search.lists for e in search.entries(one))):
                basis = f"only the file can tell whether {self._repository} has built it"
                return Claim(
                    "provenance", basis, confirm=self._confirm, algorithms=("sha256", "sha512"), fits_others=True
                )
        return self._last_resort() or self._verdict()


def claim(context: Context, download: Download, demand: Provenance) -> Claim:
    return _Inquiry(context, download, demand.repository).claim()
