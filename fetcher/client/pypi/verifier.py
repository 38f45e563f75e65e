"""Fetching and checking a package's file in a private folder. The installer is given that copy."""

from __future__ import annotations

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fetcher.client.download import Client, Delivery, default_name
from fetcher.client.pypi.archives import named_by
from fetcher.client.pypi.indexes import Indexes
from fetcher.client.pypi.pages import Link
from fetcher.client.pypi.requirements import is_remote, local_path
from fetcher.client.staging.target import Target
from fetcher.errors import NetworkError, NoEvidenceError, NotSignedError, UsageError, VerificationError, local_io
from fetcher.formats.address import Address
from fetcher.formats.digester import digest_file
from fetcher.formats.locations import shown
from fetcher.net.session import Request, Session
from fetcher.net.transfer import Transfer
from fetcher.trust.demands import UnsignedProjectError, demanding_tables, is_release_file
from fetcher.trust.packages import Hashes, PackagePolicy, Releases, check_hashes, is_pinned

UNVERIFIED = "unverified"


class Staged(NamedTuple):
    path: Path
    level: str = UNVERIFIED
    basis: str = "no signature and no published checksum"
    tied_to: str = ""
    """The package whose entry under [packages] it meets."""

    def digest(self, algorithm: str = "sha256") -> str:
        if algorithm not in hashlib.algorithms_guaranteed or algorithm.startswith("shake"):
            raise UsageError(f"{algorithm!r} is not a hash algorithm")
        with local_io(f"read {self.path}"), self.path.open("rb") as file:
            return f"{algorithm}:{digest_file(file, [algorithm]).hashes[algorithm].hexdigest()}"

    @property
    def is_vouched(self) -> bool:
        return self.level not in (UNVERIFIED, "checksum")

    def matching(self, hashes: Hashes) -> Staged:
        check_hashes(self.path.name, hashes, self.digest)
        raised = is_pinned(hashes) and not self.is_vouched
        return self._replace(level="hash", basis="matches the hash given") if raised else self


def _staged(path: Path, delivery: Delivery, tied_to: str = "") -> Staged:
    return Staged(path, delivery.result.level, delivery.basis, tied_to)


