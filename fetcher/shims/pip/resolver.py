"""Choosing one package for each name. The installer picks versions, and this follows their dependencies."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from fetcher.errors import AsfetchError, NotSignedError, VerificationError
from fetcher.shims.pip.gate import Gate
from fetcher.shims.pip.graph import Wants, direct_of, reasons, specifier_of, walk
from fetcher.shims.pip.inputs import Inputs
from fetcher.shims.pip.lines import index_line
from fetcher.shims.pip.options import Options
from fetcher.shims.pip.requirements import Wanted
from fetcher.shims.pip.supply import Package, Supply, refused
from fetcher.shims.pip.tool import Interpreter, ToolError

_RETRIES = 100

Chosen = dict[str, Package]
Excluded = frozenset[tuple[str, str]]


class _DeadEndError(Exception):
    def __init__(self, wants: Sequence[Wanted], error: AsfetchError) -> None:
        self.wants, self.error = wants, error


class Resolver:
    def __init__(self, supply: Supply, gate: Gate, interpreter: Interpreter, options: Options, command: str) -> None:
        self._supply, self._gate, self._options, self._environment = supply, gate, options, interpreter.environment
        afresh = command == "download" or options.has("target", "ignore-installed", "force-reinstall", "reinstall")
        forced = _names(options.values("reinstall-package"))
        self._installed = {
            name: found for name, found in interpreter.installed.items() if not (afresh or name in forced)
        }
        self._roots: list[Wanted] = []
        self._constraints: list[Wanted] = []
        self._retries = 0

    def resolve(self, inputs: Inputs) -> list[tuple[Package, list[Wanted]]]:
        roots = [wanted for wanted in inputs.requirements if wanted.applies(self._environment)]
        self._constraints = [wanted for wanted in inputs.constraints if wanted.applies(self._environment)]
        # Every download is verified before the first build.
        for wanted in roots:
            if wanted.source:
                self._supply.stage(wanted)
        nameless = []
        for wanted in roots:
            if wanted.name:
                self._roots.append(wanted)
            elif (package := self._supply.direct(wanted)).refusals:
                nameless.append((package, [wanted]))
            else:
                self._roots.append(wanted._replace(name=package.metadata.name))
        try:
            chosen = self._search({}, frozenset())
        except _DeadEndError as end:
            if nameless:
                return nameless
            raise end.error from None
        return [*nameless, *((chosen[name], wants) for name, wants in self._walk(chosen).items())]

    def _walk(self, chosen: Chosen) -> Wants:
        followed = {} if self._options.has("no-deps") else chosen
        return walk(self._roots, self._constraints, followed, self._environment)

    def _search(self, chosen: Chosen, excluded: Excluded) -> Chosen:
        try:
            while step := self._step(chosen, excluded):
                chosen = {**chosen, **step}
            return chosen
        except _DeadEndError as end:
            # Another version of a package that asked for the impossible may not.
            for name in dict.fromkeys(wanted.parent for wanted in reversed(end.wants) if wanted.parent):
                if not chosen[name].source:
                    with suppress(_DeadEndError):
                        return self._search(chosen, excluded | {(name, chosen[name].metadata.version)})
            raise

    def _step(self, chosen: Chosen, excluded: Excluded) -> Chosen:
        """The next choices. Verification goes first, and anything that may run unverified code last."""
        wants = self._walk(chosen)
        ranges = {name: specifier_of(wants[name]) for name in wants}
        for name, version in excluded:
            if name in ranges:
                ranges[name] &= f"!={version}"
        unmet = [name for name in wants if not _settled(chosen.get(name), wants[name], ranges[name])]
        # What a package that must change asks for no longer counts, so it goes first and alone.
        if stale := [name for name in unmet if name in chosen]:
            self._count_retry(wants[stale[0]])
            unmet = stale[:1]
        if at_hand := {name: p for name in unmet if (p := self._at_hand(name, wants[name], ranges[name]))}:
            return at_hand
        mapped = [name for name in unmet if name in self._gate.mapped]
        lines = {name: index_line(name, ranges[name], wants[name]) for name in mapped or unmet}
        if len(lines) > 1 and not mapped:
            with suppress(ToolError):  # One by one then, to learn which is to blame.
                return {n: self._checked(p, wants[n], ranges[n]) for n, p in self._supply.unsigned(lines).items()}
        return {name: self._look_up(name, line, wants[name], ranges[name]) for name, line in lines.items()}

    def _count_retry(self, wants: Sequence[Wanted]) -> None:
        self._retries += 1
        if self._retries > _RETRIES:
            hint = "pin the versions, for example with a constraints file"
            raise AsfetchError(f"no set of versions was found in {_RETRIES} tries", hint, reasons(wants))

    def _at_hand(self, name: str, wants: list[Wanted], versions: SpecifierSet) -> Package | None:
        """The choice, where it takes no index."""
        if direct := direct_of(wants):
            return self._checked(self._supply.direct(direct), wants, versions)
        if not self._renews(name, wants) and (package := self._present(name, versions)):
            return package
        if name not in self._gate.mapped and not self._gate.allow_unsigned:
            return refused(wants[0], "from an index, and not in [packages]")
        return None

    def _present(self, name: str, versions: SpecifierSet) -> Package | None:
        package = Package(self._installed[name], installed=True) if name in self._installed else None
        return package if package and package.meets(versions) else None

    def _renews(self, name: str, wants: list[Wanted]) -> bool:
        options = self._options
        if name in _names(options.values("upgrade-package")):
            return True
        return options.has("upgrade") and (not wants[0].parent or options.last("upgrade-strategy") == "eager")

    def _look_up(self, name: str, line: str, wants: list[Wanted], versions: SpecifierSet) -> Package:
        try:
            if name in self._gate.mapped:
                return self._checked(self._supply.mapped(name, line), wants, versions)
            return self._checked(self._supply.unsigned({name: line})[name], wants, versions)
        except ToolError as error:
            # Like pip, an upgrade keeps a package that no index has.
            if error.found_nothing and (package := self._present(name, versions)):
                return package
            error.hint = "wanted: " + ", ".join(reasons(wants))
            if name not in self._gate.mapped or error.unreachable:
                raise _DeadEndError(wants, error) from None
            if error.wrong_hash:  # No dead end: a forged wheel must not steer the search to an older version.
                raise VerificationError(f"the wheel of {name} does not match its hash", "", error.details) from None
            message = f"[packages] lists {name}, so only a signed wheel will do, and no index offers one"
            refusal = NotSignedError(message, error.hint, error.details)
            raise _DeadEndError(wants, refusal if error.found_nothing else error) from None

    def _checked(self, package: Package, wants: list[Wanted], versions: SpecifierSet) -> Package:
        name, version, _ = package.metadata
        if not package.meets(versions):
            raise _DeadEndError(wants, AsfetchError(f"{name} {version} conflicts with:", details=reasons(wants)))
        present = self._installed.get(name)
        if present and present.version == version and not (package.source or package.staged):
            return Package(present, installed=True)
        return package


def _names(values: list[str]) -> set[str]:
    return set(map(canonicalize_name, values))


def _settled(package: Package | None, wants: list[Wanted], versions: SpecifierSet) -> bool:
    direct = direct_of(wants)
    return package is not None and package.source == (direct and direct.source) and package.meets(versions)
