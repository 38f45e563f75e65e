"""config.toml. It is read from the user's own folder or where they point, never from the current one."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from fetcher.client.files import load_anchor, load_public_key, read_file, user_folder
from fetcher.errors import FormatError, UsageError, typed_by_user
from fetcher.formats.jsondoc import Fields
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, parse_url
from fetcher.formats.signers import Group, make_group
from fetcher.formats.text import check_size, decode
from fetcher.limits import LIMITS
from fetcher.net.forges import KINDS, ForgeSetting
from fetcher.trust.chain import Anchor

_RULES = ("mirrors", "mirror_key", "endorsers", "endorsements_required")


class Rules(NamedTuple):
    """What is asked of one project, or of all."""

    anchor: Anchor | None = None
    mirrors: tuple[str, ...] = ()
    mirror_key: PublicKey | None = None
    endorsers: tuple[Group, ...] = ()

    def over(self, general: Rules) -> Rules:
        """These rules, completed by more general ones. Endorsers add up: no layer lifts another's demand."""
        return Rules(
            self.anchor or general.anchor,
            self.mirrors or general.mirrors,
            self.mirror_key or general.mirror_key,
            self.endorsers + general.endorsers,
        )


class Smtp(NamedTuple):
    host: str
    port: int
    sender: str
    username: str | None
    security: str


class Config(NamedTuple):
    rules: Rules = Rules()
    projects: Mapping[Location, Rules] = MappingProxyType({})
    forges: Mapping[Location, ForgeSetting] = MappingProxyType({})
    packages: Mapping[str, str] = MappingProxyType({})
    """A package's name, as typed, and the URL of its releases with `{version}` in it."""
    smtp: Smtp | None = None

    def rules_for(self, project: Location) -> Rules:
        return self.projects.get(project, Rules()).over(self.rules)


def environment_mirrors() -> tuple[str, ...]:
    value = os.environ.get("ASFETCH_MIRROR", "")
    return (value,) if os.path.isdir(value) else tuple(filter(None, re.split(r"[,\s]+", value)))


def _rules(fields: Fields, folder: Path) -> Rules:
    trust, mirror_key = fields.optional("trust", str), fields.optional("mirror_key", str)
    keys = [load_public_key(key, folder) for key in fields.strings("endorsers")]
    needed = fields.values.get("endorsements_required", len(keys))
    if "" in fields.strings("mirrors"):
        raise FormatError(f"one of {fields.at('mirrors')} is empty")
    endorsed = keys or "endorsements_required" in fields.values
    return Rules(
        None if trust is None else load_anchor(trust, folder),
        tuple(m if "://" in m else str(folder / os.path.expanduser(m)) for m in fields.strings("mirrors")),
        None if mirror_key is None else load_public_key(mirror_key, folder),
        (make_group(needed, keys, fields.at("endorsers")),) if endorsed else (),
    )


def _tables(fields: Fields, name: str) -> dict[Location, Fields]:
    section = Fields(fields.optional(name, dict) or {}, fields.at(name))
    tables = {parse_url(url): section.child(url) for url in section.values}
    if len(tables) != len(section.values):
        raise FormatError(f"{section.where} names one address twice")
    return tables


def _projects(fields: Fields, folder: Path) -> dict[Location, Rules]:
    tables = _tables(fields, "projects")
    for project, table in tables.items():
        table.only(("trust", *_RULES))
        if outer := next((other for other in project.ancestors() if other in tables), None):
            raise FormatError(f"{table.where} lies inside {outer}, and projects never nest")
    return {project: _rules(table, folder) for project, table in tables.items()}


def _forge(site: Location, fields: Fields) -> ForgeSetting:
    fields.only(("kind", "token_env"))
    kind, variable = fields.required("kind", str), fields.optional("token_env", str)
    if kind not in KINDS or site.parts:
        raise FormatError(f"{fields.where} must be a site with no path, of kind {', '.join(KINDS)}")
    return ForgeSetting(kind, (variable,) if variable else ())


def _packages(fields: Fields) -> dict[str, str]:
    packages = {name: fields.required(name, str) for name in fields.values}
    for name, template in packages.items():
        parse_url(template)
        if "{version}" not in template:
            raise FormatError(f"{fields.at(name)} must hold {{version}}")
    return packages


def _smtp(fields: Fields) -> Smtp:
    fields.only(("host", "port", "from", "username", "security"))
    ports = {"starttls": 587, "tls": 465, "none": 25}
    security = fields.optional("security", str) or "starttls"
    if security not in ports:
        raise FormatError(f"{fields.at('security')} must be one of {', '.join(ports)}")
    port = fields.optional("port", int) or ports[security]
    if not 0 < port < 65536:
        raise FormatError(f"{fields.at('port')} must be from 1 to 65535")
    return Smtp(
        fields.required("host", str), port, fields.required("from", str), fields.optional("username", str), security
    )


def parse_config(data: bytes, path: Path) -> Config:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    check_size(data, str(path), LIMITS.document)
    try:
        fields = Fields(tomllib.loads(re.sub("\r\n?", "\n", decode(data, str(path)))), str(path))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid TOML: {error}") from None
    fields.only((*_RULES, "projects", "forges", "packages", "smtp"))
    return Config(
        _rules(fields, path.parent),
        _projects(fields, path.parent),
        {site: _forge(site, table) for site, table in _tables(fields, "forges").items()},
        _packages(fields.child("packages")) if "packages" in fields.values else {},
        _smtp(fields.child("smtp")) if "smtp" in fields.values else None,
    )


def load_config(named: str | None = None) -> Config:
    named = named or os.environ.get("ASFETCH_CONFIG")
    path = Path(named) if named else user_folder("config") / "config.toml"
    if not os.path.lexists(path):
        if named:
            raise UsageError(f"the configuration file {named} does not exist")
        return Config()
    with typed_by_user():
        return parse_config(read_file(path, LIMITS.document), path.absolute())
