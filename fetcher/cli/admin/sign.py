"""sign."""

from __future__ import annotations

from argparse import Namespace

from fetcher.cli.admin.show import show_pending
from fetcher.cli.admin.signing import sign_at
from fetcher.cli.admin.workspace import Workspace
from fetcher.errors import UsageError


def sign(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        if arguments.url is None:
            if arguments.signature or arguments.files or arguments.yes:
                raise UsageError("sign needs a URL or a tag, to say what to sign", "with no arguments it lists them")
            show_pending(workspace)
        elif arguments.key or arguments.signature:
            sign_at(workspace, workspace.origins.place(arguments.url), ("signers", "release"))
        else:
            raise UsageError("sign needs --key FILE, or --signature X.minisig for a key kept offline")
