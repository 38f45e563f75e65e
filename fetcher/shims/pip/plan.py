"""What goes past any index: URLs and paths, whether the user names them or a package's metadata does."""

from __future__ import annotations

import re
import threading
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from fetcher.client.pypi.archives import Metadata, build_requirements, read_metadata
from fetcher.client.pypi.requirements import Source, Wanted, is_remote, parse_dependency
from fetcher.client.pypi.verifier import UNVERIFIED, Staged, Verifier
from fetcher.errors import AsfetchError, LocalFileError, NotSignedError, UsageError, VerificationError
from fetcher.formats.locations import shown
from fetcher.shims.pip.inputs import Inputs
from fetcher.shims.pip.needs import Needs
from fetcher.shims.pip.tool import Tool

LOCKED = "pylock.toml"
"""Stands for the place that has the files of the locks."""
_PAST_THE_PROXY = re.compile(r"@\s*(?!\s|https?:)")
_EVERY_HASH = "once hashes are in use, every package that is not signed needs one"


class RestartError(Exception):
    """A URL has come up that the installer must be told of before it starts."""


class Direct(NamedTuple):
    wanted: Wanted
    staged: Staged | None
    metadata: Metadata


class Plan:
    def __init__(self, operands: Iterable[str], tool: Tool, verifier: Verifier) -> None:
        self._tool, self._verifier, self._policy = tool, verifier, verifier.policy
        self._lock, self.needs = threading.RLock(), Needs(tool.markers)
        self._refusals: list[str] = []
        self._staged: dict[Source, Staged | None] = {}
        self.direct: dict[str, Direct] = {}
        self.kept: set[str] = set()
        self._on_disk: list[Metadata] = []
        self.linking: dict[str, Metadata] = {}
        """Packages whose metadata names a URL that is needed."""
        self.lists: dict[str, Staged] = {}
        # What the index has seen.
        self.handed: dict[Metadata, Staged | None] = {}
        self.offered: dict[str, list[str]] = defaultdict(list)
        self.mismatched: dict[str, list[str]] = defaultdict(list)
        self.asked: set[str] = set()
        self.unreachable = False
        self.inputs = inputs = Inputs(operands, tool.effective, self._fetch_list, tool.markers)
        tool.add_file_options(inputs.file_options)
        given = [wanted for wanted in (*inputs.requirements, *inputs.constraints) if wanted.applies(tool.markers)]
        self.roots = [wanted for wanted in inputs.requirements if wanted.applies(tool.markers)]
        self.constraints = given[len(self.roots) :]
        self._constrained = {wanted.name: wanted for wanted in self.constraints if wanted.source}
        self._unopened = deque(wanted for wanted in self.roots if wanted.source)
        self._unjudged = deque(wanted for wanted in self.roots if not wanted.source)
        for wanted in given:
            self._policy.pins[wanted.name] = (*self._policy.pins.get(wanted.name, ()), *wanted.hashes)
        self._policy.pins.pop("", None)
        hashed = inputs.hashed and tool.program == "pip" and not tool.effective.has("no-require-hashes")
        self._needs_hashes = hashed or tool.effective.has("require-hashes")

    def _fetch_list(self, url: str) -> Staged | None:
        if staged := self._verifier.file(url):
            self.lists[shown(url)] = staged
        else:
            self._refusals.append(f"{shown(url)}: a requirements file whose project does not sign")
        return staged

    def prepare(self) -> None:
        """Verify and read every URL and path that is known to be needed."""
        while self._unopened or self._unjudged:
            for wanted in list(self._unopened):  # Every download is verified before the first build.
                self._stage(wanted)
            while self._unopened:
                self._open(self._unopened[0])
                self._unopened.popleft()
            with self._lock:
                self._judge()
        self._raise_refusals()

    def learn(self, package: Metadata) -> None:
        """The installer is about to see this metadata."""
        with self._lock:
            self._update(self._learnt(package))

    def _learnt(self, package: Metadata) -> Iterable[Wanted]:
        return () if self._tool.effective.has("no-deps") else self.needs.learn(package)

    def asked_for(self, name: str) -> None:
        with self._lock:
            self.asked.add(name)
            if name in self._constrained and not self.needs.wants[name]:
                self._update([Wanted(name, "a dependency")])

    def _update(self, wants: Iterable[Wanted]) -> None:
        before = len(self._unopened), len(self.linking)
        if wants := list(wants):
            self._unjudged += wants
            self._judge()
            self._raise_refusals()
        if (len(self._unopened), len(self.linking)) != before:
            raise RestartError

    def metadata_of(self, staged: Staged) -> Metadata:
        """Of an index's file. Unless anything may come in, a source archive is asked what it would bring."""
        if staged.path.suffix == ".whl" or (self._policy.allow_unsigned and not self._needs_hashes):
            return read_metadata(staged.path)
        self._has_build_tools(staged, "")
        self._raise_refusals()
        return self._verifier.context.once(("built", staged), lambda: self._tool.describe(staged.path.as_uri()))

    def _refuse(self, wanted: Wanted, why: str) -> None:
        self._refusals.append(f"{wanted}: {why} ({wanted.origin})")

    def _raise_refusals(self) -> None:
        if self._refusals:
            hint = f"nothing was {self._tool.command}ed; give signed URLs, pin these with --hash in a requirements "
            hint += "file, list them under [packages] in the configuration, or accept them with --allow-unsigned"
            raise NotSignedError("these cannot be verified:", hint, dict.fromkeys(self._refusals))

    def _judge(self) -> None:
        while self._unjudged:
            wanted = self._unjudged.popleft()
            self._unjudged += self.needs.want(wanted)
            if wanted.source and wanted.parent:
                self._follow(wanted, wanted.parent)
            elif wanted.name in self._constrained:
                self._unopened += [] if wanted.name in self.direct else [self._constrained[wanted.name]]
            elif wanted.name not in self.direct and all(wanted.name != other.name for other in self._unopened):
                self._by_name(wanted)

    def _follow(self, wanted: Wanted, parent: Metadata) -> None:
        """A URL in metadata. The user's URL for the same package outranks it."""
        known = self.direct.get(wanted.name)
        own = known.wanted if known and not known.wanted.parent else self._constrained.get(wanted.name)
        if not (own or self._policy.allow_unsigned or wanted.name in self._policy.publishers):
            self._refuse(wanted, "a URL in a package's metadata")
        elif not any(parent is other for other in self._on_disk):
            self.linking[parent.name] = parent
            self._unopened += [] if own and known else [own or wanted]
        elif own or getattr(self._stage(wanted), "level", UNVERIFIED) != UNVERIFIED:
            self._refuse(wanted, f"the installer would fetch it unchecked unless {parent.name} is installed again")

    def _by_name(self, wanted: Wanted) -> None:
        name, level = wanted.name, self._policy.level(wanted.name)
        present = self._tool.installed(name)
        fits = present and all(w.allows(present.version) for w in (wanted, *self.constraints) if w.name == name)
        if present and fits:
            keeps = not self._tool.renews(wanted)
            # One that is to be upgraded may stay too. What it could bring in past the proxy is judged all the same.
            requires = tuple(text for text in present.requires if keeps or _PAST_THE_PROXY.search(text))
            self._on_disk.append(seen := present._replace(requires=requires))
            self._unjudged += self._learnt(seen)
            if keeps:
                self.kept.add(name)
                return
        if level is None:
            self._refuse(wanted, "from an index, with no hash, and not in [packages]")
        elif level == UNVERIFIED and self._needs_hashes:
            raise AsfetchError(f"{wanted} has no hash ({wanted.origin})", _EVERY_HASH)

    def _stage(self, wanted: Wanted) -> Staged | None:
        """Verify a source that is an archive. Nothing runs."""
        source, hashes = wanted.source, (*wanted.hashes, *self._policy.pins.get(wanted.name, ()))
        assert source
        if source not in self._staged:
            if source.path and not source.path.exists():
                raise LocalFileError(f"{source.path} does not exist ({wanted.origin})")
            archive = is_remote(source.url) or (source.path and source.path.is_file())
            if archive and source.editable:
                raise UsageError(f"{wanted.origin}: only a folder or a repository can be editable")
            pins = () if wanted.parent else hashes  # A hash in metadata is not the user's.
            self._staged[source] = self._verifier.direct(wanted.name, source.url, pins) if archive else None
        staged = self._staged[source]
        if wanted.name in self._policy.publishers and not (staged and staged.tied_to == wanted.name):
            raise self._policy.stranger(wanted.name, str(source))
        if staged is None and hashes and self._policy.allow_unsigned and not wanted.hashes:
            raise VerificationError(f"{wanted.name} is pinned by hash, and {source} is no file ({wanted.origin})")
        matched = staged and staged.matching(hashes)
        if self._needs_hashes and self._policy.allow_unsigned and not (staged and (hashes or staged.is_vouched)):
            raise UsageError(f"{wanted} has no hash ({wanted.origin})", _EVERY_HASH)
        return staged if wanted.parent else matched

    def _open(self, wanted: Wanted) -> None:
        source, staged = wanted.source, self._stage(wanted)
        assert source
        if staged is None and not self._policy.allow_unsigned:
            kind = "a local path" if source.path else "a repository"
            return self._refuse(wanted, "its project does not sign" if is_remote(source.url) else kind)
        if any(known.wanted.source == source for known in self.direct.values()) and wanted.name in self.direct:
            metadata = self.direct[wanted.name].metadata
        elif staged and staged.path.suffix == ".whl":
            metadata = read_metadata(staged.path)
        elif staged and not self._has_build_tools(staged, source.subdirectory):
            return None
        else:
            metadata = self._tool.describe(self._tool.line(wanted, staged))
        if wanted.name not in ("", metadata.name):
            raise UsageError(f"{source} holds {metadata.name}, not {wanted.name} ({wanted.origin})")
        named = wanted._replace(name=metadata.name)
        known = self.direct.setdefault(named.name, Direct(named, self._stage(named), metadata)).wanted
        other = next((w for w in (known, self._constrained.get(named.name)) if w and w.source != source), None)
        if other:
            raise UsageError(f"{named.name} is asked for from two places", details=map(str, (named, other)))
        with self._lock:
            self._unjudged += [] if wanted.parent else [named]
            self._unjudged += self._learnt(metadata)
            # The installer may read a marker otherwise than we do, so it never sees such a URL.
            if self._tool.fenced and any(map(_PAST_THE_PROXY.search, metadata.requires)):
                self.linking[metadata.name] = metadata
        self.roots = [named if root is wanted else root for root in self.roots]
        return None

    def _has_build_tools(self, staged: Staged, subdirectory: str) -> bool:
        before = len(self._refusals)
        if not (self._policy.allow_unsigned or self._tool.effective.has("no-build-isolation")):
            for text in build_requirements(staged.path, subdirectory):
                wanted = parse_dependency(text, None, f"needed to build {staged.path.name}")
                present = self._tool.find(wanted.name, *self._tool.path)
                met = present and not wanted.source and wanted.allows(present.version)
                if wanted.applies(self._tool.markers) and not met:
                    self._refuse(wanted, "a build dependency that is not installed")
        return len(self._refusals) == before
