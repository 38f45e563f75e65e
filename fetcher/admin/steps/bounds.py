"""The limits on what is new to a mirror. What it took under wider ones stays readable, so no parser applies these."""

from __future__ import annotations

from collections.abc import Iterable

from fetcher.admin.steps.state import Project
from fetcher.admin.steps.step import Received
from fetcher.errors import FormatError
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.index import Index
from fetcher.formats.jsondoc import dump
from fetcher.formats.signers import SignersFile
from fetcher.formats.text import check_size
from fetcher.limits import LIMITS


def _check(count: int, limit: int, what: str, unit: str, hint: str = "") -> None:
    if count > limit:
        raise FormatError(f"{what} is over the limit of {limit} {unit}: it has {count}", hint)


def _check_groups(file: SignersFile, what: str, hint: str = "") -> None:
    patterns = [pattern for group in file.also_required for pattern in group.files]
    _check(len(file.also_required), LIMITS.groups, what, "extra groups", hint)
    _check(len(patterns), LIMITS.patterns, what, "patterns", hint)
    _check(sum(map(len, patterns)), LIMITS.pattern_text, what, "characters of patterns", hint)


def check_signers(file: SignersFile) -> None:
    _check_groups(file, "the signers file")
    _check(len(file.mirrors), LIMITS.mirrors, "the signers file", "mirrors")
    _check(len(file.sealed or ()), LIMITS.sealed, "the signers file", "sealed releases")
    for mirror in file.mirrors:
        _check(len(mirror), LIMITS.url, "a mirror's address", "characters")
    # Group by group: one key may have another label in each.
    for group in file.groups:
        for key in group.keys:
            _check(len(key.name), LIMITS.label, f"the label of the key {key.id}", "characters")


def _check_index(index: Index, signers_file: SignersFile) -> None:
    _check_groups(signers_file, "the project's signers file", "replace it first: asfetch-admin signers --update")
    if any(group.files for group in signers_file.also_required):
        unit = "characters of file names, for a project with patterns"
        _check(sum(map(len, index.names)), LIMITS.matched_names, "the index", unit)


def check_bounds(project: Project, received: Iterable[Received]) -> None:
    for item in received:
        if isinstance(item, SignersFile):
            check_signers(item)
            if item.first and project.active:
                raise FormatError(
                    "the signers file says that it is the project's first, so clients would refuse it as an update",
                    "write the update with asfetch-admin signers --update",
                )
        elif isinstance(item, Index):
            _check_index(item, project.require_active())
        elif isinstance(item, Revocation | Skip):
            _check(len(item.reason), LIMITS.reason, "the reason", "characters")
        else:
            # As it will be stored, or a few padded ones would leave an envelope no room for the honest ones.
            check_size(dump(item.decode()), "the signature, written as JSON,", LIMITS.new_signature)
        # Only finished ones count: else one key could use up the room with revocations that nobody joins.
        if isinstance(item, Revocation):
            _check(len(project.revoked) + 1, LIMITS.revocations, str(project.location), "revocations")
