"""Level `sigstore`: the identity that the user names has signed the file, or a list that has it."""

from __future__ import annotations

from functools import partial

from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.context import Context
from fetcher.evidence.names import BUNDLES
from fetcher.evidence.sigstore.reader import Reader, Terms
from fetcher.formats.bundles import is_json
from fetcher.trust.certificates import VOUCHING, check_identity
from fetcher.trust.rules import Identity


def claim(context: Context, download: Download, demand: Identity) -> Claim:
    who = (f"signed by {demand.identity} (issuer {demand.issuer})", demand.identity)
    terms = Terms("sigstore", VOUCHING, True, partial(check_identity, wanted=demand), lambda _: who)
    reader = Reader(context, download, terms)
    reader.read(reader.search.rounds(BUNDLES, is_json))
    if not reader.has_claims:
        hint = "name the files with --signature and --checksums, or in the configuration"
        raise reader.refusal("has no Sigstore bundle beside it", hint)
    return reader.verdict()
