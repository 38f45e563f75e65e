"""The web application: the routes, the mirror's files, errors and the request log."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable
from urllib.parse import quote

from starlette import routing
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fetcher.admin.local import LocalDesk
from fetcher.admin.requests import EXIT_CODE_HEADER, HINT_HEADER, UnauthenticatedError
from fetcher.admin.server.gate import Gate
from fetcher.admin.server.openapi import description
from fetcher.admin.server.routes import ROUTES, Call, Route
from fetcher.errors import AsfetchError, LocalFileError, typed_by_user
from fetcher.formats.jsondoc import Fields, dump
from fetcher.limits import LIMITS

Log = Callable[[str], None]


def _json(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(dump(value), status, headers, JSONResponse.media_type)


def _refusal(route: Route, error: AsfetchError, log: Log) -> Response:
    statuses = ((UnauthenticatedError, 401), *route.statuses)
    status = next((status for kind, status in statuses if isinstance(error, kind)), 400)
    if isinstance(error, LocalFileError):  # The cause names the server's own paths.
        log(str(error))
        return _json({"error": "the server could not commit the change"}, status)
    headers = {EXIT_CODE_HEADER: str(error.exit_code), HINT_HEADER: quote(error.hint[:500])}
    return _json({"error": "; ".join((str(error), *error.details[:5]))}, status, headers)


def _endpoint(route: Route, desk: LocalDesk, gate: Gate, log: Log) -> Callable[[Request], Awaitable[Response]]:
    def answer(request: Request, body: bytes) -> Response:
        try:
            caller = gate.authenticate(request, body) if route.authenticated else None
            with typed_by_user():
                fields = Fields.load(body if route.body else b"{}", "the request body", LIMITS.request_body)
            return _json(
                route.handle(Call(desk, caller, fields, request.path_params.get("path", ""), request.query_params))
            )
        except AsfetchError as error:
            return _refusal(route, error, log)

    async def endpoint(request: Request) -> Response:
        return await run_in_threadpool(answer, request, await gate.admit(request))

    return endpoint


def _file(desk: LocalDesk, request: Request) -> Response:
    # Read from the commit, so no path can reach .git or leave the mirror, and no half-written state shows.
    view, path = desk.view(), request.path_params["path"]
    entry = view.entry(path)
    if entry is None or not view.is_file(path):
        raise HTTPException(404, "no such file on the mirror")
    etag = f'"{entry.id.hex()}"'
    headers = {"ETag": etag, "Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
    if {etag, "*"} & {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}:
        return Response(None, 304, headers)
    return Response(view.read(path), 200, headers, "application/json" if path.endswith(".json") else "text/plain")


def _http_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": error.detail}, error.status_code, dict(error.headers or {}))
    return _json({"error": "internal error"}, 500)


def _logged(app: ASGIApp, log: Log) -> ASGIApp:
    async def logging(scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                client, path = (scope.get("client") or "-")[0], scope["raw_path"].decode("latin-1")[:500]
                log(f"{client} {scope['method']} {path} {message['status']} {(time.monotonic() - started) * 1e3:.0f}ms")
            await send(message)

        await app(scope, receive, sending)

    return logging


def application(desk: LocalDesk, gate: Gate, log: Log) -> ASGIApp:
    routes = [
        routing.Route(
            route.path.replace("{path}", "{path:path}"), _endpoint(route, desk, gate, log), methods=[route.method]
        )
        for route in ROUTES
    ]
    routes += [
        routing.Route("/health", lambda request: _json({"status": "ok", "commit": desk.store.head()})),
        routing.Route("/openapi.json", lambda request: _json(description())),
        routing.Route("/{path:path}", lambda request: _file(desk, request)),
    ]
    return _logged(Starlette(routes=routes, exception_handlers={HTTPException: _http_error, 500: _http_error}), log)
