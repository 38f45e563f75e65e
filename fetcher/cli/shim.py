"""The way in for the `curl` and `wget` that `asfetch run` puts on a script's PATH."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import Path

from fetcher.cli import terminal
from fetcher.shims.handover import Handover


def main(arguments: list[str]) -> int:
    folder, name, *rest = arguments
    for stream in ("stdout", "stderr"):
        if getattr(sys, stream) is None:  # `2>&-` is an old way to ask for silence.
            setattr(sys, stream, os.fdopen(os.open(os.devnull, os.O_WRONLY), "w"))
    tool = import_module(f"fetcher.cli.{name}")
    return terminal.run(f"asfetch {name}", lambda: int(tool.main(rest, Handover.load(Path(folder)))))
