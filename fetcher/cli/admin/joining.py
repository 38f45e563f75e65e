"""What `init` and `publish` share: signing a project's first signers file, and remembering key and mirror."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from fetcher.admin.refusals import ConflictError
from fetcher.admin.remotes.checkout import Checkout
from fetcher.admin.signing.signer import Signer
from fetcher.cli.admin import mirrors
from fetcher.cli.admin.commands import PROGRAM
from fetcher.cli.admin.hints import is_on_forge
from fetcher.cli.admin.offers import signers_offer
from fetcher.cli.admin.project import CheckoutProject
from fetcher.cli.admin.signing import sign_offer, subjects_at
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.terminal import say
from fetcher.errors import AsfetchError, NetworkError, NotSignedError, VerificationError
from fetcher.formats import layout
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile, parse_signers


def origin_copy(workspace: Workspace, project: Location) -> bytes | None:
    """None also where the origin will not say, as a private one does without a token."""
    with suppress(AsfetchError):
        return workspace.origins.forge(project).signers(project)
    return None


def wrote(here: CheckoutProject, file: SignersFile) -> bool:
    """Whether this checkout's `init` wrote it. Any other file in a checkout may be a pull request's."""
    return here.checkout.remembered("written") == file.digest


def check_first(workspace: Workspace, project: Location, file: SignersFile) -> None:
    """A signature holds wherever it is taken, so it is the file that must show that it changes no keys."""
    if file.previous or file.sealed:
        why = "follows another one"
    elif not file.first:
        why = "does not say that it is the first, and whoever writes to the mirror could hide an earlier one"
    else:
        return
    raise VerificationError(
        f"the signers file of {project} {why}: {workspace.arguments.command} never signs a key change",
        f"nothing was signed; to review it and sign: {workspace.command('sign', project)}",
    )


def _witness(
    workspace: Workspace, project: Location, here: CheckoutProject | None, file: SignersFile, *, is_described: bool
) -> Path | None:
    """None is the origin. Until the file is pushed, a checkout that has it will do."""
    try:
        served = workspace.origins.forge(project).signers(project)
    except (NetworkError, VerificationError) as error:
        error.hint = (
            "nothing was signed; try again, with the forge's token if the repository is private."
            f" Or check your own copy, and sign that: {workspace.command('sign', project, '--files', 'DIR')}"
        )
        raise
    if served == file.raw:
        return None
    if served is not None:
        raise VerificationError(
            f"the first signers file of {project} on the mirror differs from the origin's copy",
            "nothing was signed; push the right one, and if the mirror's is wrong: "
            + workspace.command("register", project),
        )
    how = (
        f"push {layout.SIGNERS} to the default branch"
        if is_on_forge(workspace, project)
        else f"upload {layout.SIGNERS}"
    )
    hint = f"nothing was signed; whoever ran {PROGRAM} init must {how}"
    if here and here.checkout.signers_file() == file.raw:
        if is_described or wrote(here, file) or not workspace.arguments.yes:
            return here.checkout.root
        hint += "; or review the checkout's copy: run this without --yes"
    raise NotSignedError(
        f"the first signers file of {project} is on the mirror, and the origin does not serve it yet", hint
    )


def sign_first_file(
    workspace: Workspace,
    project: Location,
    here: CheckoutProject | None,
    signer: Signer,
    expected: SignersFile | None = None,
    *,
    is_described: bool = False,
) -> None:
    """`is_described`: the command names every key of the `expected` file."""
    (status,) = subjects_at(workspace, project, ("signers",))
    # Read once: these are the bytes that are checked, shown and signed.
    data = workspace.backend.read(layout.path(project, layout.PROPOSAL))
    if data is None or signer.key in status.signed:
        workspace.report(status)
        return
    file = parse_signers(data)
    if expected not in (None, file) or workspace.backend.read(layout.path(project, layout.SIGNERS)) not in (None, data):
        raise ConflictError(f"the signers file of {project} has just changed on the mirror", "run this again")
    check_first(workspace, project, file)
    witness = _witness(workspace, project, here, file, is_described=is_described)
    sign_offer(workspace, status, signers_offer(workspace, project, file, None, witness), signer)


def remember_mirror(workspace: Workspace, here: CheckoutProject) -> None:
    checkout = here.checkout
    # The remote by its name, so that its URL may change.
    if here.is_own_mirror(workspace.mirror) and not checkout.remembered("mirror"):
        checkout.remember("remote", checkout.remote)
    else:
        checkout.remember("mirror", mirrors.lasting_name(workspace.mirror))


def remember_key(workspace: Workspace, here: CheckoutProject) -> None:
    """Call once the key has proved to be one of the project's."""
    checkout, arguments = here.checkout, workspace.arguments
    key = Path(arguments.key).resolve()
    if key.is_file() and checkout.remembered("key") != str(key):  # A pipe is gone by the next command.
        checkout.remember("key", str(key))
        say(f"{PROGRAM}: this checkout now signs with {key}")
        warn_if_committable(key)


def warn_if_committable(key: Path) -> None:
    checkout = Checkout.around(key.parent)
    if checkout and checkout.would_add(key):
        warn(f"the secret key {key} is inside the checkout {checkout.root}: move it out before it is committed")
