"""Checking one minisign signature."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property

from nacl.bindings import crypto_sign_open
from nacl.exceptions import BadSignatureError

from fetcher.errors import FormatError
from fetcher.formats.keys import PublicKey, Signature, parse_signature


def ed25519_valid(key: PublicKey, message: bytes, signature: bytes) -> bool:
    if len(signature) != 64:  # libsodium takes both as one string: the split must not move
        return False
    try:
        crypto_sign_open(signature + message, key.raw)
    except BadSignatureError:
        return False
    return True


def minisign_valid(key: PublicKey, signature: Signature, signed: bytes) -> bool:
    """`signed` is the file's BLAKE2b hash for a prehashed signature, else the file itself."""
    return ed25519_valid(key, signed, signature.value) and ed25519_valid(
        key, signature.value + signature.trusted_comment, signature.comment_signature
    )


class Message:
    """Bytes that many keys may have signed, hashed once."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    @cached_property
    def _prehash(self) -> bytes:
        return hashlib.blake2b(self._data).digest()

    def signed_by(self, key: PublicKey, minisig: bytes) -> bool:
        try:
            signature = parse_signature(minisig)
        except FormatError:
            return False
        return minisign_valid(key, signature, self._prehash if signature.prehashed else self._data)

    def verdicts(self, signatures: Mapping[PublicKey, bytes]) -> dict[PublicKey, bool]:
        return {key: self.signed_by(key, minisig) for key, minisig in signatures.items()}
