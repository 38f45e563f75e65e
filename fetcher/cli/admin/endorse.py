"""request-endorsement and endorse."""

from __future__ import annotations

import shlex
from argparse import Namespace
from contextlib import closing

from fetcher.admin.backends.interface import require_index
from fetcher.admin.signing import links, mail
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.offers import review_index
from fetcher.cli.admin.workspace import Workspace, confirm
from fetcher.cli.progress import Console
from fetcher.cli.terminal import say, show
from fetcher.client.download import Client
from fetcher.client.files import load_public_key
from fetcher.client.rules import make_rules
from fetcher.disk import read_file
from fetcher.errors import NotSignedError, UsageError, VerificationError, local_io
from fetcher.evidence.signed import authenticator
from fetcher.formats import layout
from fetcher.formats.address import Address
from fetcher.formats.documents import Endorsement, EndorsementRequest
from fetcher.formats.history import parse_envelope, write_envelope
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS
from fetcher.net.mirror import is_url
from fetcher.net.settings import Settings
from fetcher.trust.demands import UnsignedProjectError
from fetcher.trust.examination import Authentic
from fetcher.trust.rules import Signed

_MAIL = """\
A maintainer, with the key {key}, asks you to vouch for the release

    {release}

To check it and sign, run:

    {program} endorse {link} --key YOUR_KEY
"""


def request_endorsement(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        smtp, release = workspace.config.smtp, workspace.origins.place(arguments.url)
        if arguments.to:
            mail.check_address(arguments.to)
            if smtp is None:
                raise UsageError("--to needs an [smtp] table in the configuration", "without --to, the link is printed")
        index = require_index(workspace.backend, release)
        endorser = None if arguments.endorser is None else load_public_key(arguments.endorser)
        request = EndorsementRequest(release, index.digest, endorser).write()
        link = links.make_link(
            workspace.backend.address,
            workspace.backend.submit(workspace.signer.envelope(request), workspace.caller).path,
        )
        show(link)
        if arguments.to and smtp:
            text = _MAIL.format(key=workspace.signer.key.text, release=release, program=PROGRAM, link=shlex.quote(link))
            mail.send(smtp, arguments.to, f"Please endorse {release}", text)
            say(f"{PROGRAM}: mailed the link to {arguments.to}")


def _authenticate(workspace: Workspace, release: Location) -> Authentic:
    """As a user would, but without asking for the endorsements that are yet to be made."""
    asked = make_rules(mirrors=workspace.arguments.mirror or (), trust=workspace.arguments.trust)
    config = workspace.config.without(endorsers=(), vouchers=(), provenance=False, hash=None, allow_unsigned=False)
    with closing(Client(asked, Settings(), config, Console())) as client:
        try:
            download, demands = client.demands(Address(release.join(layout.INDEX).url))
        except UnsignedProjectError as error:  # It offers a download's flags.
            hint = "check the address, or name the project's mirror with --mirror and its signers file with --trust"
            raise NotSignedError(str(error), hint) from None
        (demand,) = demands.required
        assert isinstance(demand, Signed)
        return authenticator(client.context, download, demand).release(release)


def _checked_release(workspace: Workspace) -> tuple[Location, Authentic]:
    arguments = workspace.arguments
    if not links.is_link(arguments.url):
        release = workspace.origins.place(arguments.url)
        return release, _authenticate(workspace, release)
    mirror, request, requester = links.follow_link(arguments.url, workspace.origins.session)
    arguments.mirror = arguments.mirror or mirror
    authentic = _authenticate(workspace, request.release)
    if request.index_digest != authentic.listing.digest or requester not in authentic.maintainers:
        raise VerificationError("the request is not a maintainer's request for this release", "nothing was signed")
    return request.release, authentic


def endorse(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        if arguments.add:
            envelope = parse_envelope(read_file(arguments.add, LIMITS.document), arguments.add)
            release = Endorsement.parse(envelope.file).release
            if release != workspace.origins.place(arguments.url):
                raise VerificationError(f"{arguments.add} endorses another release, {release}")
        else:
            signer, (release, authentic) = workspace.signer, _checked_release(workspace)
            for line in review_index(workspace, authentic.project, release, authentic.listing):
                show(line)
            show(f"signed by {', '.join(key.label for key in authentic.signers)}")
            confirm(f"Endorse this as {signer.key.id}?", yes=arguments.yes)
            envelope = signer.envelope(
                Endorsement(release, authentic.listing.digest, arguments.name or signer.key.id).write()
            )
        if arguments.output:
            with local_io(f"write {arguments.output}"), open(arguments.output, "xb") as file:
                file.write(write_envelope(envelope))
            show(f"wrote {arguments.output}; a maintainer adds it with: {PROGRAM} endorse {release} --add FILE")
            return
        workspace.backend.submit(envelope, workspace.caller if is_url(workspace.address) else None)
        show(f"endorsed {release} with {next(iter(envelope.signatures)).id}")
