"""From a command line to the list that the installer is given."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from packaging.specifiers import SpecifierSet

from fetcher.errors import NotSignedError, UsageError
from fetcher.formats.locations import shown
from fetcher.shims.pip.gate import UNVERIFIED, Gate
from fetcher.shims.pip.inputs import Inputs
from fetcher.shims.pip.lines import index_line, source_line
from fetcher.shims.pip.options import Option, Options
from fetcher.shims.pip.requirements import Source, Wanted
from fetcher.shims.pip.resolver import Resolver
from fetcher.shims.pip.supply import Package, Supply
from fetcher.shims.pip.tool import Tool


class Entry(NamedTuple):
    """One row of the summary."""

    level: str
    what: str
    basis: str


class Plan(NamedTuple):
    lines: list[str]
    barred: list[str]
    entries: list[Entry]


def make_plan(operands: Sequence[str], tool: Tool, gate: Gate) -> Plan:
    if not operands and not tool.effective.has("requirement", "editable"):
        raise UsageError(f"nothing to {tool.command}: name a package, a URL or -r FILE")
    entries: list[Entry] = []
    refusals: list[str] = []

    def fetch_list(url: str) -> Path | None:
        staged = gate.file(url)
        if staged:
            entries.append(Entry(staged.level, shown(url), staged.basis))
        else:
            refusals.append(f"{shown(url)}: a requirements file whose project does not sign")
        return staged.path if staged else None

    inputs = Inputs(operands, tool.effective, fetch_list)
    tool.file_options, tool.offline_builds = Options(inputs.file_options), not gate.allow_unsigned
    if inputs.hashed and tool.program == "pip" and not tool.effective.has("no-require-hashes"):
        # pip sees a few lines at a time, and would not notice by itself.
        tool.file_options = Options((*tool.file_options, Option("require-hashes", None, "build")))
    interpreter = tool.interpreter()
    supply = Supply(gate, tool, interpreter)
    chosen = Resolver(supply, gate, interpreter, tool.effective, tool.command).resolve(inputs)
    if refusals := [*refusals, *(refusal for package, _ in chosen for refusal in package.refusals)]:
        hint = f"nothing was {tool.command}ed; give signed URLs, list signed packages under [packages] in the "
        hint += "configuration, or accept these and their dependencies with --allow-unsigned"
        raise NotSignedError("these cannot be verified:", hint, dict.fromkeys(refusals))
    for package, wants in chosen:
        if package.staged:
            package.staged.require(group for wanted in wants for group in wanted.hashes)
        entries += _entries(package, tool)
    lines = [_line(package, wants) for package, wants in chosen if not package.installed]
    return Plan(lines, supply.barred([package.metadata.name for package, _ in chosen if package.staged]), entries)


def _line(package: Package, wants: list[Wanted]) -> str:
    name, version, _ = package.metadata
    if package.source or package.staged:
        return source_line(name, package.source or Source(""), package.staged, wants)
    return index_line(name, SpecifierSet(f"=={version}"), wants)


def _entries(package: Package, tool: Tool) -> list[Entry]:
    what = f"{package.metadata.name} {package.metadata.version}"
    if package.installed:
        return [Entry("kept", what, "already installed, and not checked")]
    staged = package.staged
    if staged is None or staged.level == UNVERIFIED:
        return [Entry(UNVERIFIED, what, f"from {package.source or 'an index'}")]
    built = tool.isolates_builds and staged.path.suffix != ".whl"
    tools = [Entry(UNVERIFIED, f"the build dependencies of {what}", "from an index")] if built else []
    return [Entry(staged.level, what, f"{staged.path.name}, {staged.basis}"), *tools]
