"""Getting a file's bytes into its stage."""

from __future__ import annotations

import os
from collections.abc import Callable

from fetcher.client.checks import Check
from fetcher.client.staging.stage import Stage
from fetcher.errors import local_io
from fetcher.evidence.claims import Download
from fetcher.evidence.context import Context
from fetcher.net.session import Request, Session
from fetcher.net.transfer import Transfer


class Receiver:
    """`session` has the settings of this one download. `progress` may raise to end it."""

    def __init__(
        self,
        context: Context,
        session: Session,
        notice: Callable[[str], None],
        progress: Callable[[int, int | None], None],
    ) -> None:
        self._context = context
        self._session = session
        self._notice = notice
        self._progress = progress

    def receive(self, download: Download, check: Check, stage: Stage) -> str:
        """Returns where the bytes came from."""
        # An earlier run may have stopped just short of delivering.
        if stage.size and check.is_of_one_file and _matches(check, stage):
            return download.address.url
        # These two vouch for the bytes at this very address, wherever the forge keeps them now.
        may_move = check.level in ("signed", "hash")
        forge = self._context.forge(download.address.site, download.credentials, may_move=may_move)
        return forge.by_any_way(download.address, lambda request: self._transfer(request, check, stage))

    def _transfer(self, request: Request, check: Check, stage: Stage) -> str:
        transfer = Transfer(self._session, request, stage, check.expected.size, self._notice, self._progress)
        try:
            transfer.run(split=True)
            # The file may have changed between two parts. Only a whole body can be called a mismatch.
            if transfer.doubtful and not _matches(check, stage):
                self._notice("what came does not match, but may not be one whole file; starting over")
                stage.reset()
                transfer.run()
        finally:
            stage.arrival = transfer.arrival
        return transfer.final_url


def _matches(check: Check, stage: Stage) -> bool:
    stage.settle()
    with local_io("read the download"):
        matches = check.accepts(stage, stage.file) is not None
        stage.file.seek(0, os.SEEK_END)  # A signature's check has read it, and more may be written.
    return matches
