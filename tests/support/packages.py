"""Wheels, source archives and an index to serve them from."""

import hashlib
import io
import json
import os
import random
import re
import tarfile
import venv
import zipfile
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support.commands import BIN
from tests.support.here import command_here

PIP_FOLDER = os.environ.get("ASFETCH_TEST_PIP") or str(BIN)
"""The variable names the folder of another pip to test with."""

# A backend inside the archive needs no build dependency, and builds by copying the wheel beside it.
_BACKEND = """\
import pathlib, shutil
{code}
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


def source_tree(name, marker, version="1.0", requires=(), build_requires=(), code=""):
    """Running any of its code creates the file `marker`."""
    built = wheel(name, version, requires)
    system = f'[build-system]\nrequires = {list(build_requires)}\nbuild-backend = "backend"\nbackend-path = ["."]\n'
    return [
        built,
        File("pyproject.toml", system.encode()),
        File("backend.py", _BACKEND.format(marker=str(marker), wheel=built.name, code=code).encode()),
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


def random_graph(seed):
    """Wheels whose versions conflict often, and what to ask for."""
    chance, names = random.Random(seed), "abcdef"

    def wanted(name):
        extra = chance.choice(["", "", "", "[more]"])
        return name + extra + chance.choice(["", "", "", ">=2", "<3", "<2", "==2", "!=3"])

    def requires(name):
        others = chance.sample(names.replace(name, ""), chance.randint(0, 2))
        markers = ["", "", "", "; extra == 'more'", "; python_version < '3'"]
        return [wanted(other) + chance.choice(markers) for other in others]

    files = [wheel(name, f"{v}.0", requires(name)) for name in names for v in range(1, chance.choice([3, 4, 4]) + 1)]
    return files, [wanted(name) for name in chance.sample(names, 3)]


class Index:
    """A simple repository on a Site. It answers in HTML or, with `as_json`, in JSON."""

    def __init__(self, site):
        self.site, self.url, self.as_json = site, f"{site.url}/simple", False
        self._files = {}

    def add(self, file, *, answer=None, claims=None, provenance=None, **facts):
        """`answer` is served in place of the file, and `claims` as its PEP 658 metadata. Returns its URL."""
        project, path = file.name.split("-")[0].replace("_", "-").lower(), f"files/{file.name}"
        self.site.files[path] = answer or file.data
        facts = {name.replace("_", "-"): value for name, value in facts.items()}
        if claims:
            self.site.files[f"{path}.metadata"], facts["core-metadata"] = claims.encode(), True
        if provenance:
            self.site.files[f"{path}.provenance"], facts["provenance"] = provenance, f"/{path}.provenance"
        self._files.setdefault(project, []).append((file.name, file.sha256, facts))
        self.site.files[f"simple/{project}/"] = lambda handler: self._page(handler, project)
        return f"{self.site.url}/{path}"

    def _page(self, handler, project):
        files = self._files[project]
        if self.as_json:
            files = [{"filename": n, "url": f"../../files/{n}", "hashes": {"sha256": h}, **f} for n, h, f in files]
            page = json.dumps({"meta": {"api-version": "1.0"}, "name": project, "files": files})
            return handler.reply(200, page.encode(), {"Content-Type": "application/vnd.pypi.simple.v1+json"})
        page = "<!DOCTYPE html><html><body>"
        for name, sha256, facts in files:
            data = "".join(f' data-{key}="{"true" if value is True else value}"' for key, value in facts.items())
            page += f'<a href="/files/{name}#sha256={sha256}"{data}>{name}</a>'
        return handler.reply(200, f"{page}</body></html>".encode(), {"Content-Type": "text/html"})


class Shop:
    """A user, a signing project and an index. Packages land in a folder of their own.

    asfetch runs in this process, which saves its start-up. The installer is a real one.
    """

    def __init__(self, user, project, keys, site, monkeypatch, capfd, uv=False):
        self.user, self.project, self.keys, self.index = user, project, keys, Index(site)
        self.target, self.marker = user.home / "target", user.home / "ran"
        self.flags = ["--uv"] * uv
        self.releases = {}
        self._monkeypatch, self._capfd = monkeypatch, capfd
        user.env.update(PIP_DISABLE_PIP_VERSION_CHECK="1", UV_PYTHON_DOWNLOADS="never", UV_NO_SYSTEM_CONFIG="1")
        user.env.update(PIP_INDEX_URL=self.index.url, UV_INDEX_URL=self.index.url)
        user.env["PATH"] = PIP_FOLDER + os.pathsep + user.env["PATH"]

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

    def pip(self, *arguments, env=None):
        with self._monkeypatch.context() as patch:
            for name in list(os.environ):
                patch.delenv(name)
            for name, value in self.user.environment(env).items():
                patch.setenv(name, value)
            outcome = command_here("pip", *self.flags, *arguments)
        said = self._capfd.readouterr()
        outcome.out, outcome.err = said.out + outcome.out, said.err + outcome.err
        return outcome

    def plain(self, *arguments):
        """The installer alone."""
        return self.user.run(*(["uv"] if self.flags else []), "pip", *arguments)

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

    def environment(self, *files):
        """Activate a virtual environment that has these wheels. Packages land there from now on."""
        home = self.user.home / "venv"
        venv.create(home, symlinks=os.name != "nt")
        (self.target,) = home.glob("Lib/site-packages" if os.name == "nt" else "lib/*/site-packages")
        for file in files:
            zipfile.ZipFile(io.BytesIO(file.data)).extractall(self.target)
        python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
        if not self.flags:  # The oldest pip has no --python, so the environment gets a pip of its own.
            source = self.user.run(Path(PIP_FOLDER, "python"), "-c", "import pip; print(pip.__path__[0])").out.strip()
            (self.target / "pip").symlink_to(source)
            script = f"#!{python}\nimport runpy\nrunpy.run_module('pip', run_name='__main__')"
            File("pip", script.encode()).save(python.parent).chmod(0o755)
        self.user.env.update(VIRTUAL_ENV=str(home), PATH=f"{python.parent}{os.pathsep}{self.user.env['PATH']}")


def shop_fixture():
    @pytest.fixture(params=[pytest.param(name, marks=pytest.mark.needs(name)) for name in ("pip", "uv")])
    def shop(request, as_user, project, keys, new_site, monkeypatch, capfd):
        return Shop(as_user, project, keys, new_site(), monkeypatch, capfd, uv=request.param == "uv")

    return shop


pip_only = pytest.mark.parametrize("shop", ["pip"], indirect=True)
uv_only = pytest.mark.parametrize("shop", [pytest.param("uv", marks=pytest.mark.needs("uv"))], indirect=True)
