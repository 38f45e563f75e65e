"""The project of the checkout that a command is run in: its address, its tags, its mirror and the user's key."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from pathlib import Path

from fetcher.admin.origins import Origins
from fetcher.admin.remotes.address import GitAddress
from fetcher.admin.remotes.checkout import MIRROR_BRANCH, Checkout
from fetcher.cli.admin.commands import PROGRAM
from fetcher.disk import user_folder
from fetcher.errors import AsfetchError, UsageError, typed_by_user
from fetcher.formats.locations import Location, check_segment, parse_url
from fetcher.formats.signers import SignersFile, parse_signers

THIS_PROJECT = "."


def branch_files(origins: Origins, repository: Location | None, branch: str) -> str | None:
    """Where users read a branch, on a forge that asfetch knows."""
    place = origins.forge(repository).branch_files(repository, branch) if repository and branch else None
    return place.url if place else None


class CheckoutProject:
    """`named` is the project's URL, where the command line gives it."""

    def __init__(self, checkout: Checkout, origins: Origins, named: str | None = None) -> None:
        self.checkout = checkout
        self._origins = origins
        self._named = named

    @cached_property
    def _repository(self) -> Location | None:
        return self.checkout.web_page(lambda page: branch_files(self._origins, page, MIRROR_BRANCH) is not None)

    @cached_property
    def location(self) -> Location:
        if named := self._named or self.checkout.remembered("project"):
            with typed_by_user("the project"):
                return parse_url(named)
        if self._repository is None:
            raise UsageError(
                f"the remote {self.checkout.mirror.public_url} does not tell the project's web address",
                f"give it once: {PROGRAM} init --project URL",
            )
        return self._repository

    def is_known(self) -> bool:
        with suppress(AsfetchError):
            return bool(self.location)
        return False

    def holds(self, place: Location) -> bool:
        """Whether it is this project, or one of its releases."""
        return self.is_known() and (place == self.location or self.location.contains(place))

    def url_of(self, word: str) -> str:
        """`word` is a tag, or a dot for the project itself."""
        if word == THIS_PROJECT:
            return self.location.url
        with typed_by_user(f"{word!r} is neither a URL nor a tag"):
            tag = tuple(map(check_segment, word.removeprefix("refs/tags/").split("/")))
        return self._origins.forge(self.location).release_of(self.location, tag).url

    @property
    def mirror_url(self) -> str | None:
        """Where users read the mirror's branch of the checkout's remote."""
        named = branch_files(self._origins, self._repository, MIRROR_BRANCH)
        return named or branch_files(self._origins, self.location, MIRROR_BRANCH)

    def signers_file(self) -> SignersFile | None:
        data = self.checkout.signers_file()
        with typed_by_user():
            return None if data is None else parse_signers(data, str(self.checkout.signers_path))

    def own_mirror(self) -> GitAddress | None:
        """The mirror's branch, if the project has one. A tracked file may say that it does, and never where it is."""
        if self.checkout.remembered("remote"):
            return self.checkout.mirror
        with suppress(AsfetchError):
            if self.checkout.has_fetched_mirror():
                return self.checkout.mirror
            if (file := self.signers_file()) and self.mirror_url in file.mirrors:
                return self.checkout.mirror
        return None

    def is_own_mirror(self, mirror: object) -> bool:
        with suppress(AsfetchError):
            return mirror == self.checkout.mirror
        return False

    def is_own_mirror_url(self, address: str) -> bool:
        with suppress(AsfetchError):
            return address.rstrip("/").endswith(f"/{MIRROR_BRANCH}") and address.rstrip("/") == self.mirror_url
        return False

    @property
    def usual_key(self) -> Path:
        """Where `init` puts the key that it makes. It outlives the checkout."""
        return user_folder("config") / "keys" / f"{self.location.folder}.key"

    def key(self) -> str | None:
        if remembered := self.checkout.remembered("key"):
            return str(self.checkout.root / Path(remembered).expanduser())
        with suppress(AsfetchError):
            if (user_folder("config") / "keys").is_dir() and self.usual_key.is_file():
                return str(self.usual_key)
        return None
