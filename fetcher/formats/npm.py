"""The npm registry's document of a package, which installers read for the latest version and nothing else."""

from __future__ import annotations

import json
import re

from fetcher.errors import FormatError
from fetcher.formats.jsondoc import Fields
from fetcher.formats.lookups import check_tag
from fetcher.limits import LIMITS

ABBREVIATED = "application/vnd.npm.install-v1+json"
_NAME = "[a-z0-9][a-z0-9._-]*"
_DOCUMENT = re.compile(rf"https://registry\.npmjs\.org/(?:(@{_NAME})(?:/|%2[fF]))?({_NAME})")


def package_at(url: str) -> str | None:
    match = _DOCUMENT.fullmatch(url)
    return "/".join(filter(None, match.groups())) if match else None


def read_latest(data: bytes, what: str) -> str:
    version = check_tag(Fields.load(data, what, LIMITS.unhashed_file).child("dist-tags").required("latest", str))
    if not re.match(r"[0-9]+\.[0-9]+\.[0-9]+([-+][^/]+)?$", version):
        raise FormatError(f"{what} names {version!r} as the latest, which is no version")
    return version


def write_latest(package: str, version: str) -> bytes:
    return json.dumps({"name": package, "dist-tags": {"latest": version}}, separators=(",", ":")).encode()
