"""The pages of a package index (PEP 503 and 691), read and written."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping
from html.parser import HTMLParser
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin

from fetcher.errors import FormatError

JSON = "application/vnd.pypi.simple.v1+json"
_PASSED = ("requires-python", "yanked", "upload-time")


class Link(NamedTuple):
    url: str
    hashes: Mapping[str, str] = {}
    facts: Mapping[str, Any] = {}
    """What the installer chooses by."""
    has_metadata: bool = False
    provenance: str = ""
    is_given: bool = False
    """The user names this URL, and no index does."""
    stated_name: str = ""

    @property
    def filename(self) -> str:
        return self.stated_name or unquote(self.url.partition("?")[0].rpartition("/")[2])


class _Anchors(HTMLParser):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.base, self.files = "", list[dict[str, Any]]()
        self.feed(text)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        fields = {key.removeprefix("data-"): value or key == "data-yanked" for key, value in attrs}
        if tag == "base":
            self.base = self.base or str(fields.get("href") or "")
        elif tag == "a" and isinstance(url := fields.get("href"), str):
            algorithm, _, value = url.partition("#")[2].partition("&")[0].partition("=")
            self.files.append({**fields, "url": url, "filename": "", "hashes": {algorithm: value} if value else {}})


def _link(file: dict[str, Any], base: str) -> Link:
    url = file["url"].partition("#")[0]
    return Link(
        url if url.startswith("https://") else urljoin(base, url),
        {key: str(value) for key, value in file.get("hashes", {}).items() if key.startswith(("sha", "md5"))},
        {key: file[key] for key in _PASSED if file.get(key)},
        any(file.get(key) not in (None, False, "false") for key in ("core-metadata", "dist-info-metadata")),
        urljoin(base, file["provenance"]) if file.get("provenance") else "",
        stated_name=str(file.get("filename") or ""),
    )


def read_page(data: bytes, base: str, what: str) -> list[Link]:
    try:
        if data.lstrip().startswith(b"{"):
            return [_link(file, base) for file in json.loads(data)["files"]]
        page = _Anchors(data.decode(errors="replace"))
        return [_link(file, urljoin(base, page.base)) for file in page.files]
    except (ValueError, LookupError, TypeError, AttributeError, AssertionError, RecursionError) as error:
        raise FormatError(f"{what} is not the page of an index: {error!r}") from None


def write_page(name: str, links: list[Link]) -> tuple[str, bytes]:
    """Its type and body. With no name it is a page for --find-links, which uv reads as HTML only."""
    if name:
        files = [
            {"filename": k.filename, "url": k.url, "hashes": k.hashes, "core-metadata": k.has_metadata, **k.facts}
            for k in links
        ]
        return JSON, json.dumps({"meta": {"api-version": "1.0"}, "name": name, "files": files}).encode()
    anchors = []
    for link in links:
        facts = {**link.facts, **({"core-metadata": "true"} if link.has_metadata else {})}
        data = "".join(f' data-{key}="{html.escape(str(value))}"' for key, value in facts.items())
        anchors.append(f'<a href="{link.url}"{data}>{html.escape(link.filename)}</a>')
    return "text/html", f"<!DOCTYPE html><html><body>{''.join(anchors)}</body></html>".encode()
