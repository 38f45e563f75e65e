"""The same operations, asked of a signing server."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from urllib.parse import quote, unquote

from fetcher import errors
from fetcher.admin.backends.interface import Pending, Status
from fetcher.admin.backends.request_signatures import EXIT_CODE_HEADER, HINT_HEADER, sign_request
from fetcher.admin.releases.extras import NO_EXTRAS, Extras
from fetcher.admin.signing.signer import Signer
from fetcher.errors import AsfetchError, FormatError, NetworkError, UsageError
from fetcher.formats import documents
from fetcher.formats.addresses import base_of
from fetcher.formats.digests import Checksum
from fetcher.formats.history import Envelope, envelope_json
from fetcher.formats.index import entry_json
from fetcher.formats.jsondoc import Fields, Json
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location, shown
from fetcher.limits import LIMITS
from fetcher.net.mirror import Mirror, file_url
from fetcher.net.pace import Pace
from fetcher.net.session import Reply, Request, Session
from fetcher.net.settings import Settings

_ROUTES = {documents.REVOCATION: "v1/revoke", documents.SKIP: "v1/skip"}
_ERRORS = {
    str(kind.exit_code): kind
    for kind in (UsageError, NetworkError, errors.NotSignedError, errors.VerificationError, errors.RevokedError)
}


class ServerBackend:
    def __init__(self, address: str, signer: Signer | None) -> None:
        self.address = address
        self._session = Session(Settings(speed_time=LIMITS.metadata_time))  # The server may be waiting for a forge.
        self._mirror = Mirror(address, self._session)
        self._signer = signer
        # A signature proves itself, so a key made for the occasion will do to hand one in.
        self._sender: Callable[[], Signer] = cache(lambda: signer or Signer.generate())

    def _refusal(self, reply: Reply) -> AsfetchError | None:
        with suppress(FormatError):
            answer = Fields.load(reply.read("the answer", LIMITS.document), "the answer", LIMITS.document)
            kind = _ERRORS.get(reply.headers.get(EXIT_CODE_HEADER, ""), NetworkError)
            return kind(answer.required("error", str), unquote(reply.headers.get(HINT_HEADER, "")))
        return None

    def _answer(self, reply: Reply) -> Fields:
        if reply.status == 200:
            what = f"the answer of {shown(self.address)}"
            return Fields.load(reply.read(what, LIMITS.history), what, LIMITS.history)
        if reply.status in (429, 502, 503, 504) and EXIT_CODE_HEADER not in reply.headers:
            reply.check()
        raise self._refusal(reply) or NetworkError(
            f"{shown(reply.url)}: HTTP {reply.status}", "is that a signing server? A static mirror can only be read"
        )

    def _call(self, route: str, body: Json | None = None, query: str = "") -> Fields:
        data, pace = b"" if body is None else json.dumps(body).encode(), Pace(self._session.settings)
        while True:
            # Signed anew for each attempt, since a nonce serves once. Every operation is safe to repeat.
            headers = (*sign_request(self._sender(), data), ("Content-Type", "application/json"))
            method = "GET" if body is None else "POST"
            request = Request(file_url(self.address, route) + query, (), headers, method, data, follow=False)
            try:
                with self._session.open(request, pace) as reply:
                    return self._answer(reply)
            except NetworkError as error:
                pace.retry_or_raise(error)

    def _key(self) -> PublicKey:
        if self._signer is None:
            raise UsageError("a signing server needs to know who asks", "give your secret key with --key FILE")
        return self._signer.key

    def propose(self, url: str, caller: PublicKey | None, *, update: bool) -> Status:
        body = {"signers_file_url": url, "public_key": self._key().text}
        answer = self._call("v1/update_signers" if update else "v1/register_repo", body, "?status=1")
        return Status.from_json(answer.child("status").values)

    def release(
        self,
        url: str,
        caller: PublicKey | None,
        names: Sequence[str],
        files: Sequence[Checksum],
        extras: Extras = NO_EXTRAS,
    ) -> Status:
        self._key()
        body = {"release_url": url, "checksums": list(names), "files": [entry_json(entry) for entry in files]}
        if extras == NO_EXTRAS:
            return Status.from_json(self._call("v1/assets", body).values)
        # A route of its own, because an older server would ignore the fields and propose another release than meant.
        return Status.from_json(self._call("v1/releases", {**body, **extras.to_json()}).values)

    def sign(self, path: str, key: PublicKey, signature: bytes) -> Status:
        body = {"file_path": path, "public_key": key.text, "signature": signature.decode(errors="replace")}
        return Status.from_json(self._call("v1/signatures", body).values)

    def submit(self, envelope: Envelope, caller: PublicKey | None) -> Status:
        route = _ROUTES.get(documents.type_of(envelope.file), "v1/endorsements")
        return Status.from_json(self._call(route, envelope_json(envelope)).values)

    def read(self, path: str) -> bytes | None:
        return self._mirror.read(path, path, LIMITS.history)

    def subjects(self, place: Location, *, releases: bool = False) -> list[Status]:
        answer = self._call(f"v1/subjects/{place.folder}", query="?releases=1" if releases else "")
        found = [Status.from_json(value) for value in answer.required("subjects", list)]
        if not found or place not in (found[0].place, base_of(found[0].place)):
            raise FormatError(f"the answer of {shown(self.address)} is not about {place}")
        return found

    def pending(self, key: PublicKey | None) -> Pending:
        self._key()
        found, after = Pending([], []), ""
        for _ in range(LIMITS.pending_pages):
            page = self._call("v1/pending_signatures", query=f"?after={quote(after, safe='', errors='replace')}")
            found.subjects.extend(map(Status.from_json, page.required("subjects", list)))
            found.problems.extend(page.strings("problems"))
            if (following := page.optional("next", str)) is None:
                return found
            if following <= after:
                raise FormatError(f"the pages of {shown(self.address)} do not advance")
            after = following
        found.problems.append(f"the list is cut after {after}: it is over the limit of {LIMITS.pending_pages} pages")
        return found

    def log(self, place: Location | None) -> list[Json]:
        answer = self._call(f"v1/log/{place.folder if place else ''}")
        return [
            {
                **{name: subject.required(name, str) for name in ("kind", "url", "digest", "state")},
                "entries": [
                    {name: entry.required(name, str) for name in ("key", "commit", "time", "state")}
                    for entry in subject.children("entries")
                ],
            }
            for subject in answer.children("subjects", required=True)
        ]

    def close(self) -> None:
        self._session.close()
