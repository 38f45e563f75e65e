"""Where each kind of host keeps a project's signers file and its releases."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import NamedTuple

from fetcher.formats.locations import Location
from fetcher.net.credentials import Headers
from fetcher.net.forges.api import MoveCheck, Refusals
from fetcher.net.forges.github import GITHUB, GITHUB_API, GITHUB_RAW
from fetcher.net.forges.plain import Forge
from fetcher.net.session import Session

KINDS = {"github": "GitHub", "gitlab": "GitLab", "forgejo": "Forgejo", "plain": "Forge"}
"""Each kind is a module here, with a class of this name."""


def forge_class(kind: str) -> type[Forge]:
    """Imported on first use, so that a download pays only for its own kind."""
    found: type[Forge] = getattr(import_module(f"{__name__}.{kind}"), KINDS[kind])
    return found


class ForgeSetting(NamedTuple):
    kind: str
    token_variables: tuple[str, ...] = ()


PUBLIC_FORGES = {
    GITHUB: ForgeSetting("github", ("GITHUB_TOKEN", "GH_TOKEN")),
    Location("https", "gitlab.com", 443): ForgeSetting("gitlab", ("GITLAB_TOKEN",)),
    Location("https", "codeberg.org", 443): ForgeSetting("forgejo", ("CODEBERG_TOKEN",)),
}
# Where the public forges keep their APIs and files.
FORGE_SERVICES = (
    GITHUB_RAW,
    *(Location("https", f"{name}.githubusercontent.com", 443) for name in ("objects", "release-assets")),
    GITHUB_API,
)


def forge_for(
    place: Location,
    configured: Mapping[Location, ForgeSetting],
    session: Session,
    credentials: Headers = (),
    refusals: Refusals | None = None,
    check_move: MoveCheck | None = None,
) -> Forge:
    setting = configured.get(place.root) or PUBLIC_FORGES.get(place.root) or ForgeSetting("plain")
    return forge_class(setting.kind)(place.root, session, setting.token_variables, credentials, refusals, check_move)
