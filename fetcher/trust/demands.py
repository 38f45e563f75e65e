"""What has to be shown of a download. Every command and the library ask `decide`, and nothing else decides.

| When                                                             | Then                                            |
|------------------------------------------------------------------|-------------------------------------------------|
| `--hash`                                                         | that hash alone; nothing else is looked at      |
| A lock file has the address                                      | its hash; for a signed file, no revocation      |
| A remembered project revoked the release                         | refused, whatever else is asked                 |
| Any layer names keys, an identity, provenance or a hash          | each of them, with the next two rows            |
| The project is remembered, and not just a hash or minisign key   | `signed`                                        |
| Any layer has a pin or endorsers, or a project has a mirror key  | `signed`, under every pin and all endorsers     |
| None of those, and the project is remembered or signs            | `signed`                                        |
| None of those, the user allows it, and no look-up left a doubt   | `checksum`                                      |
| Anything else                                                    | refused                                         |
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from shlex import quote
from typing import TYPE_CHECKING, NamedTuple, TypeVar, get_args

from fetcher.errors import NetworkError, NotSignedError, UsageError, VerificationError, typed_by_user
from fetcher.formats import layout
from fetcher.formats.locations import Location, marked_project
from fetcher.trust.chain import establish, forget_hint
from fetcher.trust.fingerprints import Fingerprint
from fetcher.trust.projects import Facts, Found, check_not_nested, find_project, named_project
from fetcher.trust.rules import Configured, Demand, Hash, Hints, Level, Provenance, Published, Rules, Signed, respelt

if TYPE_CHECKING:
    from fetcher.formats.lock import Locked

T = TypeVar("T")


class Demands(NamedTuple):
    project: Location | None
    required: tuple[Demand, ...]
    """All of them must be met. Never empty; the strongest first."""
    hints: Hints = Hints()


class UnsignedProjectError(NotSignedError):
    """The project shows no sign of signing in our layout, and nothing else is asked for."""

    def __init__(self, project: Location, file: Location) -> None:
        super().__init__(
            f"{project} does not sign its releases for asfetch: it publishes no {layout.SIGNERS}",
            f"nothing was downloaded; to see which of these the release allows: asfetch inspect {quote(file.url)}",
            (
                "--signed-by KEY            an OpenPGP, SSH, signify or minisign signature (also --minisign-key)",
                "--certificate-identity ID  a Sigstore signature",
                "--provenance               a workflow run of the project's repository",
                "--hash sha256:HEX          a checksum that you got elsewhere",
                "--allow-unsigned           the checksums that the project publishes",
            ),
        )


class NoRepositoryError(UsageError):
    """Provenance is asked for, and nothing says whose."""


def _first(values: Iterable[T]) -> T | None:
    return next(filter(None, values), None)


def _needs_root(rules: Rules) -> bool:
    return rules.provenance or any(demand.level == "sigstore" for demand in rules.vouchers)


class _Layers:
    """The flags, the tables that apply from the innermost out, and the top of the configuration."""

    def __init__(
        self,
        files: Sequence[Location],
        asked: Rules,
        config: Configured,
        spelled: Location | None,
        locked: Location | None = None,
    ) -> None:
        self.asked, self.spelled, self._project = asked, spelled, asked.project or locked
        self.tables = [table for file in files for table in config.over(file)]
        named = filter(None, (*(rules.project for _, rules in reversed(self.tables)), self._project))
        self.named = list(dict.fromkeys(named))
        """The innermost table's project first, the flag's last."""
        self.tables += (table for place in self.named for table in config.over(place) if table not in self.tables)
        self.specific = (asked, *(rules for _, rules in reversed(self.tables)))
        self.all = (*self.specific, config.top)
        self.pins = tuple({rules.anchor.digest: rules.anchor for rules in self.all if rules.anchor}.values())
        self.mirrors = _first(rules.mirrors for rules in self.all) or ()
        self.mirror_key = _first(rules.mirror_key for rules in self.all)
        self.endorsers = tuple(dict.fromkeys(group for rules in self.all for group in rules.endorsers))
        # A flag cannot change whose certificates a configured demand accepts.
        demanding = [rules for rules in self.all[1:] if rules.vouchers or rules.provenance]
        self.trusted_root = _first(rules.hints.trusted_root for rules in (*demanding, *self.all))

    def _repository(self, rules: Rules) -> Location:
        # A flag cannot point the configuration's demand at another repository.
        configured = _first(layer.project for layer in self.specific[1:])
        repository = rules.project or configured or self.spelled or self._project
        if repository is None:
            hint = "name it with --project URL, or with `project` in the configuration's table"
            raise NoRepositoryError("--provenance needs a repository, and the address names none", hint)
        return repository

    def vouchers(self, typed: _Layers) -> Iterator[Demand]:
        """What is asked of the address as `typed` is asked of its repository, wherever a lock file leads."""
        if self.trusted_root != typed.trusted_root and any(map(_needs_root, typed.all)):
            raise NotSignedError(
                "the address leads to a project or release for which another trusted root is configured",
                "if that root is meant, ask for the address that it leads to; for a lock file, --project names it",
            )
        for rules in self.all:
            yield from rules.vouchers
            if rules.provenance:
                yield Provenance((typed if rules in typed.all else self)._repository(rules))
            yield from filter(None, [rules.hash])

    def signed(self, found: Found) -> Signed:
        return Signed(found.project, self.pins, self.mirrors, self.mirror_key, self.endorsers, found.by)

    def demands(self, project: Location | None, required: Iterable[Demand]) -> Demands:
        unique: list[Demand] = []
        unique += (demand for demand in required if demand not in unique)
        searching = [demand for demand in unique if demand.level not in ("signed", "hash")]
        if self.asked.hints.signatures and all(demand.level == "checksum" for demand in searching):
            raise UsageError("--signature goes with --signed-by, --certificate-identity or --provenance")
        hints = Hints(
            _first(rules.hints.checksums for rules in self.all) or (),
            _first(rules.hints.signatures for rules in self.all) or (),
            self.trusted_root,
            len(searching) > 1,
        )
        return Demands(project, tuple(sorted(unique, key=lambda d: get_args(Level).index(d.level))), hints)


def _remembered(
    release: Location, places: Sequence[Location], facts: Facts, *, below: bool = False
) -> dict[Location, Location]:
    """Each remembered project and its spelling here. Its revocations hold even when no mirror answers.

    With `below` they reach into sub-folders, since no mirror will be asked which release such a file is of.
    """
    found = {}
    for place in places:
        for project, memory in facts.remembered(place).items():
            found[project] = spelt = respelt(project, place) or project
            if memory.history.revocations:
                inside = spelt.contains(release)
                there = project.join(*release.parts[len(project.parts) :]) if inside else release
                revocations = establish(project, (), None, memory).revocations
                for folder in [*there.ancestors(), there] if below else [there]:
                    revocations.check(folder)
    return found


def check_not_revoked(file: Location, facts: Facts) -> None:
    """For a file about which no mirror will be asked."""
    _remembered(file.parent, [file.parent], facts, below=True)


def _project(
    release: Location, layers: _Layers, remembered: dict[Location, Location], config: Configured, facts: Facts
) -> Found:
    for project, spelt in remembered.items():
        if spelt not in remembered and not layers.pins:  # Else a respelling would make a stranger of it.
            raise VerificationError(
                f"{spelt} is remembered as {project}", f"spell it that way or, {forget_hint(project)}"
            )
    if layers.spelled and layers.spelled.contains(release) and not layers.named:  # before any request
        with typed_by_user():
            layout.check_release(layers.spelled, release)
    pinned = [rules.project or place for place, rules in layers.tables if rules.anchor]
    known = [*pinned, *(project for project, spelt in remembered.items() if project == spelt)]
    known.sort(key=lambda place: (place != release and not place.contains(release), len(place.parts)))
    suggested = [place for place, rules in layers.tables if rules.is_project]
    if layers.named:
        found = named_project(layers.named, known, release, facts, pinned=bool(layers.pins))
    else:
        found = find_project(release, known, suggested, layers.asked.anchor, layers.mirrors, facts)
    if found.project.contains(release):
        with typed_by_user():
            layout.check_release(found.project, release)
    check_not_nested(found, config, signs=bool(layers.pins) or found.by != "default", spelled=layers.spelled)
    return found


def _unsigned(file: Location, found: Found, layers: _Layers, facts: Facts, *, passed: bool) -> Demand:
    """For a project that is not pinned or remembered, and whose origin has no signers file."""
    signers_file = facts.release_signers(file.parent, layers.mirrors if found.project != file.parent else ())
    if isinstance(signers_file, NetworkError):
        raise signers_file
    if signers_file is not None:
        return layers.signed(found)
    if layers.endorsers or layers.mirror_key:
        raise NotSignedError(
            f"{found.project} does not sign its releases, so it cannot have the endorsements or snapshot required"
        )
    if not any(rules.allow_unsigned for rules in layers.all):
        raise UnsignedProjectError(found.project, file)
    if found.doubt and not passed:  # Every look-up for a signers file must have come back with a plain no.
        raise found.doubt
    return Published(any(rules.require_checksums_mirror for rules in layers.all))


def decide(
    files: Sequence[Location],
    asked: Rules,
    config: Configured,
    facts: Facts,
    *,
    passed: bool = False,
    locked: Location | None = None,
) -> Demands:
    """`files` are the download's addresses: as typed, and where `latest` led. A local file may have none.

    A `passed` address would go through unchecked, so a doubt is no reason to leave its checksum unread.
    `locked` is the project that a lock file names.
    """
    if asked.hash:
        return Demands(None, (asked.hash,))
    release = files[-1].parent if files else None
    layers = _Layers(files, asked, config, release and facts.spelled(release), locked)
    typed = _Layers(files[:1], asked, config, facts.spelled(files[0].parent) if files else None)
    others = list(layers.vouchers(typed))
    alone = bool(others) and not (layers.pins or layers.endorsers or any(rules.mirror_key for rules in layers.specific))
    remembered = _remembered(release, [release, *layers.named], facts, below=alone) if release else {}
    # Exact bytes need no more, and --minisign-key has always stood alone.
    if alone and (not remembered or all(demand.level in ("hash", "minisign") for demand in others)):
        repository = _first(demand.repository for demand in others if isinstance(demand, Provenance))
        return layers.demands(repository or _first(layers.named) or layers.spelled, others)
    if release is None:
        raise UsageError("verify needs --url URL, the address that the file was released at")
    found = _project(release, layers, remembered, config, facts)
    if layers.pins or found.by != "default":
        return layers.demands(found.project, [layers.signed(found), *others])
    demand = _unsigned(files[-1], found, layers, facts, passed=passed)
    return layers.demands(None if isinstance(demand, Published) else found.project, [demand, *others])


def is_demanded(file: Location, asked: Rules, config: Configured, facts: Facts) -> bool:
    """Whether the user asks for evidence of this address, which a lock file then neither replaces nor goes without."""
    is_release = is_release_file(file)
    # A run's flags are for its release files. On a forge, a project's pin is for its releases.
    layers = [asked, config.top] if is_release or not asked.for_script else []
    layers += (rules for _, rules in config.over(file) if is_release or not facts.spelled(file.parent))
    layers += [rules for layer in layers if layer.project for _, rules in config.over(layer.project)]
    asks = (r.anchor or r.endorsers or r.mirror_key or r.vouchers or r.provenance for r in layers)
    return any(asks) or bool(demanding_tables(file, config))


def decide_locked(files: Sequence[Location], entry: Locked, asked: Rules, config: Configured, facts: Facts) -> Demands:
    """For a file that a lock file has. The last of `files` is its own address, and the others have led to it."""
    for file in files[:-1]:
        check_not_revoked(file, facts)
    exact = Hash(Fingerprint({"sha256": entry.sha256 or ""}, entry.size), whose="the lock file")
    if not (entry.project or any(is_demanded(file, asked, config, facts) for file in files)):
        check_not_revoked(files[-1], facts)
        return Demands(None, (exact,))
    if entry.project and asked.project not in (None, entry.project):
        raise NotSignedError(f"the lock file has this as a file of {entry.project}, not of {asked.project}")
    demands = decide(files, asked._replace(allow_unsigned=False), config, facts, locked=entry.project)
    if not entry.project:
        return demands._replace(required=(*demands.required, exact))
    if demands.required[0].level == "checksum":
        raise NotSignedError(f"{entry.project} no longer shows its signers file, so no revocation can be seen")
    required = [
        one._replace(standing=entry.release) if isinstance(one, Signed) and not (one.pins or one.endorsers) else one
        for one in demands.required
    ]
    if not any(isinstance(one, Signed) for one in required):
        mirrors = _Layers([*files, entry.project], asked, config, None).mirrors
        required.append(Signed(entry.project, mirrors=mirrors, found_by="origin", standing=entry.release))
    return demands._replace(required=(exact, *required))


def is_release_file(file: Location) -> bool:
    """Whether the address alone says so, in any letter case."""
    return marked_project(file.parent._replace(parts=tuple(map(str.lower, file.parent.parts)))) is not None


def demanding_tables(file: Location, config: Configured) -> list[Location]:
    """The configured prefixes that ask for keys, an identity, provenance or a hash of this address."""
    return [place for place, rules in config.over(file) if rules.vouchers or rules.provenance or rules.hash]


def is_guarded(file: Location, asked: Rules, config: Configured, facts: Facts) -> bool:
    """Whether something is demanded of this very address, so that `run --pass` has no say over it."""
    release = file.parent
    layers = _Layers([file], asked, config, facts.spelled(release))
    remembered = _remembered(release, [release], facts)
    # What is asked of any address is asked of release files, and cannot be of look-ups.
    asking = layers.all if is_release_file(file) else ()
    if demanding_tables(file, config) or any(rules.vouchers or rules.provenance for rules in asking):
        return True
    # Only folders inside a project are releases.
    if any(rules.is_project and place.contains(release) for place, rules in layers.tables):
        return True
    layers = _Layers([file], asked._replace(project=None), config, layers.spelled)  # The flag claims no address.
    found = _project(release, layers, remembered, config, facts)
    return found.by != "default" and found.project.contains(release)
