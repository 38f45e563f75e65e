"""Writing a signers file: the first one, or the successor of the active one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from fetcher.admin.backends.interface import Backend, require_file
from fetcher.admin.origins import Origins
from fetcher.admin.signing.seals import Release
from fetcher.admin.steps.bounds import check_signers
from fetcher.errors import VerificationError, typed_by_user
from fetcher.formats import layout
from fetcher.formats.history import parse_history
from fetcher.formats.jsondoc import Json, dump, load
from fetcher.formats.locations import Location
from fetcher.formats.signers import FIRST, Group, SignersFile, group_json, parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.chain import Anchor, establish
from fetcher.trust.release import trusted_signers


def trusted_active(backend: Backend, project: Location, origins: Origins, anchor: Anchor | None) -> SignersFile:
    """The active file, verified as a client would. A successor inherits its keys and vouches for it."""
    history = parse_history(require_file(backend, layout.path(project, layout.HISTORY)))
    try:
        chain = establish(project, [anchor] if anchor else [], history, None, partial(origins.anchor, project))
        return trusted_signers(chain, history.signers[-1].file)
    except VerificationError as error:
        raise VerificationError(
            f"cannot tell whether the mirror's signers file of {project} is genuine: {error}",
            "nothing was written; give a signers file that you know was active with --trust FILE",
        ) from None


def fields_of(file: SignersFile) -> Json:
    return dict(load(file.raw, "the signers file", LIMITS.signers_file, trailing_commas=True))


def successor_fields(active: SignersFile, sealed: Sequence[Release]) -> Json:
    fields = fields_of(active)
    fields.pop(FIRST, None)
    return {**fields, "previous": active.digest, "sealed": sorted({release.digest for release in sealed})}


def draft(
    base: Json,
    project: Location,
    signers: Group,
    roles: Mapping[str, Group],
    extra: Sequence[Group],
    mirrors: Sequence[str],
) -> bytes:
    """What is not given is kept from `base`."""
    fields = {**base, **group_json(signers), "project": project.url}
    if fields.get("previous") is None:
        fields[FIRST] = True
    fields.update({role: group_json(group) for role, group in roles.items()})
    if extra:
        fields["also_required"] = [group_json(group) for group in extra]
    if mirrors:
        fields["mirrors"] = list(mirrors)
    data = dump(fields)
    with typed_by_user():
        check_signers(parse_signers(data))
    return data
