"""The headers that identify the user to one site."""

from __future__ import annotations

import os
from urllib.parse import unquote, urlsplit

from fetcher.errors import UsageError
from fetcher.formats.jsondoc import to_base64
from fetcher.formats.locations import site_of
from fetcher.limits import LIMITS
from fetcher.net.settings import Settings

Headers = tuple[tuple[str, str], ...]


def _basic(login: str) -> Headers:
    return (("Authorization", "Basic " + to_base64(login.encode(errors="surrogateescape"))),)


def login_in(url: str) -> Headers:
    """What a URL's own `user:password@` asks for."""
    split = urlsplit(url)
    return _basic(f"{unquote(split.username)}:{unquote(split.password or '')}") if split.username else ()


def _netrc_path(settings: Settings) -> str | None:
    if named := settings.netrc_file or settings.variable("NETRC"):
        return named if os.path.exists(named) or (settings.netrc == "required" and settings.netrc_file) else None
    home = settings.variable("HOME") or os.path.expanduser("~")
    paths = (os.path.join(home, name) for name in ((".netrc", "_netrc") if os.name == "nt" else (".netrc",)))
    # With no home, `~` stays as it is, and would be a folder of the current one.
    return next(filter(os.path.exists, paths), None) if os.path.isabs(home) else None


def _netrc_login(host: str, user: str, settings: Settings) -> Headers:
    """`user`, unless empty, is the one whose password is wanted."""
    if settings.netrc == "off" or not (path := _netrc_path(settings)):
        return ()
    from fetcher.net.netrc import entries

    required, fallback = settings.netrc == "required", None
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
            text = file.read(LIMITS.key_file)
        for entry in entries(text):
            if (entry.login or entry.password) and (not user or entry.login in ("", user)):
                login = _basic(f"{user or entry.login}:{entry.password}")
                if entry.machine == host:
                    return login
                # Unasked, the catch-all entry would hand its password to any site.
                fallback = fallback or (login if entry.machine is None and required else None)
    except (OSError, ValueError) as error:
        if required:
            raise UsageError(f"cannot read {path} as a netrc file: {getattr(error, 'strerror', error)}") from None
    return fallback or ()


def has_authorization(headers: Headers) -> bool:
    return any(name.lower() == "authorization" for name, _ in headers)


def credentials_for(url: str, settings: Settings) -> Headers:
    """The user's headers, and a login from the first of -H, -u, the URL and netrc."""
    if has_authorization(settings.headers):
        return settings.headers
    if settings.user is not None:
        return settings.headers + _basic(settings.user if ":" in settings.user else settings.user + ":")
    host, split = site_of(url).host, urlsplit(url)
    from_netrc = () if split.password is not None else _netrc_login(host, unquote(split.username or ""), settings)
    return settings.headers + (from_netrc or login_in(url))
