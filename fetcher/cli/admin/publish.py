"""publish."""

from __future__ import annotations

from argparse import Namespace

from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.hints import cosigning_command, serving_step
from fetcher.cli.admin.joining import origin_copy, remember_key, remember_mirror, sign_first_file
from fetcher.cli.admin.mirrors import checkouts_mirror
from fetcher.cli.admin.project import CheckoutProject
from fetcher.cli.admin.publication import Publication
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.terminal import say
from fetcher.errors import NotSignedError, UsageError
from fetcher.formats import layout
from fetcher.formats.locations import Location


def _has(workspace: Workspace, project: Location, name: str) -> bool:
    return workspace.backend.read(layout.path(project, name)) is not None


def _registered(workspace: Workspace, release: Location) -> Location:
    spelled = workspace.origins.forge(release).project_of(release)
    for project in [spelled] if spelled else release.ancestors():
        if _has(workspace, project, layout.SIGNERS) or _has(workspace, project, layout.PROPOSAL):
            return project
    raise NotSignedError(
        f"no project on the mirror holds {release}",
        f"set it up in its checkout: {PROGRAM} init; in a fork's, name the project's remote:"
        " git config asfetch.remote NAME",
    )


def _remember(workspace: Workspace, here: CheckoutProject) -> None:
    remember_key(workspace, here)
    if workspace.arguments.mirror and checkouts_mirror(here) is None:  # Else it is meant for this once.
        remember_mirror(workspace, here)


def _activate(workspace: Workspace, project: Location, here: CheckoutProject | None) -> None:
    if workspace.caller not in workspace.backend.subjects(project)[0].signed:
        say(f"{PROGRAM}: before any release, each key signs the project's first signers file")
        sign_first_file(workspace, project, here, workspace.signer)
    if here:
        _remember(workspace, here)
    status = workspace.backend.subjects(project)[0]
    if status.state == "pending" and not _has(workspace, project, layout.SIGNERS):
        names = ", ".join(key.label for key in status.waiting)
        raise NotSignedError(
            f"the release is not signed yet: the first signers file still awaits {names}",
            f"run this again once each has run it, or has run: {cosigning_command(workspace, project)}",
        )


def publish(arguments: Namespace) -> None:
    arguments.signature = None  # An offline key signs with `sign`.
    with Workspace(arguments) as workspace:
        release = workspace.origins.place(arguments.url)
        here, project = workspace.own, _registered(workspace, release)
        if not project.contains(release):
            raise UsageError(f"{release} is the project, and publish takes a release", "give its tag or its URL")
        if arguments.key is None:
            raise UsageError("publish needs your secret key", "add --key FILE; a checkout then remembers it")
        if not _has(workspace, project, layout.SIGNERS):
            _activate(workspace, project, here)
        Publication(workspace, project, release).sign()
        if here:
            _remember(workspace, here)
            if origin_copy(workspace, project) is None:
                what, how = serving_step(workspace, project, here.checkout)
                warn(f"the origin serves no signers file, which new users need; {what}: {how}")
