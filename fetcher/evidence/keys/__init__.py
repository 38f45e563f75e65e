"""Levels `key` and `minisign`: enough signers that the user names have signed the file, or a list that has it."""

from __future__ import annotations

import io
import time
from collections import Counter
from functools import partial
from typing import IO, NamedTuple

from fetcher.errors import FormatError, NoEvidenceError, NotSignedError, VerificationError
from fetcher.evidence import names
from fetcher.evidence.claims import Claim, Download
from fetcher.evidence.context import Context
from fetcher.evidence.keys.keyring import load_keyring
from fetcher.evidence.keys.verifiers import algorithms_for, program_for, verify
from fetcher.evidence.search import Pairing, Search
from fetcher.formats.bundles import is_json
from fetcher.formats.digester import Digester, digest_file
from fetcher.formats.key_files import NamedKey
from fetcher.formats.keys import PublicKey
from fetcher.formats.openpgp import PgpKey
from fetcher.formats.openssh import SshKey
from fetcher.formats.signature_files import AnySignature, Signed, issuer_of, read_signatures
from fetcher.trust.fingerprints import Fingerprint, merged
from fetcher.trust.named_keys import Keyring, check_usable, remark
from fetcher.trust.rules import Keys

_NAMES = {PgpKey: names.OPENPGP, SshKey: names.SSH, PublicKey: names.MINISIGN_OR_SIGNIFY}
# Each may be a pass over the whole download.
_MOST_TRIES = 4


class Vote(NamedTuple):
    key: NamedKey
    signature: AnySignature
    source: str
    """The name of the signature's file."""
    listing: str = ""
    """The name of the list that it is over. Empty: it is over the download, and is not checked yet."""
    expected: Fingerprint = Fingerprint({})

    @property
    def label(self) -> str:
        said = remark(self.key, self.signature, time.time())
        return f"{self.key.label} ({said})" if said else self.key.label

    def complaint(self, error: VerificationError) -> str:
        return f"bad signature by {self.key.label} in {self.source}: {error}"


