"""A script for the interpreter that uv installs into: prints its markers, wheel tags and packages as JSON."""

from __future__ import annotations

import json
import sys
from importlib import metadata, util


def main(packaging_file: str) -> None:
    # Our copy of `packaging` alone is loaded: its neighbours must not look installed.
    spec = util.spec_from_file_location("packaging", packaging_file)
    assert spec and spec.loader
    sys.modules["packaging"] = util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["packaging"])
    from packaging.markers import default_environment
    from packaging.tags import sys_tags

    installed = [(d.metadata["Name"], d.version, d.requires or []) for d in metadata.distributions()]
    json.dump(
        {"environment": default_environment(), "tags": list(map(str, sys_tags())), "installed": installed}, sys.stdout
    )


if __name__ == "__main__":
    main(sys.argv[1])
