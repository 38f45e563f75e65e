"""What `asfetch run` says at its end."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence

from fetcher.cli.flags import spelt_out
from fetcher.cli.terminal import say
from fetcher.cli.usage import RUN_FLAGS
from fetcher.client.lock import NotLockedError
from fetcher.errors import NoEvidenceError, NoSignatureError, NotSignedError
from fetcher.formats.address import Address
from fetcher.formats.locations import redacted
from fetcher.formats.lock import has_secret, lock_key
from fetcher.shims.run.ledger import Entry
from fetcher.trust.demands import UnsignedProjectError, is_release_file

_SECRET = {"--header", "--user", "--proxy-user", "--cookie", "--oauth2-bearer"}


def summarise(entries: Sequence[Entry], *, quiet: bool, own: int) -> None:
    """The first `own` entries are the script's own."""
    kinds: list[str] = [entry.kind for entry in entries]
    if not quiet or any(entry.kind == "refused" or entry.level == "checksum" for entry in entries):
        counted = ("verified", "passed", "refused", *(kind for kind in ("answered", "failed") if kind in kinds))
        say("asfetch run: " + ", ".join(f"{kinds.count(kind)} {kind}" for kind in counted))
        for entry in entries:
            say(f"  {entry.kind:8} {entry.subject}: {entry.note}")
    if "verified" not in kinds[own:] and "refused" not in kinds:
        but = " but the script itself" if "verified" in kinds else ""
        unseen = "" if "passed" in kinds[own:] else "; what it fetches without curl or wget is not seen"
        say(f"asfetch run: WARNING: nothing{but} was verified{unseen}")


def _without_secrets(options: Sequence[str]) -> Iterator[str]:
    for name, flag, value in spelt_out(options, RUN_FLAGS):
        yield name
        if flag.value:
            yield "HIDDEN" if _SECRET.intersection(flag.spellings) else redacted(value)


def _is_release_file(url: str) -> bool:
    address = Address(url)
    return address.names_file and is_release_file(address.file)


def remedy(
    entries: Sequence[Entry], *, options: Sequence[str], operands: Sequence[str], lock: str | None, passable: bool
) -> str:
    """The command that gets past what was refused as not signed, where one can. `lock` is the configuration's."""
    refused = [entry for entry in entries if entry.verdict == NotSignedError.exit_code]
    words = list(_without_secrets(options))
    errors = [entry.error for entry in refused]
    unsigned = all(isinstance(error, NoEvidenceError | UnsignedProjectError) for error in errors)
    files = [entry for entry in refused if unsigned and _is_release_file(entry.subject)]
    if any(isinstance(error, NotLockedError) for error in errors):
        why, words = "to add it to the lock file", ["--record" if word == "--lock" else word for word in words]
        words[:0] = ("--record", lock) if lock and "--record" not in words else ()
    elif not unsigned or any(word.startswith("--record") for word in words):
        return ""
    elif "--allow-unsigned" not in words and any(not isinstance(e.error, UnsignedProjectError) for e in files):
        return ""  # A project that signs has not signed that release, and no flag lets it through.
    elif not passable and "--project" in words and not any(isinstance(e, UnsignedProjectError) for e in errors):
        return ""  # The script of a project that signs is not run unverified on a hint's advice.
    elif passable and not files and any(entry.kind == "verified" for entry in entries):
        why = "if that is only a look-up, to let it through unverified"
        words[:0] = (word for url in dict.fromkeys(entry.subject for entry in refused) for word in ("--pass", url))
    elif any(isinstance(error, NoSignatureError) for error in errors):
        return "--pass lets a look-up through" if passable and not files else ""
    else:
        why = "to pin all that is served today, for --lock from then on"
        why = f"--pass lets a look-up through; {why}" if passable else why
        why = why if "--project" in words else f"if the project signs, name it with --project URL; {why}"
        words[:0] = ("--record", "asfetch.lock")
    script = operands[0]
    if "://" in script and (has_secret(script, ()) or redacted(script) != script):
        script = lock_key(script)
    return f"{why}: {shlex.join(('asfetch', 'run', *words, script, *operands[1:]))}"
