"""Finding the checksums of a release at its origin."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from fetcher.admin.releases.hashing import hash_url
from fetcher.admin.releases.local_addresses import kept_outside
from fetcher.admin.releases.permanent_links import is_lasting
from fetcher.errors import AsfetchError, FormatError, NetworkError, typed_by_user
from fetcher.formats.addresses import Listed, check_listable, parse_address
from fetcher.formats.checksum_names import RARE_NAMES, USUAL_NAMES, is_checksums_name
from fetcher.formats.checksums import parse_checksums
from fetcher.formats.digests import STRONG, Checksum, conflicts, of_folder
from fetcher.formats.layout import check_release_name
from fetcher.formats.locations import Location, check_segment
from fetcher.formats.text import looks_like_html, too_large
from fetcher.limits import LIMITS
from fetcher.net.absence import bars_what_it_lacks
from fetcher.net.forges.plain import Asset, Forge, Listing, RepositoryForge
from fetcher.net.parallel import each
from fetcher.net.session import Reply, Request

AT_ONCE = 8
_MOST_SIZE_REQUESTS = 500


@dataclass
class Found:
    entries: list[Checksum] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    """The checksums files that gave entries."""
    deeper: list[Checksum] = field(default_factory=list)
    """Entries whose paths have folders, which may be the release's or the build machine's."""
    nested: list[Listed] = field(default_factory=list)
    """Those of them that the origin serves."""
    warnings: list[str] = field(default_factory=list)
    published: str | None = None


class OriginRelease:
    """A release as its origin publishes it."""

    def __init__(self, forge: Forge, project: Location, release: Location, *, may_be_absent: bool = False) -> None:
        """A release that lists addresses need not exist on the host."""
        self._forge = kept_outside(forge, release)
        self._session = self._forge.session
        self._project = project
        self._release = release
        try:
            self._listing = self._forge.listing(project, release)
        except NetworkError as error:
            if not (may_be_absent and error.status == 404):
                raise
            self._listing = Listing([], None)
        self._assets = self._listing.by_name() if self._listing else {}

    def _asset(self, name: str) -> Asset:
        return self._assets.get(name) or Asset(name, self._forge.url_of(self._release.join(check_segment(name))))

    def _download(self, name: str) -> bytes | None:
        asset, what = self._asset(name), f"the checksums file {name}"
        data = self._forge.read(self._forge.web_request(asset.url), what, LIMITS.checksums_file)
        if asset.fallback and (data is None or looks_like_html(data)):
            data = self._forge.read(asset.fallback, what, LIMITS.checksums_file)
        return data

    def _guessed(self, name: str) -> bytes | None:
        """A name that we only try may be barred, or answered with an error page."""
        try:
            data = self._download(name)
        except NetworkError as error:
            if error.status not in (401, 403) or name in self._assets:
                raise
            return None
        return None if data is None or looks_like_html(data) else data

    def _likely_names(self) -> Sequence[str]:
        if self._listing is None:
            return (*USUAL_NAMES, *RARE_NAMES)
        complete = all(asset.checksum for asset in self._assets.values())
        return () if complete else [name for name in self._assets if is_checksums_name(name) and name[0] != "."]

    def checksums(self, names: Sequence[str] = (), *, required: bool = True) -> Found:
        """The forge's own digests, and the checksums files named; with none named, those that look like one."""
        with typed_by_user():
            wanted = [check_release_name(name) for name in dict.fromkeys(names or self._likely_names())]
        if len(wanted) > LIMITS.checksums_files:
            raise FormatError(f"the release is over the limit of {LIMITS.checksums_files} checksums files")
        found = Found([asset.checksum for asset in self._assets.values() if asset.checksum])
        found.published = self._listing.published if self._listing else None
        total = 0
        for start in range(0, len(wanted), AT_ONCE):
            batch = wanted[start : start + AT_ONCE]
            for name, task in zip(batch, each(self._download if names else self._guessed, batch), strict=True):
                data = task.result()
                if data is None and names and required:
                    raise NetworkError(f"{self._asset(name).url}: HTTP 404 Not Found", fault="status", status=404)
                if (total := total + len(data or b"")) > 4 * LIMITS.checksums_file:
                    raise too_large("the total of the checksums files", 4 * LIMITS.checksums_file)
                entries, problems = parse_checksums(data or b"", name)
                found.entries += of_folder(entries, self._release.parts)
                found.deeper += (entry for entry in entries if "/" in entry.path and entry.algo in STRONG)
                found.warnings += problems[:20]
                if data and entries:
                    found.files[name] = data
        return found

    def _head(self, request: Request) -> tuple[bool, int | None]:
        """Whether a file is there, and its size."""

        def take(reply: Reply) -> tuple[bool, int | None]:
            return (True, reply.length) if reply.status == 200 and not reply.is_html else (False, None)

        with suppress(AsfetchError):  # The size is an extra: the hash alone suffices.
            return self._session.exchange(request._replace(method="HEAD"), take)
        return False, None

    def size_of(self, name: str) -> int | None:
        if (size := self._asset(name).size) is not None or (self._listing and name not in self._assets):
            return size
        return self._size(self._asset(name))

    def _size(self, asset: Asset) -> int | None:
        return self._head(asset.fallback or Request(asset.url))[1]

    def lacks(self, file: Location) -> bool:
        """Whether the origin plainly says that it has no such file."""
        if self._listing is not None and file.parent == self._release:
            return file.name not in self._assets
        if self._listing is not None and self._release.contains(file):
            return all(asset.place != file for asset in self._listing.assets)
        try:
            status = self._session.exchange(Request(self._forge.url_of(file), method="HEAD"), lambda r: r.status)
        except AsfetchError:
            return False
        return status in (404, 410) or (status == 403 and self._project.contains(file) and self._is_bucket)

    @cached_property
    def _is_bucket(self) -> bool:
        return self._forge.is_plain and bars_what_it_lacks(self._session, self._forge.signers_url(self._project))

    def _lasting_link(self, asset: Asset) -> Location | None:
        """The address of a link that has no direct path, unless a later release may put other bytes there."""
        with suppress(FormatError):
            link = parse_address(asset.url)
            check_listable(self._release, link)
            if is_lasting(self._release, link) and link.parent != self._release and self._head(Request(asset.url))[0]:
                return link
        return None

    def _find_linked(self, found: Found, assets: Sequence[Asset]) -> None:
        """A forge's links may lead into sub-folders of the release, or have addresses of their own."""
        names = Counter(asset.name for asset in assets)
        by_path: dict[str, list[Checksum]] = {}
        for entry in found.deeper:
            by_path.setdefault(entry.path, []).append(entry)
        by_name: dict[str, list[Checksum]] = {}
        for entry in found.entries:
            by_name.setdefault(entry.name, []).append(entry)

        def entries(asset: Asset) -> list[Checksum]:
            path = "/".join(asset.place.parts[len(self._release.parts) :]) if asset.place else asset.name
            return by_path.get(path) or (by_name.get(asset.name, []) if names[asset.name] == 1 else [])

        def locate(asset: Asset) -> tuple[Location, int | None] | None:
            place = asset.place or self._lasting_link(asset)
            return place and (place, self._size(asset))

        linked = [a for a in assets if (a.place is None or self._release.contains(a.place)) and entries(a)]
        linked, moved = linked[: LIMITS.addresses + 1], set[Checksum]()
        for asset, task in zip(linked, each(locate, linked, AT_ONCE), strict=True):
            if located := task.result():
                place, size = located
                for _, algo, value, *_ in usable(entries(asset), found.warnings):
                    found.nested.append(Listed(place, Checksum(place.name, algo, value, size=size)))
                moved.update(entries(asset) if asset.place else ())
        found.entries = [entry for entry in found.entries if entry not in moved]

    def find_nested(self, found: Found) -> None:
        """Move the entries that name a file in a sub-folder of the release to their addresses."""
        if self._listing is not None:
            if not isinstance(self._forge, RepositoryForge):
                self._find_linked(found, self._listing.assets)
            return
        paths = dict.fromkeys(entry.path for entry in found.deeper if all(map(_is_downloadable, entry.path.split("/"))))
        places = {path: self._release.join(*path.split("/")) for path in list(paths)[: LIMITS.addresses + 1]}
        tasks = each(self._head, [Request(self._forge.url_of(place)) for place in places.values()], AT_ONCE)
        sizes = {path: task.result()[1] for path, task in zip(places, tasks, strict=True) if task.result()[0]}
        found.entries = [entry for entry in found.entries if entry.path not in sizes]
        served = [entry._replace(name=entry.path) for entry in found.deeper if entry.path in sizes]
        for path, algo, value, *_ in usable(served, found.warnings, lambda path: True):
            found.nested.append(Listed(places[path], Checksum(places[path].name, algo, value, size=sizes[path])))

    def with_sizes(self, entries: list[Checksum]) -> list[Checksum]:
        """Fill in the sizes that are not known yet."""
        names = list(dict.fromkeys(entry.name for entry in entries if entry.size is None))[:_MOST_SIZE_REQUESTS]
        sizes = {name: task.result() for name, task in zip(names, each(self.size_of, names, AT_ONCE), strict=True)}
        return [entry._replace(size=sizes.get(entry.name)) if entry.size is None else entry for entry in entries]

    def unlisted(self, found: Found) -> list[str]:
        """The assets that users will not be able to download."""
        listed = {entry.name for entry in found.entries} | {entry.address.name for entry in found.nested}
        return sorted(name for name in self._assets.keys() - listed if not is_checksums_name(name))

    def hash_download(self, name: str, algo: str) -> Checksum:
        asset = self._asset(name)
        return hash_url(self._forge, asset.fallback or self._forge.web_request(asset.url), name, algo)


def _is_downloadable(name: str) -> bool:
    try:
        return bool(check_segment(name))
    except FormatError:
        return False


def usable(
    entries: list[Checksum], warnings: list[str], is_name: Callable[[str], bool] = _is_downloadable
) -> list[Checksum]:
    """One entry for each name and algorithm. What is left out is named in the warnings."""
    clashing, kept = conflicts(entries), dict[tuple[str, str], Checksum]()
    for entry in entries:
        if entry.algo in STRONG and entry.name not in clashing and is_name(entry.name):
            kept.setdefault((entry.name, entry.algo), entry)
    names = {name for name, _ in kept}
    for name in sorted({entry.name for entry in entries} - names)[:100]:
        why = (
            "it has conflicting hashes" if name in clashing else "it has no SHA-256 or SHA-512 hash, or no usable name"
        )
        warnings.append(f"{name} is left out: {why}")
    return list(kept.values())
