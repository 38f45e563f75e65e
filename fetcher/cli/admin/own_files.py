"""What `publish --files` asks the origin before it proposes: a signed index never changes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from fetcher.admin.releases.additions import Wanted
from fetcher.admin.releases.indexing import AT_ONCE, OriginRelease
from fetcher.admin.signing import review
from fetcher.cli.admin.prompts import confirm, has_terminal
from fetcher.cli.admin.propose import Contents
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.errors import NetworkError, UsageError, VerificationError
from fetcher.formats.digests import Checksum
from fetcher.formats.locations import Location
from fetcher.net.parallel import each


def _names(release: Location, files: Collection[Location]) -> str:
    return ", ".join(sorted("/".join(file.parts[len(release.parts) :]) for file in files)[:20])


def _doubt(workspace: Workspace, text: str) -> None:
    warn(text)
    confirm("Go on?", yes=workspace.arguments.yes or not has_terminal())


def _check_bytes(workspace: Workspace, release: Location, files: list[Checksum], origin: OriginRelease) -> None:
    differences, folder = review.other_bytes(files, origin), workspace.arguments.files
    if differences and workspace.arguments.rolling:  # Until the upload, the origin has the last build.
        _doubt(workspace, f"{release} serves other bytes so far: asfetch refuses them until this build is there")
    elif differences:
        raise VerificationError(
            f"the files in {folder} differ from those at {release}",
            "nothing was signed; build again from the tag, or upload these files in place of the origin's",
            [line.replace("in the index", f"in {folder}") for line in differences[:20]],
        )


def _without(contents: Contents, release: Location, strays: set[Location]) -> Contents:
    files = [entry for entry in contents.files if release.join(entry.name) not in strays]
    nested = tuple(entry for entry in contents.extras.nested if entry.address not in strays)
    if not (files or nested):
        raise UsageError(f"{release} has none of these files: {_names(release, strays)}", "upload them first")
    warn(f"left out, since neither the origin nor the release's index has them: {_names(release, strays)}")
    return Contents(files, contents.extras._replace(nested=nested))


def _lacking(origin: OriginRelease, files: Sequence[Location]) -> set[Location]:
    return {file for file, task in zip(files, each(origin.lacks, files, AT_ONCE), strict=True) if task.result()}


def _nowhere(origin: OriginRelease, name: str, contents: Contents, listed: set[Location]) -> bool:
    """For a file that is signed at other addresses only: whether it is new, and under none of the prefixes."""
    copies = [prefix.place.join(name) for prefix in contents.extras.prefixes]
    is_named = any(entry.address.name == name for entry in contents.extras.addresses)
    return not is_named and all(address.name != name for address in listed) and all(map(origin.lacks, copies))


def checked(
    workspace: Workspace,
    project: Location,
    release: Location,
    contents: Contents,
    wanted: Wanted,
    listed: set[Location],
) -> Contents:
    """`listed` is what the release lists already, if this command joins it. Then no file is added before its upload."""
    names, strays = {entry.name for entry in contents.files}, set[Location]()
    files = {release.join(entry.name): entry for entry in wanted.files if entry.name in names}
    kept = {entry.address for entry in wanted.addresses}
    own = [*files, *(entry.address for entry in contents.extras.nested if entry.address in kept)]
    try:
        origin = OriginRelease(workspace.origins.forge(release), project, release, may_be_absent=True)
        absent = _lacking(origin, own)
        _check_bytes(workspace, release, [entry for file, entry in files.items() if file not in absent], origin)
        elsewhere = names - {file.name for file in files} if listed else ()
        strays = {release.join(name) for name in elsewhere if _nowhere(origin, name, contents, listed)}
    except NetworkError as error:
        _doubt(workspace, f"your files were not compared with {release}: {error}")
        absent = set(own) - listed if listed else set()
    strays |= absent - listed if listed else set()
    if own and len(absent) == len(own) and not listed:
        _doubt(workspace, f"the origin has none of your files at {release}: check the tag, or upload them next")
    elif absent - strays:
        warn(f"not at {release} so far: {_names(release, absent - strays)}")
    return _without(contents, release, strays) if strays else contents
