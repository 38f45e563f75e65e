"""The way in for the `curl` and `wget` that `asfetch run` puts on a script's PATH."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from fetcher.cli import terminal
from fetcher.shims.handover import Handover


def main(arguments: list[str]) -> int:
    folder, name, *rest = arguments
    tool = import_module(f"fetcher.cli.{name}")
    return terminal.run_as_process(f"asfetch {name}", lambda: int(tool.main(rest, Handover.load(Path(folder)))))
