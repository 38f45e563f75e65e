"""pip.conf and the PIP_* variables, which can name packages just as the command line does."""

from __future__ import annotations

import configparser
import os
import re
from collections.abc import Mapping
from pathlib import Path

from fetcher.errors import UsageError
from fetcher.shims.flags import parse
from fetcher.shims.pip.options import PIP_FULL_FLAGS, UNREADABLE, UNREADABLE_HINT, Option, Options

NOTHING = " "
"""An empty list. pip would skip an empty string, and use the value in pip.conf."""

OFFLINE = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": NOTHING}
"""For builds: setuptools runs a pip of its own for `setup_requires`."""

_LISTS = ("requirement", "constraint", "editable")
_INDEXES = ("index-url", "extra-index-url", "no-index", "find-links", "trusted-host", "cert", "client-cert", "pre")
_FLAGS = {name[2:]: flag for flag in PIP_FULL_FLAGS for name in flag.spellings}
_TRUE = ("y", "yes", "t", "true", "on", "1")


def _normal(key: str) -> str:
    return key.lower().replace("_", "-").removeprefix("--")


def _key(variable: str) -> str:
    return _normal(variable[4:]) if variable.startswith("PIP_") else ""


def _variable(key: str) -> str:
    return "PIP_" + key.upper().replace("-", "_")


def isolated(env: Mapping[str, str], empty_file: Path) -> dict[str, str]:
    """What --isolated does. The flag itself would make pip ignore our variables too."""
    kept = {name: value for name, value in env.items() if not _key(name)}
    return {**kept, "PIP_CONFIG_FILE": env.get("PIP_CONFIG_FILE") or str(empty_file)}


def _files(listing: str, env: Mapping[str, str]) -> list[str]:
    """Weakest first. `pip config list` would be simpler, but sorts by file name and so hides which value wins."""
    kinds = dict(re.findall(r"^(\w+):\n((?:(?!\w+:$).*\n)*)", listing, re.MULTILINE))
    if "global" not in kinds:
        raise UsageError("cannot tell where pip's configuration is: `pip config debug` does not say")
    if env.get("PIP_CONFIG_FILE") == os.devnull:
        return []
    texts = (kinds.get(kind, "") for kind in ("global", "user", "site", "env"))
    return [path for text in texts for path in re.findall(r"^ +(.+), exists: True$", text, re.MULTILINE)]


def read(listing: str, env: Mapping[str, str], command: str) -> dict[str, str]:
    """The settings in force, given the output of `pip config debug`."""
    sections: dict[str, dict[str, str]] = {name: {} for name in ("global", "install", "download")}
    for path in _files(listing, env):
        parser = configparser.RawConfigParser()
        try:
            parser.read(path)
        except (configparser.Error, ValueError) as error:
            raise UsageError(f"cannot read {path}: {error}") from None
        for name in sections.keys() & parser.sections():
            sections[name].update((_normal(key), value) for key, value in parser.items(name))
    variables = {_key(name): value for name, value in env.items() if _key(name)}
    # Look-ups run both subcommands, so neither section may name packages.
    for key in UNREADABLE:
        if any(layer.get(key) for layer in (*sections.values(), variables)):
            raise UsageError(f"pip's setting {key!r} is not supported", UNREADABLE_HINT)
    layers = (sections["global"], sections[command], variables)
    return {key: value for layer in layers for key, value in layer.items() if value}


def as_options(settings: Mapping[str, str]) -> Options:
    words = []
    for key, value in settings.items():
        if key in _FLAGS and _FLAGS[key].value:
            words += [f"--{key}={item}" for item in (value.split() if key in _LISTS else [value])]
        elif key in _FLAGS and (value.lower() in _TRUE) != (key == "no-build-isolation"):  # pip reads it backwards.
            words.append(f"--{key}")
    options: tuple[Option, ...] = parse(words, PIP_FULL_FLAGS).own.get("options", ())
    return Options(options)


def without_packages(env: Mapping[str, str], settings: Mapping[str, str]) -> dict[str, str]:
    """An environment in which pip takes packages from its command line alone."""
    kept = {name: value for name, value in env.items() if _key(name) not in _LISTS}
    # A look-up may run another subcommand than the user's, and must still ask the same indexes.
    indexes = {_variable(key): settings[key] for key in _INDEXES if key in settings}
    return {**kept, **indexes, **dict.fromkeys(map(_variable, _LISTS), NOTHING)}
