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

from packaging.utils import canonicalize_name, canonicalize_version, parse_wheel_filename
from packaging.version import Version

from fetcher.errors import FormatError, UsageError
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

parse_toml = tomllib.loads
NAMED_URL = re.compile(r"[\w.-]+\s*(\[[^\]]*\])?\s*@")


class Metadata(NamedTuple):
    name: str
    version: str
    requires: tuple[str, ...] = ()

    def is_version(self, other: str) -> bool:
        return canonicalize_version(self.version) == canonicalize_version(other)


def parse_metadata(data: bytes) -> Metadata:
    headers = HeaderParser().parsestr(data.partition(b"\n\n")[0].decode(errors="replace"))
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


def _members(path: Path, chosen: Callable[[str], object]) -> list[bytes]:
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
    return found


def core_metadata(path: Path) -> bytes:
    """A wheel's own, or what a source archive states before it is built."""
    is_wheel = path.suffix == ".whl"
    found = _members(path, re.compile(r"[^/]+\.dist-info/METADATA" if is_wheel else "[^/]+/PKG-INFO").fullmatch)
    if is_wheel and (len(found) != 1 or named_by(path.name) is None):
        raise FormatError(f"{path.name} is not a valid wheel")
    return found[0] if found else b""


def read_metadata(path: Path) -> Metadata:
    metadata, claimed = parse_metadata(core_metadata(path)), named_by(path.name)
    if path.suffix == ".whl" and claimed and metadata.name != claimed.name:
        raise FormatError(f"{path.name} holds another package, {metadata.name}")
    return metadata


def write_stub(package: Metadata, folder: Path) -> Path:
    """An empty wheel that has the package's dependencies, each by name alone."""
    requires = [re.sub(r"@\s*\S+", "", text, count=1) if NAMED_URL.match(text) else text for text in package.requires]
    extras = set(re.findall(r"""extra\s*==\s*["']([\w.-]+)""", " ".join(requires)))
    fields = ["Metadata-Version: 2.1", f"Name: {package.name}", f"Version: {package.version}"]
    fields += [*(f"Provides-Extra: {extra}" for extra in extras), *(f"Requires-Dist: {text}" for text in requires)]
    files = {
        "METADATA": "\n".join(fields),
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true",
        "RECORD": "",
        "STUB": "",
    }
    stem = "-".join(re.sub(r"[^\w.!+]", "_", part) for part in (package.name, str(Version(package.version))))
    with zipfile.ZipFile(path := folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(f"{stem}.dist-info/{name}", text)
    return path


def build_requirements(path: Path, subdirectory: str) -> list[str]:
    wanted = posixpath.normpath(posixpath.join(subdirectory, "pyproject.toml"))

    def is_wanted(member: str) -> bool:
        name = posixpath.normpath(member)
        return wanted in (name, name.partition("/")[2])  # Most archives have one top folder.

    texts = _members(path, is_wanted)
    try:
        system = parse_toml(texts[0].decode()).get("build-system", {}) if texts else {}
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
