"""The OpenAPI description, made from the table of routes."""

from __future__ import annotations

from fetcher.admin.backends.request_signatures import AUTH_HEADERS
from fetcher.admin.server.routes import ROUTES, Route
from fetcher.formats.jsondoc import Json
from fetcher.version import VERSION

_PATH = {"name": "path", "in": "path", "required": True, "schema": {"type": "string"}}
_ABOUT = (
    "X-asfld-sig is base64 of plain Ed25519, by the key in X-asfld-pk, over the raw SHA-512 of"
    " `<timestamp>##<nonce>##<body>`. `path` is a path on the mirror and may hold slashes."
)


def _content(fields: dict[str, str]) -> Json:
    properties = {name.rstrip("?"): {"type": kind} for name, kind in fields.items()}
    required = [name for name in fields if not name.endswith("?")]
    return {"application/json": {"schema": {"type": "object", "properties": properties, "required": required}}}


def _operation(route: Route) -> Json:
    failures = {400, 429, *(status for _, status in route.statuses), *([401, 413] if route.authenticated else [])}
    refusal = {"description": "Refused", "content": _content({"error": "string"})}
    return {
        "summary": route.summary,
        "parameters": [_PATH] if "{path}" in route.path else [],
        "security": [{name: [] for name in AUTH_HEADERS}] if route.authenticated else [],
        **({"requestBody": {"required": True, "content": _content(dict(route.body))}} if route.body else {}),
        "responses": {"200": {"description": "Done", "content": _content({})}}
        | {str(status): refusal for status in sorted(failures)},
    }


def description() -> Json:
    file = {"200": {"description": "The file"}, "304": {"description": "Unchanged"}, "404": {"description": "Absent"}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "asfetch signing server", "version": VERSION, "description": _ABOUT},
        "paths": {
            **{route.path: {route.method.lower(): _operation(route)} for route in ROUTES},
            "/health": {
                "get": {"summary": "Whether the mirror can be read", "responses": {"200": {"description": "Up"}}}
            },
            "/{path}": {"get": {"summary": "A file of the mirror", "parameters": [_PATH], "responses": file}},
        },
        "components": {
            "securitySchemes": {name: {"type": "apiKey", "in": "header", "name": name} for name in AUTH_HEADERS}
        },
    }