class Verifier:
    """`strict` accepts signatures alone. `lenient` exists only with --allow-unsigned."""

    def __init__(self, strict: Client, lenient: Client | None, indexes: Indexes, folder: Path) -> None:
        self._strict, self._lenient, self._folder = strict, lenient, folder
        self.indexes, self.context = indexes, strict.context
        self.policy = PackagePolicy(strict.config.packages, allow_unsigned=lenient is not None)

    def file(self, url: str, *, pinned: bool = False) -> Staged | None:
        """Any download, at the best level that it has. None: it is unsigned, and refused."""
        path = self._place(url)
        try:
            return _staged(path, self._strict.fetch(url, str(path)))
        except UnsignedProjectError:
            if pinned or self._lenient is None:
                return Staged(self._copy(Link(url))) if pinned else None
        try:
            return _staged(path, self._lenient.fetch(url, str(path)))
        except NoEvidenceError:
            return Staged(self._copy(Link(url)))

    def direct(self, name: str, url: str, hashes: Hashes) -> Staged | None:
        """The archive at a file: or HTTP URL, said to be this package. None: it is unsigned, and refused."""
        publishers, claimed = self.policy.publishers, named_by(Link(url).filename)
        tied = [found for found in (name, claimed.name if claimed else "") if found in publishers]
        # A file that nothing names may still lie in a listed package's release.
        for owner in tied[:1] if name or claimed else publishers:
            if is_remote(url) and isinstance(releases := publishers[owner], Releases) and releases.holds(url):
                with self._signing(owner):
                    path = self._place(url)
                    return _staged(path, self._strict.fetch(url, str(path)), owner)
        if tied:
            staged = self._published(tied[0], Link(url), indexed=False)
            return self._signed_too(staged, url) if staged.level == "provenance" else staged
        if is_remote(url):
            return self.file(url, pinned=is_pinned(hashes))
        return Staged(self._copy(Link(url))) if self.policy.allow_unsigned or is_pinned(hashes) else None

    def links(self, place: str, name: str) -> list[Link]:
        return self.context.once(("page", place, name), partial(self.indexes.links, place, name))

    def offered(self, name: str, link: Link) -> Staged:
        """A file of an index or a lock."""
        claimed = named_by(link.filename)
        if claimed and claimed.name != name and claimed.name in self.policy.publishers:
            raise self.policy.stranger(claimed.name, shown(link.url))
        if name in self.policy.publishers:
            staged = self._published(name, link, indexed=True)
        else:
            staged = Staged(path := self._copy(link, indexed=True))
            staged = _staged(path, self._strict.verify(path, link.url)) if self._is_demanded(link) else staged
        if link.is_given and staged.level in (UNVERIFIED, "provenance"):
            staged = self._signed_too(staged, link.url)
        if claims := tuple((f"{k}:{v}",) for k, v in link.hashes.items() if k in hashlib.algorithms_guaranteed):
            check_hashes(link.filename, claims, staged.digest, "its index's")
        return staged.matching(self.policy.pins.get(name, ()))

    def unverified_metadata(self, name: str, link: Link) -> bytes | None:
        """The index's own copy, which spares a download. For a file that is to be verified it counts for nothing."""
        spared = link.has_metadata and self.policy.level(name) == UNVERIFIED and not self._is_demanded(link)
        return self.indexes.read("{}.metadata{}{}".format(*link.url.partition("?"))) if spared else None

    def _signed_too(self, staged: Staged, url: str) -> Staged:
        """Neither a pin nor an attestation excuses a URL whose project signs."""
        with suppress(UnsignedProjectError):
            if is_remote(url):
                if not is_release_file(Address(url).file):
                    self._strict.without_general_demands().demands(Address(url))  # Raises unless it signs.
                return _staged(staged.path, self._strict.verify(staged.path, url), staged.tied_to)
        return staged

    def _is_demanded(self, link: Link) -> bool:
        config = self._strict.configured
        return bool(config.tables and is_remote(link.url) and demanding_tables(Address(link.url).file, config))

    def _published(self, name: str, link: Link, *, indexed: bool) -> Staged:
        """A file from anywhere, which the package's publisher must vouch for."""
        publisher, filename = self.policy.publishers[name], link.filename
        claimed = named_by(filename)
        if claimed is None or claimed.name != name:
            raise self.policy.stranger(name, str(local_path(link.url) or shown(link.url)))
        if isinstance(publisher, Releases):
            released = publisher.address(claimed.version, filename)
            with self._signing(name):
                size = self._strict.plan(Address(released)).check.expected.size
            path = self._copy(link, size, indexed=indexed)
            try:
                return _staged(path, self._strict.verify(path, released), name)
            except VerificationError as error:
                message = str(error).replace(str(path), filename)
                raise VerificationError(message, f"this is not the file signed at {released}", error.details) from None
        from fetcher.evidence.sigstore.attestations import attested

        listed = (other for place in self.indexes.in_use() for other in self.links(place, name))
        url = link.provenance or next((k.provenance for k in listed if k.filename == filename and k.provenance), "")
        if not url or (data := self.indexes.read(url)) is None:
            raise NotSignedError(f"no index has an attestation of {filename}", self.policy.tie(name))
        staged = Staged(self._copy(link, indexed=indexed))
        root, sha256 = self._strict.config.rules.hints.trusted_root, staged.digest().partition(":")[2]
        return Staged(staged.path, "provenance", attested(self.context, publisher, root, data, filename, sha256), name)

    @contextmanager
    def _signing(self, name: str) -> Iterator[None]:
        try:
            yield
        except UnsignedProjectError as error:
            raise NotSignedError(str(error), self.policy.tie(name)) from None

    def _place(self, url: str) -> Path:
        local = local_path(url)
        return Path(tempfile.mkdtemp(dir=self._folder), local.name if local else default_name(url))

    def _copy(self, link: Link, size: int | None = None, *, indexed: bool = False) -> Path:
        """Unchecked. Only what is `indexed` is fetched with the installer's logins and settings."""
        url, observer, path = link.url, self.context.observer, self._place(link.url)
        path = path.with_name(link.stated_name or path.name)
        if local := local_path(url):
            with local_io(f"read {local}"):
                return Path(shutil.copyfile(local, path))

        def receive(session: Session, request: Request) -> Path:
            with (target := Target(str(path))).stage(("sha256",)) as stage:
                Transfer(session, request, stage, size, observer.notice, partial(observer.progress, url)).run()
                target.deliver(stage)
            return path

        if not indexed:
            return receive(self.context.session, Request(url, self._strict.credentials(url)))
        try:
            return self.indexes.send(url, receive)
        except NetworkError as error:
            error.exit_code = 1  # as the installer's own would be
            raise
