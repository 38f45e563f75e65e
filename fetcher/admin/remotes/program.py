"""Running the `git` program, so that the user's own logins, proxies and SSH settings apply."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fetcher.admin.environment import for_programs
from fetcher.errors import LocalFileError, NetworkError, UsageError, local_io
from fetcher.formats.locations import shown
from fetcher.limits import KIB, LIMITS

Setting = tuple[str, str]

# Git sets these for its hooks and aliases. They would turn our commands on the user's own repository.
_OF_ANOTHER_REPOSITORY = re.compile(
    "GIT_(DIR|COMMON_DIR|WORK_TREE|IMPLICIT_WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES"
    "|QUARANTINE_PATH|NAMESPACE|PREFIX|GRAFT_FILE|SHALLOW_FILE|REPLACE_REF_BASE|CONFIG)"
)


class Result(NamedTuple):
    ok: bool
    output: str
    complaints: list[str]


def without_secrets(text: str) -> str:
    """With no login or query in any of its URLs."""
    return re.sub(r"\w+://\S*[^\s':]", lambda url: shown(url[0]), text)


def find_git() -> str:
    path = shutil.which("git")
    if path is None:
        raise UsageError("this needs the program git", "on Debian: apt-get install git")
    return path


def _environment(settings: Sequence[Setting]) -> dict[str, str]:
    """Settings may hold a token, so they stay off the command line, which every user of the machine can read."""
    variables = {name: value for name, value in for_programs().items() if not _OF_ANOTHER_REPOSITORY.fullmatch(name)}
    given = variables.get("GIT_CONFIG_COUNT", "")
    first = int(given) if given.isdecimal() else 0
    for number, (name, value) in enumerate(settings, first):
        variables.update({f"GIT_CONFIG_KEY_{number}": name, f"GIT_CONFIG_VALUE_{number}": value})
    # In English, since a missing branch shows only in git's words.
    return {**variables, "GIT_CONFIG_COUNT": str(first + len(settings)), "LANGUAGE": "en"}


class Git(NamedTuple):
    folder: Path
    settings: Sequence[Setting] = ()
    variables: Sequence[tuple[str, str]] = ()

    def attempt(self, *arguments: str, input: bytes = b"") -> Result:
        # Not a pipe: an ssh that stays behind to share its connection would keep that open.
        with local_io("run git"), tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                done = subprocess.run(
                    [find_git(), *arguments],
                    cwd=self.folder,
                    env={**_environment(self.settings), **dict(self.variables)},
                    input=input,
                    stdout=output,
                    stderr=errors,
                    timeout=LIMITS.metadata_time,
                )
            except subprocess.TimeoutExpired:
                late = f"git {arguments[0]} did not finish in {LIMITS.metadata_time:g} seconds"
                raise NetworkError(late, fault="timeout") from None
            output.seek(0)
            errors.seek(0)
            lines = (line.strip() for line in errors.read(8 * KIB).decode(errors="replace").splitlines())
            # Git's hints advise a pull or a forced push, and either would harm a mirror.
            complaints = [without_secrets(line) for line in lines if line and not line.startswith("hint:")]
            return Result(done.returncode == 0, os.fsdecode(output.read()).removesuffix("\n"), complaints)

    def run(self, *arguments: str, input: bytes = b"") -> str:
        result = self.attempt(*arguments, input=input)
        if not result.ok:
            raise LocalFileError(f"git {arguments[0]} failed in {self.folder}", details=result.complaints)
        return result.output

    def answer(self, *arguments: str) -> str | None:
        """For a question that git answers with no by failing."""
        result = self.attempt(*arguments)
        return result.output if result.ok else None
