"""wget's flags, and what it says of itself."""

from __future__ import annotations

from fetcher.cli.flags import Apply, Flag, Invocation, count, ignored, refused, seconds, store, switch
from fetcher.cli.options import (
    CONNECTIONS_FLAG,
    HELP_FLAG,
    SIGNED_FLAGS,
    UNSIGNED_FLAGS,
    VERSION_FLAG,
    header,
    header_from,
    only_pem,
    user_agent,
)
from fetcher.errors import UsageError
from fetcher.version import VERSION

# Scripts read the third word. It names the wget whose behaviour this follows.
VERSION_TEXT = f"""\
GNU Wget 1.21.3 (asfetch {VERSION}, a stand-in that verifies what it downloads)

+https +ipv6 +large-file"""

_MOST_TRIES = 20


def _retries(text: str) -> int:
    return (_MOST_TRIES if text == "inf" else count(text) or _MOST_TRIES) - 1


def _timeout(*names: str) -> Apply:
    def apply(invocation: Invocation, text: str) -> None:
        unit = {"s": 1, "m": 60, "h": 3600}.get(text[-1:])
        # To wget 0 means for ever. The default limits hold then.
        if value := seconds(text[:-1]) * unit if unit else seconds(text):
            invocation.network.update(dict.fromkeys(names, value))

    return apply


def _needs_tls13(text: str) -> bool:
    if text.lower() not in ("auto", "pfs", "tlsv1", "tlsv1_1", "tlsv1_2", "tlsv1_3"):
        raise ValueError("auto, PFS, or TLSv1 to TLSv1_3")
    return text.lower() == "tlsv1_3"


_NO_FLAGS = (
    Flag("-nv --no-verbose", "draw no bar", switch("own.bar", False)),
    Flag("-nc --no-clobber", "verify a file that is already there, and keep it", switch("own.keep")),
    ignored("-nd --no-directories -nH --no-host-directories -np --no-parent"),
)


def _no(invocation: Invocation, letters: str) -> None:
    """To wget, `-nv` is -n with a value."""
    for name in (f"-n{letter}" for letter in letters):
        flag = next((flag for flag in _NO_FLAGS if name in flag.spellings), None)
        if flag is None:
            raise UsageError(f"unknown or unsupported option {name}", "see --help")
        flag.apply(invocation, "")


def _log(mode: str) -> Apply:
    return store("own.log", lambda path: (path, mode))


FLAGS = (
    Flag("-O --output-document FILE", "write here; - is standard output", store("own.output")),
    Flag("-P --directory-prefix DIR", "write into this folder, making it if need be", store("own.folder")),
    Flag("-c --continue", "go on from where an earlier run stopped", switch("own.resume")),
    Flag("-N --timestamping", "replace a file that is there, unless it matches", switch("own.replace")),
    *_NO_FLAGS,
    Flag("-n LETTERS", "", _no),
    Flag("-i --input-file FILE", "read URLs from this file; - is standard input", store("own.input")),
    Flag("-o --output-file FILE", "write messages to this log", _log("w")),
    Flag("-a --append-output FILE", "append messages to this log", _log("a")),
    Flag("-q --quiet", "say nothing, unless verification fails", switch("own.quiet")),
    Flag("-d --debug", "say each step", switch("own.verbose")),
    Flag("-S --server-response", "show the status, and the headers of a passed address", switch("own.show_head")),
    Flag("--spider", "only ask whether a passed address exists", switch("own.spider")),
    Flag("--show-progress", "", switch("own.bar")),
    ignored("--progress TYPE"),
    Flag("-t --tries N", f"attempts in all; 0 and inf mean {_MOST_TRIES}", store("network.retries", _retries)),
    Flag("--waitretry SECONDS", "wait this long between attempts", store("network.retry_delay", seconds)),
    Flag("--retry-connrefused", "", switch("network.retry_refused")),
    Flag("-T --timeout SECONDS", "longest wait to connect or for data", _timeout("connect_timeout", "speed_time")),
    Flag("--connect-timeout --dns-timeout SECONDS", "", _timeout("connect_timeout")),
    Flag("--read-timeout SECONDS", "", _timeout("speed_time")),
    Flag("--max-redirect N", "", store("network.max_redirects", count)),
    Flag("--header LINE", "send a header to the file's own site only", header),
    Flag("-U --user-agent TEXT", "the User-Agent to send", store("network.user_agent", user_agent)),
    Flag("--referer URL", "", header_from("Referer:")),
    Flag("--user --http-user USER", "log in to the file's own site", store("own.user")),
    Flag("--password --http-password PASSWORD", "with this password", store("own.password")),
    Flag("--no-netrc", "take no logins from ~/.netrc", switch("network.netrc", "off")),
    Flag("--no-proxy", "ignore the environment's proxy", switch("network.proxy", "")),
    Flag("--proxy-user USER", "", store("own.proxy_user")),
    Flag("--proxy-password PASSWORD", "", store("own.proxy_password")),
    Flag("--ca-certificate FILE", "certificate authorities, in place of the system's", store("network.cacert")),
    Flag("--ca-directory DIR", "", store("network.capath")),
    Flag("--certificate FILE", "your certificate, for sites that ask for one", store("network.cert")),
    Flag("--private-key FILE", "its key, if that is not in the same file", store("network.key")),
    Flag("--certificate-type --private-key-type TYPE", "", only_pem),
    CONNECTIONS_FLAG,
    Flag("--secure-protocol NAME", "TLSv1_3 raises the minimum from TLS 1.2", store("network.tls13", _needs_tls13)),
    Flag("--ciphers LIST", "", store("network.ciphers")),
    Flag("-4 --inet4-only", "", switch("network.ip_version", 4)),
    Flag("-6 --inet6-only", "", switch("network.ip_version", 6)),
    # In wget too, --https-only bears only on the links of a recursive download.
    ignored("-v --verbose --https-only --no-config --no-hsts --no-cookies --no-cache --no-dns-cache"),
    ignored("--auth-no-challenge --no-http-keep-alive --no-use-server-timestamps --check-certificate"),
    ignored("--compression TYPE"),
    *SIGNED_FLAGS,
    *UNSIGNED_FLAGS,
    refused("--no-check-certificate", "certificates are always checked; name your authority with --ca-certificate"),
    refused("-e --execute COMMAND", "wgetrc commands are not read"),
    refused("--config FILE", "wget's configuration is not read; ASFETCH_CONFIG names asfetch's"),
    refused("--start-pos OFFSET", "a part of a file cannot be verified"),
    refused("-b --background", "the exit code would not tell whether the file was verified"),
    *(refused(names, "only the URLs given are fetched") for names in ("-r --recursive", "-m", "-p --page-requisites")),
    *(
        refused(name, "the server's name for a file is not signed; the URL's is used")
        for name in ("--content-disposition", "--trust-server-names")
    ),
    *(
        refused(f"{name} DATA", "asfetch only downloads")
        for name in ("--post-data", "--post-file", "--method", "--body-data", "--body-file")
    ),
    HELP_FLAG,
    VERSION_FLAG,
)
