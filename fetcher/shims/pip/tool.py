"""What pip and uv have in common."""

from __future__ import annotations

import json
import netrc
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import quote

from packaging.utils import canonicalize_name

from fetcher.client.pypi.archives import Metadata
from fetcher.client.pypi.indexes import IndexSettings
from fetcher.client.pypi.requirements import Wanted, as_url
from fetcher.client.pypi.verifier import Staged
from fetcher.errors import AsfetchError, UsageError, local_io
from fetcher.formats.locations import shown
from fetcher.limits import LIMITS
from fetcher.shims.pip import installed
from fetcher.shims.pip.options import Option, Options
from fetcher.shims.pip.server import Server
from fetcher.shims.run import exit_status

PYPI = "https://pypi.org/simple"
PATIENCE = "86400"
"""Seconds. The index answers only when a file is whole and checked."""


def checked(line: str) -> str:
    """Metadata is outside text: it must not start a line of its own, nor have pip expand a secret."""
    if not line.isprintable() or "${" in line or line.endswith("\\"):
        raise UsageError(f"{shown(line)[:200]!r} holds a control character or an unset variable")
    return line


class Tool(ABC):
    program: str

    def __init__(self, command: str, options: Options, server: Server, folder: Path, *, fenced: bool) -> None:
        """`fenced`: nothing but our index can be reached, and builds make do with what is installed."""
        if (path := shutil.which(self.program)) is None:
            raise UsageError(f"there is no {self.program} on PATH", "activate the environment to install into")
        self.command, self.server, self.fenced, self._folder, self._path = command, server, fenced, folder, path
        self.env, self.options = dict(os.environ), options
        if fenced or self.program == "pip":  # Under uv too, a build may run pip, whose settings can name local files.
            self.env = {name: value for name, value in self.env.items() if not name.startswith("PIP_")}
            self.env["PIP_CONFIG_FILE"] = os.devnull
        self.file_options: list[Option] = []
        self.direct: Collection[str] = ()
        """The packages that are given by URL or path."""
        self.find = cache(installed.find)
        self._running: set[subprocess.Popen[str]] = set()
        self._failure: Exception | None = None
        self.effective = Options((*self._configure(), *options))
        """With what the installer's own configuration, its variables and the requirements files add."""
        self._words = Options(map(self._redirected, options))
        self._confine()

    @abstractmethod
    def _configure(self) -> Iterable[Option]:
        """Find the interpreter, and put the installer's settings in `env` with our index in place of every other."""

    @abstractmethod
    def describe(self, line: str) -> Metadata:
        """Build a source for its metadata, and follow none of it."""

    @abstractmethod
    def _arguments(self, dest: Path, again: bool) -> list[str]: ...

    def _probe(self, *python: str) -> None:
        answer = self._run([*python, "-B", str(Path(__file__).with_name("probe.py"))], capture=True)[1]
        found: tuple[dict[str, str], str, list[str], list[str]] = json.loads(answer.splitlines()[-1])
        self.markers, self.prefix, self.path, self._homes = found
        self.python = python[0]

    def _redirected(self, option: Option) -> Option:
        if option.role != "place":
            return option
        named = re.match(r"([\w.-]+)=", option.value or "")  # uv's NAME=URL
        prefix, name = named.group(0, 1) if named else ("", "")
        url = self._stand_in(option.name, (option.value or "").removeprefix(prefix), name)
        return Option(option.name, prefix + url, "build")

    def _stand_in(self, kind: str, place: str, name: str = "") -> str:
        return self.server.stand_in(as_url(place), kind)

    def add_file_options(self, options: Sequence[Option]) -> None:
        self.effective = Options((*self.effective, *options))
        self.file_options += (self._redirected(option) for option in options if option.role != "own")

    def _confine(self) -> None:
        """The password goes in a private file and in variables. A command line would show it to every user."""
        logins, theirs = self.scratch() / "netrc", Path(self.env.get("NETRC") or "~/.netrc").expanduser()
        text = ""
        with suppress(OSError, ValueError, netrc.NetrcParseError):  # Repositories may need the user's own logins.
            text = theirs.read_text() if not self.fenced and netrc.netrc(str(theirs)) else ""
        logins.write_text(f"{text}\n\nmachine 127.0.0.1 login asfetch password {self.server.password}\n")
        exempt = f"127.0.0.1,{self.env.get('no_proxy') or self.env.get('NO_PROXY', '')}"
        proxy = self.server.proxy if self.fenced else self.effective.proxy
        variables = dict.fromkeys(("http_proxy", "https_proxy", "all_proxy"), proxy) if proxy is not None else {}
        for name, value in {**variables, "no_proxy": "" if self.fenced else exempt.replace("127.0.0.1,*", "*")}.items():
            self.env.update({name: value, name.upper(): value})
        self.env.update(NETRC=str(logins), **({"GIT_ALLOW_PROTOCOL": "none"} if self.fenced else {}))
        if not self.effective.has("no-clean"):  # An installer that we stop does not clean up.
            self.env["TMPDIR"] = str(self.scratch())

    def index_settings(self) -> IndexSettings:
        options = self.effective
        return IndexSettings(
            options.number("timeout", LIMITS.stall_time),
            int(options.number("retries", 2)),
            options.last("cert"),
            options.last("client-cert"),
            options.values("trusted-host"),
            options.last("keyring-provider") or "auto",
            options.has("no-index"),
            options.has("offline"),
            plain_http=self.program == "uv",
        )

    def homes(self) -> list[Path]:
        """The folders that packages may land in."""
        target, prefix, root = (self.effective.last(name) for name in ("target", "prefix", "root"))
        if target:
            return [Path(target).expanduser()]
        places = [Path(os.path.abspath(os.path.expanduser(place))) for place in ([prefix] if prefix else self._homes)]
        places = [Path(root, *place.parts[1:]).expanduser() for place in places] if root else places
        patterns = ("lib*/*/*-packages", "local/lib*/*/*-packages", "Lib/site-packages")
        return [found for pattern in patterns for found in places[0].glob(pattern)] if prefix else places

    def installed(self, name: str) -> Metadata | None:
        """What the installer may keep."""
        afresh = self.command == "download" or self.effective.has("ignore-installed", "force-reinstall")
        return None if afresh or self._names(name, "reinstall-package") else self.find(name, *self._seen())

    def _seen(self) -> list[str]:
        return [] if self.effective.has("target") else self.path

    def check_hashes_hold(self) -> None:  # noqa: B027
        """Refuse a setting that would fetch a pinned package past our index."""

    def would_keep(self, package: Metadata) -> bool:
        return False

    def renews(self, wanted: Wanted) -> bool:
        reached = not wanted.parent or self.effective.last("upgrade-strategy") == "eager"
        return (self.effective.has("upgrade") and reached) or self._names(wanted.name, "upgrade-package")

    def _names(self, name: str, option: str) -> bool:
        return any(canonicalize_name(value) == name for value in self.effective.values(option))

    def line(self, wanted: Wanted, staged: Staged | None) -> str:
        """For a requirements file. Hashes stay out: the installer would then want one of every package."""
        source, extras = wanted.source, f"[{','.join(sorted(wanted.extras))}]" * bool(wanted.extras)
        settings = "".join(f" --config-settings={shlex.quote(text)}" for text in wanted.settings)
        if source is None:
            return f"{wanted.name}{extras}{wanted.specifier}{settings}"
        url = staged.path.as_uri() if staged else re.sub(r"[\s'\"\\]", lambda match: quote(match[0]), source.url)
        fields = [f"subdirectory={quote(source.subdirectory)}"] * bool(source.subdirectory)
        fields += [f"egg={wanted.name}"] * bool(source.editable and wanted.name and not source.path)
        url += f"#{'&'.join(fields)}" * bool(fields)
        if source.editable:
            return f"-e {url}{settings}"
        return f"{wanted.name}{extras} @ {url}{settings}" if wanted.name else url + settings

    def install(
        self, lines: list[str], constraints: list[str], wheels: Collection[str], dest: Path, *, again: bool = False
    ) -> int:
        """On the user's terminal. `wheels` have no source archives on offer. `again` replaces just these packages."""
        binary = [f"--only-binary {name}" for name in wheels if self.effective.has("no-binary")]
        arguments = [*self._arguments(dest, again), *self._listing([*lines, *binary])]
        arguments += ["-c", self._write(constraints)] if constraints else []
        return self._run([self._path, *arguments])[0]

    def _listing(self, lines: Iterable[str]) -> list[str]:
        options = [option.line for option in self.file_options]
        offline = ["--no-build-isolation"] * self.fenced
        return [*self._words.words("build"), *offline, "-r", self._write((*options, *lines))]

    def scratch(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    def _write(self, lines: Iterable[str]) -> str:
        path = self.scratch() / "requirements.txt"
        # Without the mark, an older pip reads the file in the locale's encoding.
        text = "".join(f"{checked(line)}\n" for line in lines)
        path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
        return str(path)

    def stop(self, error: Exception) -> None:
        """From any thread: end the installer, and raise this in its place."""
        self._failure = self._failure or error
        for process in list(self._running):
            process.kill()

    def _run(self, command: Sequence[str], *, capture: bool = False) -> tuple[int, str]:
        """When its output is captured, a failure is raised with the program's words and exit code."""
        pipe, stdin = (subprocess.PIPE, subprocess.DEVNULL) if capture else (None, None)
        with local_io(f"run {command[0]}"):
            process = subprocess.Popen(command, env=self.env, stdin=stdin, stdout=pipe, stderr=pipe, errors="replace")
        self._running.add(process)
        if self._failure:
            process.kill()
        try:
            out, err = process.communicate()
        finally:
            process.terminate()  # The verified files are about to be removed, so it must not outlive us.
            process.wait()
            self._running.discard(process)
        if failure := self._failure:
            self._failure = failure if self._running else None
            raise failure
        if capture and process.returncode:
            error = AsfetchError(f"{self.program} failed:", details=list(filter(None, (out + err).splitlines()))[-60:])
            error.exit_code = exit_status(process.returncode)
            raise error
        return exit_status(process.returncode), out
