"""Command lines as curl and wget read them, driven by a table of flags."""

from __future__ import annotations

import math
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple, TextIO

from fetcher.client.caller import OURSELVES, Caller
from fetcher.errors import UsageError


class Process(NamedTuple):
    """Whose command line it is: ours, or that of a script's curl."""

    caller: Caller
    stdin: IO[bytes] | None
    stdout: TextIO
    stderr: TextIO
    variables: Mapping[str, str]
    stop: threading.Event

    @classmethod
    def this(cls) -> Process:
        return cls(OURSELVES, getattr(sys.stdin, "buffer", None), sys.stdout, sys.stderr, os.environ, threading.Event())


class Invocation:
    """What a command line asked for."""

    def __init__(self) -> None:
        self.process = Process.this()
        self.operands: list[str] = []
        self.policy: dict[str, Any] = {}
        """Arguments for `make_rules`."""
        self.network: dict[str, Any] = {}
        """Fields of `Settings`."""
        self.own: dict[str, Any] = {}
        """What only the command itself reads."""
        self.reports_mistake = False
        """Set by a flag whose command tells a usage error in its own way, and so must look at `mistake`."""
        self.mistake: UsageError | None = None


Apply = Callable[[Invocation, str], None]


class Flag(NamedTuple):
    names: str
    """Every spelling, then the value's name if it takes one: `-o --output FILE`."""
    help: str
    """Empty for a flag that is accepted but not advertised."""
    apply: Apply
    accepted: bool = True

    @property
    def spellings(self) -> list[str]:
        return [word for word in self.names.split() if word.startswith("-")]

    @property
    def value(self) -> str:
        last = self.names.split()[-1]
        return "" if last.startswith("-") else last


def store(key: str, convert: Callable[[str], object] = str, *, repeat: bool = False) -> Apply:
    """Keep the flag's value under a key such as `network.proxy`."""
    section, _, name = key.partition(".")

    def apply(invocation: Invocation, value: str) -> None:
        values: dict[str, Any] = getattr(invocation, section)
        values[name] = (*values.get(name, ()), convert(value)) if repeat else convert(value)

    return apply


def switch(key: str, value: object = True) -> Apply:
    return store(key, lambda _: value)


def ignored(names: str, help: str = "") -> Flag:
    """A flag that asks for what always happens, or for nothing that matters."""
    return Flag(names, help, lambda invocation, value: None)


def refused(names: str, why: str) -> Flag:
    def apply(invocation: Invocation, value: str) -> None:
        raise UsageError(f"{'/'.join(flag.spellings)} is not supported: {why}")

    flag = Flag(names, "", apply, accepted=False)
    return flag


def count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError("a whole number")
    return int(text)


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1e8:
        raise ValueError("a number of seconds")
    return value


def size(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,18})([kmgt]?)b?", text.lower())
    if not match:
        raise ValueError("a size such as 500, 64K, 10M or 2G")
    return int(match[1]) << 10 * " kmgt".index(match[2] or " ")


def _lookup(table: dict[str, Flag], name: str) -> Flag:
    # No abbreviations: a slip of the finger must not spell --allow-unsigned.
    if name in table:
        return table[name]
    from difflib import get_close_matches

    close = get_close_matches(name, [known for known, flag in table.items() if flag.help], 1, 0.75)
    raise UsageError(f"unknown or unsupported option {name}", f"did you mean {close[0]}?" if close else "see --help")


def _take(word: str, rest: Iterator[str], table: dict[str, Flag]) -> Iterator[tuple[str, Flag, str]]:
    """The flags of one word, such as `--output=F` or `-fsSLo`, each with its value."""
    while word:
        attached: str | None
        if word.startswith("--"):
            name, equals, attached = word.partition("=")
            attached = attached if equals else None
        else:
            name, attached = word[:2], word[2:] or None
        flag, word = _lookup(table, name), ""
        if flag.value:
            value = next(rest, None) if attached is None else attached
            if value is None:
                raise UsageError(f"{name} needs a value: {flag.value}")
            yield name, flag, value
            return
        yield name, flag, ""
        if attached is not None and (name.startswith("--") or attached.startswith("-")):
            raise UsageError(f"{name} takes no value")
        word = f"-{attached}" if attached else ""


def _apply(word: str, rest: Iterator[str], table: dict[str, Flag], invocation: Invocation) -> None:
    for name, flag, value in _take(word, rest, table):
        try:
            flag.apply(invocation, value)
        except ValueError as error:
            raise UsageError(f"{name} takes {error}, not {value!r}") from None


def parse(arguments: Sequence[str], flags: Iterable[Flag], *, stop_at_operand: bool = False) -> Invocation:
    """Later flags of the table override earlier ones. `stop_at_operand` leaves the rest for another program."""
    table = {name: flag for flag in flags for name in flag.spellings}
    invocation, rest = Invocation(), iter(arguments)
    for word in rest:
        if word == "--":
            invocation.operands += rest
        elif word == "-" or not word.startswith("-"):
            invocation.operands += (word, *(rest if stop_at_operand else ()))
        else:
            try:
                _apply(word, rest, table, invocation)
            except UsageError as error:
                invocation.mistake = invocation.mistake or error
    if invocation.mistake and not (invocation.reports_mistake and invocation.operands):
        raise invocation.mistake
    return invocation


def spelt_out(options: Sequence[str], flags: Iterable[Flag]) -> Iterator[tuple[str, Flag, str]]:
    """Each flag of options that have been parsed, with its name and value."""
    table, rest = {name: flag for flag in flags for name in flag.spellings}, iter(options)
    for word in rest:
        yield from () if word == "--" else _take(word, rest, table)


def describe(flags: Iterable[Flag]) -> str:
    """The lines of --help."""
    rows = ((f"{', '.join(flag.spellings)} {flag.value}", flag.help) for flag in flags if flag.help)
    return "\n".join(f"  {names:32} {text}" for names, text in rows)


def describe_all(flags: Sequence[Flag]) -> str:
    """The same, and every other flag that is accepted: scripts search --help before they use one."""
    from textwrap import fill

    others = " ".join(name for flag in flags if flag.accepted and not flag.help for name in flag.spellings)
    listed = fill(others, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    return f"options:\n{describe(flags)}\n\nalso accepted:\n{listed}"
