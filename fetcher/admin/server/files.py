"""The mirror's files."""

from __future__ import annotations

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from fetcher.admin.signing.links import is_link
from fetcher.admin.store.objects import View

_NEGOTIATED = {"Vary": "Accept"}


def may_be_page(view: View, path: str) -> bool:
    """Whether a browser gets a page here. Of the files, only a request for an endorsement has one."""
    return is_link(path) or not view.is_file(path)


def file_response(view: View, request: Request) -> Response:
    # Read from the commit, so no path can reach .git or leave the mirror, and no half-written state shows.
    path = request.path_params["path"]
    entry = view.entry(path)
    if entry is None or not view.is_file(path):
        raise HTTPException(404, "no such file on the mirror", _NEGOTIATED)
    etag = f'"{entry.id.hex()}"'
    # Strangers choose these bytes and their names: no browser may take them for HTML.
    kind = "application/json" if path.endswith(".json") else "text/plain"
    headers = {"ETag": etag, "Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
    if may_be_page(view, path):
        headers |= _NEGOTIATED
    if {etag, "*"} & {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}:
        return Response(None, 304, headers)
    return Response(view.read(path), 200, headers, kind)
