"""Driving `uv pip`. It reads one uv.toml, ours: the user's settings, screened, with our index for every other."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import platformdirs

from fetcher.client.pypi.archives import Metadata, parse_metadata, parse_toml, unpack
from fetcher.client.pypi.requirements import Source, Wanted, as_url, parse_requirement
from fetcher.client.pypi.verifier import Staged
from fetcher.errors import UsageError
from fetcher.shims.pip.options import UNREADABLE_HINT, Option
from fetcher.shims.pip.tool import PATIENCE, PYPI, Tool

Table = dict[str, Any]

_OVERRIDES = "override-dependencies"
_PLACES = ("index", "default-index", "index-url", "extra-index-url", "find-links")
# Settings that asfetch acts on in uv's place, with their names among its options.
_OWN = {"allow-insecure-host": "trusted-host", "insecure-host": "trusted-host", "https-proxy": "proxy"}
_OWN |= {name: name for name in ("offline", "keyring-provider", "require-hashes", "constraint")}
_READ = "target prefix no-deps no-index no-build-isolation no-binary upgrade link-mode torch-backend"
_DROPPED = "http-proxy no-proxy workspace sources dev-dependencies default-groups dependency-groups managed package "
_DROPPED += "build-backend conflicts environments required-environments constraint-dependencies"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value, default=str)


def _merged(strong: Any, weak: Any) -> Any:
    if isinstance(strong, dict) and isinstance(weak, dict):
        return {**weak, **{key: _merged(value, weak.get(key)) for key, value in strong.items()}}
    return strong + weak if isinstance(strong, list) and isinstance(weak, list) else strong


def _first(paths: Iterable[Path]) -> Iterator[tuple[Path, Table]]:
    for path in filter(Path.is_file, paths):
        try:
            table = parse_toml(path.read_text("utf-8-sig"))
        except ValueError as error:
            # uv goes on without a broken one. But it reads newer TOML than we may, and an index must not be lost.
            if path.name == "pyproject.toml" and not re.search(rb"\buv\b", path.read_bytes()):
                continue
            raise UsageError(f"cannot read {path}: {error}") from None
        if (table := table.get("tool", {}).get("uv") if path.name == "pyproject.toml" else table) is not None:
            yield path.absolute().parent, table
            return


class Uv(Tool):
    program = "uv"

    def _files(self) -> Iterator[tuple[Path, Table]]:
        """Strongest first, as in uv's manual."""
        if named := self.options.last("config-file") or self.env.get("UV_CONFIG_FILE"):
            if not os.path.isfile(named):
                raise UsageError(f"{named} does not exist")
            yield from _first([Path(named)])
        elif not (self.options.has("no-config") or self.env.get("UV_NO_CONFIG")):
            folders = (Path.cwd(), *Path.cwd().parents)
            yield from _first(folder / name for folder in folders for name in ("uv.toml", "pyproject.toml"))
            unix = os.name != "nt"
            home = self.env.get("XDG_CONFIG_HOME") or "~/.config" if unix else self.env.get("APPDATA", "")
            yield from _first([Path(home, "uv", "uv.toml").expanduser()])
            shared = [*self.env.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":"), "/etc"]
            system = [] if self.env.get("UV_NO_SYSTEM_CONFIG") else shared if unix else [platformdirs.site_config_dir()]
            yield from _first(Path(folder, "uv", "uv.toml") for folder in system)

    def _screened(self, table: Table, folder: Path, found: list[Option]) -> Table:
        if table.get("group"):
            raise UsageError("uv's setting 'group' is not supported", UNREADABLE_HINT)
        for key in (_OVERRIDES, "dependency-metadata", "upgrade-package"):
            if "@" in str(table.get(key)):
                raise UsageError(f"a URL in uv's setting {key!r} is not supported", "remove it")
        if lines := table.get("constraint-dependencies"):
            found.append(Option("constraint", self._write(lines), "own"))

        def place(kind: str, value: Any) -> Any:
            if isinstance(value, list):
                return [place(kind, item) for item in value]
            if isinstance(value, str):
                return self._stand_in(kind, as_url(value, folder))
            kind = "find-links" if value.get("format") == "flat" else "default-index" if value.get("default") else kind
            url = self._stand_in(kind, as_url(value["url"], folder), value.get("name", ""))
            return {**value, "url": url, "authenticate": "auto"}

        for key, value in table.items():
            items = value if isinstance(value, list) else [value]
            found += (Option(_OWN.get(key, key), str(v), "own") for v in items if v and key in (*_OWN, *_READ.split()))
        kept = {key: value for key, value in table.items() if key not in (*_OWN, *_DROPPED.split())}
        kept |= {key: place(key, kept[key]) for key in kept.keys() & _PLACES}
        return kept | ({"pip": self._screened(kept["pip"], folder, found)} if "pip" in kept else {})

    def _stand_in(self, kind: str, place: str, name: str = "") -> str:
        variable = "UV_INDEX_" + re.sub(r"\W", "_", name).upper()
        login = [quote(os.environ.get(f"{variable}_{part}", ""), safe="") for part in ("USERNAME", "PASSWORD")]
        if any(login) and "@" not in place:
            place = place.replace("://", f"://{':'.join(login).rstrip(':')}@", 1)
        return super()._stand_in(kind, place)

    def _configure(self) -> Iterable[Option]:
        if self.command != "install":
            raise UsageError(f"uv has no `pip {self.command}`", "leave out --uv")
        if self.env.get("UV_OVERRIDE"):
            raise UsageError("UV_OVERRIDE is not supported: it could replace a verified file")
        if any("@" in value for value in self.options.values("upgrade-package")):
            raise UsageError("a URL in --upgrade-package is not supported", "give it as a requirement")
        found, self._table = [Option("keyring-provider", "disabled", "own")], Table({"link-mode": "copy"})
        self._fallback = self._stand_in("fallback", PYPI)
        try:
            for folder, layer in reversed(list(self._files())):
                self._table = _merged(self._screened(layer, folder, found), self._table)
        except (TypeError, AttributeError, KeyError) as error:
            raise UsageError(f"uv's configuration is not valid: {error!r}") from None
        for key in (*_PLACES, *_OWN):
            variable, gap = "UV_" + key.upper().replace("-", "_"), "," if key == "find-links" else None
            values = [value for value in self.env.pop(variable, "").split(gap) if value not in ("", "0", "false")]
            if key in _OWN:
                found += (Option(_OWN[key], value, "own") for value in values)
            elif values:
                places = (self._redirected(Option(key, value, "place")).value or "" for value in values)
                self.env[variable] = (gap or " ").join(places)
        found += [Option("client-cert", cert, "own")] if (cert := self.env.get("SSL_CLIENT_CERT")) else []
        found += [Option("torch-backend", name, "own")] if (name := self.env.get("UV_TORCH_BACKEND")) else []
        unwanted = re.compile(r"UV_(INDEX_\w+_(USERNAME|PASSWORD)|CONFIG_FILE|NO_CONFIG)")
        self.env = {name: value for name, value in self.env.items() if not unwanted.fullmatch(name)}
        self.env.update(UV_HTTP_TIMEOUT=PATIENCE, UV_HTTP_RETRIES="0")
        pip = self._table.get("pip", {})
        python = self.options.last("python") or self.env.get("UV_PYTHON") or pip.get("python")
        system = ["--system"] * bool(self.options.has("system") or pip.get("system"))
        arguments = ["python", "find", "--no-project", "--no-config", *system, "--", *filter(None, [python])]
        self._probe(self._run([self._path, *arguments], capture=True)[1].strip(), "-I")
        self._python = [f"--python={python}"] if python else []
        return found

    def check_hashes_hold(self) -> None:
        if self.effective.has("torch-backend"):
            raise UsageError(
                "uv's torch-backend would fetch past the hashes", "give PyTorch's index with --index in its place"
            )

    def _seen(self) -> list[str]:
        return list(map(str, self.homes())) if self.effective.has("target", "prefix") else self.path

    def line(self, wanted: Wanted, staged: Staged | None) -> str:
        if staged and wanted.source and wanted.source.subdirectory:  # uv ignores it on a local archive.
            folder = unpack(staged.path) / wanted.source.subdirectory
            return super().line(wanted._replace(source=Source(folder.as_uri())), None)
        return super().line(wanted, staged)

    def describe(self, line: str) -> Metadata:
        folder = self.scratch()
        self._run(
            [self._path, *self._common(), "--no-deps", f"--target={folder}", *self._listing([line])], capture=True
        )
        return parse_metadata(next(folder.glob("*.dist-info/METADATA")).read_bytes())

    def _common(self) -> list[str]:
        path, table = self.scratch() / "uv.toml", dict(self._table)
        if not any(option.name == "index-url" for option in self.file_options):  # This one would outrank it.
            table.setdefault("index-url", self._fallback)
        # An override would replace a verified file.
        overrides = {line: parse_requirement(line, "uv's overrides").name for line in table.get(_OVERRIDES, ())}
        table[_OVERRIDES] = [line for line, name in overrides.items() if name not in self.direct]
        path.write_text("".join(f"{_toml(key)} = {_toml(value)}\n" for key, value in table.items()), "utf-8")
        # Every run has other addresses, so the cache would only grow. Links need it to stay.
        cache = ["--no-cache"] * ((self.effective.last("link-mode") or self.env.get("UV_LINK_MODE")) != "symlink")
        return ["pip", "install", f"--config-file={path}", "--no-sources", *cache, *self._python]

    def _arguments(self, dest: Path, again: bool) -> list[str]:
        return [*self._common(), *self._words.words("final"), *["--no-deps"] * again]
