"""The checkout that a command is run in: its remote, and what is remembered in its git configuration.

A pull request can change any tracked file. So the key, the mirror and the remote come from `.git/config` alone.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from fetcher.admin.environment import for_programs
from fetcher.admin.remotes.address import GitAddress
from fetcher.admin.remotes.logins import lent
from fetcher.admin.remotes.program import Git, Setting
from fetcher.disk import read_file
from fetcher.errors import UsageError
from fetcher.formats import layout
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS

MIRROR_BRANCH = "asfetch-mirror"


def _setting(entry: str) -> Setting:
    name, has_value, value = entry.partition("\n")
    return name, value if has_value else "true"


def _real_host(alias: str) -> str:
    """The host that the user's SSH configuration means by this name. `ssh -G` connects to nothing."""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["ssh", "-G", "--", alias]
        done = subprocess.run(command, input=b"", capture_output=True, env=for_programs(), timeout=LIMITS.connect_time)
        if found := re.search(rb"^hostname (\S+)", done.stdout, re.MULTILINE):
            return found[1].decode(errors="replace")
    return alias


class Checkout:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.signers_path = root / layout.SIGNERS
        self._git = Git(root)

    @classmethod
    def around(cls, folder: Path) -> Checkout | None:
        """Found by its `.git`, which cannot be tracked. Git would also take a tracked folder for a bare repository."""
        with suppress(OSError):
            folder = folder.resolve()
            root = next((place for place in (folder, *folder.parents) if (place / ".git").exists()), None)
            return cls(root) if root and shutil.which("git") else None
        return None

    @cached_property
    def _settings(self) -> dict[str, str]:
        listed = self._git.answer("config", "--local", "--no-includes", "--list", "-z") or ""
        settings: dict[str, str] = {}
        for name, value in map(_setting, filter(None, listed.split("\0"))):
            # Git takes a setting's last value, but fetches from a remote's first URL.
            if not (name in settings and re.fullmatch(r"remote\..+\.(push)?url", name)):
                settings[name] = value
        return settings

    def remembered(self, name: str) -> str | None:
        return self._settings.get(f"asfetch.{name}")

    def remember(self, name: str, value: str) -> None:
        if self.remembered(name) != value:
            self._git.run("config", "--local", "--replace-all", "--", f"asfetch.{name}", value)
            self._settings[f"asfetch.{name}"] = value

    def holds(self, path: Path) -> bool:
        """Whether it is in the work tree, where it could be tracked."""
        path = path.resolve()
        return path.is_relative_to(self.root) and not path.is_relative_to(self.root / ".git")

    def would_add(self, path: Path) -> bool:
        return self.holds(path) and not self._git.attempt("check-ignore", "-q", "--", str(path.resolve())).ok

    def logins(self, mirror: GitAddress) -> list[Setting]:
        """What lets git push from here and not from elsewhere, such as a CI job's token, or an SSH key."""

        def entries(*options: str) -> list[tuple[str, str]]:
            words = (self._git.answer(*options, "config", "--list", "--show-origin", "-z") or "").split("\0")
            return list(zip(words[::2], words[1::2], strict=False))

        everywhere = set(entries(f"--git-dir={os.devnull}"))
        own = (pair for pair in entries() if pair not in everywhere)
        found = (_setting(entry) for origin, entry in own if not self.holds(self.root / origin.removeprefix("file:")))
        remote = ""
        with suppress(UsageError):
            remote = self.mirror.url
        return list(lent(found, self.root, remote, mirror.url))

    def user_name(self) -> str:
        return self._git.answer("config", "--get", "user.name") or ""

    @property
    def remote(self) -> str:
        names = [found[1] for name in self._settings if (found := re.fullmatch(r"remote\.(.+)\.url", name))]
        name = self.remembered("remote") or (names[0] if len(names) == 1 else "origin")
        if name not in names:
            self._git.run("rev-parse", "--git-dir")  # Git may have a reason to refuse the whole checkout.
            choose = f"say which is the project's: git config asfetch.remote {shlex.quote(names[0]) if names else ''}"
            hint = choose if names else f"add the project's repository: git remote add {shlex.quote(name)} URL"
            raise UsageError(f"the checkout {self.root} has no remote named {name}", hint)
        return name

    def _address(self, url: str) -> GitAddress:
        is_relative = ":" not in url and not url.startswith("/")
        return GitAddress(str((self.root / url).resolve()) if is_relative else url, MIRROR_BRANCH).checked()

    @property
    def mirror(self) -> GitAddress:
        """The mirror's branch at the checkout's own remote."""
        fetching = self._address(self._settings[f"remote.{self.remote}.url"])
        pushing = self._address(self._settings.get(f"remote.{self.remote}.pushurl") or fetching.url)
        # Another address of the same repository will do. A fork will not: users would never see what is pushed.
        return pushing if pushing.web_page() and pushing.web_page() == fetching.web_page() else fetching

    def _spellings(self) -> Iterator[Location | None]:
        yield self.mirror.web_page()
        address = self._address(self._git.answer("remote", "get-url", "--", self.remote) or self.mirror.url)
        yield address.web_page()
        if address.ssh_host:
            yield address.web_page(_real_host(address.ssh_host))

    def web_page(self, is_forge: Callable[[Location], bool]) -> Location | None:
        """The remote's page: behind git's and SSH's aliases, if that is where a forge is."""
        pages = []
        for page in filter(None, self._spellings()):
            if is_forge(page):
                return page
            pages.append(page)
        return pages[-1] if pages else None

    def has_fetched_mirror(self) -> bool:
        return self._git.attempt("show-ref", "--verify", "-q", f"refs/remotes/{self.remote}/{MIRROR_BRANCH}").ok

    def detached_at(self) -> str | None:
        """The commit that is checked out, if no branch is."""
        return None if self._git.answer("symbolic-ref", "-q", "HEAD") else self._git.answer("rev-parse", "HEAD")

    def has_upstream(self) -> bool:
        return self._git.answer("rev-parse", "--verify", "-q", "@{upstream}") is not None

    def default_branch(self) -> str:
        """The remote's, as far as the checkout knows."""
        prefix = f"refs/remotes/{self.remote}/"
        if named := self._git.answer("symbolic-ref", "-q", f"{prefix}HEAD"):
            return named.removeprefix(prefix)
        return "master" if self._git.attempt("show-ref", "--verify", "-q", f"{prefix}master").ok else "main"

    def signers_are_committed(self) -> bool:
        return self._git.answer("--no-optional-locks", "status", "--porcelain", "--ignored", "--", layout.SIGNERS) == ""

    def signers_are_pushed(self) -> bool:
        """Whether the signers file, as it is here, was on a branch of a remote at the last fetch or push."""
        unpushed = self._git.answer("rev-list", "-1", "HEAD", "--not", "--remotes", "--", layout.SIGNERS)
        return self.signers_are_committed() and not unpushed

    def signers_file(self) -> bytes | None:
        if self.signers_path.is_symlink():
            raise UsageError(f"{self.signers_path} is a link, and a forge would serve the link in place of the file")
        return read_file(self.signers_path, LIMITS.signers_file) if self.signers_path.exists() else None
