"""`asfetch demo`: a project's first release and two attacks on it, with the real commands, on loopback."""

from __future__ import annotations

import os
import shlex
import site
import subprocess
import sys
import tempfile
from pathlib import Path

from fetcher.admin.remotes.checkout import MIRROR_BRANCH
from fetcher.admin.remotes.program import find_git
from fetcher.cli.admin.demo_forge import DemoForge
from fetcher.cli.flags import parse
from fetcher.cli.terminal import show
from fetcher.cli.usage import HELP_FLAG, command_help
from fetcher.errors import AsfetchError, NotSignedError, UsageError, VerificationError
from fetcher.formats.layout import SIGNERS

_MODULES = {"asfetch": "fetcher", "asfetch-admin": "fetcher.cli.admin"}
_HOMES = ("HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")
_GENUINE, _FORGED = b"the genuine tool\n", b"the tool, with a backdoor\n"
_TAG, _FILE = "v1.0", "tool.tar.gz"


def _environment(home: Path) -> dict[str, str]:
    """The user's own configuration, trust store, proxy and git settings stay out of it."""
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(("ASFETCH_", "GIT_"))},
        **dict.fromkeys(_HOMES, str(home)),
        "GIT_CONFIG_NOSYSTEM": "1",
        "PYTHONUSERBASE": site.getuserbase(),
        "no_proxy": "*",
    }


class _Person:
    """Someone with a home and a working folder of their own."""

    def __init__(self, name: str, folder: Path, forge: DemoForge) -> None:
        self.name, self.forge = name, forge
        self.home, self.folder = folder / name, folder / name / "tool"
        self.folder.mkdir(parents=True)
        (self.home / "config.toml").write_text(f'[forges."{forge.url}"]\nkind = "forgejo"\n')
        self.environment = {**_environment(self.home), "ASFETCH_CONFIG": str(self.home / "config.toml")}

    def _start(self, program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = [sys.executable, "-m", _MODULES[program]] if program in _MODULES else [program]
        return subprocess.run(
            [*command, *arguments],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def git(self, *arguments: str) -> None:
        """Behind the scenes."""
        done = self._start("git", *arguments)
        if done.returncode:
            raise AsfetchError(f"git {arguments[0]} failed in the demo", details=done.stdout.splitlines())

    def run(self, line: str, expected: int = 0) -> None:
        show(f"{self.name}$ {line}")
        done = self._start(*shlex.split(line))
        for output in (*done.stdout.splitlines(), *[f"(exit code {done.returncode})"] * bool(done.returncode)):
            show(f"    {output.replace(str(self.home), '~')}")
        sys.stdout.flush()
        if done.returncode != expected:
            raise AsfetchError(f"the demo expected exit code {expected}, and got {done.returncode}")

    def clone(self) -> None:
        remote = f"{self.forge.project}.git"
        self.git("config", "--global", "user.name", self.name)
        self.git("config", "--global", "user.email", f"{self.name}@example.invalid")
        self.git("config", "--global", f"url.{self.forge.repository.as_uri()}.insteadOf", remote)
        self.git("clone", remote, ".")

    def set_up(self) -> None:
        self.run("asfetch-admin init --yes --no-password")
        for line in (f"git add {SIGNERS}", "git commit -q -m 'Add the signers file'", "git push -q"):
            self.run(line)

    def publish(self) -> None:
        self.run(f"asfetch-admin publish {_TAG} --yes")

    def download(self, expected: int) -> None:
        target = self.folder / _FILE
        target.unlink(missing_ok=True)
        self.run(f"asfetch {self.forge.project}/releases/download/{_TAG}/{_FILE}", expected)
        if (target.read_bytes() if target.exists() else None) != (None if expected else _GENUINE):
            raise AsfetchError("the demo found the wrong file in its folder")


def _play(folder: Path, forge: DemoForge) -> None:
    alice, user, mallory = (_Person(name, folder, forge) for name in ("alice", "user", "mallory"))
    alice.git("init", "--bare", str(forge.repository))
    alice.clone()
    show("== 1. Alice sets her project up, once, in her checkout.")
    alice.set_up()
    _heading("2. She uploads a release. Until she signs it, nobody gets it.")
    forge.upload(_TAG, _FILE, _GENUINE)
    user.download(NotSignedError.exit_code)
    _heading("3. She signs it, and the download goes through.")
    alice.publish()
    user.download(0)
    _heading("4. An attacker swaps the file and its checksums on the download host.")
    forge.upload(_TAG, _FILE, _FORGED)
    user.download(VerificationError.exit_code)
    _heading("5. The attacker takes the repository too, swaps the keys, and signs the forgery.")
    mallory.clone()
    mallory.git("push", "origin", "--delete", MIRROR_BRANCH)
    mallory.git("rm", SIGNERS)
    mallory.set_up()
    mallory.publish()
    user.download(VerificationError.exit_code)
    _heading("The file was delivered only when it was genuine and had its signatures.")


def _heading(text: str) -> None:
    show()
    show(f"== {text}")


def main(arguments: list[str]) -> int:
    invocation = parse(arguments, [HELP_FLAG])
    if invocation.own:
        print(command_help("demo", (HELP_FLAG,)))
        return 0
    if invocation.operands:
        raise UsageError("demo takes no arguments")
    find_git()
    with tempfile.TemporaryDirectory(prefix="asfetch-demo-") as name:
        folder = Path(name).resolve()
        with DemoForge(folder / "tool.git", _environment(folder)).running() as forge:
            _play(folder, forge)
    return 0
