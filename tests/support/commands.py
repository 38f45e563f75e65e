"""Running the installed commands as someone with a home of their own."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

BIN = Path(sys.executable).parent
_INHERITED = ("PATH", "LANG", "TMPDIR", "SYSTEMROOT", "PYTEST_CURRENT_TEST")


def clean_environment():
    """No proxy, token, certificate or pip setting of the machine reaches a test."""
    return {name: os.environ[name] for name in _INHERITED if name in os.environ}


def words(line, url):
    """A command line's arguments, with the URL in place of each U."""
    return [url if word == "U" else word for word in shlex.split(line)]


class Outcome:
    def __init__(self, process):
        self.code = process.returncode
        self.stdout = process.stdout
        self.out = process.stdout.decode(errors="replace")
        self.err = process.stderr.decode(errors="replace")
        assert "Traceback" not in self.err, self.err
        assert "internal error" not in self.err, self.err

    def expect(self, code, *phrases):
        assert self.code == code, self.out + self.err
        for phrase in phrases:
            assert phrase in self.out + self.err, self.out + self.err
        return self


class User:
    launchers = None
    """Under pytest, the folder of `tests.support.forks`. Elsewhere every command starts afresh."""

    def __init__(self, root):
        self.home, self.cwd = root / "home", root / "cwd"
        self.home.mkdir(parents=True)
        self.cwd.mkdir()
        self.env = {
            **clean_environment(),
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(self.home),
            **{f"XDG_{kind.upper()}_HOME": str(self.home / kind) for kind in ("config", "state", "cache")},
            "PIP_CONFIG_FILE": os.devnull,
            "GIT_CONFIG_NOSYSTEM": "1",
        }

    def environment(self, env=None, fresh=False):
        """Unless `fresh`, asfetch, asfetch-admin and pip are forked, in scripts as well."""
        env = {**self.env, **(env or {})}
        folders = env["PATH"].split(os.pathsep)
        if self.launchers and not fresh and str(BIN) in folders:
            folders.insert(folders.index(str(BIN)), str(self.launchers))
        return {**env, "PATH": os.pathsep.join(folders)}

    def start(self, *command, env=None, fresh=True, **options):
        """Fresh unless told otherwise, so that the process is the command itself, to signal and to watch."""
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        return subprocess.Popen(list(map(str, command)), cwd=self.cwd, env=self.environment(env, fresh), **options)

    def run(self, *command, env=None, input=b"", fresh=False, **options):
        options = {"cwd": self.cwd, "env": self.environment(env, fresh), "timeout": 180, **options}
        return Outcome(subprocess.run(list(map(str, command)), input=input, capture_output=True, **options))

    def asfetch(self, *arguments, **options):
        return self.run("asfetch", *arguments, **options)

    def admin(self, *arguments, **options):
        return self.run("asfetch-admin", *arguments, **options)

    def refused(self, code, *arguments, says="", **options):
        """Run asfetch, and check that it fails this way and delivers nothing."""
        before = self.files()
        outcome = self.asfetch(*arguments, **options).expect(code, says)
        assert outcome.stdout == b""
        assert self.files() == before
        return outcome

    def files(self):
        """Everything in the working folder, hidden files included."""
        found = (path for path in self.cwd.rglob("*") if path.is_file())
        return {path.relative_to(self.cwd).as_posix(): path.read_bytes() for path in found}

    def configure(self, text):
        path = self.home / "config" / "asfetch" / "config.toml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path
