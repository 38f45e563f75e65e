"""Which project a request is about, found without asking any origin. That chooses its queue."""

from __future__ import annotations

from fetcher.admin.server.routes import Call, Route
from fetcher.admin.steps.state import Project
from fetcher.admin.store.objects import View
from fetcher.errors import AsfetchError
from fetcher.formats import documents
from fetcher.formats.history import read_envelope
from fetcher.formats.jsondoc import Fields
from fetcher.formats.locations import Location, parse_url
from fetcher.limits import LIMITS


def project_holding(view: View, path: str) -> str:
    """The project's folder, or nothing. `path` may come from a stranger."""
    try:
        # Cut before the look-up, whose cost grows with the square of the path's depth.
        project = Project.holding(view, path[: LIMITS.mirror_path])
    except AsfetchError:
        return ""
    return project.location.folder if project else ""


def _place(route: Route, call: Call) -> Location | None:
    # By the fields that the route reads: with any other, a request could pose as another project's.
    if "signers_file_url" in route.body:
        return call.backend.origins.signers_source(call.body.required("signers_file_url", str))[0]
    if "release_url" in route.body:
        return call.backend.origins.place(call.body.required("release_url", str))
    if "file" in route.body:
        document = Fields.load(read_envelope(call.body).file, "the document", LIMITS.document)
        field = "url" if document.values.get("type") == documents.SKIP else "releaseUrl"
        return parse_url(document.required(field, str))
    return None


def target_of(route: Route, call: Call) -> str:
    """Projects that are not on the mirror count as their site, since anyone can make up more of them."""
    try:
        view = call.backend.view()
        if place := _place(route, call):
            return project_holding(view, place.folder) or place.root.url
        return project_holding(view, call.body.required("file_path", str) if "file_path" in route.body else call.path)
    except AsfetchError:  # The route will refuse it, in its own words.
        return ""
