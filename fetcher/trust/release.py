"""The rules for one release. `examination` applies them in order."""

from __future__ import annotations

from collections.abc import Collection

from fetcher.errors import NetworkError, NotSignedError, VerificationError
from fetcher.formats.digests import digest_of
from fetcher.formats.index import Index
from fetcher.formats.locations import Location
from fetcher.formats.signers import SignersFile
from fetcher.trust.chain import Chain, StaleError, forget_hint
from fetcher.trust.tally import Need, Tally


def trusted_signers(chain: Chain, signers_file: bytes) -> SignersFile:
    digest = digest_of(signers_file)
    for file in chain.files:
        if file.digest == digest:
            return file
    message = f"the release's signers file ({digest}) is not a trusted signers file of {chain.project}"
    if all(file.digest != digest for file in chain.lineage):
        raise VerificationError(message, "the mirror offers keys that do not follow from the trust anchor")
    if isinstance(chain.silence, NetworkError):
        raise chain.silence
    raise VerificationError(
        f"{message}: it has no `previous`, and the origin does not confirm it",
        "if the maintainers confirm it, give it with --trust",
        map(str, filter(None, [chain.silence])),
    )


def check_release_url(index: Index, release: Location) -> None:
    if index.release not in (None, release):
        raise VerificationError(f"the index is for another release: its releaseUrl is {index.release}")


def release_needs(signers_file: SignersFile, names: Collection[str]) -> tuple[Need, ...]:
    """The groups that must sign the index before these files of it count."""
    extra = (
        Need(f"the group for {' '.join(group.files) or 'all files'}", group)
        for group in signers_file.also_required
        if not group.files or any(map(group.covers, names))
    )
    return (Need("the signers", signers_file.signers), *extra)


def require(tally: Tally, what: str, state: str = "signed", cause: str = "") -> None:
    if tally.complete:
        return
    if tally.invalid:
        raise VerificationError(
            f"{what} has a bad signature: only {tally.summary} are valid" + (cause and f" ({cause})"),
            "nothing was downloaded; the mirror's files are not the ones that were signed",
            tally.lines,
        )
    who = "another maintainer has signed" if state == "signed" else "the endorsers have signed"
    raise NotSignedError(
        f"{what} is not {state} yet: {tally.summary}", f"nothing was downloaded; try again once {who}", tally.lines
    )


def is_sealed(successor: SignersFile, index: Index) -> bool:
    """Whether the file that replaced its signers file lets this index stand. One with no list lets all."""
    return successor.sealed is None or index.digest in successor.sealed


def check_seal(chain: Chain, signers_file: SignersFile, index: Index) -> list[str]:
    """Stop replaced keys from signing anything new. Returns the warnings."""
    later = chain.lineage[chain.lineage.index(signers_file) + 1 :]
    # Any file up to the next trusted one may be the real successor.
    trusted = {file.digest for file in chain.files}
    successors = later[: next((at for at, file in enumerate(later, 1) if file.digest in trusted), None)]
    for successor in successors or chain.proposed:
        if not is_sealed(successor, index):
            hint = "that key change is still being signed; try again once the maintainers have finished or dropped it"
            if not chain.memory.provisional:  # What only the origin showed goes when the origin takes it back.
                when = "that key change is still being signed; if the maintainers have dropped it, and no pin names it"
                hint = forget_hint(chain.project, when)
            raise StaleError(
                "the release is signed under a replaced signers file, and its successor has not sealed it",
                "keys that were removed may have signed it" if successors else hint,
            )
    if any(successor.sealed is None for successor in successors or chain.proposed):
        return [
            "the release's signers were replaced by a file with no `sealed` list: removed keys could have signed it"
        ]
    return []
