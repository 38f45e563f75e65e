"""Level `checksum`: what the host publishes, for projects that do not sign."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from urllib.parse import quote, unquote, urlsplit

from fetcher.errors import FormatError, NetworkError, NoEvidenceError, NotSignedError
from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.context import Context
from fetcher.evidence.neighbours import Neighbour, Neighbours, Place
from fetcher.formats.address import Address
from fetcher.formats.checksums import parse_checksums
from fetcher.formats.digests import STRONG, Checksum, entries_for
from fetcher.formats.index import parse_index
from fetcher.formats.layout import INDEX
from fetcher.formats.text import looks_like_html
from fetcher.limits import LIMITS
from fetcher.net.forges.github import GITHUB
from fetcher.net.parallel import Task
from fetcher.net.session import Request, Session
from fetcher.trust.fingerprints import fingerprint
from fetcher.trust.release import check_release_url
from fetcher.trust.rules import Published, respelt

CHECKSUMS_MIRROR = "https://gh.checksums.asfaload.com"
_MIRROR_WAIT = 3.0


def _from_mirror(context: Context, address: Address, *, patient: bool) -> Sequence[Checksum]:
    """Asfaload's public copy of a github.com release's checksums."""
    file, what = address.file, "the checksums mirror's index"
    if file.root != GITHUB or file.parts[2:4] != ("releases", "download"):
        return ()
    session = context.session
    if not patient:
        wait = min(session.settings.max_time or _MIRROR_WAIT, _MIRROR_WAIT)
        session = Session(session.settings._replace(max_time=wait, retries=0), beside=session)
    # It keeps the case of owner and repository, and names some folders with the escapes left in.
    folder = unquote(urlsplit(address.url).path.rpartition("/")[0])
    spellings = dict.fromkeys((quote(folder), quote(quote(folder))))
    for url in (f"{CHECKSUMS_MIRROR}/github.com{path}/{dot}{INDEX}" for dot in ("", ".") for path in spellings):
        if (data := session.get(Request(url), what, LIMITS.index_file)) is not None:
            if looks_like_html(data):  # a firewall's
                raise NetworkError(f"{CHECKSUMS_MIRROR} answered with an HTML page")
            index = parse_index(data, what)
            check_release_url(index, file.parent)
            return [entry._replace(source="the Asfaload checksums mirror") for entry in index.files]
    return ()


def unsigned_entries(context: Context, download: Download, listing: Neighbour) -> list[Checksum]:
    """What a checksums file says of the download, on the host's word alone."""
    entries, problems = context.once(("list", listing.address), lambda: parse_checksums(listing.data, listing.name))
    for problem in problems[:3]:
        context.warn(problem)
    return [entry for entry in entries_for(entries, download.parts, listing.depth) if entry.algo in STRONG]


def _groups(neighbours: Neighbours) -> Iterator[list[Place]]:
    """A forge's API comes second: GitHub allows a visitor 60 calls an hour."""
    likeliest, usual, *rest = neighbours.guessed_lists()
    yield likeliest + usual  # The usual ones all have to agree.
    yield from [neighbours.listed_lists()] if neighbours.assets() else rest


def from_host(context: Context, download: Download, neighbours: Neighbours) -> list[Checksum]:
    """The host's own word, which counts for one witness: any one of its sources will do."""
    if download.hints.checksums:
        named = (neighbours.require(neighbours.typed(text)) for text in download.hints.checksums)
        return [entry for listing in named for entry in unsigned_entries(context, download, listing)]
    for number, places in enumerate(_groups(neighbours)):
        found = [e for listing in neighbours.existing(places) for e in unsigned_entries(context, download, listing)]
        asset = neighbours.assets().get(download.name) if number else None
        if found := [*filter(None, [asset and asset.checksum]), *found]:
            return found
    return []


def claim(context: Context, download: Download, demand: Published) -> Claim:
    address, name, neighbours = download.address, download.name, Neighbours(context, download)
    needs_mirror = demand.needs_mirror and respelt(GITHUB, address.site) is not None
    key = ("checksums mirror", address.file.parent, needs_mirror)
    independent = Task(lambda: context.once(key, lambda: _from_mirror(context, address, patient=needs_mirror))).start()
    hosted = from_host(context, download, neighbours)
    try:
        mirrored = [entry for entry in independent.result() if entry.name == name and entry.algo in STRONG]
    except NetworkError as error:
        # Whoever can block the mirror leaves the host as the only witness.
        if needs_mirror or not hosted:
            raise
        context.warn(f"Asfaload's checksums mirror was left out, so this is the host's word alone: {error}")
        mirrored = []
    if needs_mirror and hosted and not mirrored:
        raise NotSignedError(
            f"Asfaload's checksums mirror does not have {name}, and the configuration has require_checksums_mirror",
            "nothing was downloaded; give a checksum from elsewhere with --hash alone",
        )
    found = [*mirrored, *hosted]
    for failure in neighbours.failures:
        if not found or isinstance(failure, FormatError):
            raise failure
    if not found:
        raise NoEvidenceError(
            f"{name or 'the download'} is not signed, and no SHA-256 or SHA-512 checksum of it is published",
            "nothing was downloaded; name its list with --checksums,"
            " or give a checksum from elsewhere with --hash alone",
        )
    for failure in neighbours.failures[:1]:
        context.warn(f"a source of checksums was left out: {failure}")
    sources = ", ".join(dict.fromkeys(entry.source for entry in found))
    return Claim("checksum", f"not signed; its checksum matches {sources}", fingerprint(found, name, "its sources"))
