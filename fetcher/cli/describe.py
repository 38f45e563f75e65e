"""A signers file in words."""

from __future__ import annotations

from fetcher.formats.signers import Group, SignersFile


def roles(file: SignersFile) -> dict[str, Group]:
    """Each role that the file spells out."""
    named = {"signers": file.signers}
    for number, group in enumerate(file.also_required, 1):
        named[f"extra group {number}, for {' '.join(group.files) or 'all files'}"] = group
    if file.admins is not file.signers:
        named["admins"] = file.admins
    if file.revokers is not file.admins:
        named["revokers"] = file.revokers
    if file.masters:
        named["masters"] = file.masters
    return named


def describe_signers(file: SignersFile) -> list[str]:
    lines = []
    for role, group in roles(file).items():
        lines.append(f"{role}: {group.threshold} of {len(group.keys)}")
        lines += (f"  {key.text}  {key.label}" for key in group.keys)
    return [*lines, *(f"mirror: {address}" for address in file.mirrors)]
