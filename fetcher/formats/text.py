"""Text as editors and shells save it."""

from __future__ import annotations

import codecs

from fetcher.errors import FormatError
from fetcher.limits import size_text

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def too_large(what: str, limit: int) -> FormatError:
    return FormatError(f"{what} is too large: over the size limit of {size_text(limit)}")


def check_size(data: bytes, what: str, limit: int) -> None:
    if len(data) > limit:
        raise too_large(what, limit)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # All our formats begin with ASCII, so a zero byte there is UTF-16 without its mark.
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"


def decode(data: bytes, what: str, errors: str = "strict") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, without the byte-order mark. A code page is never guessed."""
    encoding = _encoding(data)
    try:
        return data.decode(encoding, errors).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        hint = "its author has to save it as UTF-8"
        raise FormatError(f"{what} is not valid {encoding.upper()} (line {line})", hint) from None


def looks_like_html(start: bytes) -> bool:
    return start[:512].lstrip(codecs.BOM_UTF8 + b" \t\r\n").lower().startswith((b"<!doctype html", b"<html"))
