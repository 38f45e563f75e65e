"""The web application: the routes, files and pages, errors and the request log."""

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

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.backends.request_signatures import EXIT_CODE_HEADER, HINT_HEADER, UnauthenticatedError
from fetcher.admin.server.files import file_response, may_be_page
from fetcher.admin.server.guard import Guard, client_of
from fetcher.admin.server.openapi import description
from fetcher.admin.server.pages.browser import Pages, wants_page
from fetcher.admin.server.pages.rendering import problem_page
from fetcher.admin.server.queues import Queues
from fetcher.admin.server.routes import ROUTES, Call, Route
from fetcher.admin.server.targets import project_holding, target_of
from fetcher.errors import AsfetchError, LocalFileError, typed_by_user
from fetcher.formats.jsondoc import Fields, dump
from fetcher.limits import LIMITS

Log = Callable[[str], None]
Endpoint = Callable[[Request], Awaitable[Response]]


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


def _endpoint(route: Route, backend: FolderBackend, guard: Guard, queues: Queues, log: Log) -> Endpoint:
    def prepare(request: Request, body: bytes) -> tuple[Call, str]:
        caller = guard.authenticate(request, body) if route.authenticated else None
        with typed_by_user():
            fields = Fields.load(body if route.body else b"{}", "the request body", LIMITS.request_body)
        call = Call(backend, caller, fields, request.path_params.get("path", ""), request.query_params)
        return call, target_of(route, call)

    async def endpoint(request: Request) -> Response:
        try:
            call, project = await run_in_threadpool(prepare, request, await guard.admit(request))
            return await queues.run(route.path, project, client_of(request), lambda: _json(route.handle(call)))
        except AsfetchError as error:
            return _refusal(route, error, log)

    return endpoint


def _file_or_page(backend: FolderBackend, pages: Pages, guard: Guard, queues: Queues) -> Endpoint:
    def file_or_project(request: Request) -> Response | str:
        view, path = backend.view(), request.path_params["path"]
        if wants_page(request) and may_be_page(view, path):
            return project_holding(view, path)
        return file_response(view, request)

    async def endpoint(request: Request) -> Response:
        found = await run_in_threadpool(file_or_project, request)
        if isinstance(found, Response):
            return found
        try:
            guard.check_rate(request)
            return await queues.run("pages", found, client_of(request), lambda: pages.answer(request))
        except HTTPException as error:
            return problem_page(error.status_code, error.detail, error.headers)

    return endpoint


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


def application(backend: FolderBackend, pages: Pages, guard: Guard, log: Log) -> ASGIApp:
    queues = Queues()
    routes = [
        routing.Route(
            route.path.replace("{path}", "{path:path}"),
            _endpoint(route, backend, guard, queues, log),
            methods=[route.method],
        )
        for route in ROUTES
    ]
    routes += [
        routing.Route("/health", lambda request: _json({"status": "ok", "commit": backend.store.head()})),
        routing.Route("/openapi.json", lambda request: _json(description())),
        routing.Route("/{path:path}", _file_or_page(backend, pages, guard, queues)),
    ]
    return _logged(Starlette(routes=routes, exception_handlers={HTTPException: _http_error, 500: _http_error}), log)
