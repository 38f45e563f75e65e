"""The packages on disk, before and after the installer."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from importlib.metadata import distributions
from pathlib import Path

from packaging.utils import canonicalize_name

from fetcher.client.pypi.archives import Metadata


def find(name: str, *path: str) -> Metadata | None:
    found = next(iter(distributions(name=name, path=list(path))), None)
    return Metadata(name, found.version, tuple(found.requires or ())) if found else None


def records(folders: Iterable[Path]) -> dict[Path, int]:
    """Each .dist-info folder, with a number that changes when it is installed again."""
    files = (file for folder in folders for file in folder.glob("*.dist-info/RECORD"))
    return {file.parent: file.stat().st_ctime_ns for file in files}


def named(record: Path) -> Metadata:
    name, _, version = record.stem.rpartition("-")
    return Metadata(canonicalize_name(name), version)


def rewrite_report(path: Path, addresses: dict[str, str]) -> None:
    """Put the real addresses in pip's --report."""
    report = json.loads(path.read_bytes())
    for download in (entry["download_info"] for entry in report["install"]):
        download["url"] = addresses.get(download["url"], download["url"])
    path.write_text(json.dumps(report, indent=2))


def set_origin(record: Path, url: str, subdirectory: str, sha256: str) -> None:
    """`pip freeze` prints this, and would otherwise name our private copy."""
    origin = {"url": url, "archive_info": {"hash": f"sha256={sha256}", "hashes": {"sha256": sha256}}}
    data = json.dumps({**origin, **({"subdirectory": subdirectory} if subdirectory else {})}).encode()
    entry = b"sha256=%s,%d" % (base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"="), len(data))
    (record / "direct_url.json").write_bytes(data)
    listing = (record / "RECORD").read_bytes()
    (record / "RECORD").write_bytes(re.sub(rb"(?<=\.dist-info/direct_url\.json,)[^\r\n]*", entry, listing))
