"""What is left to do after `init` or `publish`, as commands that work where they are to be run."""

from __future__ import annotations

import os
import shlex

from fetcher.admin.remotes.checkout import MIRROR_BRANCH, Checkout
from fetcher.cli.admin import mirrors
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.project import THIS_PROJECT, branch_files
from fetcher.cli.admin.workspace import Workspace
from fetcher.formats import layout
from fetcher.formats.locations import Location


def is_on_forge(workspace: Workspace, project: Location) -> bool:
    """Whether the origin serves what is pushed. To a file server it has to be uploaded."""
    return branch_files(workspace.origins, project, MIRROR_BRANCH) is not None


def _push_command(checkout: Checkout) -> str:
    path, is_committed = os.path.relpath(checkout.signers_path), checkout.signers_are_committed()
    add, commit = ["add", path], ["commit", "-m", "Add the signers file", path]
    push = ["push"] if checkout.has_upstream() else ["push", checkout.remote, "HEAD"]
    if detached := checkout.detached_at():  # Its other commits are not meant for the default branch.
        take = ["checkout", detached, "--", path] if is_committed else add
        commands = [["switch", checkout.default_branch()], take, commit, push]
    else:
        commands = [push] if is_committed else [add, commit, push]
    return " && ".join(shlex.join(["git", *words]) for words in commands)


def serving_step(workspace: Workspace, project: Location, checkout: Checkout) -> tuple[str, str]:
    """What makes the origin serve the signers file, and how."""
    if is_on_forge(workspace, project):
        return "put the signers file on the default branch", _push_command(checkout)
    return f"upload {layout.SIGNERS}, so that it is served at", workspace.origins.forge(project).signers_url(project)


def cosigning_command(workspace: Workspace, project: Location) -> str:
    """For a fresh clone, which remembers neither project nor mirror."""
    here = workspace.own
    if here and here.is_own_mirror(workspace.mirror) and not here.checkout.remembered("project"):
        words = [THIS_PROJECT]
    else:
        words = [project.url, "--mirror", mirrors.lasting_name(workspace.mirror)]
    return shlex.join([PROGRAM, "sign", *words, "--key", "THEIR_KEY"])
