"""What the caller asks of a download, and that request checked and parsed."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import NamedTuple

from fetcher.client.config import Rules
from fetcher.client.files import load_anchor, load_public_key
from fetcher.errors import UsageError, typed_by_user
from fetcher.formats.digests import parse_hash
from fetcher.formats.keys import PublicKey
from fetcher.formats.signers import Group
from fetcher.trust.release import Fingerprint

Text = str | os.PathLike[str]


class Policy(NamedTuple):
    rules: Rules = Rules()
    pinned: Fingerprint | None = None
    minisign_key: PublicKey | None = None
    allow_unsigned: bool = False


def _several(values: Text | Iterable[Text]) -> tuple[str, ...]:
    return tuple(os.fspath(value) for value in ((values,) if isinstance(values, str | os.PathLike) else values))


def make_policy(
    *,
    mirrors: Text | Iterable[Text] = (),
    trust: Text | None = None,
    hash: str | None = None,
    minisign_key: Text | None = None,
    allow_unsigned: bool = False,
    endorsed_by: Text | Iterable[Text] = (),
    mirror_key: Text | None = None,
) -> Policy:
    """An empty string is an error, not a default: it is what an unset shell variable leaves."""
    endorsers = tuple(dict.fromkeys(map(load_public_key, _several(endorsed_by))))
    rules = Rules(
        None if trust is None else load_anchor(os.fspath(trust)),
        _several(mirrors),
        None if mirror_key is None else load_public_key(os.fspath(mirror_key)),
        (Group(len(endorsers), endorsers),) if endorsers else (),
    )
    if "" in rules.mirrors:
        raise UsageError("--mirror is empty")
    if (hash is not None) + (minisign_key is not None) + allow_unsigned > 1:
        raise UsageError("choose one of --hash, --minisign-key and --allow-unsigned")
    if (hash, minisign_key) != (None, None) and rules._replace(mirrors=()) != Rules():
        raise UsageError("--trust, --endorsed-by and --mirror-key would go unchecked with --hash or --minisign-key")
    with typed_by_user():
        pinned = None if hash is None else Fingerprint(dict([parse_hash(hash, "--hash")]))
    key = None if minisign_key is None else load_public_key(os.fspath(minisign_key))
    return Policy(rules, pinned, key, allow_unsigned)
