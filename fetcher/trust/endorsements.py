"""Outsiders vouching for a release. They sign a document of their own, so they never count as maintainers."""

from __future__ import annotations

from collections.abc import Sequence

from fetcher.formats.documents import Endorsement
from fetcher.formats.locations import Location
from fetcher.formats.pki import Pki
from fetcher.formats.signers import Group
from fetcher.trust.signatures import Message
from fetcher.trust.tally import Need, Tally


def count_endorsements(groups: Sequence[Group], pki: Pki | None, release: Location, index_digest: str) -> Tally:
    tally = Tally(tuple(Need("the endorsers", group) for group in groups), {})
    wanted = set(tally.eligible)
    # The document is rebuilt from the release that we verified, never from what pki.json claims.
    verdicts = {
        key: Message(Endorsement(release, index_digest, key.name).write()).signed_by(key, signature)
        for key, signature in (pki.signatures.items() if pki else ())
        if key in wanted
    }
    return tally._replace(verdicts=verdicts)
