"""The verifying index: it offers only files that may be installed, and hands over each once it is checked."""

from __future__ import annotations

import itertools
import re
import secrets
from functools import partial
from pathlib import Path
from urllib.parse import quote, unquote

from packaging.utils import canonicalize_name

from fetcher.client.pypi.archives import Metadata, core_metadata, named_by, parse_metadata
from fetcher.client.pypi.pages import Link, write_page
from fetcher.client.pypi.verifier import Staged, Verifier
from fetcher.errors import FormatError, NetworkError
from fetcher.formats.locations import redacted
from fetcher.shims.pip.plan import LOCKED, Plan
from fetcher.shims.pip.server import Answer
from fetcher.shims.pip.tool import Tool


class Index:
    def __init__(self, verifier: Verifier, plan: Plan, tool: Tool) -> None:
        self._verifier, self._plan, self._tool = verifier, plan, tool
        # With an address that no earlier run had, nothing in an installer's cache can stand for a file.
        self._files, self._numbers = f"/{secrets.token_hex(4)}", itertools.count()
        self._links: dict[str, tuple[str, Link]] = {}
        self.origins: dict[str, str] = {}
        """The real address of each path that was asked for."""
        self.real_names: dict[str, str] = {}

    def answer(self, path: str) -> Answer:
        try:
            if page := re.fullmatch(r"/(\d+)/(?:([\w.-]+)/)?", path):
                return self._page(self._verifier.indexes.places[int(page[1])][0], canonicalize_name(page[2] or ""))
            folder, _, filename = path.rpartition("/")
            if folder in self._links:
                name, link = self._links[folder]
                self.origins[path], self.real_names[unquote(filename)] = redacted(link.url), link.filename
                return 200, "application/octet-stream", self._file(name, link, path.endswith(".metadata"))
        except Exception as error:
            # No mere HTTP error: a forged file must not steer the installer to an older version.
            self._tool.stop(error)
        return 404, "text/plain", b""

    def _page(self, place: str, name: str) -> Answer:
        plan, policy = self._plan, self._verifier.policy
        plan.asked_for(name)
        try:
            if place == LOCKED:
                links = [link for links in plan.inputs.locked.values() for link in links]
            else:
                open_to = not name or (policy.level(name) and name not in plan.inputs.locked)
                links = self._verifier.links(place, name) if open_to else []
        except (NetworkError, FormatError) as error:
            self._verifier.context.warn(str(error))
            plan.unreachable = True
            status = error.status if isinstance(error, NetworkError) else 0
            status = 403 if status == 401 else status  # pip would prompt for a login to this index.
            return status if 400 <= status < 500 else 504, "text/plain", b""
        offered = []
        for link in links:
            filename = link.filename
            owner = name or getattr(named_by(filename), "name", "")
            if (owner in plan.inputs.locked) != (place == LOCKED) or re.search(r"[/\\\0]|^\.*$", filename):
                continue
            if owner and policy.offers(owner, filename):
                matches = policy.may_match(owner, link.hashes)
                (plan.offered if matches else plan.mismatched)[owner].append(filename)
                offered += [self._offer(owner, link, filename)] if matches else []
        return (200, *write_page(name, offered)) if offered or not name else (404, "text/plain", b"")

    def _offer(self, name: str, link: Link, filename: str) -> Link:
        folder = f"{self._files}/{next(self._numbers)}"
        self._links[folder] = name, link
        if not filename.endswith(".whl") and (claimed := named_by(filename)) and claimed.name == name:
            # pip splits at any hyphen: `dep-1.0+x-1.tar.gz` would pass for a version of `dep`.
            filename = name.replace("-", "_") + filename[filename.rindex(f"-{claimed.version}") :]
        # Without it, uv would ask for parts of the wheel.
        has_metadata = filename.endswith(".whl") and (link.has_metadata or self._tool.program == "uv")
        return Link(f"{folder}/{quote(filename)}", {}, link.facts, has_metadata)

    def _file(self, name: str, link: Link, only_metadata: bool) -> bytes | Path:
        verifier, plan = self._verifier, self._plan
        package = Metadata(name, getattr(named_by(link.filename), "version", ""))
        if only_metadata and (data := verifier.unverified_metadata(name, link)):
            plan.learn(parse_metadata(data)._replace(name=name))
            plan.handed.setdefault(package, None)
            return data
        staged: Staged = verifier.context.once(("package", name, link.url), partial(verifier.offered, name, link))
        plan.learn(plan.metadata_of(staged)._replace(name=name))
        plan.handed[package] = staged
        return core_metadata(staged.path) if only_metadata else staged.path
