"""Looking up what the demands depend on: the trust store, origins and mirrors."""

from __future__ import annotations

from collections.abc import Sequence

from fetcher.errors import AsfetchError, NetworkError
from fetcher.evidence.context import Context
from fetcher.formats import layout
from fetcher.formats.address import Address
from fetcher.formats.locations import Location
from fetcher.formats.text import looks_like_html
from fetcher.net.credentials import Headers
from fetcher.net.forges.plain import RepositoryForge
from fetcher.net.forges.unnamed import check_no_forge_signs
from fetcher.net.parallel import each
from fetcher.trust.chain import Memory
from fetcher.trust.rules import respelt


class LiveFacts:
    """`credentials` are the user's for the site of `address`, the download."""

    def __init__(self, context: Context, address: Address | None, credentials: Headers) -> None:
        self._context = context
        self._address = address
        self._credentials = credentials

    def spelled(self, release: Location) -> Location | None:
        return self._context.forge(release).project_of(release)

    def remembered(self, place: Location) -> dict[Location, Memory]:
        context = self._context
        projects = list(filter(context.store.knows, (*place.ancestors(), place)))
        if not projects:
            projects = [known for known in context.remembered() if respelt(known, place)]
        return {project: memory for project in projects if (memory := context.memory(project))}

    def _signers(self, place: Location) -> bytes | None:
        context, address, credentials = self._context, self._address, self._credentials
        try:
            data = context.origin(place, address.site if address else place, credentials)
        except NetworkError as error:
            if not (address and context.means_absent(error, place.root, address, credentials)):
                raise
            return None
        if data is None and address and not context.is_named_forge(place):
            release = address.file.parent
            if self.spelled(release) == place:
                context.once(("unnamed", place), lambda: check_no_forge_signs(context.session, release, credentials))
        return data

    def _origin(self, place: Location) -> bytes | AsfetchError | None:
        forge = self._context.forge(place)
        if isinstance(forge, RepositoryForge) and forge.project_of(place) != place:
            return None
        try:
            return self._signers(place)
        except AsfetchError as error:
            return error

    def origins(self, places: Sequence[Location]) -> list[bytes | AsfetchError | None]:
        return [task.result() for task in each(self._origin, places)]

    def release_signers(self, release: Location, mirrors: Sequence[str]) -> bytes | NetworkError | None:
        failure = None
        for address in dict.fromkeys(mirrors):
            mirror = self._context.mirror(address)
            try:
                found = mirror.named(release, layout.SIGNERS)
                if found and looks_like_html(found):  # It may be a firewall's, and a "no" here can lower the level.
                    raise NetworkError(f"the mirror {mirror} answered with an HTML page")
                if found:
                    return found
            except NetworkError as error:
                failure = failure or error
        return failure
