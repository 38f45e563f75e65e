"""The commands and flags of `asfetch-admin`."""

from __future__ import annotations

import re
from argparse import ArgumentTypeError
from datetime import timedelta
from pathlib import Path
from typing import Any

from fetcher.admin.remotes.address import is_git_url
from fetcher.limits import KIB, LIMITS, MIB, size_text

PROGRAM = "asfetch-admin"
Argument = tuple[tuple[str, ...], dict[str, Any]]


def _duration(text: str) -> timedelta:
    match = re.fullmatch(r"([1-9][0-9]{0,5})([smhd])", text)
    if not match:
        raise ArgumentTypeError("give a time such as 90s, 30m, 12h or 7d")
    return timedelta(seconds=int(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]])


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise ArgumentTypeError("give a whole number")
    return int(text)


def _size(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,12})([KM]?)", text.upper())
    if not match:
        raise ArgumentTypeError("give a size such as 4096, 64K or 2M")
    return int(match[1]) * {"": 1, "K": KIB, "M": MIB}[match[2]]


def _folder_or_git_url(text: str) -> Path | str:
    return text if is_git_url(text) else Path(text)


def _folder(text: str) -> Path:
    if is_git_url(text) or "://" in text:
        raise ArgumentTypeError("give a folder, not a URL")
    return Path(text)


def _arg(names: str, help: str, **options: Any) -> Argument:
    return tuple(names.split()), {"help": help, **options}


def _switch(names: str, help: str) -> Argument:
    return _arg(names, help, action="store_true")


def _many(names: str, metavar: str, help: str, **options: Any) -> Argument:
    return _arg(names, help, metavar=metavar, action="append", default=[], **options)


def _role(name: str, who: str) -> tuple[Argument, ...]:
    threshold = _arg(f"--{name}-threshold", f"how many {who} must sign (default: all)", type=int, metavar="N")
    return _many(f"--{name}", "KEY", f"one of the {who}; repeatable"), threshold


_CONFIG = _arg("--config", "configuration file to use in place of the user's", metavar="FILE")
_JSON = _switch("--json", "answer in JSON")
_MIRROR = (
    _arg(
        "--mirror",
        "a folder, a git URL[#BRANCH] or a signing server (default: ASFETCH_MIRROR, else the checkout's)",
        metavar="DIR|URL",
    ),
    _arg(
        "--key",
        "your secret key (default: the checkout's); its password comes from a prompt or ASFETCH_PASSWORD",
        metavar="FILE",
    ),
    _CONFIG,
)
_PUBLISH = (*_MIRROR, _JSON)
_SIGNERS_URL = _arg("url", "where the origin shows the signers file; in a checkout, a dot", metavar="SIGNERS_URL")
_RELEASE_URL = _arg(
    "url", "the folder that the release's files are downloaded from; in a checkout, its tag", metavar="TAG|RELEASE_URL"
)
_PLACE = "a project or a release; in a checkout, a dot or a tag"
_URL = _arg("url", _PLACE, metavar="TAG|URL")
_ANY_URL = _arg("url", _PLACE, nargs="?", metavar="TAG|URL")
_FILES = _arg("--files", "compare with your own copies, not with the origin", type=Path, metavar="DIR")
_YES = _switch("-y --yes", "do not ask for confirmation")
_REASON = _arg("--reason", "why, for the log", default="", metavar="TEXT")
_TRUST = _many("--trust", "FILE|sha256:HEX", "a trust anchor, in place of the origins; repeatable")
_STRICT = _switch("--strict", "fail if any project contradicts its origin, or a --trust that it borrowed")
_ONLY = _arg("--only", "where a release and its revocation are both pending: which", choices=("release", "revocation"))
_CONTENTS = (
    _many("--checksums", "NAME", "a checksums file of the release; repeatable"),
    _arg("--files", "take the checksums from the files in this folder", type=Path, metavar="DIR"),
    _many("--also", "URL", "sign this address too; one that ends in / stands for each file under it; repeatable"),
    _many("--also-rolling", "URL", "the same, for an address that serves each new version; repeatable"),
    _switch("--rolling", "the tag is rebuilt: this build takes over from the last"),
)
_LIFETIME = _arg("--valid-for", "how long a mirror snapshot holds (default 24h)", type=_duration, default="24h")

