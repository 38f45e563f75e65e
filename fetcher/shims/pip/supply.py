"""Where each package comes from, and whether it may."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from packaging.specifiers import SpecifierSet

from fetcher.errors import LocalFileError, UsageError
from fetcher.shims.pip.archives import Metadata, build_requirements, named_by, unpack, wheel_metadata
from fetcher.shims.pip.gate import Gate, Staged
from fetcher.shims.pip.lines import source_line
from fetcher.shims.pip.requirements import Source, Wanted, is_remote, parse_dependency
from fetcher.shims.pip.tool import Interpreter, Tool, ToolError


class Package(NamedTuple):
    metadata: Metadata
    source: Source | None = None
    """None: it comes from an index, or is installed."""
    staged: Staged | None = None
    installed: bool = False
    refusals: tuple[str, ...] = ()
    """Why it cannot be had without --allow-unsigned. Its version and dependencies are then unknown."""

    def meets(self, specifier: SpecifierSet) -> bool:
        try:
            return bool(self.refusals) or not specifier or specifier.contains(self.metadata.version, prereleases=True)
        except ValueError:
            return False


def refused(wanted: Wanted, why: str) -> Package:
    return Package(Metadata(wanted.name, ""), wanted.source, refusals=(f"{wanted}: {why} ({wanted.origin})",))


class Supply:
    """Each source is fetched once, and each question put to the indexes once."""

    def __init__(self, gate: Gate, tool: Tool, interpreter: Interpreter) -> None:
        self._gate, self._tool, self._interpreter = gate, tool, interpreter
        self._staged: dict[Source, Staged | None] = {}
        self._direct: dict[Source, Package] = {}
        self._found: dict[str, Package] = {}

    def stage(self, wanted: Wanted) -> Staged | None:
        """Verify a source that is an archive. Nothing runs."""
        source = wanted.source
        assert source
        if source not in self._staged:
            if source.path and not source.path.exists():
                raise LocalFileError(f"{source.path} does not exist ({wanted.origin})")
            archive = is_remote(source.url) or (source.path and source.path.is_file())
            if archive and source.editable:
                raise UsageError(f"{wanted.origin}: only a folder or a repository can be editable")
            self._staged[source] = self._gate.package(source.url, wanted.name) if archive else None
        staged = self._staged[source]
        self._check_mapping(wanted.name, source, staged)
        if staged:
            staged.require(wanted.hashes)
        if not wanted.hashes and self._tool.effective.has("require-hashes"):
            raise UsageError(f"{wanted} has no hash ({wanted.origin})", "once hashes are in use, every line needs one")
        return staged

    def direct(self, wanted: Wanted) -> Package:
        source = wanted.source
        assert source
        if wanted.parent and not self._gate.allow_unsigned and wanted.name not in self._gate.mapped:
            return refused(wanted, "a URL in a package's metadata")
        staged = self.stage(wanted)
        if source not in self._direct:
            self._direct[source] = self._open(wanted, source, staged)
        package = self._direct[source]
        if not package.refusals:
            self._check_mapping(package.metadata.name, source, staged)
            if wanted.name not in ("", package.metadata.name):
                raise UsageError(f"{source} holds {package.metadata.name}, not {wanted.name} ({wanted.origin})")
        return package

    def _check_mapping(self, name: str, source: Source, staged: Staged | None) -> None:
        if name in self._gate.mapped and not (staged and staged.mapped_as == name):
            raise self._gate.not_a_release(name, str(source))

    def _open(self, wanted: Wanted, source: Source, staged: Staged | None) -> Package:
        if staged is None and not self._gate.allow_unsigned:
            kind = "a local path" if source.path else "a repository"
            return refused(wanted, "its project does not sign" if is_remote(source.url) else kind)
        if staged and staged.path.suffix == ".whl":
            return Package(wheel_metadata(staged.path), source, staged)
        claimed = staged and named_by(staged.path.name)
        if staged and (missing := self._missing_build_tools(staged, source)):
            return Package(Metadata(wanted.name or (claimed.name if claimed else ""), ""), source, refusals=missing)
        if staged and source.subdirectory and not self._tool.finds_subdirectories:
            staged = staged._replace(unpacked=unpack(staged.path) / source.subdirectory)
        line = source_line(wanted.name, source, staged, [wanted])
        found = self._tool.describe([line], self.barred([staged.mapped_as] if staged else []))
        if len(found) != 1:
            raise ToolError(self._tool.program, 1, f"it found {len(found)} packages at {source}")
        return Package(found[0], source, staged)

    def _missing_build_tools(self, staged: Staged, source: Source) -> tuple[str, ...]:
        if self._gate.allow_unsigned or self._tool.effective.has("no-build-isolation"):
            return ()
        missing: list[str] = []
        for text in build_requirements(staged.path, source.subdirectory):
            wanted = parse_dependency(text, staged.path.name, f"needed to build {staged.path.name}")
            present = self._interpreter.installed.get(wanted.name)
            met = present and not wanted.source and Package(present).meets(wanted.specifier)
            if wanted.applies(self._interpreter.environment) and not met:
                missing += refused(wanted, "a build dependency that is not installed").refusals
        return tuple(missing)

    def barred(self, verified: Collection[str] = ()) -> list[str]:
        """The mapped packages that a build must not fetch for itself."""
        return [name for name in self._gate.mapped if name not in verified]

    def mapped(self, name: str, line: str) -> Package:
        if line not in self._found:
            staged = self._gate.mapped_copy(name, self._tool.find_wheel(line))
            self._found[line] = Package(wheel_metadata(staged.path), None, staged)
        return self._found[line]

    def unsigned(self, lines: Mapping[str, str]) -> dict[str, Package]:
        assert self._gate.allow_unsigned
        new: Sequence[str] = [name for name, line in lines.items() if line not in self._found]
        if new:
            found = {m.name: m for m in self._tool.describe([lines[name] for name in new], self.barred())}
            for name in new:
                if name not in found:
                    raise ToolError(self._tool.program, 1, f"it found nothing for {lines[name]}")
                self._found[lines[name]] = Package(found[name])
        return {name: self._found[line] for name, line in lines.items()}
