"""curl's flags, and what it says of itself."""

from __future__ import annotations

from fetcher.cli.flags import Flag, Invocation, ignored, refused, store, switch
from fetcher.cli.options import HELP_FLAG, NETWORK_FLAGS, OUTPUT_FLAGS, SIGNED_FLAGS, UNSIGNED_FLAGS, VERSION_FLAG
from fetcher.errors import UsageError
from fetcher.shims.curl.write_out import checked_format
from fetcher.version import VERSION

# Scripts read the second word, which names the curl whose behaviour this follows, and pick ciphers by the library.
VERSION_TEXT = f"""\
curl 7.88.1 (asfetch {VERSION}, a stand-in that verifies what it downloads) {{tls_library}}
Protocols: http https
Features: HTTPS-proxy IDN IPv6 Largefile SSL"""


def _method(invocation: Invocation, method: str) -> None:
    if method != "GET":
        raise UsageError(f"-X/--request {method} is not supported: asfetch only downloads")


FLAGS = (
    *OUTPUT_FLAGS,
    Flag("--remote-name-all", "-O for every URL", switch("own.remote_names")),
    Flag(
        "-w --write-out FORMAT", "print this after each URL, such as %{http_code}", store("own.format", checked_format)
    ),
    Flag("-f --fail --fail-with-body", "fail on an HTTP error; always on unless passed", switch("own.fail")),
    Flag("-L --location", "follow redirects; always on unless passed", switch("own.follow")),
    Flag("-I --head", "only the headers, written from what is signed", switch("own.head")),
    Flag("-i --include", "the headers and body of a passed address", switch("own.include")),
    Flag("-s --silent", "say nothing, unless verification fails", switch("own.quiet")),
    Flag("-S --show-error", "with -s, show every error", switch("own.show_error")),
    Flag("-v --verbose", "say each step", switch("own.verbose")),
    Flag("-# --progress-bar", "draw the bar even without a terminal", switch("own.bar")),
    Flag("--no-progress-meter", "", switch("own.bar", False)),
    Flag("-X --request METHOD", "", _method),
    ignored("-q --disable -Z --parallel --fail-early --ssl-revoke-best-effort"),
    *NETWORK_FLAGS,
    Flag("--pass PHRASE", "", store("network.key_password")),
    *SIGNED_FLAGS,
    *UNSIGNED_FLAGS,
    refused("-K --config FILE", "curl's configuration is not read; ASFETCH_CONFIG names asfetch's"),
    refused("-J --remote-header-name", "the server's name for a file is not signed; -O uses the URL's"),
    refused("-D --dump-header FILE", "headers cannot be verified"),
    refused("--json DATA", "asfetch only downloads"),
    HELP_FLAG,
    VERSION_FLAG,
)
