"""How a request to the signing server proves who sent it, and when."""

from __future__ import annotations

import hashlib
import re
import secrets
import time
from collections.abc import Mapping
from typing import NamedTuple

from fetcher.admin.signing.signer import Signer
from fetcher.errors import FormatError, VerificationError
from fetcher.formats.documents import parse_time
from fetcher.formats.jsondoc import from_base64, to_base64
from fetcher.formats.keys import PublicKey, parse_key
from fetcher.limits import LIMITS
from fetcher.trust.signatures import ed25519_valid

AUTH_HEADERS = ("X-asfld-timestamp", "X-asfld-nonce", "X-asfld-pk", "X-asfld-sig")
# An error's body is only {"error": ...}. These let asfetch-admin end as it would against a folder.
EXIT_CODE_HEADER = "X-asfetch-exit-code"
HINT_HEADER = "X-asfetch-hint"


class UnauthenticatedError(VerificationError):
    """The request's headers are missing, stale, replayed or wrongly signed."""


class Sender(NamedTuple):
    key: PublicKey
    nonce: str
    expires: float
    """After this, the timestamp refuses a replay and the nonce can be forgotten."""


def _signed_bytes(timestamp: str, nonce: str, body: bytes) -> bytes:
    return hashlib.sha512(f"{timestamp}##{nonce}##".encode("latin-1") + body).digest()


def sign_request(signer: Signer, body: bytes) -> tuple[tuple[str, str], ...]:
    timestamp, nonce = str(int(time.time())), secrets.token_hex(16)
    signature = to_base64(signer.ed25519(_signed_bytes(timestamp, nonce, body)))
    return tuple(zip(AUTH_HEADERS, (timestamp, nonce, signer.key.text, signature), strict=True))


def check_request(headers: Mapping[str, str], body: bytes, now: float) -> Sender:
    """All but whether the nonce was used before."""
    timestamp, nonce, key_text, signature = values = [headers.get(name, "") for name in AUTH_HEADERS]
    if "" in values:
        raise UnauthenticatedError(f"the header {AUTH_HEADERS[values.index('')]} is missing")
    try:
        is_unix = re.fullmatch(r"[0-9]{1,12}", timestamp)
        sent = int(timestamp) if is_unix else parse_time(timestamp, AUTH_HEADERS[0]).timestamp()
        key, value = parse_key(key_text, AUTH_HEADERS[2], bare=True), from_base64(signature, AUTH_HEADERS[3])
    except FormatError as error:
        raise UnauthenticatedError(str(error)) from None
    # With the separator in a nonce, one signed string could be cut into two different requests.
    if len(nonce) > 256 or "#" in nonce:
        raise UnauthenticatedError("the nonce must be at most 256 characters, with no #")
    if not -LIMITS.request_lead <= now - sent <= LIMITS.request_age:
        raise UnauthenticatedError("the request's timestamp is too old or in the future", "check this machine's clock")
    if not ed25519_valid(key, _signed_bytes(timestamp, nonce, body), value):
        raise UnauthenticatedError("the request's signature is not valid")
    return Sender(key, nonce, sent + LIMITS.request_age)
