"""From a browser's request to its page."""

from __future__ import annotations

import re
from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import Response

from fetcher.admin.backends.waiting import Waiting
from fetcher.admin.refusals import UnknownError
from fetcher.admin.server.pages.commands import Commands
from fetcher.admin.server.pages.contents import Contents
from fetcher.admin.server.pages.paging import MeteredView
from fetcher.admin.server.pages.rendering import page, problem_page
from fetcher.admin.store.store import Store
from fetcher.errors import AsfetchError, LocalFileError

_REFUSED = re.compile(r"q=0(\.0*)?")


def wants_page(request: Request) -> bool:
    """Only a browser names HTML: `*/*`, which asfetch and curl send, does not count."""
    for choice in request.headers.get("accept", "").lower().split(","):
        kind, *parameters = map(str.strip, choice.split(";"))
        if kind == "text/html":
            return not any(map(_REFUSED.fullmatch, parameters))
    return False


class Pages:
    def __init__(self, store: Store, log: Callable[[str], None]) -> None:
        self._store = store
        self._waiting = Waiting(store)
        self._log = log

    def _pending(self) -> list[str]:
        try:
            return self._waiting.paths(None, "")[1]
        except AsfetchError as error:  # One damaged folder stops this cache. Each release still shows its own state.
            self._log(str(error))
            return []

    def answer(self, request: Request) -> Response:
        path = request.path_params["path"].removesuffix("/")
        commands = Commands(request.scope["scheme"], request.headers.get("host", ""))
        try:
            head = self._store.view(self._store.head())
            template, values = Contents(MeteredView(head.objects, head.tree), self._pending, request.query_params).at(
                path
            )
            return page(template, {**values, "commands": commands})
        except UnknownError:
            return problem_page(404, "no project, release or request is at this address")
        except LocalFileError as error:  # The cause names the server's own paths.
            self._log(str(error))
            return problem_page(500, "the server could not read its mirror")
        except AsfetchError as error:
            return problem_page(500, f"the mirror's files at this address cannot be read: {error}")

    def close(self) -> None:
        self._waiting.close()
