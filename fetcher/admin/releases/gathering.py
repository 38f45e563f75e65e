"""All that one `publish` asks to have signed: from the maintainer's files, the origin's checksums and the flags."""

from __future__ import annotations

from collections.abc import Sequence

from fetcher.admin.releases.additions import Wanted
from fetcher.admin.releases.extras import Extras
from fetcher.admin.releases.hashing import LOCAL_SOURCE, hash_chunks
from fetcher.admin.releases.indexing import AT_ONCE, Found, OriginRelease, usable
from fetcher.errors import AsfetchError, NotSignedError
from fetcher.formats.checksum_names import is_checksums_name
from fetcher.formats.digests import Checksum
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS
from fetcher.net.forges.plain import Forge
from fetcher.net.parallel import each


def _find_checksums(
    forge: Forge, project: Location, release: Location, names: Sequence[str], files: Sequence[Checksum], extras: Extras
) -> Found:
    """What goes into an index: the maintainer's `files`, the checksums files named, or else what the origin has."""
    given = [entry._replace(source=LOCAL_SOURCE) for entry in files]
    if (given or extras.nested) and not names:
        found = Found()
        found.entries = usable(given, found.warnings)
        return found
    origin = OriginRelease(forge, project, release, may_be_absent=bool(extras.addresses))
    found = origin.checksums(names)
    origin.find_nested(found)
    entries = usable(given + found.entries, found.warnings)
    # Installers read these too. What a list says of itself cannot be true.
    lists = {name: data for name, data in found.files.items() if is_checksums_name(name) and (entries or found.nested)}
    entries = [entry for entry in entries if entry.name not in lists]
    found.entries = origin.with_sizes(entries) + [hash_chunks([data], name) for name, data in lists.items()]
    if unlisted := origin.unlisted(found):
        found.warnings.append(f"no checksum was found for {', '.join(unlisted)}")
    return found


def _not_at_origin(forge: Forge, project: Location, release: Location, files: Sequence[Location]) -> set[Location]:
    """Which of these files of a release its origin is known to lack."""
    try:
        origin = OriginRelease(forge, project, release, may_be_absent=True)
    except AsfetchError:
        return set()
    asked = files[: LIMITS.addresses]
    return {file for file, task in zip(asked, each(origin.lacks, asked, AT_ONCE), strict=True) if task.result()}


def gather(
    forge: Forge, project: Location, release: Location, names: Sequence[str], files: Sequence[Checksum], extras: Extras
) -> tuple[Wanted, Found]:
    found = _find_checksums(forge, project, release, names, files, extras)
    own, addresses = found.entries, extras.listed(release, found.entries, found.nested)
    if not (own or addresses):
        hint = "" if files else "name its checksums file with --checksums NAME, or hash the files with --files DIR"
        raise NotSignedError(f"no SHA-256 or SHA-512 checksum was found for {release}", hint, found.warnings)
    # The release's own URL need not exist. A co-signer could not check a file that is not there.
    if files or extras.nested:
        elsewhere = {entry.address.name for entry in addresses if not release.contains(entry.address)}
        inside = [*(release.join(entry.name) for entry in own), *(entry.address for entry in extras.nested)]
        asked = [file for file in inside if file.name in elsewhere]
        if asked and (absent := _not_at_origin(forge, project, release, asked)):
            own = [entry for entry in own if release.join(entry.name) not in absent]
            addresses = [entry for entry in addresses if entry.address not in absent]
            found.warnings.append(
                f"{len(absent)} file(s) are not at {release}, so they are signed at their other addresses only"
            )
    return Wanted(own, addresses, extras.rolling, found.published, extras.exact), found
