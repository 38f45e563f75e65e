"""Whoever proposes a release chooses its links, and must not make a signer call the services of their own machine."""

from __future__ import annotations

import ipaddress
import socket
from contextlib import suppress
from copy import copy

from fetcher.errors import VerificationError
from fetcher.formats.locations import Location, shown, site_of
from fetcher.net.forges.plain import Forge
from fetcher.net.session import Session


def is_local(site: Location) -> bool:
    """By its spelling alone: a name is not looked up."""
    host = site.host
    with suppress(OSError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # `127.1` and the like
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def check_outside(release: Location, url: str) -> None:
    if is_local(site_of(url)) and not is_local(release):
        raise VerificationError(f"{shown(url)} is on the signer's own machine or network", "nothing was signed")


def kept_outside(forge: Forge, release: Location) -> Forge:
    """The same forge, with that check on every request and redirect."""
    settings = forge.session.settings

    def guard(url: str) -> None:
        if settings.guard:
            settings.guard(url)
        check_outside(release, url)

    guarded = copy(forge)
    guarded.session = Session(settings._replace(guard=guard), beside=forge.session)
    return guarded
