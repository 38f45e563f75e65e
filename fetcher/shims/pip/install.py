"""Running the installer against the verifying index, and telling what came of it."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fetcher.client.pypi.archives import Metadata, named_by, write_stub
from fetcher.client.pypi.pages import Link
from fetcher.client.pypi.requirements import Source, Wanted
from fetcher.client.pypi.verifier import UNVERIFIED, Staged, Verifier
from fetcher.errors import NotSignedError, VerificationError, local_io
from fetcher.formats.locations import redacted
from fetcher.shims.pip import installed
from fetcher.shims.pip.index import Index
from fetcher.shims.pip.options import Option
from fetcher.shims.pip.plan import LOCKED, Plan, RestartError
from fetcher.shims.pip.tool import Tool

Row = tuple[str, str, str]
"""Of the summary: the level, the package and the basis."""


class Installation:
    def __init__(self, operands: Sequence[str], tool: Tool, verifier: Verifier) -> None:
        self._tool, self._policy, self._plan = tool, verifier.policy, Plan(operands, tool, verifier)
        self._fresh: dict[str, Path] = {}
        self._taken: dict[str, Metadata] | None = None
        """What the installer chose. None after a failure or a dry run, which leave no trace of it."""
        if any(self._policy.pins.values()):
            tool.check_hashes_hold()
        if self._plan.inputs.locked:
            tool.file_options += [Option("find-links", tool.server.stand_in(LOCKED, "find-links"), "build")]
        self._index = Index(verifier, self._plan, tool)

    def run(self) -> int:
        tool, plan = self._tool, self._plan
        before = installed.records(tool.homes())
        code = None
        with tool.server.serving(self._index.answer):
            while code is None:
                with suppress(RestartError):
                    plan.prepare()
                    code = self._install()
        after = installed.records(tool.homes())
        self._fresh = {installed.named(path).name: path for path in after if after[path] != before.get(path)}
        if not (code or tool.command == "download" or tool.effective.has("dry-run")):
            self._taken = {name: installed.named(path) for name, path in self._fresh.items()}
        if code:
            self._explain()
        with local_io("record where the packages came from"):
            self._restore_origins()
        for name in self._fresh.keys() - plan.direct.keys() - {package.name for package in plan.handed}:
            if name in self._policy.publishers:
                raise self._policy.stranger(name, f"{self._fresh[name]}, which unverified code has brought in,")
            if tool.fenced or self._policy.pins.get(name):
                raise VerificationError(f"{tool.program} has installed {self._fresh[name]} unchecked", "uninstall it")
        return code

    def _install(self) -> int:
        """A package whose metadata names a URL is resolved as a stub that does not, and put in afterwards."""
        tool, plan = self._tool, self._plan
        places = {name: (direct.wanted, direct.staged) for name, direct in plan.direct.items()}
        # pip would keep an installed wheel of the same version, whose bytes nobody checked.
        again = {n: tool.line(*places[n]) for n, d in plan.direct.items() if d.staged and tool.would_keep(d.metadata)}
        for name, metadata in plan.linking.items():
            again[name] = tool.line(*places[name]) if name in places else f"{name}=={metadata.version}"
            places[name] = Wanted(name, "", source=Source(write_stub(metadata, tool.scratch()).as_uri())), None
        lines = []
        for root in plan.roots:
            wanted, staged = places.get(root.name, (root._replace(source=None), None))
            lines.append(tool.line(wanted._replace(extras=root.extras, settings=root.settings), staged))
            if root.extras and wanted.source and wanted.source.editable:  # No spelling of both suits every pip.
                lines.append(tool.line(Wanted(root.name, root.origin, extras=root.extras), None))
        rooted = {root.name for root in plan.roots}
        replaced = [root for root in plan.roots if root.name in places]
        limits = [w._replace(source=None) for w in (*plan.constraints, *replaced) if w.specifier]
        bounds = [*((w, None) for w in limits), *(places[name] for name in places.keys() - rooted)]
        constraints = [tool.line(w._replace(extras=frozenset(), settings=()), staged) for w, staged in bounds]
        tool.direct = set(places)
        wheels_only = self._policy.publishers.keys() - places.keys()
        dest = tool.scratch()
        try:
            code = tool.install(lines, constraints, wheels_only, dest)
        finally:
            for record in installed.records(tool.homes()) if plan.linking else ():
                if (record / "STUB").exists():
                    shutil.rmtree(record)
        for name in plan.linking:
            (dest / Link(str(places[name][0].source)).filename).unlink(missing_ok=True)
        if again and not code:
            code = tool.install(list(again.values()), [], wheels_only, dest, again=True)
        # pip would trust a file that is already in the user's folder, on the index's word.
        if tool.command == "download" and not code:
            folder = Path(tool.effective.last("dest") or ".").expanduser()
            self._taken = {package.name: package for file in dest.iterdir() if (package := named_by(file.name))}
            with local_io(f"write to {folder}"):
                folder.mkdir(parents=True, exist_ok=True)
                for file in dest.iterdir():
                    shutil.move(file, folder / self._index.real_names.get(file.name, file.name))
        return code

    def _explain(self) -> None:
        """Raise if the installer failed for want of something that was withheld."""
        plan, tool = self._plan, self._tool
        if tool.server.fenced:
            raise NotSignedError("these were asked for, and cannot be verified:", "", dict.fromkeys(tool.server.fenced))
        for name, wants in plan.needs.wants.items():
            asked = name in plan.asked or name in plan.inputs.locked or tool.effective.has("no-index")
            if plan.unreachable or not asked or name in plan.direct or name in plan.kept:
                continue
            for wanted in (w for w in wants if not _meeting(w, plan.offered[name])):
                if wrong := _meeting(wanted, plan.mismatched[name]):
                    raise VerificationError(f"{wrong[0]} does not match the requirement's hash ({wanted.origin})")
                if name in self._policy.publishers:
                    message = f"[packages] lists {name}, so only a signed wheel will do, and no index offers one"
                    raise NotSignedError(message, f"wanted: {wanted} ({wanted.origin})")

    def _restore_origins(self) -> None:
        addresses = {self._tool.server.url + path: url for path, url in self._index.origins.items()}
        for name, (wanted, staged, _) in self._plan.direct.items():
            if staged and wanted.source:
                url = addresses[staged.path.as_uri()] = redacted(wanted.source.url)
                if name in self._fresh:
                    sha256 = staged.digest().partition(":")[2]
                    installed.set_origin(self._fresh[name], url, wanted.source.subdirectory, sha256)
        if (report := Path(self._tool.effective.last("report") or "")).is_file():
            with suppress(ValueError, LookupError, TypeError):  # pip failed before it wrote this.
                installed.rewrite_report(report, addresses)

    def summary(self) -> Iterator[Row]:
        plan, taken = self._plan, self._taken or {}
        yield from ((staged.level, url, staged.basis) for url, staged in plan.lists.items())
        told = set(plan.direct)
        for wanted, staged, metadata in plan.direct.values():
            yield from self._rows(metadata, staged, f"from {wanted.source}")
        for package, staged in sorted(plan.handed.items()):
            if self._taken is None or (package.name in taken and package.is_version(taken[package.name].version)):
                told.add(package.name)
                yield from self._rows(package, staged, "from an index")
            elif staged and staged.path.suffix != ".whl":  # Its code has run all the same.
                built = package._replace(version=f"{package.version} (built only)")
                yield from self._rows(built, staged, "from an index")
        for name, version, _ in (package for package in taken.values() if package.name in self._fresh.keys() - told):
            yield UNVERIFIED, f"{name} {version}", "fetched by the installer itself"
        for name in sorted(plan.needs.wants.keys() - told - taken.keys()):
            if present := self._tool.installed(name):
                yield "kept", f"{name} {present.version}", "already installed, and not checked"

    def _rows(self, package: Metadata, staged: Staged | None, origin: str) -> Iterator[Row]:
        what = f"{package.name} {package.version}"
        if staged is None or staged.level == UNVERIFIED:
            yield UNVERIFIED, what, origin
            return
        yield staged.level, what, f"{staged.path.name}, {staged.basis}"
        isolated = self._policy.allow_unsigned and not self._tool.effective.has("no-build-isolation")
        if isolated and staged.path.suffix != ".whl":
            yield UNVERIFIED, f"the build dependencies of {what}", "from an index"


def _meeting(wanted: Wanted, filenames: list[str]) -> list[str]:
    return [name for name in filenames if (claimed := named_by(name)) and wanted.allows(claimed.version)]
