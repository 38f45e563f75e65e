"""Driving pip. It reads no pip.conf: its settings, which can name packages and indexes, are screened first."""

from __future__ import annotations

import configparser
import json
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import platformdirs
from packaging.utils import canonicalize_name
from packaging.version import Version

from fetcher.client.pypi.archives import Metadata
from fetcher.errors import UsageError
from fetcher.shims.pip.options import PIP_SETTINGS, UNREADABLE, UNREADABLE_HINT, Option
from fetcher.shims.pip.tool import PATIENCE, PYPI, Tool

_LISTS = ("requirement", "constraint", "editable", "extra-index-url", "find-links", "trusted-host")
_TRUE = ("y", "yes", "t", "true", "on", "1")
_OURS = {"disable-pip-version-check": "1", "timeout": PATIENCE, "retries": "0", "keyring-provider": "disabled"}


def _key(name: str) -> str:
    key = name.lower().replace("_", "-").removeprefix("--")
    return PIP_SETTINGS[key].name if key in PIP_SETTINGS else key


def _files(prefix: str, named: str | None, isolated: bool) -> list[Path]:
    """Weakest first, as in pip's manual. Asking pip would cost as much as a small install."""
    name, legacy = ("pip.ini", "pip") if os.name == "nt" else ("pip.conf", ".pip")
    folders = platformdirs.site_config_dir("pip", False, multipath=True).split(os.pathsep)
    folders += ["/etc"] * (sys.platform not in ("darwin", "win32"))
    if not isolated and not (named and os.path.exists(named)):
        own = platformdirs.user_config_dir("pip", False, roaming=True)
        folders += [f"~/{legacy}", own if sys.platform != "darwin" or os.path.isdir(own) else "~/.config/pip"]
    files = [Path(folder, name).expanduser() for folder in (*folders, prefix)]
    return [] if named == os.devnull else [*files, *([Path(named)] if named else [])]


class Pip(Tool):
    program = "pip"

    def _own_python(self) -> str:
        with open(self._path, "rb") as script:
            if shebang := re.fullmatch(rb"#!(/\S*/(python|pypy)[\d.]*)\s*", script.readline(1024)):
                return os.fsdecode(shebang[1])
        found = re.search(r"sys\.executable: (.+)", self._run([self._path, "debug", "--isolated"], capture=True)[1])
        if found is None:
            raise UsageError("cannot tell which Python this pip runs on", "name it with --python")
        return found[1]

    def _settings(self, python: str) -> dict[str, str]:
        inside = (os.path.join(python, name) for name in ("bin/python", "Scripts/python.exe"))
        self._probe(next(filter(os.path.exists, inside), python))
        isolated, sections = self.options.has("isolated"), {"global": dict[str, str](), self.command: {}}
        for path in _files(self.prefix, os.environ.get("PIP_CONFIG_FILE"), isolated):
            parser = configparser.RawConfigParser()
            try:
                parser.read(path)
            except (configparser.Error, ValueError) as error:
                raise UsageError(f"cannot read {path}: {error}") from None
            for name in sections.keys() & parser.sections():
                sections[name].update((_key(key), value) for key, value in parser.items(name))
        variables = {_key(name[4:]): value for name, value in os.environ.items() if name.startswith("PIP_")}
        layers = (*sections.values(), {} if isolated else variables)
        return {key: value for layer in layers for key, value in layer.items() if value}

    def _configure(self) -> Iterable[Option]:
        python = self.options.last("python")
        settings = self._settings(python or self._own_python())
        if not python and (python := settings.get("python")):
            settings = self._settings(python)
        self._python = [f"--python={python}"] if python else []
        own = None if python else self.find("pip", *self.path)
        if own and Version(own.version) < Version("22.2"):
            raise UsageError("this pip is too old: asfetch needs 22.2 or later")
        for key in settings.keys() & set(UNREADABLE):
            raise UsageError(f"pip's setting {key!r} is not supported", UNREADABLE_HINT)
        bundle = os.environ.get("REQUESTS_CA_BUNDLE")
        options = [Option("cert", bundle, "own")] if bundle else []
        passed = {"index-url": self._stand_in("fallback", PYPI)}
        for key, value in settings.items():
            known = PIP_SETTINGS.get(key, Option(key, "", "final"))
            if known.value is not None:
                found = [known._replace(value=item) for item in (value.split() if known.name in _LISTS else [value])]
            else:
                found = [known] * ((value.lower() in _TRUE) != (key == "no-build-isolation"))  # read backwards
            options += found
            if known.role != "own":
                places = (self._redirected(option).value or "" for option in found)
                passed[key] = " ".join(places) if known.role == "place" else value
        for key, value in {**passed, **_OURS, "config-file": os.devnull}.items():
            self.env["PIP_" + key.upper().replace("-", "_")] = value
        return options

    def would_keep(self, package: Metadata) -> bool:
        present = self.installed(package.name)
        return present is not None and package.is_version(present.version)

    def describe(self, line: str) -> Metadata:
        report = self.scratch() / "report.json"
        arguments = ["install", "--dry-run", "--ignore-installed", "--no-deps", "--no-user", f"--report={report}"]
        if self.effective.has("platform", "python-version", "implementation", "abi"):
            arguments.append(f"--target={self.scratch()}")
        self._run([self._path, *self._python, *arguments, *self._listing([line])], capture=True)
        fields = json.loads(report.read_bytes())["install"][0]["metadata"]
        return Metadata(canonicalize_name(fields["name"]), fields["version"], tuple(fields.get("requires_dist", ())))

    def _arguments(self, dest: Path, again: bool) -> list[str]:
        words = [word for word in self._words.words("final") if not (again and word.startswith("--report="))]
        last = [f"--dest={dest}"] if self.command == "download" else ["--force-reinstall"] * again
        return [*self._python, self.command, *words, *last, *["--no-deps"] * again]
