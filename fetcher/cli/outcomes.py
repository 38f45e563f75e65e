"""How the end of a download is told: a line for people, or JSON."""

from __future__ import annotations

from collections.abc import Iterable

from fetcher.cli import terminal
from fetcher.cli.flags import Invocation
from fetcher.cli.progress import Console
from fetcher.client.download import Delivery
from fetcher.errors import AsfetchError, NotSignedError, printable
from fetcher.formats.locations import shown

# When several downloads fail, the gravest failure is the exit code: revoked, wrong, unsigned, ...
_GRAVITY = (6, 5, 4, 7, 3, 2, 1, 0)


def gravest(codes: Iterable[int]) -> int:
    return min(codes, key=_GRAVITY.index, default=0)


def console_for(invocation: Invocation) -> Console:
    own = invocation.own
    return Console(
        quiet=own.get("quiet", False),
        verbose=own.get("verbose", False),
        bar=own.get("bar"),
        stream=invocation.process.stderr,
    )


def tell_success(delivery: Delivery, console: Console, *, summarised: bool = False) -> None:
    """--allow-unsigned leaves the level open, so -q does not hide the weaker one, unless a summary follows."""
    result = delivery.result
    level = "" if result.level == "signed" else f" [level: {result.level}]"
    say = console.insist if result.level in ("checksum", "unverified") and not summarised else console.notice
    say(f"{result.path or shown(result.url)}: {delivery.basis}{level}")


def failure_json(url: str, error: AsfetchError) -> dict[str, object]:
    return {"url": shown(url), "error": str(error), "exit_code": error.exit_code}


def refuse_all(operands: Iterable[str], error: AsfetchError, *, as_json: bool) -> int:
    """For a mistake in the command itself. Returns the exit code."""
    terminal.report("asfetch", error)
    if as_json:
        # The value of an unknown flag reads as an operand, and may be a secret.
        for url in [word for word in operands if "://" in word] or [""]:
            terminal.show_json(failure_json(url, error))
    return error.exit_code


def tell(url: str, outcome: Delivery | AsfetchError, console: Console, *, as_json: bool) -> int:
    """Returns the exit code."""
    console.finished(url)
    if isinstance(outcome, AsfetchError):
        if isinstance(outcome, NotSignedError):
            from fetcher.cli.suggestions import page_hint

            outcome.hint = printable(page_hint(url)) or outcome.hint
        terminal.report("asfetch", outcome)
        if as_json:
            terminal.show_json(failure_json(url, outcome))
        return outcome.exit_code
    tell_success(outcome, console)
    if as_json:
        terminal.show_json({**vars(outcome.result), "path": outcome.result.path and str(outcome.result.path)})
    return 0
