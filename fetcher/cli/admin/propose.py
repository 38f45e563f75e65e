"""register, update and release."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

from fetcher.admin.backends.interface import Status
from fetcher.admin.releases.extras import Extras, Prefix
from fetcher.admin.releases.hashing import files_in, hash_file, paths_below
from fetcher.cli.admin.workspace import Workspace
from fetcher.errors import UsageError, typed_by_user
from fetcher.formats.addresses import Listed, parse_address, parse_whole_url
from fetcher.formats.digests import Checksum
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS
from fetcher.net.forges.plain import RepositoryForge


def register(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        workspace.report(workspace.backend.propose(arguments.url, workspace.caller, update=False))


def update(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        workspace.report(workspace.backend.propose(arguments.url, workspace.caller, update=True))


def _own_files(workspace: Workspace, release: Location) -> tuple[list[Checksum], tuple[Listed, ...]]:
    """Those of --files that lie directly in it, and those in its sub-folders."""
    folder = workspace.arguments.files
    if folder is None:
        return [], ()
    # Assets on GitHub and Forgejo have no folders, so those are the build's own business.
    is_flat = isinstance(workspace.origins.forge(release), RepositoryForge)
    paths = files_in(folder) if is_flat else paths_below(folder)
    if not paths:
        raise UsageError(f"{folder} holds no files")
    with typed_by_user():
        places = {p: parse_address(release.join(*p.relative_to(folder).parts).url) for p in paths if p.parent != folder}
    if len(places) > LIMITS.addresses:
        raise UsageError(f"{folder} is over the limit of {LIMITS.addresses} files in sub-folders")
    files = [entry for path in paths if path not in places for entry in hash_file(path)]
    return files, tuple(Listed(place, hash_file(path)[0]._replace(source="")) for path, place in places.items())


def _listed(workspace: Workspace, address: Location, own: Sequence[Checksum], *, rolling: bool) -> Listed:
    """From one's own file of that name if there is just one, else from what the address serves now."""
    named = {entry._replace(source="") for entry in own if entry.name == address.name}
    if len(named) != 1:
        named = {workspace.origins.hash(address)._replace(source="")}
    return Listed(address, named.pop(), rolling)


class Contents(NamedTuple):
    """What a command's flags say of a release."""

    files: Sequence[Checksum]
    extras: Extras


def contents_of(workspace: Workspace, release: Location) -> Contents:
    arguments = workspace.arguments
    also = {**dict.fromkeys(arguments.also, False), **dict.fromkeys(arguments.also_rolling, True)}
    with typed_by_user():
        prefixes = tuple(Prefix(parse_whole_url(one), rolling) for one, rolling in also.items() if one.endswith("/"))
        single = {parse_address(one): rolling for one, rolling in also.items() if not one.endswith("/")}
    files, nested = _own_files(workspace, release)
    own = [*files, *(entry.checksum for entry in nested)]
    addresses = tuple(_listed(workspace, address, own, rolling=rolling) for address, rolling in single.items())
    return Contents(files, Extras(nested, addresses, prefixes, arguments.rolling))


def propose_release(workspace: Workspace, contents: Contents) -> Status:
    """Propose it, or find it proposed. The status says where it is to be signed."""
    return workspace.backend.release(
        workspace.arguments.url, workspace.caller, workspace.arguments.checksums, *contents
    )


def release(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        workspace.report(propose_release(workspace, contents_of(workspace, workspace.origins.place(arguments.url))))
