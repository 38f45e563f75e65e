"""`asfetch demo`: a project's first release and two attacks on it, with the real commands, on loopback."""

from __future__ import annotations

import hashlib
import os
import shlex
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from fetcher.cli.terminal import show
from fetcher.cli.usage import HELP_FLAG, command_help
from fetcher.errors import AsfetchError, NotSignedError, UsageError, VerificationError
from fetcher.formats.layout import SIGNERS
from fetcher.shims.flags import parse

_MODULES = {"asfetch": "fetcher", "asfetch-admin": "fetcher.cli.admin"}
_GENUINE, _FORGED = b"the genuine tool\n", b"the tool, with a backdoor\n"


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass

    def handle(self) -> None:
        with suppress(ConnectionError):  # A client that refuses a file hangs up on it.
            super().handle()


@contextmanager
def _static_server(folder: Path) -> Iterator[str]:
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=str(folder))) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class _Demo:
    def __init__(self, folder: Path, origin: str, mirror: str) -> None:
        self.folder = folder
        self.mirror = mirror
        self.project = f"{origin}/acme/tool"
        self.release = f"{self.project}/releases/download/v1.0"
        self.repository = folder / "origin" / "acme" / "tool"
        self.files = self.repository / "releases" / "download" / "v1.0"
        self.files.mkdir(parents=True)
        # The user's own configuration, trust store and proxy stay out of it.
        homes = ("HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("ASFETCH_")},
            **dict.fromkeys(homes, str(folder / "home")),
            "PYTHONUSERBASE": site.getuserbase(),
            "no_proxy": "*",
        }

    def run(self, line: str, expected: int = 0) -> None:
        program, *arguments = shlex.split(line)
        show(f"$ {line}")
        command = [sys.executable, "-m", _MODULES[program], *arguments]
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        for output in (*done.stdout.splitlines(), *[f"(exit code {done.returncode})"] * bool(done.returncode)):
            show(f"    {output}")
        sys.stdout.flush()
        if done.returncode != expected:
            raise AsfetchError(f"the demo expected exit code {expected}, and got {done.returncode}")

    def download(self, expected: int) -> None:
        target = self.folder / "tool.tar.gz"
        target.unlink(missing_ok=True)
        self.run(f"asfetch {self.release}/tool.tar.gz", expected)
        if (target.read_bytes() if target.exists() else None) != (None if expected else _GENUINE):
            raise AsfetchError("the demo found the wrong file in its folder")

    def upload(self, content: bytes) -> None:
        (self.files / "tool.tar.gz").write_bytes(content)
        (self.files / "SHA256SUMS").write_text(f"{hashlib.sha256(content).hexdigest()}  tool.tar.gz\n")

    def sign(self, url: str, name: str) -> None:
        self.run(f"asfetch-admin sign {url} --mirror mirror --key {name} --yes")

    def publish(self, names: list[str], threshold: int) -> None:
        """From no keys to a release with one signature."""
        for name in names:
            self.run(f"asfetch-admin keygen {name} --no-password")
        keys = " ".join(f"{name}.pub" for name in names)
        self.run(
            f"asfetch-admin signers --project {self.project} --threshold {threshold} {keys}"
            f" --mirror-url {self.mirror} -o origin/acme/tool/{SIGNERS}"
        )
        self.run(f"asfetch-admin register {self.project}/{SIGNERS} --mirror mirror --key {names[0]}")
        for name in names:
            self.sign(self.project, name)
        self.run(f"asfetch-admin release {self.release} --mirror mirror --key {names[0]}")
        self.sign(self.release, names[0])

    def play(self) -> None:
        show("== 1. Three maintainers publish a release that needs two signatures. Alice signs it.")
        self.upload(_GENUINE)
        self.publish(["alice", "bob", "carol"], 2)
        _heading("2. One signature of two is not enough.")
        self.download(NotSignedError.exit_code)
        _heading("3. Bob signs, and the download goes through.")
        self.sign(self.release, "bob")
        self.download(0)
        _heading("4. An attacker swaps the file and its checksums on the download host.")
        self.upload(_FORGED)
        self.download(VerificationError.exit_code)
        _heading("5. The attacker takes the origin and the mirror too, swaps the keys, and signs the forgery.")
        (self.folder / "mirror").rename(self.folder / "honest-mirror")
        self.publish(["mallory"], 1)
        self.download(VerificationError.exit_code)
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
    with tempfile.TemporaryDirectory(prefix="asfetch-demo-") as name:
        folder = Path(name)
        with _static_server(folder / "origin") as origin, _static_server(folder / "mirror") as mirror:
            _Demo(folder, origin, mirror).play()
    return 0
