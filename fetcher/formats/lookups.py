"""A forge's version look-ups: their addresses, the tag in an answer, and an answer written anew from that tag.

A script is given only the new answer, so nothing that the forge sent reaches it but a plain tag and plain file names.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from fetcher.errors import FormatError
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.locations import Location, marked_project, parse_url
from fetcher.limits import LIMITS

_WORD = r"[A-Za-z0-9_@](?:[A-Za-z0-9_+@-]|\.(?!\.)){0,199}"
_TAG = re.compile(rf"{_WORD}(?:/{_WORD}){{0,7}}")
_GITHUB = Location("https", "github.com", 443)
_GITHUB_API = _GITHUB._replace(host="api.github.com")


def check_tag(tag: str) -> str:
    """Scripts put it into paths and commands, often unquoted."""
    if not _TAG.fullmatch(tag):
        raise FormatError(f"{tag[:100]!r} is not a plain tag")
    return tag


class Lookup(NamedTuple):
    project: Location
    tag: str | None
    """None: the latest release."""
    endpoint: Literal["site", "api", "github api"]
    is_gitlab: bool = False

    def page(self, tag: str | None) -> Location:
        if self.is_gitlab:
            return self.project.join("-", "releases", *(tag.split("/") if tag else ("permalink", "latest")))
        return self.project.join("releases", *(("tag", *tag.split("/")) if tag else ("latest",)))

    def release(self, tag: str) -> Location:
        if self.is_gitlab:
            return self.page(tag).join("downloads")
        return self.project.join("releases", "download", *tag.split("/"))


def _of_gitlab(project: Location, rest: tuple[str, ...], endpoint: Literal["site", "api"]) -> Lookup | None:
    if rest == ("permalink", "latest"):
        return Lookup(project, None, endpoint, is_gitlab=True)
    is_tag = rest and not {"permalink", "downloads", "assets", "evidences"}.intersection(rest)
    return Lookup(project, "/".join(rest), endpoint, is_gitlab=True) if is_tag else None


def _of_api(place: Location) -> Lookup | None:
    parts, at = place.parts, place.find("releases")
    if parts[:3] == ("api", "v4", "projects") and at and at > 4:  # A project's number would tell no address.
        return _of_gitlab(place.root.join(*parts[3:at]), parts[at + 1 :], "api")
    start = 0 if place.root == _GITHUB_API else 2 if parts[:2] in (("api", "v3"), ("api", "v1")) else None
    if start is None or parts[start : start + 1] != ("repos",) or parts[start + 3 : start + 4] != ("releases",):
        return None
    project = parse_url((place.root if start else _GITHUB).join(*parts[start + 1 : start + 3]).url)
    rest = parts[start + 4 :]
    if rest == ("latest",) or (rest[:1] == ("tags",) and rest[1:]):
        return Lookup(project, "/".join(rest[1:]) or None, "api" if parts[:2] == ("api", "v1") else "github api")
    return None


def lookup_at(place: Location, *, is_github: bool = False) -> Lookup | None:
    """The look-up that an address is, by its form alone. GitHub also takes a tag directly under `releases`."""
    if place.root == _GITHUB_API or place.parts[:1] == ("api",):
        return _of_api(place)
    if (at := place.find("-", "releases")) is not None:
        return _of_gitlab(place.prefix(at), place.parts[at + 2 :], "site")
    if marked_project(place):
        return None
    if place.parts[-2:] == ("releases", "latest"):
        return Lookup(place.prefix(-2), None, "site")
    if (at := place.find("releases", "tag")) is not None and place.parts[at + 2 :]:
        return Lookup(place.prefix(at), "/".join(place.parts[at + 2 :]), "site")
    is_short = is_github and len(place.parts) == 4 and place.parts[2] == "releases"
    return Lookup(place.prefix(2), place.name, "site") if is_short else None


def read_answer(data: bytes, what: str) -> tuple[str, list[str]]:
    """The tag of a JSON answer, and those names of its files that are plain."""
    fields = Fields.load(data, what, LIMITS.api_answer)
    assets = fields.values.get("assets")
    assets = assets.get("links") if isinstance(assets, dict) else assets
    names = (asset.get("name") for asset in assets if isinstance(asset, dict)) if isinstance(assets, list) else ()
    plain = [name for name in names if isinstance(name, str) and re.fullmatch(_WORD, name)]
    return check_tag(fields.required("tag_name", str)), plain


def write_answer(lookup: Lookup, tag: str, names: Iterable[str], *, as_json: bool) -> bytes:
    """Laid out as the forge lays it out, since scripts read it with sed."""
    page, release = lookup.page(tag), lookup.release(tag)
    if not as_json:
        return f'<html><title>Release {tag}</title>\n<a href="{urlsplit(page.url).path}">{tag}</a>\n</html>\n'.encode()
    answer: Json = {"html_url": page.url, "tag_name": tag, "name": tag}
    urls = {name: release.join(name).url for name in names}
    if lookup.is_gitlab:
        answer["assets"] = {"links": [{"name": n, "url": url, "direct_asset_url": url} for n, url in urls.items()]}
    elif lookup.endpoint != "site":
        answer["assets"] = [{"name": name, "browser_download_url": url} for name, url in urls.items()]
    if lookup.endpoint == "github api":
        return json.dumps(answer, indent=2).encode() + b"\n"
    return json.dumps(answer, separators=(",", ":")).encode()
