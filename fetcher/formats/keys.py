"""Minisign's public keys and signatures."""

from __future__ import annotations

from typing import NamedTuple

from fetcher.errors import FormatError
from fetcher.formats.jsondoc import from_base64, to_base64
from fetcher.formats.text import check_size, decode
from fetcher.limits import LIMITS

_UNTRUSTED = "untrusted comment:"
_TRUSTED = b"trusted comment: "


class PublicKey:
    """A key is its 32 Ed25519 bytes. Anyone can give it another id or label, so those never count."""

    __slots__ = ("key_id", "name", "raw")

    def __init__(self, raw: bytes, key_id: bytes = bytes(8), name: str = "") -> None:
        self.raw = raw
        self.key_id = key_id
        self.name = name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PublicKey) and self.raw == other.raw

    def __hash__(self) -> int:
        return hash(self.raw)

    def __repr__(self) -> str:
        return f"PublicKey({self.text})"

    @property
    def text(self) -> str:
        return to_base64(b"Ed" + self.key_id + self.raw)

    @property
    def id(self) -> str:
        """The id as minisign prints it."""
        return self.key_id[::-1].hex().upper()

    @property
    def label(self) -> str:
        return f"{self.name[:64]} ({self.id})" if self.name else self.id


def parse_key(text: str, what: str = "the public key", name: str = "", *, bare: bool = False) -> PublicKey:
    """Read `RW...`, or with `bare` also base64 of the 32 bytes alone."""
    data = from_base64(text.strip(), what)
    if bare and len(data) == 32:
        return PublicKey(data)
    if len(data) != 42 or data[:2] != b"Ed":
        # The text is not quoted: it may be a secret key given by mistake.
        raise FormatError(f"{what} is not a minisign public key", "one has 56 characters and starts with RW")
    return PublicKey(data[10:], data[2:10], name)


def key_line(data: bytes, what: str) -> str:
    """The one line of a key file that is not a comment."""
    check_size(data, what, LIMITS.signature)
    lines = [line.strip() for line in decode(data, what, "replace").splitlines()]
    keys = [line for line in lines if line and not line.lower().startswith(("untrusted", "#"))]
    if len(keys) != 1:
        raise FormatError(f"{what} is not a minisign key file: it must hold one key line, not {len(keys)}")
    return keys[0]


class Signature(NamedTuple):
    prehashed: bool
    value: bytes
    trusted_comment: bytes
    comment_signature: bytes


def parse_signature(data: bytes, what: str = "the signature") -> Signature:
    check_size(data, what, LIMITS.signature)
    lines = [line.rstrip(b"\r") for line in data.rstrip().split(b"\n")]
    if len(lines) != 4 or not lines[0].startswith(_UNTRUSTED.encode()) or not lines[2].startswith(_TRUSTED):
        raise FormatError(f"{what} is not a minisign signature")
    first, second = (from_base64(lines[n].decode("latin-1").strip(), what) for n in (1, 3))
    if len(first) != 74 or len(second) != 64 or first[:2] not in (b"Ed", b"ED"):
        raise FormatError(f"{what} is not a minisign signature")
    return Signature(first[:2] == b"ED", first[10:], lines[2][len(_TRUSTED) :], second)
