"""Driving `uv pip`."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

import packaging
from packaging.utils import canonicalize_name, parse_wheel_filename

from fetcher.errors import UsageError
from fetcher.formats.locations import redacted
from fetcher.shims.pip import probe
from fetcher.shims.pip.archives import Metadata, parse_metadata, parse_toml
from fetcher.shims.pip.options import UNREADABLE_HINT, Option, Options
from fetcher.shims.pip.pip_settings import OFFLINE
from fetcher.shims.pip.tool import Interpreter, Tool, ToolError

_INDEXES = ("index", "default-index", "index-url", "extra-index-url", "find-links")


class Uv(Tool):
    program = "uv"
    finds_subdirectories = False

    def __init__(self, command: str, options: Options, folder: Path) -> None:
        if command != "install":
            raise UsageError(f"uv has no `pip {command}`", "leave out --uv")
        super().__init__(command, options, folder)
        if self.env.get("UV_OVERRIDE"):
            raise UsageError("UV_OVERRIDE is not supported: it could replace a verified file")
        self.configured = Options(
            Option("constraint", file, "own") for file in self.env.pop("UV_CONSTRAINT", "").split()
        )
        self._python = options.values("python")[-1:]
        self._common = [*(f"--python={python}" for python in self._python), *options.words("index")]
        self._common += ("--no-deps", "--no-sources")
        self._ranks: dict[str, int] = {}
        self._refuse_groups()

    def _refuse_groups(self) -> None:
        """`group` in uv's configuration adds packages to every install, and no flag takes them out."""
        settings = self._ask(["pip", "install", "--show-settings", *self._common, "-r", self._listing(())])
        groups = re.findall(r"\bgroups: \[(.?)", settings)
        if set(groups) != {"]"}:
            cause = "uv's setting 'group' is not supported" if groups else "this uv does not show its 'group' setting"
            raise UsageError(cause, UNREADABLE_HINT + "; --no-config ignores the setting" if groups else "upgrade uv")

    def interpreter(self) -> Interpreter:
        system = ["--system"] if self.options.has("system") else []
        asked = self._python or ([self.env["UV_PYTHON"]] if self.env.get("UV_PYTHON") else [])
        python = self._ask(["python", "find", "--no-project", "--no-config", *system, "--", *asked]).strip()
        report = json.loads(self._ask(["-I", "-B", probe.__file__, packaging.__file__], program=python))
        self._ranks = {tag: rank for rank, tag in enumerate(report["tags"])}
        found = [Metadata(canonicalize_name(n), v, tuple(requires)) for n, v, requires in report["installed"] if n]
        return Interpreter(report["environment"], {package.name: package for package in reversed(found)})

    def find_wheel(self, line: str) -> str:
        lock = self._scratch() / "pylock.toml"
        listing = self._listing([line], builds=False)
        self._ask(["pip", "compile", *self._common, "--no-build", f"--output-file={lock}", listing])
        wheels = [
            w for package in parse_toml(lock.read_text("utf-8")).get("packages", ()) for w in package.get("wheels", ())
        ]
        urls: list[str] = [wheel.get("url") or (lock.parent / wheel["path"]).resolve().as_uri() for wheel in wheels]
        ranked = [(rank, url) for url in urls for rank in self._ranks_of(url)]
        if not ranked:
            raise ToolError(self.program, 1, f"no index has a wheel of {line} for this interpreter")
        return self._with_login(min(ranked)[1])

    def _ranks_of(self, url: str) -> list[int]:
        try:
            tags = parse_wheel_filename(unquote(urlsplit(url).path).rpartition("/")[2])[3]
        except ValueError:
            return []
        return [self._ranks[tag] for tag in map(str, tags) if tag in self._ranks]

    def _with_login(self, url: str) -> str:
        """uv leaves an index's password out of the addresses that it reports."""
        variables = (self.env.get("UV_" + name.upper().replace("-", "_"), "") for name in _INDEXES)
        sites: list[str] = re.findall(r"https?://[^/\s]+", " ".join((*self.effective.values(*_INDEXES), *variables)))
        for site in sites:
            if "@" in site and url.startswith(redacted(site) + "/"):
                return site + url.removeprefix(redacted(site))
        return url

    def describe(self, lines: Sequence[str], barred: Collection[str]) -> list[Metadata]:
        folder = self._scratch()
        self._ask(["pip", "install", f"--target={folder}", *self._packages(lines, barred)], self._build_env())
        return [parse_metadata(path.read_text("utf-8", "replace")) for path in folder.glob("*.dist-info/METADATA")]

    def finish(self, lines: Sequence[str], barred: Collection[str]) -> int:
        return self._hand_over(
            ["pip", "install", *self.options.words("final"), *self._packages(lines, barred)], self._build_env()
        )

    def _build_env(self) -> dict[str, str]:
        return OFFLINE if self.offline_builds else {}

    def _packages(self, lines: Sequence[str], barred: Collection[str]) -> list[str]:
        arguments = [*self._common, *self.options.words("build"), "-r", self._listing(lines)]
        # An override in uv's configuration replaces a requirement, unless one of ours contradicts it.
        if files := [line for line in lines if " @ file:" in line]:
            arguments.append(f"--overrides={self._write(line.partition(' --')[0] for line in files).as_uri()}")
        if self.offline_builds and not self.options.has("no-build-isolation"):
            arguments.append("--no-build-isolation")
        if self.isolates_builds and barred:
            arguments.append(f"--build-constraints={self._bar(barred).as_uri()}")
        return arguments
