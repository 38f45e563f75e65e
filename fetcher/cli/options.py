"""The flags that several commands share: what to trust, and curl's for the network."""

from __future__ import annotations

import os
import re

from fetcher.cli.flags import Apply, Flag, Invocation, count, ignored, refused, seconds, size, store, switch
from fetcher.errors import UsageError
from fetcher.limits import LIMITS
from fetcher.net.settings import checked_connections, checked_header


def header(invocation: Invocation, line: str) -> None:
    """curl's -H: `Name: value` sends it, `Name;` sends it empty, and `Name:` sends nothing."""
    if line.startswith("@"):
        raise UsageError("-H @FILE is not supported", "give each header with its own -H")
    name, separator, value = (line[:-1], ";", "") if re.fullmatch("[^:]+;", line) else line.partition(":")
    pair = checked_header(name if separator else "", value)
    if pair[1] or separator == ";":
        invocation.network["headers"] = (*invocation.network.get("headers", ()), pair)


def header_from(prefix: str) -> Apply:
    return lambda invocation, value: header(invocation, f"{prefix} {value}")


def user_agent(text: str) -> str:
    return checked_header("User-Agent", text)[1]


def _protocols(invocation: Invocation, text: str) -> None:
    allowed = {"http", "https"}
    for item in text.lower().split(","):
        name = item.lstrip("+-=")
        named = {"http", "https"} if name == "all" else {name}
        allowed = named if item.startswith("=") else allowed - named if item.startswith("-") else allowed | named
    invocation.network["https_only"] = "http" not in allowed


def _netrc_file(invocation: Invocation, path: str) -> None:
    invocation.network.update(netrc="required", netrc_file=path)


def _resume(text: str) -> bool:
    if text != "-":
        raise ValueError("only '-': a part of a file cannot be verified")
    return True


def _cookie(invocation: Invocation, text: str) -> None:
    if text in ("", os.devnull):  # These only turn on cookies within redirects, which are always on.
        return
    if "=" not in text:
        raise ValueError("NAME=VALUE; a cookie file is not supported")
    header(invocation, f"Cookie: {text}")


def _certificate(invocation: Invocation, text: str) -> None:
    """curl's FILE:PASSWORD, where `\\:` and the colon of a drive belong to the file's name."""
    drive = os.path.splitdrive(text)[0]
    name, *password = re.split(r"(?<!\\):", text[len(drive) :], maxsplit=1)
    invocation.network["cert"] = drive + name.replace("\\:", ":")
    if password:
        invocation.network["key_password"] = password[0]


def only_pem(invocation: Invocation, kind: str) -> None:
    if kind.upper() != "PEM":
        raise ValueError("only PEM")


def _socks(scheme: str) -> Apply:
    return store("network.proxy", lambda address: f"{scheme}://{address.split('://', 1)[-1]}")


CONNECTIONS_FLAG = Flag(
    "--connections N",
    "how many may share a slow file (default 4)",
    store("network.connections", lambda text: checked_connections(count(text))),
)
HELP_FLAG = Flag("-h --help", "show this text", switch("own.help"))
VERSION_FLAG = Flag("-V --version", "show the version", switch("own.version"))
CONFIG_FLAG = Flag("--config FILE", "configuration file to use in place of the user's", store("own.config"))

SIGNED_FLAGS = (
    Flag("--mirror URL|DIR", "where the signatures are; repeatable", store("policy.mirrors", repeat=True)),
    Flag("--trust FILE|sha256:HEX", "the signers file to trust, in place of the origin's", store("policy.trust")),
    Flag("--endorsed-by KEY", "require this key's endorsement; repeatable", store("policy.endorsed_by", repeat=True)),
    Flag("--mirror-key KEY", "require a fresh snapshot signed by this mirror key", store("policy.mirror_key")),
)
UNSIGNED_FLAGS = (
    Flag(
        "--signed-by KEY",
        "an OpenPGP, SSH, signify or minisign key, a file or a folder; repeatable",
        store("policy.signed_by", repeat=True),
    ),
    Flag("--threshold N", "how many of those signers must have signed (default 1)", store("policy.threshold", count)),
    Flag(
        "--certificate-identity ID", "the Sigstore identity that must have signed", store("policy.certificate_identity")
    ),
    Flag("--certificate-oidc-issuer URL", "who vouches for that identity", store("policy.certificate_oidc_issuer")),
    Flag("--provenance", "require SLSA provenance from the project's repository", switch("policy.provenance")),
    Flag("--project URL", "the project, where the address does not name it", store("policy.project")),
    Flag("--checksums NAME", "the checksums file, relative to the URL", store("policy.checksums", repeat=True)),
    Flag("--signature NAME", "the signature or bundle, relative to the URL", store("policy.signature", repeat=True)),
    Flag("--trusted-root FILE", "Sigstore's trust root, in place of the public one", store("policy.trusted_root")),
    Flag("--hash ALGO:HEX", "check against this sha256 or sha512 alone", store("policy.hash")),
    Flag("--minisign-key KEY", "check the .minisig beside the file", store("policy.minisign_key")),
    Flag("--allow-unsigned", "accept published checksums if nobody signs", switch("policy.allow_unsigned")),
    Flag("--record FILE", "take the best check there is, or none, and pin the bytes here", store("policy.record")),
    Flag("--lock FILE", "allow only the addresses and bytes that --record has pinned", store("policy.lock")),
)

