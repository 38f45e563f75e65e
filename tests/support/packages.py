"""Wheels, source archives and an index to serve them from."""

import hashlib
import io
import re
import tarfile
import zipfile
from pathlib import Path
from typing import NamedTuple

# A backend inside the archive needs no build dependency, and builds by copying the wheel beside it.
_BACKEND = """\
import pathlib, shutil
pathlib.Path({marker!r}).touch()
def build_wheel(folder, config_settings=None, metadata_directory=None):
    shutil.copy(pathlib.Path(__file__).with_name({wheel!r}), folder)
    return {wheel!r}
build_editable = build_wheel
"""


class File(NamedTuple):
    name: str
    data: bytes

    @property
    def sha256(self):
        return hashlib.sha256(self.data).hexdigest()

    def save(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / self.name).write_bytes(self.data)
        return folder / self.name


def metadata(name, version, requires=()):
    extras = sorted(set(re.findall(r"extra == '(\w+)'", " ".join(requires))))
    fields = [*(f"Provides-Extra: {extra}" for extra in extras), *(f"Requires-Dist: {line}" for line in requires)]
    return "\n".join(["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", *fields, ""])


def wheel(name, version="1.0", requires=(), code="genuine"):
    """Its one module holds `code` as a comment."""
    module = name.replace("-", "_")
    info = f"{module}-{version}.dist-info"
    files = {
        f"{module}.py": f"# {code}",
        f"{info}/METADATA": metadata(name, version, requires),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in (*files, f"{info}/RECORD"))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, text in files.items():
            archive.writestr(zipfile.ZipInfo(path), text)
    return File(f"{module}-{version}-py3-none-any.whl", buffer.getvalue())


def source_tree(name, marker, version="1.0", requires=(), build_requires=()):
    """Running any of its code creates the file `marker`."""
    built = wheel(name, version, requires)
    system = f'[build-system]\nrequires = {list(build_requires)}\nbuild-backend = "backend"\nbackend-path = ["."]\n'
    return [
        built,
        File("pyproject.toml", system.encode()),
        File("backend.py", _BACKEND.format(marker=str(marker), wheel=built.name).encode()),
        File("setup.py", f"open({str(marker)!r}, 'w')".encode()),
    ]


def sdist(name, marker, version="1.0", subdirectory="", **options):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for file in source_tree(name, marker, version, **options):
            member = tarfile.TarInfo(Path(f"{name}-{version}", subdirectory, file.name).as_posix())
            member.size = len(file.data)
            archive.addfile(member, io.BytesIO(file.data))
    return File(f"{name}-{version}.tar.gz", buffer.getvalue())


class Index:
    """A simple repository on a Site."""

    def __init__(self, site):
        self.site, self.url = site, f"{site.url}/simple"
        self._links = {}

    def add(self, file, *, answer=None, claims=None):
        """`answer` is served in place of the file, and `claims` as its PEP 658 metadata. Returns its URL."""
        project = file.name.split("-")[0].replace("_", "-")
        self.site.files[f"files/{file.name}"] = answer or file.data
        attributes = ""
        if claims:
            self.site.files[f"files/{file.name}.metadata"] = claims.encode()
            attributes = ' data-core-metadata="true" data-dist-info-metadata="true"'
        links = self._links.setdefault(project, [])
        links.append(f'<a href="/files/{file.name}#sha256={file.sha256}"{attributes}>{file.name}</a>')
        page = f"<!DOCTYPE html><html><body>{''.join(links)}</body></html>".encode()
        self.site.files[f"simple/{project}/"] = lambda handler: handler.reply(200, page, {"Content-Type": "text/html"})
        return f"{self.site.url}/files/{file.name}"


class Shop:
    """A user, a signing project and an index. Packages land in a folder of their own."""

    def __init__(self, user, project, keys, site, uv=False):
        self.user, self.project, self.keys, self.index = user, project, keys, Index(site)
        self.target, self.marker = user.home / "target", user.home / "ran"
        self.flags = ["--uv"] * uv
        self.releases = {}
        user.env.update(PIP_DISABLE_PIP_VERSION_CHECK="1", UV_PYTHON_DOWNLOADS="never", UV_NO_SYSTEM_CONFIG="1")
        user.env.update(PIP_INDEX_URL=self.index.url, UV_INDEX_URL=self.index.url)

    def sign(self, *files, version="1.0", signers=2):
        """Release these files. Returns the URL of the first."""
        release = self.project.release(self.keys[:signers], f"v{version}", dict(files))
        self.releases[version] = release
        return release.file_url

    def map(self, *names):
        template = f"{self.project.url}/releases/download/v{{version}}"
        self.user.configure("[packages]\n" + "".join(f'"{name}" = "{template}"\n' for name in names))

    def write(self, name, text, encoding="utf-8"):
        return File(Path(name).name, text.encode(encoding)).save((self.user.cwd / name).parent)

    def pip(self, *arguments, **options):
        return self.user.asfetch("pip", *self.flags, *arguments, **options)

    def install(self, *arguments, **options):
        return self.pip("install", "--target", self.target, *arguments, **options)

    def refuses(self, code, arguments, *phrases, **options):
        """Nothing is installed, and no package's code has run."""
        outcome = self.install(*arguments, **options).expect(code, *phrases)
        assert not self.installed()
        assert not self.marker.exists()
        return outcome

    def installed(self):
        return {path.stem for path in self.target.glob("*.dist-info")}
