"""Which project a release belongs to, and what that project's origin says."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from fetcher.client.context import Context
from fetcher.errors import AsfetchError, FormatError, NetworkError, NotSignedError, VerificationError, typed_by_user
from fetcher.formats import layout
from fetcher.formats.locations import Location, site_of
from fetcher.formats.signers import SignersFile, parse_signers
from fetcher.formats.text import looks_like_html
from fetcher.limits import LIMITS
from fetcher.net.credentials import Headers
from fetcher.net.mirror import Mirror, is_url
from fetcher.net.parallel import Once, each
from fetcher.trust.chain import Anchor, Chain, Memory
from fetcher.trust.transition import check_project


def _web_mirrors(files: list[SignersFile]) -> list[str]:
    """Only HTTP(S): a signers file must not point the client at its own disk. One typo does not spoil the rest."""
    usable = []
    for address in dict.fromkeys(address for file in files for address in file.mirrors if is_url(address)):
        with suppress(FormatError):
            site_of(address)
            usable.append(address)
    return usable[: LIMITS.mirrors]


class Projects:
    """Each origin is asked at most once."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._copies: Once[bytes | None] = Once()
        self._doubts: dict[Location, AsfetchError] = {}
        self._probed: dict[Location, Headers] = {}
        self._claimed: set[Location] = set()
        """Projects that only a mirror's word has named."""

    def named(self, release: Location) -> Location | None:
        """The project, where it can be told without a request."""
        context = self._context
        for place in (*release.ancestors(), release):
            if place in context.config.projects or context.store.knows(place):
                return place
        return context.forge(release).project_of(release)

    def find(self, release: Location, credentials: Headers) -> Location:
        project = self.named(release) or self._from_snapshot(release) or self._probe(release, credentials)
        if project != release:
            with typed_by_user():
                layout.check_release(project, release)
        # The outermost project wins, so this one would take over any that is configured inside it.
        inner = next(filter(project.contains, self._context.config.projects), None)
        anchored = inner and (self._context.asked.anchor or self._context.store.knows(project))
        if anchored or (inner and self.origin_bytes(project, credentials) is not None):
            raise VerificationError(f"{project} contains the configured project {inner}, and projects never nest")
        return project

    def _from_snapshot(self, release: Location) -> Location | None:
        """With --trust a mirror may name the project: the anchor then has to bear it out."""
        anchor = self._context.asked.anchor
        if anchor is None:
            return None
        if anchor.file and anchor.file.project and anchor.file.project.contains(release):
            return anchor.file.project
        for mirror in self.mirrors(release.root, anchor, None, None):
            with suppress(NetworkError):
                if snapshot := mirror.named(release, layout.SIGNERS):
                    project = parse_signers(snapshot, "the release's signers file").project
                    if project and not project.contains(release):
                        raise VerificationError(f"the release's signers file is for another project, {project}")
                    self._claimed.update(filter(None, [project]))
                    return project
        return None

    def check_claim(self, chain: Chain) -> None:
        """Else a mirror could have the anchor remembered for a whole host, and for every project on it."""
        if chain.project in self._claimed and all(file.project is None for file in chain.files):
            raise VerificationError(
                f"the mirror names {chain.project} as the project, and no trusted signers file does"
            )

    def _probe(self, release: Location, credentials: Headers) -> Location:
        folders, self._probed[release] = release.ancestors(), credentials
        answers = each(lambda folder: self._serves_signers(folder, credentials), folders)
        return next((folder for folder, serves in zip(folders, answers, strict=True) if serves.result()), release.root)

    def _serves_signers(self, folder: Location, credentials: Headers) -> bool:
        try:
            copy = self._copy(folder, credentials)
        except FormatError:
            raise
        except VerificationError as error:  # a redirect out of the folder
            self._doubts[folder] = error
        except NetworkError as error:
            # A server that is down says nothing. One that bars a folder does not serve it.
            if error.fault != "protocol" and error.status not in (400, 401, 403):
                raise
            self._doubts[folder] = error
        else:
            if copy is None or not looks_like_html(copy):
                return copy is not None
            self._doubts[folder] = NetworkError(f"{folder.join(layout.SIGNERS)} answered with an HTML page")
        return False

    def _copy(self, project: Location, credentials: Headers) -> bytes | None:
        return self._copies.get(project, lambda: self._context.forge(project).signers(project, credentials))

    def origin_bytes(self, project: Location, credentials: Headers) -> bytes | None:
        return None if project in self._doubts else self._copy(project, credentials)

    def origin_file(self, project: Location, credentials: Headers) -> SignersFile | None:
        copy = self.origin_bytes(project, credentials)
        return None if copy is None else parse_signers(copy, "the origin's signers file")

    def origin_anchor(self, project: Location, credentials: Headers) -> Anchor | None:
        """The origin's copy, unless the network could have written it."""
        if not self._context.session.is_private(self._context.forge(project).signers_url(project)):
            return None
        file = self.origin_file(project, credentials)
        if file:
            check_project(file, project)
        return file and Anchor.of(file)

    def check_no_doubt(self, release: Location) -> None:
        """Before a weaker check: every look-up for a signers file must have come back with a plain no."""
        if release in self._probed and self._serves_signers(release, self._probed[release]):
            raise NotSignedError(f"{release} holds a signers file, so no weaker check applies to the files in it")
        for folder in (*release.ancestors(), release):
            if folder in self._doubts:
                raise NetworkError(f"cannot tell whether the project signs its releases: {self._doubts[folder]}")

    def mirrors(
        self, project: Location, anchor: Anchor | None, memory: Memory | None, credentials: Headers | None
    ) -> Iterator[Mirror]:
        """The mirrors to try. With no credentials, the origin is not asked for more."""
        seen = set()
        for address in self._context.rules_for(project).mirrors or self._announced(
            project, anchor, memory, credentials
        ):
            if address not in seen:
                seen.add(address)
                yield Mirror(address, self._context.session)

    def _announced(
        self, project: Location, anchor: Anchor | None, memory: Memory | None, credentials: Headers | None
    ) -> Iterator[str]:
        files = [parse_signers(entry.file) for entry in memory.history.signers[-1:]] if memory else []
        files += (a.file for a in (memory and memory.anchor, anchor) if a and a.file)
        known = _web_mirrors(files)
        yield from known
        if credentials is None:
            return
        try:
            origin = self.origin_file(project, credentials)
        except AsfetchError:
            if known:
                return
            raise
        yield from _web_mirrors([origin] if origin else [])
