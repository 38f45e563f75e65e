"""The options of pip and uv, by what they affect. One that is not listed could name a package, and is refused."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from fetcher.shims.flags import Flag, refused, store

Role = Literal["own", "index", "build", "final"]
"""own: asfetch acts on it. index: for every call. build: for calls that may build. final: for the last call."""


class Option(NamedTuple):
    name: str
    """The long spelling, without its dashes."""
    value: str | None
    role: Role

    @property
    def word(self) -> str:
        return f"--{self.name}" if self.value is None else f"--{self.name}={self.value}"


class Options(tuple[Option, ...]):
    def values(self, *names: str) -> list[str]:
        return [option.value or "" for option in self if option.name in names]

    def has(self, *names: str) -> bool:
        return bool(self.values(*names))

    def last(self, name: str) -> str | None:
        return next(reversed(self.values(name)), None)

    def words(self, *roles: Role) -> list[str]:
        return [option.word for option in self if option.role in roles]


# Options are apart by spaces and their spellings by `|`. A closing `=` marks one that takes a value.
_SHARED: dict[Role, str] = {
    "own": "editable|e= no-deps|no-dependencies python=",
    "index": "index-url|pypi-url|i= extra-index-url= no-index find-links|f= cert= cache-dir= keyring-provider= "
    "python-version= pre",
    "build": "no-binary= only-binary= no-build-isolation require-hashes",
    "final": "target|t= prefix= user dry-run upgrade|U break-system-packages verbose|v quiet|q no-compile "
    "disable-pip-version-check",
}
_PIP: dict[Role, str] = {
    "own": "requirement|r= constraint|c= isolated",
    "index": "platform= implementation= abi= ignore-requires-python prefer-binary all-releases= only-final= "
    "refresh-package= uploaded-prior-to= proxy= no-proxy-env retries= resume-retries= timeout|default-timeout= "
    "trusted-host= client-cert= no-cache-dir no-input use-feature= no-require-hashes",
    "build": "build-constraint= use-pep517 no-use-pep517 check-build-dependencies config-settings|C= "
    "src|source|source-dir|source-directory= exists-action=",
    "final": "dest|destination-dir|destination-directory|d= root= no-user upgrade-strategy= force-reinstall "
    "ignore-installed|I compile no-warn-script-location no-warn-conflicts progress-bar= root-user-action= report= "
    "no-clean debug require-virtualenv|require-venv log|log-file|local-log= no-color no-python-version-warning",
}
_UV: dict[Role, str] = {
    "own": "requirement|requirements|r= constraint|constraints|c= python|p= upgrade-package|P=",
    "index": "index= default-index= index-strategy= prerelease= exclude-newer= exclude-newer-package= system "
    "no-cache|no-cache-dir|n refresh refresh-package= offline native-tls system-certs no-config config-file= "
    "allow-insecure-host|trusted-host= no-python-downloads torch-backend=",
    "build": "build-constraints|build-constraint|b= no-build config-setting|config-settings|C= link-mode=",
    "final": "reinstall|force-reinstall reinstall-package= compile-bytecode|compile strict no-progress color= "
    "no-break-system-packages",
}
_IN_FILES: dict[Role, str] = {
    "own": "requirement|r= constraint|c= editable|e= hash= config-settings|C=",
    "index": "index-url|pypi-url|i= extra-index-url= no-index find-links|f= prefer-binary pre all-releases= "
    "only-final= trusted-host= use-feature= no-require-hashes",
    "build": "no-binary= only-binary= require-hashes",
}

UNREADABLE = ("group", "requirements-from-script", "only-deps", "only-dependencies")
"""Other ways to name packages."""
UNREADABLE_HINT = "name the packages on the command line or in a requirements file"


def _flag(entry: str, role: Role) -> Flag:
    names, valued = entry.removesuffix("=").split("|"), entry.endswith("=")
    spelt = " ".join(f"-{name}" if len(name) == 1 else f"--{name}" for name in names)
    keep = store("own.options", lambda value: Option(names[0], value if valued else None, role), repeat=True)
    return Flag(f"{spelt} VALUE" if valued else spelt, "", keep)


def _flags(*tables: dict[Role, str]) -> list[Flag]:
    flags = [_flag(entry, role) for table in tables for role, entries in table.items() for entry in entries.split()]
    return [*flags, *(refused(f"--{name}", UNREADABLE_HINT) for name in UNREADABLE)]


def _prefixes(flag: Flag) -> set[str]:
    return {name[:end] for name in flag.spellings for end in range(3, len(name))}


def _abbreviated(flags: Iterable[Flag]) -> Iterator[Flag]:
    flags = list(flags)
    uses = Counter(prefix for flag in flags for prefix in _prefixes(flag))
    for flag in flags:
        yield flag._replace(names=" ".join((*(p for p in _prefixes(flag) if uses[p] == 1), flag.value)))
    yield from flags


PIP_FULL_FLAGS = tuple(_flags(_SHARED, _PIP))
PIP_FLAGS = tuple(_abbreviated(PIP_FULL_FLAGS))
# uv takes no abbreviations, and there --python-version would change which markers hold.
UV_FLAGS = (*_flags(_SHARED, _UV), refused("--python-version", "name the interpreter with --python"))
FILE_FLAGS = tuple(_abbreviated(_flags(_IN_FILES)))
