"""Thresholds: who has signed, who has not, and whom to ask next."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from fetcher.formats.history import Envelope
from fetcher.formats.keys import PublicKey
from fetcher.formats.signers import Group, keys_of
from fetcher.trust.signatures import Message


class Need(NamedTuple):
    """A group that must reach its threshold, unless its stand-in does."""

    role: str
    group: Group
    stand_in: Group | None = None

    @property
    def groups(self) -> tuple[Group, ...]:
        return (self.group, self.stand_in) if self.stand_in else (self.group,)


class Tally(NamedTuple):
    needs: tuple[Need, ...]
    verdicts: Mapping[PublicKey, bool]
    """Whether each signature found is valid. Keyed by the key's bytes, so no key counts twice."""

    def signatures(self, group: Group) -> int:
        return sum(self.verdicts.get(key, False) for key in group.keys)

    def missing(self, group: Group) -> int:
        return max(0, group.threshold - self.signatures(group))

    @property
    def unmet(self) -> list[Need]:
        return [need for need in self.needs if all(map(self.missing, need.groups))]

    @property
    def complete(self) -> bool:
        return not self.unmet

    @property
    def eligible(self) -> tuple[PublicKey, ...]:
        return keys_of(group for need in self.needs for group in need.groups)

    @property
    def signed(self) -> list[PublicKey]:
        return [key for key in self.eligible if self.verdicts.get(key)]

    @property
    def invalid(self) -> list[PublicKey]:
        """Bad signatures that, were they good, would help."""
        return [key for key in self.useful if key in self.verdicts]

    @property
    def useful(self) -> list[PublicKey]:
        """Every key whose signature would help, stand-ins included."""
        return self._unsigned(group for need in self.unmet for group in need.groups)

    @property
    def waiting(self) -> list[PublicKey]:
        """The keys to chase. Stand-ins live in a safe: they are listed once one of them has signed."""
        groups = ((need, group) for need in self.unmet for group in need.groups)
        return self._unsigned(group for need, group in groups if group is need.group or self.signatures(group))

    def _unsigned(self, groups: Iterable[Group]) -> list[PublicKey]:
        return [key for key in keys_of(groups) if not self.verdicts.get(key)]

    def to_ask(self, asked: Collection[PublicKey]) -> list[PublicKey]:
        """The next keys in file order: for each group, only as many as it still lacks."""
        wanted: list[PublicKey] = []
        for need in self.unmet:
            fresh = [key for key in self._unsigned([need.group]) if key not in asked]
            wanted += fresh[: self.missing(need.group)]
        return list(dict.fromkeys(wanted))

    @property
    def summary(self) -> str:
        """For example `1 of 2 signatures`."""
        needs = self.unmet or self.needs[:1]
        return "; ".join(
            f"{self.signatures(need.group)} of {need.group.threshold} signatures"
            + (f" from {need.role}" if len(self.needs) > 1 else "")
            for need in needs
        )

    @property
    def lines(self) -> list[str]:
        waiting = [key for key in self.waiting if key not in self.verdicts]
        rows = (("signed", self.signed), ("invalid", self.invalid), ("waiting", waiting))
        return [f"{title:8} {', '.join(key.label for key in keys)}" for title, keys in rows if keys]


def count(needs: tuple[Need, ...], envelope: Envelope) -> Tally:
    """Check those signatures of the envelope that could count."""
    eligible = Tally(needs, {}).eligible
    offered = {key: envelope.signatures[key] for key in eligible if key in envelope.signatures}
    return Tally(needs, Message(envelope.file).verdicts(offered))
