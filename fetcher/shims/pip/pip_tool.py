"""Driving pip."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from packaging.utils import canonicalize_name

from fetcher.errors import UsageError
from fetcher.shims.pip import pip_settings
from fetcher.shims.pip.archives import Metadata
from fetcher.shims.pip.options import Options
from fetcher.shims.pip.tool import Interpreter, Tool, ToolError

# For calls whose output we read, whatever the user's settings say. Nobody would see a prompt.
_LOOKUP = {
    **dict.fromkeys(("PIP_QUIET", "PIP_VERBOSE", "PIP_USER"), "0"),
    **dict.fromkeys(("PIP_NO_COLOR", "PIP_DISABLE_PIP_VERSION_CHECK", "PIP_NO_INPUT"), "1"),
    "PIP_PROGRESS_BAR": "off",
}


def _metadata(entries: list[dict[str, Any]]) -> list[Metadata]:
    fields = [entry["metadata"] for entry in entries if {"name", "version"} <= entry["metadata"].keys()]
    return [Metadata(canonicalize_name(f["name"]), f["version"], tuple(f.get("requires_dist", ()))) for f in fields]


class Pip(Tool):
    program = "pip"

    def __init__(self, command: str, options: Options, folder: Path) -> None:
        super().__init__(command, options, folder)
        self._python = [f"--python={python}" for python in options.values("python")[-1:]]
        if options.has("isolated"):
            self.env = pip_settings.isolated(self.env, self._write(()))
        listing = self._ask([*self._python, "config", "debug"], _LOOKUP)
        self._settings = pip_settings.read(listing, self.env, command)
        self.configured = pip_settings.as_options(self._settings)
        self.env = pip_settings.without_packages(self.env, self._settings)

    def interpreter(self) -> Interpreter:
        try:
            answer = self._ask([*self._python, "inspect"], _LOOKUP)
        except ToolError as error:
            if any("unknown command" in line for line in error.details):
                raise UsageError("this pip is too old: asfetch needs 22.2 or later") from None
            raise
        report = json.loads(answer[answer.find("{") :])
        return Interpreter(report["environment"], {found.name: found for found in _metadata(report["installed"])})

    def find_wheel(self, line: str) -> str:
        folder = self._scratch()
        # Last on the command line, --only-binary cancels any --no-binary of the configuration.
        arguments = [*self.options.words("index"), "--no-deps", "--only-binary=:all:", f"--dest={folder}"]
        self._ask([*self._python, "download", *arguments, "-r", self._listing([line], builds=False)], _LOOKUP)
        found = list(folder.iterdir())
        if len(found) != 1:
            raise ToolError(self.program, 1, f"it saved {len(found)} files for {line}")
        return found[0].as_uri()

    def describe(self, lines: Sequence[str], barred: Collection[str]) -> list[Metadata]:
        report = self._scratch() / "report.json"
        arguments = ["install", "--dry-run", "--ignore-installed", f"--report={report}"]
        if self.effective.has("platform", "python-version", "implementation", "abi"):
            arguments.append(f"--target={self._scratch()}")
        self._ask([*self._python, *arguments, *self._packages(lines)], {**_LOOKUP, **self._build_env(barred)})
        return _metadata(json.loads(report.read_bytes())["install"])

    def finish(self, lines: Sequence[str], barred: Collection[str]) -> int:
        # Else pip would keep an installed package of the same version, whose bytes nobody checked.
        replace = ["--force-reinstall"] if self.command == "install" else []
        arguments = [self.command, *self.options.words("final"), *replace, *self._packages(lines)]
        return self._hand_over([*self._python, *arguments], self._build_env(barred))

    def _packages(self, lines: Sequence[str]) -> list[str]:
        offline = ["--no-build-isolation"] if self.offline_builds else []
        return [*self.options.words("index", "build"), *offline, "--no-deps", "-r", self._listing(lines)]

    def _build_env(self, barred: Collection[str]) -> dict[str, str]:
        if self.offline_builds:
            return pip_settings.OFFLINE
        if not barred or not self.isolates_builds:
            return {}
        # Older pips apply the first to builds, newer ones the second.
        bar, theirs = self._bar(barred).as_uri(), self._settings.get("build-constraint", "")
        return {"PIP_CONSTRAINT": bar, "PIP_BUILD_CONSTRAINT": f"{theirs} {bar}"}
