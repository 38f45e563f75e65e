"""pki.json: the endorsements of one release."""

from __future__ import annotations

from typing import NamedTuple

from fetcher.errors import FormatError
from fetcher.formats.digests import parse_digest
from fetcher.formats.history import signature_bytes
from fetcher.formats.jsondoc import Fields, dump
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.formats.layout import digest_name
from fetcher.limits import LIMITS


class Pki(NamedTuple):
    version: str
    maintainer: PublicKey
    index_digest: str
    signatures: dict[PublicKey, bytes]
    """In the order of signing. Each key carries the name that its owner signed."""


def parse_pki(data: bytes) -> Pki:
    top = Fields.load(data, "pki.json", LIMITS.index_file)
    if len(top.values) != 1:
        raise FormatError("pki.json must describe exactly one version")
    (version,) = top.values
    fields = top.child(version)
    if len(fields.required("signatures", list)) > LIMITS.endorsements:
        raise FormatError(f"pki.json is over the limit of {LIMITS.endorsements} endorsements")
    signatures = {
        parse_key(entry.required("key", str), entry.at("key"), entry.required("name", str)): signature_bytes(
            entry.required("signature", str)
        )
        for entry in fields.children("signatures")
    }
    digest = parse_digest("sha256:" + fields.required("sha256", str), fields.at("sha256"))
    return Pki(version.rpartition("+S.")[0], parse_key(fields.required("key", str)), digest, signatures)


def write_pki(pki: Pki) -> bytes:
    signatures = [
        {"signature": text.decode(), "name": key.name, "key": key.text} for key, text in pki.signatures.items()
    ]
    entry = {"key": pki.maintainer.text, "sha256": digest_name(pki.index_digest), "signatures": signatures}
    return dump({f"{pki.version}+S.{len(signatures)}": entry})
