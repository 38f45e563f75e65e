"""What asfetch asks of an installer, and how it runs one."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fetcher.errors import AsfetchError, UsageError, local_io
from fetcher.shims.pip.archives import Metadata
from fetcher.shims.pip.lines import checked, option_line
from fetcher.shims.pip.options import Options
from fetcher.shims.run import exit_status

_FORCE_COLOUR = ("FORCE_COLOR", "CLICOLOR_FORCE", "TTY_COMPATIBLE")


class ToolError(AsfetchError):
    """The installer failed. Its words and exit code are passed on."""

    def __init__(self, program: str, code: int, output: str) -> None:
        super().__init__(f"{program} failed:", details=[line for line in output.splitlines() if line.strip()][-60:])
        self.exit_code = exit_status(code)
        # pip's words, then uv's. These choose among ways to fail, and let nothing through.
        self.found_nothing = "No matching distribution" in output or "No solution found" in output
        self.wrong_hash = "DO NOT MATCH THE HASHES" in output or "Hash mismatch" in output
        self.unreachable = "Retrying (" in output or "Could not fetch URL" in output


class Interpreter(NamedTuple):
    environment: Mapping[str, str]
    """The values of markers."""
    installed: Mapping[str, Metadata]


class Tool(ABC):
    """No method lets the installer follow a dependency."""

    program: str
    finds_subdirectories = True
    """Whether it heeds #subdirectory= on a local archive."""

    def __init__(self, command: str, options: Options, folder: Path) -> None:
        path = shutil.which(self.program)
        if path is None:
            raise UsageError(f"there is no {self.program} on PATH", "activate the environment to install into")
        self.command, self.options, self._folder, self._path = command, options, folder, path
        self.env = dict(os.environ)
        self.configured = Options()
        """What the installer's own configuration and variables add."""
        self.file_options = Options()
        self.offline_builds = True
        """Whether builds must make do with what is installed."""

    @property
    def effective(self) -> Options:
        return Options((*self.configured, *self.options, *self.file_options))

    @property
    def isolates_builds(self) -> bool:
        return not self.offline_builds and not self.effective.has("no-build-isolation")

    @abstractmethod
    def interpreter(self) -> Interpreter:
        """Describe the Python that packages are for."""

    @abstractmethod
    def find_wheel(self, line: str) -> str:
        """The URL of the wheel that the indexes offer. No code of any package runs."""

    @abstractmethod
    def describe(self, lines: Sequence[str], barred: Collection[str]) -> list[Metadata]:
        """The packages' metadata. This builds them if need be, with no build dependency named in `barred`."""

    @abstractmethod
    def finish(self, lines: Sequence[str], barred: Collection[str]) -> int:
        """Install or download exactly these, on the user's terminal."""

    def _scratch(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    def _write(self, lines: Iterable[str]) -> Path:
        path = self._scratch() / "requirements.txt"
        # Without the mark, an older pip reads the file in the locale's encoding.
        text = "".join(f"{checked(line)}\n" for line in lines)
        path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
        return path

    def _listing(self, lines: Iterable[str], *, builds: bool = True) -> str:
        """Options from files stay in a file: an index's password does not belong in the process list."""
        options = [option for option in self.file_options if builds or option.role == "index"]
        return str(self._write((*map(option_line, options), *lines)))

    def _bar(self, names: Collection[str]) -> Path:
        """Constraints that no version meets."""
        return self._write(f"{name}<0,>0" for name in names)

    def _ask(self, arguments: Sequence[str], env: Mapping[str, str] | None = None, program: str = "") -> str:
        plain = {name: value for name, value in self.env.items() if name not in _FORCE_COLOUR}
        with local_io(f"run {program or self._path}"):
            done = subprocess.run(
                [program or self._path, *arguments],
                env={**plain, "PYTHONIOENCODING": "utf-8", **(env or {})},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
            )
        if done.returncode:
            raise ToolError(program or self.program, done.returncode, done.stdout + done.stderr)
        return done.stdout

    def _hand_over(self, arguments: Sequence[str], env: Mapping[str, str] | None = None) -> int:
        with local_io(f"run {self._path}"):
            process = subprocess.Popen([self._path, *arguments], env={**self.env, **(env or {})})
        try:
            return exit_status(process.wait())
        finally:
            # The verified files are about to be removed, so the installer must not outlive us.
            process.terminate()
            process.wait()
