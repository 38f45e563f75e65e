"""A download's URL, parsed once."""

from __future__ import annotations

import re
from urllib.parse import quote, urljoin, urlsplit

from fetcher.errors import FormatError, UsageError, typed_by_user
from fetcher.formats.locations import Location, file_name, parse_url, shown, site_of

_SEGMENT = re.compile(r"(?:/|%2[fF])+((?:(?!%2[fF])[^/])*)")


class Address:
    """Decisions go by `file`. Requests go by `url`, as it was spelt, since servers tell spellings apart."""

    def __init__(self, url: str, *, nameless: bool = False) -> None:
        """A `nameless` one may be a bare site or end in a slash, as a listed address can."""
        self.url = url
        with typed_by_user():
            self.site = site_of(url)
        self._file: Location | FormatError
        try:
            if not nameless:
                file_name(url)
            self._file = parse_url(url)
        except FormatError as error:  # No fault yet: --hash can check whatever a server answers to.
            self._file = error

    def __str__(self) -> str:
        return shown(self.url)

    @property
    def names_file(self) -> bool:
        return isinstance(self._file, Location)

    @property
    def may_hide_its_end(self) -> bool:
        """A forged version, `v1/checksums.txt#`, would get that file run as the program."""
        return "?" in self.url or "#" in self.url

    @property
    def file(self) -> Location:
        if isinstance(self._file, FormatError):
            raise UsageError(str(self._file), self._file.hint)
        return self._file

    def _span(self, start: int, stop: int) -> tuple[int, int]:
        segments = list(_SEGMENT.finditer(urlsplit(self.url).path))[start:stop]
        return segments[0].start(1), segments[-1].end(1)

    def spelling(self, start: int, stop: int) -> str:
        """How the URL writes `file.parts[start:stop]`."""
        return urlsplit(self.url).path[slice(*self._span(start, stop))]

    def replaced(self, start: int, stop: int, spelling: str) -> Address:
        """With this in place of `file.parts[start:stop]`, and all else spelt as it is."""
        split, (first, last) = urlsplit(self.url), self._span(start, stop)
        return Address(split._replace(path=split.path[:first] + spelling + split.path[last:]).geturl())

    @property
    def place(self) -> Location:
        """Whether or not it names a file."""
        with typed_by_user():
            return parse_url(self.url)

    def beside(self, path: str) -> str:
        """The URL of a path relative to this file, with the folder and any plus sign spelt as here."""
        split = urlsplit(self.url)
        folder, _, name = split.path.rpartition("/")
        # A bucket reads a bare plus as a space.
        is_bare = "+" in split.path and "%2b" not in name.lower()
        relative = quote(path, safe="/+" if is_bare else "/")
        if "/" in path:
            return urljoin(f"{split.scheme}://{split.netloc}{folder}/", relative)
        return f"{split.scheme}://{split.netloc}{folder}/{relative}"