# The commands that can be a mirror's first step.
FOUNDING = ("init", "register", "serve")
# Those that use a maintainer's key, and so take the one that a checkout remembers.
WITH_OWN_KEY = (
    *("init", "publish", "register", "update", "release", "sign", "revoke", "withdraw", "reject", "pending"),
    *("request-endorsement", "endorse"),
)

# A command's name, the module of this package that has its function, its purpose and its arguments.
COMMANDS: tuple[tuple[str, str, str, tuple[Argument, ...]], ...] = (
    (
        "init",
        "init",
        "set a project up from its checkout, or join one that is",
        (
            _arg("keys", "a co-signer's public key or its file", nargs="*", metavar="KEY"),
            _arg("--threshold", "how many keys must sign a release (default: a majority)", type=int, metavar="N"),
            _arg("--recovery-key", "a key that can replace lost ones; made if it is not there", metavar="FILE"),
            _switch("--no-password", "give the keys that are made no password"),
            _arg("--project", "the project's URL (default: from the git remote)", metavar="URL"),
            _many("--mirror-url", "URL", "where users read the mirror (default: the forge's raw files); repeatable"),
            _switch("-y --yes", "take the defaults, and ask only for a password"),
            *_PUBLISH,
        ),
    ),
    (
        "publish",
        "publish",
        "propose a release or join its proposal, then review and sign it",
        (_RELEASE_URL, *_CONTENTS, _YES, *_PUBLISH),
    ),
    (
        "keygen",
        "keys",
        "make a minisign key pair",
        (_arg("path", "writes PATH and PATH.pub", type=Path, metavar="PATH"), _switch("--no-password", "for robots")),
    ),
    (
        "signers",
        "keys",
        "write a signers file",
        (
            _arg("keys", "a public key or its file", nargs="*", metavar="KEY"),
            _arg("--project", "the project's URL (default: the checkout's)", metavar="URL"),
            _arg("--threshold", "how many of the keys must sign a release", type=int, metavar="N"),
            _arg("-o --output", "write here, not to standard output", metavar="FILE"),
            _switch("--update", "write the successor of the mirror's active file, keeping what is not given"),
            _arg("--trust", "with --update: a trust anchor, in place of the origin's", metavar="FILE|sha256:HEX"),
            _many(
                "--mirror-url", "URL", "where users read the mirror (default: its web address, if known); repeatable"
            ),
            *_role("admin", "keys that change this file"),
            *_role("revoker", "keys that revoke releases"),
            *_role("master", "offline recovery keys"),
            _many("--also-required", "N:KEY,...[:GLOB,...]", "a further group that must sign; repeatable"),
            *_MIRROR,
        ),
    ),
    ("register", "propose", "propose a project's first signers file", (_SIGNERS_URL, *_PUBLISH)),
    ("update", "propose", "propose a new signers file", (_SIGNERS_URL, *_PUBLISH)),
    (
        "release",
        "propose",
        "propose a release",
        (_RELEASE_URL, *_CONTENTS, *_PUBLISH),
    ),
    (
        "sign",
        "sign",
        "review and sign a signers file or a release; with none, list what awaits you",
        (
            _ANY_URL,
            _arg("--signature", "hand in this signature, made offline", metavar="X.minisig"),
            _FILES,
            _YES,
            *_PUBLISH,
        ),
    ),
    (
        "revoke",
        "retract",
        "revoke a release, or join its pending revocation",
        (_RELEASE_URL, _arg("--reason", "why, for users to read", metavar="TEXT"), _YES, *_PUBLISH),
    ),
    ("withdraw", "retract", "take back your signature from what is pending", (_URL, _REASON, _ONLY, *_PUBLISH)),
    ("reject", "retract", "vote, as an admin, to drop what is pending", (_URL, _REASON, _ONLY, *_PUBLISH)),
    ("pending", "show", "list what awaits your signature", _PUBLISH),
    ("status", "show", "show where a project or release stands; with none, what waits", (_ANY_URL, *_PUBLISH)),
    ("log", "show", "show the signing log", (_ANY_URL, *_PUBLISH)),
    ("checksums", "show", "read a checksums file", (_arg("file", "the file", type=Path, metavar="FILE"), _JSON)),
    (
        "request-endorsement",
        "endorse",
        "invite an outsider to vouch for a release",
        (
            _RELEASE_URL,
            _arg("--endorser", "their public key (default: anyone, a few times)", metavar="KEY"),
            _arg("--to", "mail the link to this address", metavar="ADDRESS"),
            *_MIRROR,
        ),
    ),
    (
        "endorse",
        "endorse",
        "check a release and vouch for it",
        (
            _arg("url", "the link of a request, or the release", metavar="LINK|RELEASE_URL"),
            _arg("--name", "your name, as pki.json will show it", default=""),
            _arg("--trust", "the project's trust anchor, in place of the origin's", metavar="FILE|sha256:HEX"),
            _arg("-o --output", "write the endorsement to a file, to send to a maintainer", type=Path, metavar="FILE"),
            _arg("--add", "as a maintainer, add an endorsement that came as a file", metavar="FILE"),
            *(_FILES, _YES, *_MIRROR),
        ),
    ),
    (
        "serve",
        "operate",
        "run the signing server; with --key, it signs mirror snapshots",
        (
            _arg("--port", "0 picks a free one (default 3000)", type=int, default=3000, metavar="N"),
            _arg("--host", "the address to listen on (default 127.0.0.1)", default="127.0.0.1"),
            _many("--allow-origin", "URL", "also fetch from here, beside the public forges; repeatable"),
            _many("--allow-project", "URL", "register only projects at or below this address; repeatable"),
            _arg(
                "--max-unfinished",
                "how many projects may wait to become active (default: any)",
                type=_count,
                metavar="N",
            ),
            _arg(
                "--unfinished-size",
                f"what each may store until then (default {size_text(LIMITS.unfinished_project)})",
                type=_size,
                default=LIMITS.unfinished_project,
                metavar="SIZE",
            ),
            _arg(
                "--rate-limit",
                "/v1 requests and pages a second from one address; 0: any (default 100)",
                type=float,
                default=100,
            ),
            *(_LIFETIME, *_MIRROR),
        ),
    ),
    ("renew", "operate", "sign a fresh mirror snapshot of each project", (_LIFETIME, *_MIRROR)),
    (
        "drop",
        "operate",
        "as the operator, remove a project that is not active yet",
        (_arg("url", "the project", metavar="PROJECT_URL"), _REASON, *_PUBLISH),
    ),
    (
        "audit",
        "operate",
        "check that every commit of a mirror is a legal step",
        (
            _arg("folder", "the mirror's repository", type=_folder_or_git_url, metavar="DIR|GIT_URL"),
            _arg("--since", "take this commit as audited", metavar="COMMIT"),
            *(_TRUST, _STRICT, _CONFIG),
        ),
    ),
    (
        "sync",
        "operate",
        "advance a replica through audited commits",
        (
            _arg("source", "the git URL[#BRANCH] or path of the mirror", metavar="SOURCE"),
            _arg("folder", "the replica", type=_folder, metavar="DIR"),
            _arg(
                "--stall-time",
                f"give up on a source that is silent for this long (default {LIMITS.stall_time:g}s)",
                type=_duration,
                default=timedelta(seconds=LIMITS.stall_time),
            ),
            *(_TRUST, _STRICT, _CONFIG),
        ),
    ),
)
