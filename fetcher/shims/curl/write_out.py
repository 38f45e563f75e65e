"""curl's --write-out."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from fetcher.errors import UsageError, printable
from fetcher.formats.locations import redacted
from fetcher.limits import LIMITS

if TYPE_CHECKING:
    from fetcher.shims.command import Outcome

_TOKEN = re.compile(r"%\{([^}]*)\}|%header\{([^}]*)\}|(%%|\\[nrt]|.)", re.DOTALL)
_ESCAPES = {"%%": "%", r"\n": "\n", r"\r": "\r", r"\t": "\t"}
_STREAMS = ("stdout", "stderr")


def _header(outcome: Outcome, wanted: str) -> str:
    return next((value for name, value in outcome.answer.headers if name.lower() == wanted.lower()), "")


_VARIABLES: dict[str, Callable[[Outcome], object]] = {
    "http_code": lambda outcome: f"{outcome.answer.status:03}",
    "response_code": lambda outcome: f"{outcome.answer.status:03}",
    "url": lambda outcome: redacted(outcome.job.url),
    "url_effective": lambda outcome: outcome.answer.url or redacted(outcome.job.url),
    "scheme": lambda outcome: urlsplit(outcome.answer.url).scheme.upper(),
    "redirect_url": lambda outcome: outcome.answer.unfollowed,
    "content_type": lambda outcome: _header(outcome, "content-type"),
    "filename_effective": lambda outcome: outcome.job.destination if isinstance(outcome.job.destination, str) else "",
    "size_download": lambda outcome: outcome.answer.size,
    "speed_download": lambda outcome: int(outcome.answer.size / max(outcome.seconds, 1e-6)),
    "time_total": lambda outcome: f"{outcome.seconds:.6f}",
    "errormsg": lambda outcome: outcome.error or "",
}


def checked_format(text: str) -> str:
    if text.startswith("@"):
        raise UsageError("-w @FILE is not supported", "give the format itself")
    known = (*_VARIABLES, "exitcode", "onerror", *_STREAMS)
    for match in _TOKEN.finditer(text):
        if match[1] is not None and match[1] not in known:
            raise UsageError(f"-w {match[0]} is not supported", f"these are: {', '.join(known)}")
    return text


def render(text: str, outcome: Outcome, exit_code: int) -> Iterator[tuple[str, str]]:
    """Pieces of text, each with the name of its stream."""
    stream = "stdout"
    for variable, header, literal in (match.groups() for match in _TOKEN.finditer(text)):
        if literal is not None:
            yield stream, _ESCAPES.get(literal, literal)
        elif header is not None:
            yield stream, printable(_header(outcome, header), LIMITS.document)
        elif variable in _STREAMS:
            stream = variable
        elif variable == "exitcode":
            yield stream, str(exit_code)
        elif variable != "onerror":
            yield stream, printable(str(_VARIABLES[variable](outcome)), LIMITS.document)
        elif not exit_code:
            return
