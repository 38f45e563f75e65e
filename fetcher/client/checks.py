"""Comparing a file with all that is claimed of it, and the result when it matches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from fetcher.errors import NotSignedError, VerificationError
from fetcher.evidence.claims import Claim
from fetcher.formats.digester import Digester
from fetcher.formats.locations import Location, shown
from fetcher.formats.text import looks_like_html
from fetcher.net.transfer import HTML_HINT
from fetcher.trust.fingerprints import merged
from fetcher.trust.rules import Level


@dataclass(frozen=True)
class Result:
    """A file that was verified."""

    url: str
    path: Path | None
    """None when the file went to a stream."""
    level: Level
    """The strongest of the checks that were made."""
    project: str | None
    signers: tuple[str, ...]
    """Those whose signatures were counted: public keys, OpenPGP fingerprints, identities or workflows."""
    algorithm: str
    digest: str
    """In hex."""
    size: int


class Check:
    """One claim for each demand, the strongest first. A file must bear out all of them."""

    def __init__(self, project: Location | None, claims: Sequence[Claim]) -> None:
        self.project = project
        self._claims = claims
        self.level = claims[0].level
        self.release = next(filter(None, (claim.release for claim in claims)), None)
        self.expected = merged([claim.expected for claim in claims], "the demands")
        self.algorithm = min(self.expected.hashes, default="sha256")
        self.algorithms = {self.algorithm, *self.expected.hashes, *(a for claim in claims for a in claim.algorithms)}
        self.needs_file = any(claim.confirm for claim in claims)
        self.is_of_one_file = not all(claim.fits_others for claim in claims)

    @property
    def basis(self) -> str:
        return "; ".join(claim.basis for claim in self._claims)

    @property
    def signers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(signer for claim in self._claims for signer in claim.signers))

    @property
    def proven_signers(self) -> tuple[str, ...]:
        """Without those of a claim that the file has yet to bear out."""
        return Check(self.project, sure).signers if (sure := [c for c in self._claims if not c.confirm]) else ()

    @property
    def _hint(self) -> str:
        if any(claim.basis.endswith("the lock file") for claim in self._claims):
            return "these are not the bytes in the lock file; an address that moves with each release cannot be locked"
        return "this is not the file that was vouched for"

    def _compare(self, seen: Digester) -> None:
        for algo, expected in self.expected.hashes.items():
            if (actual := seen.hashes[algo].hexdigest()) != expected:
                raise VerificationError(
                    "checksum mismatch", details=(f"expected {algo}:{expected}", f"got      {algo}:{actual}")
                )
        if self.expected.size not in (None, seen.size):
            raise VerificationError(f"size mismatch: {seen.size} bytes, not the signed {self.expected.size}")

    def require(self, name: str, seen: Digester, file: IO[bytes]) -> Check:
        """The claims as the file has borne them out."""
        try:
            self._compare(seen)
            return Check(self.project, [c.confirm(seen, file) if c.confirm else c for c in self._claims])
        except VerificationError as error:
            hint = HTML_HINT if looks_like_html(seen.start) else self._hint
            raise type(error)(f"{name}: {error}", error.hint or hint, error.details) from None

    def accepts(self, seen: Digester, file: IO[bytes]) -> Check | None:
        try:
            return self.require("", seen, file)
        except (VerificationError, NotSignedError):
            return None

    def result(self, url: str, path: Path | None, seen: Digester) -> Result:
        algorithm = self.algorithm if self.algorithm in seen.hashes else min(seen.hashes)
        digest, project = seen.hashes[algorithm].hexdigest(), self.project and self.project.url
        return Result(shown(url), path, self.level, project, self.signers, algorithm, digest, seen.size)
