"""What a request must pass before it reaches an operation: the rate limit, the size limit and authentication."""

from __future__ import annotations

import asyncio
import time
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from fetcher.admin.backends.database import Database
from fetcher.admin.backends.request_signatures import UnauthenticatedError, check_request
from fetcher.formats.keys import PublicKey
from fetcher.formats.text import too_large
from fetcher.limits import LIMITS

_SCHEMA = """
CREATE TABLE IF NOT EXISTS nonces (nonce TEXT PRIMARY KEY, expires REAL);
CREATE INDEX IF NOT EXISTS by_expiry ON nonces (expires)
"""
_BURST_SECONDS = 5
_MOST_CLIENTS = 100_000


def client_of(request: Request) -> str:
    return request.client.host if request.client else ""


class RateLimit:
    """A token bucket for each client address. Only the event loop's thread calls it."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def allows(self, client: str, now: float) -> bool:
        burst = max(1, self._rate * _BURST_SECONDS)
        tokens, then = self._buckets.pop(client, (burst, now))
        tokens = min(burst, tokens + (now - then) * self._rate)
        allowed = tokens >= 1
        self._buckets[client] = (tokens - 1 if allowed else tokens, now)
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return allowed


class Guard:
    def __init__(self, state: Path, per_second: float) -> None:
        self._limit = RateLimit(per_second) if per_second else None
        self._nonces = Database(state / "nonces.db", _SCHEMA, cache=False)

    def check_rate(self, request: Request) -> None:
        if self._limit and not self._limit.allows(client_of(request), time.monotonic()):
            raise HTTPException(429, "rate limit reached: slow down", {"Retry-After": "1"})

    async def admit(self, request: Request) -> bytes:
        """The request's body."""
        self.check_rate(request)
        try:
            return await asyncio.wait_for(_body(request), LIMITS.stall_time)
        except (asyncio.TimeoutError, ClientDisconnect):
            raise HTTPException(408, "the request's body did not arrive in time") from None

    def authenticate(self, request: Request, body: bytes) -> PublicKey:
        now = time.time()
        sender = check_request(request.headers, body, now)
        with self._nonces.transaction() as db:
            # Kept a little longer than needed, for requests that were checked just before it expired.
            db.execute("DELETE FROM nonces WHERE expires < ?", (now - LIMITS.request_age,))
            if not db.execute("INSERT OR IGNORE INTO nonces VALUES (?, ?)", (sender.nonce, sender.expires)).rowcount:
                raise UnauthenticatedError("the request's nonce was used before")
        return sender.key


async def _body(request: Request) -> bytes:
    body, declared = bytearray(), request.headers.get("content-length", "")
    async for chunk in request.stream():
        body += chunk
        if max(len(body), int(declared) if declared.isdecimal() else 0) > LIMITS.request_body:
            raise HTTPException(413, str(too_large("the request body", LIMITS.request_body)))
    return bytes(body)
