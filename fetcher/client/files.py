"""Small local files: where they live, and reading and replacing them safely."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from fetcher.errors import UsageError, local_io, typed_by_user
from fetcher.formats.digests import parse_digest
from fetcher.formats.keys import PublicKey, key_line, parse_key
from fetcher.formats.signers import parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.chain import Anchor


def user_folder(kind: Literal["config", "state", "cache"]) -> Path:
    import platformdirs

    folders = platformdirs.PlatformDirs("asfetch", appauthor=False)
    folder = Path(getattr(folders, f"user_{kind}_dir"))
    # Whoever filled the current folder would otherwise choose the configuration and the anchors.
    if not folder.is_absolute():
        raise UsageError(f"the {kind} folder {folder} is not an absolute path", f"set HOME or XDG_{kind.upper()}_HOME")
    return folder


def read_file(path: str | Path, limit: int) -> bytes:
    """At most one byte over the limit, which is enough for a parser to refuse it."""
    with local_io(f"read {path}"), open(path, "rb") as file:
        return file.read(limit + 1)


def temporary_name(beside: Path) -> Path:
    return beside.with_name(f".asfetch-{os.urandom(8).hex()}.tmp")


def replace_file(path: Path, data: bytes, scratch: Path | None = None, *, durable: bool = True) -> None:
    """Readers see the old bytes or the new, never a part."""
    temporary = temporary_name(scratch / "file" if scratch else path)
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def _named_file(text: str, folder: Path, what: str, other_form: str) -> Path:
    path = folder / os.path.expanduser(text)
    if not text or not os.path.exists(path):
        raise UsageError(f"{what} {text[:200]!r} is neither {other_form} nor an existing file")
    return path


def load_public_key(text: str, folder: Path = Path()) -> PublicKey:
    """A key given as its text, or as the path of its file."""
    with typed_by_user():
        # Text wins, so that a file planted under a key's name cannot stand in for it.
        if re.fullmatch(r"RW[A-Za-z0-9+/]{54}", text.strip()):
            return parse_key(text)
        path = _named_file(text, folder, "the key", "a minisign public key")
        return parse_key(key_line(read_file(path, LIMITS.signature), text), text)


def load_anchor(text: str, folder: Path = Path()) -> Anchor:
    """An anchor given as `sha256:HEX`, or as the path of a signers file."""
    if text.lower().startswith("sha256:"):
        with typed_by_user():
            return Anchor(parse_digest(text, "the trust anchor"))
    path = _named_file(text, folder, "the trust anchor", "sha256:HEX")
    return Anchor.of(parse_signers(read_file(path, LIMITS.signers_file), text))
