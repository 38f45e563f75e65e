"""Handing curl or wget what is no verified file: an answer that asfetch writes, or bytes that were passed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from fetcher.client.checks import Result
from fetcher.client.download import Client, Delivery
from fetcher.client.routing.answers import Answer, RequestOptions
from fetcher.client.staging.stage import Stage
from fetcher.client.staging.target import Target
from fetcher.errors import AsfetchError, LocalFileError, NetworkError
from fetcher.formats import npm
from fetcher.formats.address import Address
from fetcher.formats.digester import copy_into
from fetcher.formats.locations import redacted, shown
from fetcher.formats.lookups import Lookup, write_answer


class Served(NamedTuple):
    kind: Literal["verified", "answered", "passed"]
    """`answered`: asfetch wrote the answer. `passed`: unverified bytes went out, if only until the reader hung up."""
    answer: Answer
    delivery: Delivery | None = None
    error: AsfetchError | None = None
    note: str = ""
    seconds: float = 0


class Replies:
    def __init__(self, client: Client, target: Target, options: RequestOptions, turn: Callable[[], None]) -> None:
        self._client, self._target, self._options, self._turn = client, target, options, turn
        self.asked = ""
        self.hops: tuple[str, ...] = ()
        """The redirects that were followed from the URL that was asked for."""

    @property
    def keeps_existing(self) -> bool:
        return bool(self._options.keep_existing and self._target.regular and self._target.regular.is_file())

    def _write(self, answer: Answer, body: bytes, note: str) -> Served:
        answer = answer._replace(size=len(body) * self._options.body, redirects=self.hops + answer.redirects)
        if answer.status >= self._options.fails_from:
            text = f"{shown(answer.url)}: HTTP {answer.status} {answer.reason}"
            return Served("answered", answer, None, NetworkError(text, fault="status", status=answer.status), note)
        with self._target.stage(["sha256"]) as stage:
            stage.write(answer.head * self._options.headers + body * self._options.body)
            if not self.keeps_existing:
                self._client.hand_over(self._target, stage, self._turn)
        return Served("answered", answer, self._delivery(stage, answer, note), note=note)

    def redirection(self, url: str, target: str) -> Served:
        answer = Answer(302, redacted(url), unfollowed=target, headers=(("location", target),))
        return self._write(answer, b"", f"leads to {shown(target)}")

    def _delivery(self, stage: Stage, answer: Answer, basis: str) -> Delivery:
        digest = stage.hashes["sha256"].hexdigest()
        result = Result(shown(self.asked), self._target.path, "unverified", None, (), "sha256", digest, stage.size)
        return Delivery(result, basis, answer.url)

    def version(self, url: str, lookup: Lookup, tag: str, names: Sequence[str], note: str) -> Served:
        page, headers = lookup.page(tag).url, self._client.session.settings.headers
        moves = lookup.endpoint == "site" and Address(url).place != lookup.page(tag)
        if moves and not self._options.follow:
            return self.redirection(url, page)._replace(note=note)
        as_json = lookup.endpoint != "site" or any(
            name.lower() == "accept" and "json" in value for name, value in headers
        )
        answer = Answer(200, page if moves else redacted(url), redirects=(page,) * moves)
        body = write_answer(lookup, tag, names, as_json=as_json)
        return self._document(answer, "application/json" if as_json else "text/html", body, note)

    def npm_version(self, url: str, package: str, version: str, basis: str) -> Served:
        body = npm.write_latest(package, version)
        return self._document(Answer(200, url), "application/json", body, f"the version {version}, {basis}")

    def _document(self, answer: Answer, kind: str, body: bytes, note: str) -> Served:
        headers = (("content-type", kind), ("content-length", str(len(body))))
        return self._write(answer._replace(headers=headers), body, note)

    def status(self, url: str, status: int, note: str, size: int | None = None) -> Served:
        length = () if size is None else (("content-length", str(size)),)
        return self._write(Answer(status, redacted(url), headers=length), b"", note)

    def passed(self, answer: Answer, stage: Stage) -> Served:
        served = Served("passed", answer, self._delivery(stage, answer, "not verified: nothing vouches for it"))
        if self.keeps_existing:
            return served
        try:
            self._give(stage, answer.head * self._options.headers)
        except LocalFileError as error:
            return served._replace(error=error)
        return served

    def _give(self, stage: Stage, head: bytes) -> None:
        if not head:
            self._client.hand_over(self._target, stage, self._turn)
            return
        with self._target.stage(()) as whole:
            whole.write(head)
            stage.file.seek(0)
            copy_into(whole.write, stage.file)
            self._client.hand_over(self._target, whole, self._turn)
