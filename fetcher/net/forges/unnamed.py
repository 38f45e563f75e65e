"""A self-hosted forge that the configuration does not name."""

from __future__ import annotations

from contextlib import suppress

from fetcher.errors import NetworkError, UsageError, VerificationError
from fetcher.formats.locations import Location, marked_project
from fetcher.formats.signers import parse_signers
from fetcher.net.credentials import Headers
from fetcher.net.forges import forge_class
from fetcher.net.forges.plain import forge_hint
from fetcher.net.parallel import each
from fetcher.net.session import Session


def check_no_forge_signs(session: Session, release: Location, credentials: Headers) -> None:
    """Refuse to call a project unsigned whose signers file lies where a forge would keep it.

    Those keys are not taken: on a host that is no forge, someone else may be able to write there.
    """
    project = marked_project(release)
    if project is None:
        return
    is_gitlab = release.parts[len(project.parts)] == "-"
    kinds = ("gitlab",) if is_gitlab else ("forgejo", "github") if len(project.parts) == 2 else ()

    def signs(kind: str) -> bool:
        with suppress(NetworkError, VerificationError):
            data = forge_class(kind)(project.root, session, (), credentials).signers(project)
            return data is not None and bool(parse_signers(data))
        return False

    for kind, task in zip(kinds, each(signs, kinds), strict=True):
        if task.result():
            raise UsageError(
                f"{project} signs its releases, on a forge that asfetch does not know", forge_hint(project.root, kind)
            )
