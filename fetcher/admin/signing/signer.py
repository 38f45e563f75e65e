"""Secret keys, in minisign's own files."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from pathlib import Path

import minisign

from fetcher.disk import read_file
from fetcher.errors import LocalFileError, UsageError, local_io, typed_by_user
from fetcher.formats.history import Envelope
from fetcher.formats.keys import PublicKey, key_line, parse_key, parse_signature
from fetcher.limits import LIMITS

# What `minisign -G` uses. The library's default is weaker.
_SCRYPT = {"opslimit": 1 << 25, "memlimit": 1 << 30}


def _line_of(path: str) -> str:
    with typed_by_user():
        return key_line(read_file(path, LIMITS.signature), path)


def _is_public(line: str) -> bool:
    return len(line) == 56


def is_public_key_file(path: str) -> bool:
    """False for a pipe, which can be read only once."""
    return os.path.isfile(path) and _is_public(_line_of(path))


class Signer:
    def __init__(self, secret: minisign.SecretKey) -> None:
        self._secret = secret
        self.key: PublicKey = parse_key(secret.get_public_key().to_base64().decode())

    @classmethod
    def generate(cls) -> Signer:
        return cls(minisign.KeyPair.generate().secret_key)

    @classmethod
    def load(cls, path: str, password: Callable[[], str]) -> Signer:
        line = _line_of(path)
        try:
            secret = minisign.SecretKey.from_bytes(f"untrusted comment: key\n{line}".encode())
        except (minisign.Error, ValueError):
            hint = "that is the public half; give the file without .pub" if _is_public(line) else ""
            raise UsageError(f"{path} is not a minisign secret key", hint) from None
        if secret.is_encrypted():
            try:
                secret.decrypt(password())
            except (minisign.Error, ValueError):
                raise UsageError(f"wrong password for {path}") from None
        return cls(secret)

    def minisig(self, data: bytes) -> bytes:
        return bytes(self._secret.sign(data, prehash=True)).rstrip(b"\n") + b"\n"

    def envelope(self, data: bytes) -> Envelope:
        return Envelope(data, {self.key: self.minisig(data)})

    def ed25519(self, data: bytes) -> bytes:
        """Plain Ed25519, which is what a legacy minisign signature holds."""
        return parse_signature(bytes(self._secret.sign(data, prehash=False))).value


def keygen(path: Path, password: Callable[[], str | None]) -> Signer:
    """Write PATH and PATH.pub, or neither."""
    public = path.with_name(path.name + ".pub")
    for name in (path, public):
        if os.path.lexists(name):
            raise LocalFileError(f"{name} already exists, and a key is never overwritten")
    secret = minisign.KeyPair.generate().secret_key
    signer = Signer(copy.deepcopy(secret))  # Encrypting changes it in place.
    key = signer.key
    if (chosen := password()) is not None:
        secret.encrypt(chosen, **_SCRYPT)
    kind = "secret" if chosen is None else "encrypted secret"
    files = (
        (path, 0o600, f"minisign {kind} key", secret.to_base64().decode()),
        (public, 0o644, f"minisign public key {key.id}", key.text),
    )
    made: list[Path] = []
    try:
        for name, mode, comment, line in files:
            with (
                local_io(f"write {name}"),
                open(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file,
            ):
                made.append(name)
                file.write(f"untrusted comment: {comment}\n{line}\n".encode())
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        for name in made:
            name.unlink()
        raise
    return signer
