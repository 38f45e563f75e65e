"""How git logs in to a mirror: with what its URL holds, and with the checkout's own settings."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from fetcher.admin.remotes.program import Setting

_WEB = re.compile(r"(?P<scheme>https?://)(?:(?P<login>[^/?]*)@)?(?P<host>[^/?]*)(?P<path>[^?]*)(?P<query>.*)")
_LOGIN = re.compile(r"(http|credential|url|ssh)\..*|core\.(sshcommand|askpass)")
_HELPER = re.compile(r"credential\.(.*\.)?helper")
_FILE = re.compile(r"http\.(.*\.)?(sslcainfo|sslcapath|sslcert|sslkey|cookiefile)")
_FROM_ENVIRONMENT = (
    """!f() { [ "$1" != get ] || printf 'username=%s\\npassword=%s\\n' "$ASFETCH_GIT_USER" "$ASFETCH_GIT_TOKEN"; }; f"""
)
# A name with no password is a token if it is this long. For a shorter one git asks its helpers, or the user.
_SHORTEST_TOKEN = 20


class GitLogin(NamedTuple):
    """A URL for git's command line, which every user of the machine can read, and its secrets apart."""

    url: str
    settings: tuple[Setting, ...] = ()
    variables: tuple[tuple[str, str], ...] = ()


def login_for(url: str) -> GitLogin:
    web = _WEB.fullmatch(url)
    if web is None:
        return GitLogin(url)
    site, (user, colon, token) = web["scheme"] + web["host"], (web["login"] or "").partition(":")
    found = GitLogin(url.removesuffix(web["query"]))
    if colon or len(user) >= _SHORTEST_TOKEN:
        # The empty value sets the user's own helpers aside, as a login in the URL does.
        helpers = tuple((f"credential.{site}.helper", helper) for helper in ("", _FROM_ENVIRONMENT))
        login = (("ASFETCH_GIT_USER", unquote(user)), ("ASFETCH_GIT_TOKEN", unquote(token)))
        found = GitLogin(site + web["path"], helpers, login)
    if web["query"]:
        found = found._replace(settings=(*found.settings, (f"url.{found.url}{web['query']}.insteadOf", found.url)))
    return found


def _site(url: str) -> str | None:
    web = _WEB.fullmatch(url)
    return (web["scheme"] + web["host"]).lower() if web else None


def _anchored(name: str, value: str, root: Path) -> str:
    """Git reads a relative path from the top of the checkout, and ours runs in another folder."""
    if value and _HELPER.fullmatch(name):
        command = value.removeprefix("!") if value[0] == "!" or os.path.isabs(value) else f"git credential-{value}"
        return f"!cd {shlex.quote(str(root))} || exit; {command}"
    return str(root / value) if _FILE.fullmatch(name) and value[:1] not in ("", "~", "%") else value


def lent(settings: Iterable[Setting], root: Path, remote: str, mirror: str) -> Iterator[Setting]:
    """Those of a checkout's settings that apply to the URL `mirror`. `remote` is the URL of its own remote."""
    for name, value in settings:
        # A header that names no site was meant for the remote's.
        if _LOGIN.fullmatch(name) and (name != "http.extraheader" or _site(remote) == _site(mirror)):
            yield name, _anchored(name, value, root)