class _Poll:
    def __init__(self, context: Context, download: Download, demand: Keys, keyring: Keyring) -> None:
        self._context = context
        self._demand = demand
        self._keyring = keyring
        self.search = Search(context, download)
        self._counted: dict[int, Vote] = {}
        self._waiting: list[Vote] = []

    def _count_list(self, vote: Vote, text: bytes, depth: int | None) -> None:
        def check() -> None:
            message = io.BytesIO(text)
            verify(vote.key, vote.signature, digest_file(message, algorithms_for(vote.signature)), message)

        check_usable(vote.key, vote.signature, text)
        self._context.once(("signature", vote.key, vote.signature, text), check)
        try:
            expected = self.search.expected_by(text, vote.listing, depth)
        except VerificationError as error:
            self.search.bad.append(str(error))
        else:
            if expected:
                self._counted[self._keyring.signer(vote.key)] = vote._replace(expected=expected)

    def _take(self, pairing: Pairing, signed: Signed, key: NamedKey) -> None:
        source, listing = pairing.signature, pairing.listing
        vote = Vote(key, signed.signature, source.name)
        try:
            if signed.text is not None:
                self._count_list(vote._replace(listing=source.name), signed.text, source.depth)
            elif listing:
                self._count_list(vote._replace(listing=listing.name), listing.data, listing.depth)
            elif pairing.of_file:
                check_usable(key, signed.signature, None)
                program_for(key)
                self._waiting.append(vote)
        except VerificationError as error:
            if pairing.sure:
                self.search.bad.append(vote.complaint(error))

    def take(self, pairing: Pairing, keys: list[NamedKey] | None = None) -> None:
        """With `keys`, the signature must be by one of them, whatever it says."""
        source = pairing.signature
        try:
            found = read_signatures(source.data, source.name)
        except FormatError as error:
            self.search.bad.append(str(error))
            return
        if not found and (keys or self.search.named):
            self.search.bad.append(f"{source.name} is not an OpenPGP, SSH, signify or minisign signature")
        elif not found and (pairing.listing or pairing.of_file):
            self.search.notes.append(f"{source.name} is another kind of signature")
        for signed in found:
            claimed = keys or self._keyring.claimed_by(signed.signature)
            if not claimed:
                self.search.notes.append(f"{source.name} is by the {issuer_of(signed.signature)}, which was not given")
            for key in claimed:
                if self._keyring.signer(key) not in self._counted:
                    self._take(pairing, signed, key)

    def _has(self, votes: list[Vote]) -> int:
        return self._keyring.count(vote.key for vote in (*self._counted.values(), *votes))

    @property
    def may_suffice(self) -> bool:
        return self._has(self._waiting) >= self._demand.threshold

    def _claim(self, votes: list[Vote], *, checked: bool = True) -> Claim:
        sources = ", ".join(dict.fromkeys(vote.listing or vote.source for vote in votes))
        how = "signed with minisign by" if self._demand.level == "minisign" else "signed by"
        basis = f"{how} {', '.join(vote.label for vote in votes)}, in {sources}"
        if not checked:
            basis = f"said to be {basis}; only the file can tell"
        expected = merged([vote.expected for vote in votes], "the signed lists")
        return Claim(self._demand.level, basis, expected, tuple(dict.fromkeys(vote.key.text for vote in votes)))

    def _confirm(self, seen: Digester, file: IO[bytes]) -> Claim:
        good: list[Vote] = []
        bad, tries = [], Counter[NamedKey]()
        for vote in self._waiting:
            if self._has([*good, vote]) > self._has(good) and tries[vote.key] < _MOST_TRIES:
                tries[vote.key] += 1
                try:
                    verify(vote.key, vote.signature, seen, file)
                    good.append(vote)
                except VerificationError as error:
                    bad.append(vote.complaint(error))
            if self._has(good) >= self._demand.threshold:
                return self._claim([*self._counted.values(), *good])
        raise VerificationError(bad[0], details=bad[1:12])

    def verdict(self) -> Claim:
        counted, threshold = list(self._counted.values()), self._demand.threshold
        if not self.may_suffice:
            has = self._has(self._waiting)
            self.search.notes[:0] = (f"signed   {vote.label}" for vote in (*counted, *self._waiting))
            lacking = f"has {has} of {threshold} signatures" if has else "has no signature by the keys given"
            if self._demand.level == "minisign":
                lacking = f"{lacking}: there is no {self.search.name}.minisig beside it"
            hint = "check the keys, or name the files with --checksums and --signature, or in the configuration"
            if not has and self.search.lists_without:
                lacking, hint = f"is not listed in {self.search.lists_without[0]}", "check the file's name"
            error = self.search.refusal(lacking, hint)
            raise (
                NotSignedError(str(error), error.hint, error.details)
                if has and isinstance(error, NoEvidenceError)
                else error
            )
        for complaint in dict.fromkeys(self.search.bad):
            self._context.warn(f"not counted: {complaint}")
        if len(counted) >= threshold:
            return self._claim(counted)
        algorithms = tuple(algo for vote in self._waiting for algo in algorithms_for(vote.signature))
        return self._claim([*counted, *self._waiting], checked=False)._replace(
            confirm=self._confirm, algorithms=algorithms
        )


def claim(context: Context, download: Download, demand: Keys) -> Claim:
    keyring = context.once(("keyring", demand), partial(load_keyring, demand))
    poll = _Poll(context, download, demand, keyring)
    neighbours = poll.search.neighbours
    usual = demand.level == "minisign" and not (download.hints.signatures or download.hints.checksums)
    if usual and (own := neighbours.read(neighbours.beside(f"{download.name}.minisig"))):
        poll.take(Pairing(own, of_file=True), list(keyring.keys))
        return poll.verdict()
    for pairings in poll.search.rounds(
        names.together(_NAMES[type(key)] for key in keyring.keys), lambda data: not is_json(data)
    ):
        for pairing in pairings:
            poll.take(pairing)
        if poll.may_suffice:
            break
    return poll.verdict()
