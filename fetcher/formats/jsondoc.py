"""JSON that means one thing to every reader, and typed access to its fields."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, NoReturn, TypeVar

from fetcher.errors import FormatError
from fetcher.formats.text import check_size, decode, looks_like_html
from fetcher.limits import LIMITS

T = TypeVar("T")
Json = dict[str, Any]

_TOKEN = re.compile(r'"[^"]*"?|[\[\]{},]')
_STRING_OR_TRAILING_COMMA = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*"?)|,(?=\s*[\]}])', re.DOTALL)
_KINDS = {str: "text", int: "an integer", list: "a list", dict: "an object", bool: "true or false"}


def _check_shape(text: str, what: str) -> None:
    """Bound the parser's stack and memory before it runs."""
    depth = 0
    for count, token in enumerate(_TOKEN.finditer(text.replace("\\\\", "").replace('\\"', ""))):
        first = token[0][0]
        depth += (first in "[{") - (first in "]}")
        if depth > LIMITS.json_nesting:
            raise FormatError(f"{what} is nested too deep: over the JSON nesting limit of {LIMITS.json_nesting}")
        if count > LIMITS.json_values:
            raise FormatError(f"{what} is over the limit of {LIMITS.json_values} JSON values")


def load(data: bytes, what: str, limit: int, *, trailing_commas: bool = False) -> Any:
    check_size(data, what, limit)
    if looks_like_html(data):
        raise FormatError(f"{what} is an HTML page, not JSON")
    text = decode(data, what)
    if not text:
        raise FormatError(f"{what} is empty")
    _check_shape(text, what)
    if trailing_commas:
        text = _STRING_OR_TRAILING_COMMA.sub(lambda match: match[1] or " ", text)

    def unique(pairs: list[tuple[str, Any]]) -> Json:
        # Parsers disagree on which repeat wins, so a signer and a client could read different files.
        found: Json = {}
        for name, value in pairs:
            if name in found:
                raise FormatError(f"{what} has a duplicate: the JSON key {name!r} is repeated")
            found[name] = value
        return found

    def constant(name: str) -> NoReturn:
        raise ValueError(f"{name} is not a JSON value")

    try:
        return json.loads(text, object_pairs_hook=unique, parse_constant=constant)
    except ValueError as error:
        raise FormatError(f"{what} is not valid JSON: {error}") from None


def dump(value: object) -> bytes:
    return (json.dumps(value, indent=2) + "\n").encode()


def from_base64(text: str, what: str) -> bytes:
    """Decode standard base64, padded or not."""
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        raise FormatError(f"{what} is not valid base64") from None


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def expect(value: object, kind: type[T], what: str) -> T:
    # Not isinstance: True would pass for an integer.
    if type(value) is not kind:
        raise FormatError(f"{what} must be {_KINDS[kind]}")
    return value


class Fields:
    """An object whose errors say where in the document they are."""

    def __init__(self, value: object, where: str) -> None:
        self.values: Json = expect(value, dict, where)
        self.where = where

    @classmethod
    def load(cls, data: bytes, what: str, limit: int, *, trailing_commas: bool = False) -> Fields:
        return cls(load(data, what, limit, trailing_commas=trailing_commas), what)

    def at(self, name: str) -> str:
        return f"{self.where}: {name}"

    def only(self, known: Collection[str]) -> None:
        """Refuse unknown fields, so that a misspelt restriction is not silently dropped."""
        for name in self.values:
            if name not in known and not name.startswith("x-"):
                raise FormatError(f"{self.where} has an unknown field {name!r}", f"known: {', '.join(known)}")

    def optional(self, name: str, kind: type[T]) -> T | None:
        value = self.values.get(name)
        return None if value is None else expect(value, kind, self.at(name))

    def required(self, name: str, kind: type[T]) -> T:
        if name not in self.values:
            raise FormatError(f"{self.where} lacks the field {name!r}")
        return expect(self.values[name], kind, self.at(name))

    def child(self, name: str) -> Fields:
        return Fields(self.required(name, dict), self.at(name))

    def children(self, name: str, *, required: bool = False) -> list[Fields]:
        return list(self.each_child(name, required=required))

    def each_child(self, name: str, *, required: bool = False) -> Iterator[Fields]:
        """One at a time, for lists that may hold millions: the first bad one ends the work."""
        items = self.required(name, list) if required else self.optional(name, list) or []
        return (Fields(item, f"{self.at(name)}[{n}]") for n, item in enumerate(items))

    def strings(self, name: str) -> tuple[str, ...]:
        return tuple(expect(item, str, f"each of {self.at(name)}") for item in self.optional(name, list) or [])
