"""Which certificate authorities to believe, and which certificate to show."""

from __future__ import annotations

import os
import ssl
import sys

from fetcher.errors import UsageError
from fetcher.net.settings import Settings


def _system_context() -> ssl.SSLContext:
    paths = ssl.get_default_verify_paths()
    # On Linux truststore loads these same files, but again for every connection.
    if sys.platform == "linux" and paths.cafile:
        return ssl.create_default_context()
    import truststore

    return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _authorities(settings: Settings) -> list[str]:
    if settings.cacert or settings.capath:
        return [path for path in (settings.cacert, settings.capath) if path]
    files = (settings.variable(name) for name in ("CURL_CA_BUNDLE", "SSL_CERT_FILE"))
    folders = settings.variable("SSL_CERT_DIR").split(os.pathsep)
    return [path for path in dict.fromkeys((*files, *filter(os.path.isdir, folders))) if path]


def tls_context(settings: Settings) -> ssl.SSLContext:
    """The flags' authorities, else the environment's, else the system's."""
    authorities = _authorities(settings)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if authorities else _system_context()
    for path in authorities:
        try:
            context.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))
        except OSError as error:
            raise UsageError(f"cannot load CA certificates from {path}: {error.strerror}") from None
    # As in curl, on every Python: a listed authority need not be a root, nor have each extension that RFC 5280 wants.
    context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    if settings.cert:
        _load_certificate(context, settings.cert, settings)
    context.minimum_version = ssl.TLSVersion.TLSv1_3 if settings.tls13 else ssl.TLSVersion.TLSv1_2
    if settings.ciphers:
        _restrict_ciphers(context, settings.ciphers)
    return context


def _load_certificate(context: ssl.SSLContext, cert: str, settings: Settings) -> None:
    def password() -> bytes:
        # Or OpenSSL would ask on the terminal, from whichever thread this is.
        if settings.key_password is None:
            hint = "decrypt it, or give asfetch or its curl --cert FILE:PASSWORD"
            raise UsageError(f"the key in {settings.key or cert} is encrypted", hint)
        return os.fsencode(settings.key_password)

    try:
        context.load_cert_chain(cert, settings.key, password)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        if isinstance(error, ssl.SSLError):
            mismatch = error.reason == "KEY_VALUES_MISMATCH"
            cause = "the key is another's" if mismatch else "no certificate and key in PEM form, or a wrong password"
        files = " and ".join(filter(None, (cert, settings.key)))
        raise UsageError(f"cannot load the client certificate from {files}: {cause}") from None
    context.post_handshake_auth = True


def _restrict_ciphers(context: ssl.SSLContext, ciphers: str) -> None:
    """A list can only narrow the defaults: it cannot bring in anonymous or broken suites."""
    probe = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    safe = [suite["name"] for suite in probe.get_ciphers()]
    try:
        probe.set_ciphers(ciphers)
        context.set_ciphers(":".join(suite["name"] for suite in probe.get_ciphers() if suite["name"] in safe))
    except ssl.SSLError:
        if "TLS_" not in ciphers:
            raise UsageError(f"--ciphers {ciphers} names no cipher that is safe to use") from None
        context.minimum_version = ssl.TLSVersion.TLSv1_3  # only TLS 1.3 suites were named
