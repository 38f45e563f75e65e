"""What wheels and source archives say of themselves, read without running them."""

from __future__ import annotations

import posixpath
import re
import shutil
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from email.parser import HeaderParser
from pathlib import Path
from typing import NamedTuple

from packaging.utils import canonicalize_name, parse_wheel_filename
from packaging.version import Version

from fetcher.errors import FormatError, UsageError
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

parse_toml = tomllib.loads


class Metadata(NamedTuple):
    name: str
    version: str
    requires: tuple[str, ...] = ()


def parse_metadata(text: str) -> Metadata:
    headers = HeaderParser().parsestr(text)
    requires = tuple(" ".join(str(line).split()) for line in headers.get_all("Requires-Dist", ()))
    return Metadata(canonicalize_name(str(headers["Name"]).strip()), str(headers["Version"]).strip(), requires)


def named_by(filename: str) -> Metadata | None:
    """The package and version that a file's name claims."""
    try:
        if filename.endswith(".whl"):
            return Metadata(parse_wheel_filename(filename)[0], filename.split("-")[1])
        if match := re.fullmatch(r"(.+)-([^-]+?)\.(zip|tar|tar\.\w+|t[gbx]z)", filename):
            Version(match[2])
            return Metadata(canonicalize_name(match[1]), match[2])
    except ValueError:
        pass
    return None


def _members(path: Path, chosen: Callable[[str], object]) -> list[str]:
    limit, found = LIMITS.index_file, []
    try:
        if path.suffix in (".whl", ".zip"):
            with zipfile.ZipFile(path) as zipped:
                found = [zipped.open(name).read(limit + 1) for name in list(filter(chosen, zipped.namelist()))[:2]]
        else:
            with tarfile.open(path) as tarred:
                files = [tarred.extractfile(member) for member in tarred if chosen(member.name)]
                found = [file.read(limit + 1) for file in files[:2] if file]
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise FormatError(f"{path.name} is not a readable archive: {str(error).splitlines()[:1]}") from None
    for data in found:
        check_size(data, f"the metadata of {path.name}", limit)
    return [data.decode(errors="replace") for data in found]


def wheel_metadata(path: Path) -> Metadata:
    texts, claimed = _members(path, re.compile(r"[^/]+\.dist-info/METADATA").fullmatch), named_by(path.name)
    if len(texts) != 1 or claimed is None:
        raise FormatError(f"{path.name} is not a valid wheel")
    metadata = parse_metadata(texts[0])
    if metadata.name != claimed.name:
        raise FormatError(f"{path.name} holds another package, {metadata.name}")
    return metadata


def build_requirements(path: Path, subdirectory: str) -> list[str]:
    wanted = posixpath.normpath(posixpath.join(subdirectory, "pyproject.toml"))

    def is_wanted(member: str) -> bool:
        name = posixpath.normpath(member)
        return wanted in (name, name.partition("/")[2])  # Most archives have one top folder.

    texts = _members(path, is_wanted)
    try:
        system = parse_toml(texts[0]).get("build-system", {}) if texts else {}
        return [str(line) for line in system.get("requires", ["setuptools"])]
    except (ValueError, AttributeError, TypeError) as error:
        raise FormatError(f"the pyproject.toml of {path.name} is not valid: {error}") from None


def unpack(path: Path) -> Path:
    """The archive's top folder."""
    folder = path.with_name(path.name + ".d")
    if not hasattr(tarfile, "data_filter"):
        raise UsageError(f"this Python is too old to unpack {path.name} safely", "leave out --uv")
    try:
        shutil.unpack_archive(path, folder, filter=None if path.suffix == ".zip" else "data")
    except (shutil.ReadError, tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise FormatError(f"cannot unpack {path.name}: {error}") from None
    top = list(folder.iterdir())
    return top[0] if len(top) == 1 and top[0].is_dir() else folder
