"""Which mirror a command means, and of what kind: a folder, a signing server or a git URL."""

from __future__ import annotations

import os
import shlex
from pathlib import Path

from fetcher.admin.origins import Origins
from fetcher.admin.remotes.address import GitAddress, is_git_url
from fetcher.admin.remotes.checkout import MIRROR_BRANCH, Checkout
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.project import CheckoutProject, branch_files
from fetcher.errors import UsageError
from fetcher.formats.locations import redacted, shown
from fetcher.net.mirror import folder_of, is_url

Mirror = Path | GitAddress | str
"""A folder, a git URL, or the URL of a signing server."""


def parse_mirror(address: str, here: CheckoutProject | None) -> Mirror:
    if is_git_url(address):
        return GitAddress.parse(address)
    if is_url(address):
        if here and here.is_own_mirror_url(address):  # As users read it. Only git can write to it.
            return here.checkout.mirror
        if address.partition("#")[0].rstrip("/").endswith(".git"):
            hint = f"for git: --mirror {shlex.quote(f'git+{shown(address)}')}"
            raise UsageError(f"{shown(address)} is no signing server", hint)
        return address
    if "://" in folder_of(address):
        raise UsageError(f"{shown(address)} is neither a folder nor an HTTP(S) URL nor a git URL")
    return Path(folder_of(address))


def checkouts_mirror(here: CheckoutProject) -> Mirror | None:
    remembered = here.checkout.remembered("mirror")
    if remembered and is_git_url(remembered, may_be_folder=False):  # A folder of that name could be a tracked one.
        return GitAddress.parse(remembered)
    return parse_mirror(remembered, here) if remembered else here.own_mirror()


def lasting_name(mirror: Mirror) -> str:
    """For --mirror on another day, from another folder. It holds no password."""
    if isinstance(mirror, GitAddress):
        return str(mirror)
    return os.path.abspath(mirror) if isinstance(mirror, Path) else redacted(mirror)


def public_url(mirror: Mirror, here: CheckoutProject | None, origins: Origins) -> str | None:
    """Where users read it, if that can be told."""
    if not isinstance(mirror, GitAddress):
        return redacted(mirror) if isinstance(mirror, str) else None
    if here and here.is_own_mirror(mirror):
        return here.mirror_url
    return branch_files(origins, mirror.web_page(), mirror.branch)


def embedding_warning(folder: Path) -> str | None:
    checkout = Checkout.around(folder.absolute().parent)
    # With a file for its `.git`, it is a submodule or a second work tree, and meant to be there.
    if checkout is None or (folder / ".git").is_file() or not checkout.would_add(folder):
        return None
    return (
        f"the mirror {folder} is a repository inside the checkout {checkout.root}, so it is empty in every clone."
        f" Keep it on a branch: `{PROGRAM} init` sets that up, or give --mirror GIT_URL#{MIRROR_BRANCH}"
    )
