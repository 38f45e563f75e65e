"""The library's two calls."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from fetcher.client.checks import Result as Result
from fetcher.client.config import load_config
from fetcher.client.download import Client
from fetcher.client.rules import Text, Texts, make_rules
from fetcher.client.staging.target import Destination
from fetcher.evidence.observer import Observer
from fetcher.net.settings import Settings, checked_connections, checked_header

_NOT_RULES = ("url", "dest", "path", "headers", "connections")


def _client(arguments: Mapping[str, Any]) -> closing[Client]:
    """Takes a call's own arguments, whose keywords are spelt out there for readers and type checkers."""
    rules = {name: value for name, value in arguments.items() if name not in _NOT_RULES}
    headers = tuple(checked_header(*header) for header in (arguments["headers"] or {}).items())
    settings = Settings(headers=headers, connections=checked_connections(arguments.get("connections", 1)))
    return closing(Client(make_rules(**rules), settings, load_config(), Observer()))


def fetch(
    url: str,
    dest: Destination | None = None,
    *,
    mirrors: Texts = (),
    trust: Text | None = None,
    hash: str | None = None,
    minisign_key: Text | None = None,
    allow_unsigned: bool = False,
    endorsed_by: Texts = (),
    mirror_key: Text | None = None,
    signed_by: Texts = (),
    threshold: int | None = None,
    checksums: Texts = (),
    signature: Texts = (),
    certificate_identity: str | None = None,
    certificate_oidc_issuer: str | None = None,
    provenance: bool = False,
    trusted_root: Text | None = None,
    project: str | None = None,
    lock: Text | None = None,
    record: Text | None = None,
    headers: Mapping[str, str] | None = None,
    connections: int = Settings().connections,
) -> Result:
    """Download `url` to `dest`, a path or a binary stream; by default, the URL's file name.

    `dest` is touched only once the file is verified. The keywords mean what the command's flags
    of the same names do, and the configuration and trust store are the command's.
    Raises an `AsfetchError`.
    """
    with _client(locals()) as client:
        return client.fetch(url, dest).result


def verify(
    path: Text,
    url: str | None = None,
    *,
    mirrors: Texts = (),
    trust: Text | None = None,
    hash: str | None = None,
    minisign_key: Text | None = None,
    allow_unsigned: bool = False,
    endorsed_by: Texts = (),
    mirror_key: Text | None = None,
    signed_by: Texts = (),
    threshold: int | None = None,
    checksums: Texts = (),
    signature: Texts = (),
    certificate_identity: str | None = None,
    certificate_oidc_issuer: str | None = None,
    provenance: bool = False,
    trusted_root: Text | None = None,
    project: str | None = None,
    lock: Text | None = None,
    record: Text | None = None,
    headers: Mapping[str, str] | None = None,
) -> Result:
    """Check the file at `path` as `fetch` would check it at `url`. Raises an `AsfetchError`.

    With no `url`, signatures and checksums are looked for beside the file.
    """
    with _client(locals()) as client:
        return client.verify(path, url).result