NETWORK_FLAGS = (
    Flag("-H --header LINE", "send a header to the file's own site only", header),
    Flag("-A --user-agent TEXT", "the User-Agent to send", store("network.user_agent", user_agent)),
    Flag("-u --user USER[:PASSWORD]", "log in to the file's own site", store("network.user")),
    Flag("-n --netrc --netrc-optional", "take logins from ~/.netrc", switch("network.netrc", "required")),
    Flag("--netrc-file FILE", "take logins from this file", _netrc_file),
    Flag("-e --referer URL", "", header_from("Referer:")),
    Flag("-b --cookie NAME=VALUE", "", _cookie),
    Flag("--oauth2-bearer TOKEN", "", header_from("Authorization: Bearer")),
    Flag("-x --proxy URL", "use this HTTP, HTTPS or SOCKS 5 proxy", store("network.proxy")),
    Flag("--socks5 HOST:PORT", "", _socks("socks5")),
    Flag("--socks5-hostname HOST:PORT", "", _socks("socks5h")),
    Flag("-U --proxy-user USER:PASSWORD", "log in to the proxy", store("network.proxy_user")),
    Flag("--noproxy LIST", "hosts and ranges to reach directly", store("network.no_proxy")),
    Flag("--cacert FILE", "certificate authorities, in place of the system's", store("network.cacert")),
    Flag("--capath DIR", "", store("network.capath")),
    Flag("-E --cert FILE[:PASSWORD]", "your certificate, for sites that ask for one", _certificate),
    Flag("--key FILE", "its key, if that is not in the same file", store("network.key")),
    Flag("--cert-type --key-type TYPE", "", only_pem),
    Flag("--proto PROTOCOLS", "=https refuses plain HTTP", _protocols),
    Flag("--tlsv1.3", "", switch("network.tls13")),
    Flag("--ciphers LIST", "", store("network.ciphers")),
    Flag("-4 --ipv4", "", switch("network.ip_version", 4)),
    Flag("-6 --ipv6", "", switch("network.ip_version", 6)),
    CONNECTIONS_FLAG,
    Flag("--retry N", "retry time-outs and passing HTTP errors", store("network.retries", count)),
    Flag("--retry-delay SECONDS", "wait this long, not 1, 2, 4...", store("network.retry_delay", seconds)),
    Flag("--retry-max-time SECONDS", "", store("network.retry_max_time", seconds)),
    Flag("--retry-connrefused", "", switch("network.retry_refused")),
    Flag("--retry-all-errors", "", switch("network.retry_all_errors")),
    Flag(
        "--connect-timeout SECONDS",
        f"longest wait for a connection (default {LIMITS.connect_time})",
        store("network.connect_timeout", lambda text: seconds(text) or LIMITS.connect_time),
    ),
    Flag("-m --max-time SECONDS", "longest time for each request", store("network.max_time", seconds)),
    Flag(
        "-y --speed-time SECONDS",
        f"give up after this long (default {LIMITS.stall_time}) ...",
        store("network.speed_time", lambda text: seconds(text) or LIMITS.stall_time),
    ),
    Flag(
        "-Y --speed-limit BYTES",
        f"... at under this speed (default {LIMITS.least_speed} a second)",
        store("network.speed_limit", count),
    ),
    Flag("--max-filesize SIZE", "refuse a larger file", store("network.max_filesize", size)),
    Flag("--max-redirs N", "", store("network.max_redirects", lambda n: LIMITS.redirects if n == "-1" else count(n))),
    # Redirects never go down to HTTP, TLS is 1.2 or later, and a file is kept exactly as it was signed.
    ignored("--proto-redir PROTOCOLS"),
    ignored("-1 --tlsv1 --tlsv1.0 --tlsv1.1 --tlsv1.2 --compressed --http1.1 --http2 --basic"),
    ignored("-g --globoff -N --no-buffer --no-keepalive --tcp-nodelay --remove-on-error --ssl-no-revoke"),
    refused("-k --insecure", "certificates are always checked; name your authority with --cacert"),
    refused("--proxy-insecure", "certificates are always checked; name your authority with --cacert"),
    refused("--location-trusted", "credentials never follow a redirect to another site"),
    refused("-r --range RANGE", "a part of a file cannot be verified"),
    *(
        refused(f"{names} DATA", "asfetch only downloads")
        for names in ("-d --data", "--data-binary", "--data-raw", "--data-urlencode", "-F --form", "-T --upload-file")
    ),
)

# -o and -O pair with the URLs in order. None stands for the URL's own name.
OUTPUT_FLAGS = (
    Flag("-o --output FILE", "write here; - is standard output", store("own.outputs", repeat=True)),
    Flag("-O --remote-name", "write under the URL's file name", store("own.outputs", lambda _: None, repeat=True)),
    Flag("--output-dir DIR", "write into this folder", store("own.output_dir")),
    Flag("--create-dirs", "make missing folders", switch("own.create_dirs")),
    Flag("-C --continue-at OFFSET", "with -, go on from where an earlier run stopped", store("own.resume", _resume)),
    Flag("--url URL", "", lambda invocation, url: invocation.operands.append(url)),
)
