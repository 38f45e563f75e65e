"""What the curl and wget of one `asfetch run` did."""

from __future__ import annotations

from typing import Literal, NamedTuple

from fetcher.client.routing.replies import Served
from fetcher.errors import AsfetchError, FileTooLargeError, NotSignedError, RevokedError, UsageError, VerificationError
from fetcher.formats.locations import shown


class Entry(NamedTuple):
    kind: Literal["verified", "answered", "passed", "refused", "failed"]
    subject: str
    note: str
    verdict: int = 0
    level: str = ""
    error: AsfetchError | None = None


def verdict_of(error: AsfetchError | None) -> int:
    """4, 5 or 6 when asfetch judged the file, else 0. --max-filesize is the caller's limit, and no judgement."""
    if isinstance(error, NotSignedError | VerificationError | RevokedError):
        return 0 if isinstance(error, FileTooLargeError) else error.exit_code
    return 0


def is_refusal(error: AsfetchError) -> bool:
    """Whether asfetch said no, rather than the network or the disk."""
    return bool(verdict_of(error)) or isinstance(error, UsageError)


def failure_entry(subject: str, error: AsfetchError) -> Entry:
    return Entry("refused" if is_refusal(error) else "failed", subject, str(error), verdict_of(error), error=error)


def entry_for(url: str, served: Served) -> Entry:
    if served.kind == "passed":
        led = f"; led to {shown(served.answer.url)}" if served.answer.redirects else ""
        return Entry("passed", shown(url), f"not verified{led}")
    if served.kind == "answered":
        return Entry("answered", shown(url), served.note)
    if served.error:
        return failure_entry(shown(url), served.error)
    assert served.delivery
    level = served.delivery.result.level
    return Entry("verified", shown(url), f"{served.delivery.basis} [level: {level}]", level=level)
