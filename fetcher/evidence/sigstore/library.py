"""All calls of the `[sigstore]` extra, which is imported only here."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from urllib.parse import quote

from fetcher.errors import AsfetchError, FormatError, UsageError, VerificationError
from fetcher.evidence.context import Context
from fetcher.formats.bundles import Bundle, Statement, parse_statement
from fetcher.formats.text import too_large
from fetcher.limits import LIMITS
from fetcher.trust.certificates import Certificate

try:
    import cramjam
    from cryptography import x509
    from cryptography.hazmat import asn1
    from sigstore import models
    from sigstore.hashes import Hashed
    from sigstore.verify import Verifier
    from sigstore_models.common.v1 import HashAlgorithm
except ImportError as missing:
    raise UsageError(
        f"Sigstore signatures and provenance need the [sigstore] extra: {missing}",
        "in a clone of asfetch: pipx install --force '.[sigstore]', or in a venv: pip install '.[sigstore]'",
    ) from None

_FULCIO = "1.3.6.1.4.1.57264.1."
_PUBLIC_ROOT = "https://tuf-repo-cdn.sigstore.dev"

# Or their messages would reach the terminal unescaped.
for _name in ("sigstore", "tuf", "securesystemslib", "urllib3"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


@contextmanager
def _as_verdict() -> Iterator[None]:
    try:
        yield
    except AsfetchError:
        raise
    except Exception as error:  # The library has many ways to say that a bundle is wrong.
        raise VerificationError(str(error).partition("\n")[0][:300] or type(error).__name__) from None


def _described(certificate: x509.Certificate) -> Certificate:
    raw = {
        extension.oid.dotted_string.removeprefix(_FULCIO): extension.value.value
        for extension in certificate.extensions
        if isinstance(extension.value, x509.UnrecognizedExtension)
    }

    def field(number: int, older: int = 0) -> str:
        if str(number) in raw:
            return str(asn1.decode_der(str, raw[str(number)]))
        return raw.get(str(older), b"").decode()

    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    identities = (
        *names.get_values_for_type(x509.RFC822Name),
        *names.get_values_for_type(x509.UniformResourceIdentifier),
    )
    on_github = field(0, 5) and f"https://github.com/{field(0, 5)}"
    return Certificate(
        identities,
        field(8, 1),
        field(12) or on_github,
        field(14, 6),
        field(20, 2),
        field(18) or "".join(identities[:1]),
    )


def claimed_certificate(bundle: Bundle) -> Certificate:
    """Unchecked: for showing what a release carries."""
    with _as_verdict():
        return _described(x509.load_der_x509_certificate(bundle.certificate))


def _stored_root() -> models.TrustedRoot:
    try:
        return models.ClientTrustConfig.production(offline=True).trusted_root
    except (OSError, ValueError):  # No cache can be made, or it is damaged.
        shipped = resources.files("sigstore._store") / quote(_PUBLIC_ROOT, safe="") / "trusted_root.json"
        return models.TrustedRoot.from_file(str(shipped))


def _verifier(context: Context, path: str | None) -> Verifier:
    if path is not None:
        try:
            return Verifier(trusted_root=models.TrustedRoot.from_file(path))
        except Exception as error:
            cause = str(error).partition("\n")[0][:200]
            raise UsageError(f"{path} is not a usable Sigstore trusted root: {cause}") from None
    try:
        root = models.ClientTrustConfig.production().trusted_root
    except Exception as error:
        cause = str(error.__cause__ or error).partition("\n")[0][:200]
        context.warn(f"cannot refresh Sigstore's trust root ({cause}); using the cached or shipped one")
        root = _stored_root()
    return Verifier(trusted_root=root)


class _Policy:
    def __init__(self, check: Callable[[Certificate], None]) -> None:
        self._check = check

    def verify(self, cert: x509.Certificate) -> None:
        self._check(_described(cert))


class Checker:
    """Each method returns only if the bundle is genuine, logged, and its certificate passes `check`."""

    def __init__(self, context: Context, trusted_root: str | None, check: Callable[[Certificate], None]) -> None:
        self._context = context
        self._root = trusted_root
        self._policy = _Policy(check)

    def _verifier(self) -> Verifier:
        return self._context.once(("trust root", self._root), lambda: _verifier(self._context, self._root))

    def message(self, bundle: Bundle, sha256: str) -> Certificate:
        with _as_verdict():
            loaded = models.Bundle.from_json(bundle.text)
            hashed = Hashed(algorithm=HashAlgorithm.SHA2_256, digest=bytes.fromhex(sha256))
            self._verifier().verify_artifact(hashed, loaded, self._policy)
            return _described(loaded.signing_certificate)

    def statement(self, bundle: Bundle, what: str) -> tuple[Certificate, Statement]:
        """The library does not look at the subjects: the caller must."""
        with _as_verdict():
            loaded = models.Bundle.from_json(bundle.text)
            signed = self._verifier().verify_dsse(loaded, self._policy)
            return _described(loaded.signing_certificate), parse_statement(*signed, what)


def unsnappy(data: bytes, what: str) -> bytes:
    try:
        if cramjam.snappy.decompress_raw_len(data) > LIMITS.signature_file:
            raise too_large(what, LIMITS.signature_file)
        return bytes(cramjam.snappy.decompress_raw(data))
    except cramjam.DecompressionError:
        raise FormatError(f"{what} is not valid snappy data") from None
