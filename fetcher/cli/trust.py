"""`asfetch trust list|show|add|forget`"""

from __future__ import annotations

from fetcher.cli.describe import describe_signers
from fetcher.cli.flags import parse
from fetcher.cli.terminal import say, show, show_json
from fetcher.cli.usage import TRUST_FLAGS, command_help
from fetcher.client.files import load_anchor
from fetcher.errors import NotSignedError, UsageError, VerificationError, typed_by_user
from fetcher.evidence.trust_store import TrustStore
from fetcher.formats.locations import Location, parse_url
from fetcher.trust.chain import Chain, Memory, establish, forget_hint
from fetcher.trust.sources import Record
from fetcher.trust.transition import check_project

_ABOUT = """\
  list                          the projects that are remembered
  show PROJECT                  its anchor, keys and revocations
  add PROJECT FILE|sha256:HEX   trust this signers file from the first download on
  forget PROJECT                drop all that is remembered of it, revocations too"""


def _chain(record: Record) -> Chain | None:
    return establish(record.project, (), None, record.memory) if record.memory.anchor.file else None


def _print(record: Record, *, as_json: bool, full: bool) -> None:
    chain, anchor = _chain(record), record.memory.anchor.digest
    files, revocations = (chain.files, chain.revocations.proven) if chain else ((), ())
    if as_json:
        signers = [key.text for file in files[-1:] for key in file.signers.keys]
        revoked = [revocation.release.url for revocation in revocations]
        show_json({"project": record.project.url, "anchor": anchor, "signers": signers, "revoked": revoked})
        return
    show(f"{record.project}  {anchor}")
    if full and files:
        show(f"trusted signers files: {len(files)}; the newest is {files[-1].digest}")
        for line in describe_signers(files[-1]):
            show(line)
        for revocation in revocations:
            show(f"revoked: {revocation.release}: {revocation.reason}")


def _list(trusted: TrustStore, *, as_json: bool) -> None:
    def warn(problem: str) -> None:
        say(f"asfetch: warning: {problem}")

    for record in trusted.records(warn):
        try:
            _print(record, as_json=as_json, full=False)
        except VerificationError as error:
            warn(f"{record.project}: {error}")


def _add(trusted: TrustStore, project: Location, text: str) -> None:
    anchor = load_anchor(text)
    if anchor.file:
        check_project(anchor.file, project)
    with trusted.locked():
        record = trusted.load(project)
        if record is None:
            trusted.save(Record(project, Memory(anchor)))
        else:
            chain = _chain(record)
            if anchor.digest not in (record.memory.anchor.digest, *(f.digest for f in (chain.files if chain else ()))):
                raise VerificationError(f"{project} is remembered with another anchor", forget_hint(project))
            if anchor.digest == record.memory.anchor.digest:  # On the user's word now, whatever the origin says.
                trusted.save(record._replace(memory=record.memory._replace(provisional=False)))
    say(f"asfetch: {project} is anchored at {anchor.digest}")


def _remembered(trusted: TrustStore, place: Location) -> Location | None:
    """A release's or a file's URL stands for its project."""
    return next(filter(trusted.knows, (*place.ancestors(), place)), None)


def main(arguments: list[str]) -> int:
    invocation = parse(arguments, TRUST_FLAGS)
    trusted, as_json = TrustStore(), "json" in invocation.own
    words = [*invocation.operands, *filter(None, [invocation.own.get("anchor")])]
    with typed_by_user():
        place = parse_url(words[1]) if len(words) > 1 else None
    if "help" in invocation.own:
        print(command_help("trust", TRUST_FLAGS, _ABOUT))
    elif words == ["list"]:
        _list(trusted, as_json=as_json)
    elif place and words[0] == "add" and len(words) == 3:
        _add(trusted, place, words[2])
    elif place and words[0] == "show" and len(words) == 2:
        found = trusted.load(_remembered(trusted, place) or place)
        if found is None:
            raise NotSignedError(f"{place} is not remembered", "asfetch trust list shows what is")
        _print(found, as_json=as_json, full=True)
    elif place and words[0] == "forget" and len(words) == 2:
        if project := _remembered(trusted, place):
            trusted.forget(project)
        say(f"asfetch: forgot {project}" if project else f"asfetch: {place} was not remembered")
    else:
        raise UsageError("trust takes list, show PROJECT, add PROJECT FILE|sha256:HEX or forget PROJECT")
    return 0
