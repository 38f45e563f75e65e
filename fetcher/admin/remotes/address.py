"""Git URLs: which addresses are one, and the web address of the repository that one names."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from typing import NamedTuple

from fetcher.errors import FormatError, UsageError
from fetcher.formats.locations import Location, parse_url, shown

_SCHEME = re.compile(r"(git\+(?:https?|file|ssh)|ssh|git)://", re.IGNORECASE)
# As git reads it: a colon before any slash. One letter before it is a Windows drive.
_SCP = re.compile(r"(?:(?P<user>[^/@:]+)@)?(?P<host>\[[^/\]]+\]|[^/@:\\]{2,}):(?!:|//)(?P<path>.+)", re.DOTALL)
_SSH = re.compile(r"(?:ssh|git)://(?:[^/]*@)?(?P<host>\[[^/\]]+\]|[^/:]+)(?::[0-9]*)?(?P<path>/.*)", re.DOTALL)
# Narrower than git's own rule: the name also goes into a refspec and a web address.
_BRANCH_PART = re.compile(r"\w(?:[\w+-]|\.(?!\.|$|lock$))*", re.ASCII)


def is_git_url(address: str, *, may_be_folder: bool = True) -> bool:
    """`host:path` is also a name that a folder can have."""
    scp = _SCP.fullmatch(address)
    return bool(_SCHEME.match(address) or (scp and (scp["user"] or not (may_be_folder and os.path.isdir(address)))))


def _without_password(url: str) -> str:
    """Over SSH the user's name is part of the address. Over HTTP it may be a token."""
    return shown(url) if url.startswith("http") else re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", url, count=1)


class GitAddress(NamedTuple):
    url: str
    """As git takes it."""
    branch: str = ""
    """Empty: the repository's default branch."""

    @classmethod
    def parse(cls, address: str) -> GitAddress:
        url, mark, branch = address.partition("#")
        if scheme := _SCHEME.match(url):
            url = scheme[0].lower().removeprefix("git+") + url[scheme.end() :]
        if mark and not all(map(_BRANCH_PART.fullmatch, branch.split("/"))):
            raise UsageError(f"{branch!r} is not a usable name for the mirror's branch")
        return cls(url, branch.removeprefix("refs/heads/")).checked()

    def checked(self) -> GitAddress:
        """Git hands the user and the host on to ssh, which must not take them for options."""
        site = re.split("[/:]", self.url.partition("://")[2] or self.url)[0]
        if not self.url.isprintable() or any(part.lstrip("[").startswith("-") for part in site.split("@")):
            raise UsageError(f"{self.public_url!r} is not a usable git URL")
        return self

    @property
    def public_url(self) -> str:
        return _without_password(self.url)

    def __str__(self) -> str:
        """As --mirror takes it, with no password."""
        url = f"file://{self.url}" if self.url.startswith("/") else self.public_url
        return "git+" * url.startswith(("http://", "https://", "file://")) + url + (self.branch and f"#{self.branch}")

    @property
    def ssh_host(self) -> str | None:
        match = _SSH.fullmatch(self.url) or _SCP.fullmatch(self.url)
        return match["host"] if match else None

    def web_page(self, ssh_host: str = "") -> Location | None:
        """Where forges show the repository. `ssh_host` is the real name of a host that the URL has an alias for."""
        match = _SSH.fullmatch(self.url) or _SCP.fullmatch(self.url)
        # The forges' hosts for SSH on port 443.
        host = match and re.sub(r"^(?:alt)?ssh\.(?=git(?:hub|lab)\.com$)", "", ssh_host or match["host"])
        url = f"https://{host}/{match['path']}" if match else self.url
        with suppress(FormatError):
            page = parse_url(url.rstrip("/").removesuffix(".git"))
            return page if page.parts else None
        return None
