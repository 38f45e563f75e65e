"""Writing a signers file: the first one, or the successor of the active one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fetcher.admin.desk import Desk
from fetcher.admin.review import releases_of, require_file
from fetcher.errors import typed_by_user
from fetcher.formats import layout
from fetcher.formats.history import Envelope
from fetcher.formats.index import parse_index
from fetcher.formats.jsondoc import Json, dump, load
from fetcher.formats.locations import Location
from fetcher.formats.signers import Group, SignersFile, group_json, keys_of, parse_signers
from fetcher.limits import LIMITS
from fetcher.trust.release import release_needs
from fetcher.trust.tally import count


def _is_signed(desk: Desk, release: Location, snapshot: SignersFile) -> bool:
    """Counted here: a seal must not rest on a mirror's word."""
    index = parse_index(require_file(desk, layout.path(release, layout.INDEX)))
    needs = release_needs(snapshot, index.names)
    paths = {
        key: layout.path(release, layout.SIGNATURES, layout.signature_name(key))
        for key in keys_of(n.group for n in needs)
    }
    return count(needs, Envelope(index.raw, {key: desk.read(path) or b"" for key, path in paths.items()})).complete


def successor_fields(desk: Desk, project: Location) -> tuple[SignersFile, Json]:
    """The active file, and its fields with the link to it and the seals of its finished releases."""
    active = parse_signers(require_file(desk, layout.path(project, layout.SIGNERS)))
    finished = (release for release in releases_of(desk, project, active) if release.state == "complete")
    sealed = sorted(release.digest for release in finished if _is_signed(desk, release.place, active))
    fields = load(active.raw, "the signers file", LIMITS.signers_file, trailing_commas=True)
    return active, {**fields, "previous": active.digest, "sealed": sealed}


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
    fields.update({role: group_json(group) for role, group in roles.items()})
    fields.update({"also_required": [group_json(group) for group in extra]} if extra else {})
    fields.update({"mirrors": list(mirrors)} if mirrors else {})
    data = dump(fields)
    with typed_by_user():
        parse_signers(data)
    return data
