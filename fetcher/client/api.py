"""The library's two calls."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing

from fetcher.client.checks import Result
from fetcher.client.config import load_config
from fetcher.client.download import Client
from fetcher.client.observer import Observer
from fetcher.client.policy import Text, make_policy
from fetcher.client.staging import Destination
from fetcher.net.settings import Settings, checked_header


def fetch(
    url: str,
    dest: Destination | None = None,
    *,
    mirrors: Text | Iterable[Text] = (),
    trust: Text | None = None,
    hash: str | None = None,
    minisign_key: Text | None = None,
    allow_unsigned: bool = False,
    endorsed_by: Text | Iterable[Text] = (),
    mirror_key: Text | None = None,
    headers: Mapping[str, str] | None = None,
) -> Result:
    """Download `url` to `dest`, a path or a binary stream; by default, the URL's file name.

    `dest` is touched only once the file is verified. The keywords mean what the command's flags
    of the same names do, and the configuration and trust store are the command's.
    Raises an `AsfetchError`.
    """
    policy = make_policy(
        mirrors=mirrors,
        trust=trust,
        hash=hash,
        minisign_key=minisign_key,
        allow_unsigned=allow_unsigned,
        endorsed_by=endorsed_by,
        mirror_key=mirror_key,
    )
    settings = Settings(headers=tuple(checked_header(*header) for header in (headers or {}).items()))
    with closing(Client(policy, settings, load_config(), Observer())) as client:
        return client.fetch(url, dest).result


def verify(
    path: Text,
    url: str,
    *,
    mirrors: Text | Iterable[Text] = (),
    trust: Text | None = None,
    endorsed_by: Text | Iterable[Text] = (),
    mirror_key: Text | None = None,
) -> Result:
    """Check that the file at `path` is the one signed for `url`. Raises an `AsfetchError`."""
    policy = make_policy(mirrors=mirrors, trust=trust, endorsed_by=endorsed_by, mirror_key=mirror_key)
    with closing(Client(policy, Settings(), load_config(), Observer())) as client:
        return client.verify(path, url).result
