"""An index's login from the user's keyring, found as pip finds it."""

from __future__ import annotations

import subprocess

# `python -c` would import from the current folder first.
_LOOK_UP = """
import sys
sys.path[:] = filter(None, sys.path)
import keyring
service, user = sys.stdin.read().split("\\n")
found = keyring.get_credential(service, user or None)
print(found.username, found.password, sep="\\n")
"""


def _output(*command: str, given: str = "") -> str:
    try:
        done = subprocess.run(command, input=given, capture_output=True, text=True)
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.rstrip("\r\n")


def keyring_login(python: str, provider: str, service: str, user: str) -> tuple[str, str] | None:
    """From the module in the installer's Python, else from the program, which needs a user name."""
    if provider != "subprocess" and (found := _output(python, "-c", _LOOK_UP, given=f"{service}\n{user}")):
        name, _, password = found.partition("\n")
        return name, password
    if provider != "import" and user and (password := _output("keyring", "get", "--", service, user)):
        return user, password
    return None
