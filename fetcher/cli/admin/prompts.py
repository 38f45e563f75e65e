"""Asking the user: for a password, a yes, or a line of text."""

from __future__ import annotations

import os
import sys
import warnings
from getpass import GetPassWarning, getpass

from fetcher.admin.environment import PASSWORD
from fetcher.errors import UsageError, printable


def has_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def ask(question: str) -> str:
    sys.stdout.flush()
    sys.stderr.write(f"{printable(question)} ")
    sys.stderr.flush()
    return sys.stdin.readline().strip() if sys.stdin else ""


def confirm(question: str, *, yes: bool) -> None:
    if not yes and ask(f"{question} [y/N]").lower() not in ("y", "yes"):
        raise UsageError("not confirmed: nothing was signed", "" if has_terminal() else "--yes confirms without asking")


def ask_password(prompt: str, hint: str = "set ASFETCH_PASSWORD") -> str:
    if password := os.environ.get(PASSWORD):
        return password
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GetPassWarning)
            return getpass(printable(prompt))
    except EOFError:
        raise UsageError("a password is needed, and there is no terminal to ask on", hint) from None


def new_password(what: str = "the new key") -> str:
    password = ask_password(f"Password for {what}: ", "set ASFETCH_PASSWORD, or add --no-password")
    if not password:
        raise UsageError("the password is empty", "--no-password makes a key without one")
    if password != ask_password("The same again: "):
        raise UsageError("the passwords differ")
    return password
