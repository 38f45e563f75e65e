"""The link that carries a request for an endorsement: the address of the signed request on a mirror."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import quote, unquote

from fetcher.admin.steps.signing import check_signature
from fetcher.errors import UsageError, VerificationError
from fetcher.formats import layout
from fetcher.formats.documents import EndorsementRequest
from fetcher.formats.history import parse_envelope
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import redacted, shown
from fetcher.limits import LIMITS
from fetcher.net.mirror import Mirror, file_url, is_url
from fetcher.net.session import Session

_MARK = f"/{layout.REQUESTS}/"


def make_link(mirror: str, path: str) -> str:
    return file_url(redacted(mirror) if is_url(mirror) else Path(mirror).as_uri(), path)


def is_link(text: str) -> bool:
    return _MARK in text


def follow_link(link: str, session: Session) -> tuple[str, EndorsementRequest, PublicKey]:
    """The mirror that the link is on, the request, and the key that signed it."""
    folder, _, name = link.partition(_MARK)
    data = Mirror(folder, session).read(f"{layout.REQUESTS}/{unquote(name)}", "the request", LIMITS.document)
    if data is None:
        raise UsageError(f"there is no request at {shown(link)}")
    envelope = parse_envelope(data, "the request")
    request, (key, _) = EndorsementRequest.parse(envelope.file), check_signature(envelope, "the request")
    for project in request.release.ancestors():
        if folder.endswith(suffix := "/" + quote(project.folder, safe="/=")):
            return folder.removesuffix(suffix), request, key
    raise VerificationError(f"the request is for {request.release}, and the link is for another project")
