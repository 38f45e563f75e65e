"""What a release signs beyond the files of its own folder, as the maintainer asks for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fetcher.errors import FormatError
from fetcher.formats.addresses import Listed, parse_whole_url
from fetcher.formats.checksum_names import RARE_NAMES, USUAL_NAMES
from fetcher.formats.digests import Checksum
from fetcher.formats.index import listed_json, parse_listed
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS

_GENERIC = (*USUAL_NAMES, *RARE_NAMES)


class Prefix(NamedTuple):
    """Stands for each of the release's files under it."""

    place: Location
    rolling: bool


class Extras(NamedTuple):
    nested: tuple[Listed, ...] = ()
    """The maintainer's own files in sub-folders."""
    addresses: tuple[Listed, ...] = ()
    prefixes: tuple[Prefix, ...] = ()
    rolling: bool = False
    """The release's folder is rebuilt."""
    exact: bool = False
    """A proposal that nobody has signed does not keep its other addresses."""

    def listed(self, release: Location, files: Sequence[Checksum], nested: Sequence[Listed]) -> list[Listed]:
        """Every address, given the files that were found in the release's folder and below it."""
        inside = [entry._replace(rolling=self.rolling) for entry in (*self.nested, *nested)]
        paths: list[tuple[tuple[str, ...], Checksum]] = [((entry.name,), entry._replace(source="")) for entry in files]
        paths += [(entry.address.parts[len(release.parts) :], entry.checksum) for entry in inside]
        if len(self.prefixes) * len(paths) + len(inside) + len(self.addresses) > LIMITS.addresses:
            raise FormatError(f"the release would be over the limit of {LIMITS.addresses} addresses")
        copies = [
            Listed(prefix.place.join(*path), checksum, prefix.rolling)
            for prefix in self.prefixes
            for path, checksum in paths
            # A folder that holds every version has no one SHA256SUMS.
            if prefix.place != release and not (prefix.place.contains(release) and checksum.name in _GENERIC)
        ]
        return [*inside, *copies, *self.addresses]

    def to_json(self) -> Json:
        return {
            "nested": [listed_json(entry) for entry in self.nested],
            "addresses": [listed_json(entry) for entry in self.addresses],
            "prefixes": [{"url": prefix.place.url, "rolling": prefix.rolling} for prefix in self.prefixes],
            "rolling": self.rolling,
            "exact": self.exact,
        }

    @classmethod
    def from_json(cls, fields: Fields) -> Extras:
        def is_rolling(one: Fields) -> bool:
            return bool(one.optional("rolling", bool))

        nested, addresses = (tuple(map(parse_listed, fields.each_child(name))) for name in ("nested", "addresses"))
        prefixes = (
            Prefix(parse_whole_url(one.required("url", str)), is_rolling(one)) for one in fields.children("prefixes")
        )
        return cls(nested, addresses, tuple(prefixes), is_rolling(fields), bool(fields.optional("exact", bool)))


NO_EXTRAS = Extras()
