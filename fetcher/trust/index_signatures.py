"""Counting the signatures of an index, and asking for no more of them than it takes."""

from __future__ import annotations

import threading

from fetcher.errors import FormatError, NetworkError
from fetcher.formats import layout
from fetcher.formats.index import Index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS
from fetcher.trust.signatures import Message
from fetcher.trust.sources import Answers
from fetcher.trust.tally import Need, Tally


class IndexSignatures:
    """The signatures of one index on one mirror. Each is fetched at most once."""

    def __init__(self, mirror: Answers, release: Location, index: Index) -> None:
        self._mirror = mirror
        self._release = release
        self._message = Message(index.raw)
        self._verdicts: dict[PublicKey, bool] = {}
        self._asked: dict[bool, set[PublicKey]] = {True: set(), False: set()}
        self._failure: NetworkError | None = None
        self._stalled, self._stalled_rounds = False, 0
        self._lock = threading.Lock()
        self.complaint = ""
        """Why a signature could not even be read."""

    def _ask(self, keys: list[PublicKey], *, newline: bool) -> None:
        paths = [layout.path(self._release, layout.SIGNATURES, layout.signature_name(k, newline=newline)) for k in keys]
        replies = [self._mirror.ask(path, "a signature", LIMITS.signature) for path in paths]
        for key, reply in zip(keys, replies, strict=True):
            try:
                signature = reply()
            except FormatError as error:
                self._verdicts[key], self.complaint = False, str(error)
            except NetworkError as error:
                self._failure = error
                self._stalled |= error.fault == "timeout"
            else:
                if signature is not None:
                    self._verdicts[key] = self._message.signed_by(key, signature)

    def walk(self, needs: tuple[Need, ...]) -> Tally:
        """Go through the keys in file order, asking for only as many signatures as are missing."""
        with self._lock:
            tally = Tally(needs, self._verdicts)
            for newline, asked in self._asked.items():
                # Waiting out every key of a mirror that has stopped answering could take hours.
                while self._stalled_rounds < 2 and (keys := tally.to_ask(asked)):
                    self._stalled = False
                    asked.update(keys)
                    self._ask(keys, newline=newline)
                    self._stalled_rounds += self._stalled
            if not tally.complete and not tally.invalid and self._failure:
                raise self._failure
            return Tally(needs, dict(self._verdicts))
