"""The options of pip and uv, by what they affect. One that is not listed could name a package, and is refused."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from fetcher.cli.flags import Flag, refused, store
from fetcher.errors import UsageError

Role = Literal["own", "place", "build", "final"]
"""own: asfetch acts on it. place: our index stands in for it. build: for every call. final: for the install."""


class Option(NamedTuple):
    name: str
    """The long spelling, without its dashes."""
    value: str | None
    role: Role

    @property
    def word(self) -> str:
        return f"--{self.name}" if self.value is None else f"--{self.name}={self.value}"

    @property
    def line(self) -> str:
        return f"--{self.name}" if self.value is None else f"--{self.name} {shlex.quote(self.value)}"


class Options(tuple[Option, ...]):
    def values(self, *names: str) -> list[str]:
        return [option.value or "" for option in self if option.name in names]

    def has(self, *names: str) -> bool:
        return bool(self.values(*names))

    def last(self, name: str) -> str | None:
        return next(reversed(self.values(name)), None)

    def number(self, name: str, default: float) -> float:
        try:
            return float(self.last(name) or default)
        except ValueError:
            raise UsageError(f"--{name} must be a number") from None

    @property
    def proxy(self) -> str | None:
        """None follows the environment."""
        return self.last("proxy") or ("" if self.has("proxy", "no-proxy-env") else None)

    def words(self, *roles: Role) -> list[str]:
        return [option.word for option in self if option.role in roles]


# Options are apart by spaces and their spellings by `|`. A closing `=` marks one that takes a value.
_PLACES = "index-url|pypi-url|i= extra-index-url= find-links|f="
_SHARED: dict[Role, str] = {
    "own": "editable|e= python= keyring-provider= require-hashes",
    "place": _PLACES,
    "build": "no-index cert= cache-dir= python-version= pre no-binary= only-binary= no-build-isolation",
    "final": "no-deps|no-dependencies target|t= prefix= user dry-run upgrade|U break-system-packages verbose|v quiet|q "
    "no-compile disable-pip-version-check",
}
_PIP: dict[Role, str] = {
    "own": "requirement|r= constraint|c= isolated proxy= no-proxy-env retries= timeout|default-timeout= "
    "no-require-hashes dest|destination-dir|destination-directory|d=",
    "build": "platform= implementation= abi= ignore-requires-python prefer-binary all-releases= only-final= "
    "refresh-package= uploaded-prior-to= resume-retries= no-cache-dir no-input use-feature= build-constraint= "
    "use-pep517 no-use-pep517 check-build-dependencies config-settings|C= src|source|source-dir|source-directory= "
    "exists-action= trusted-host= client-cert=",
    "final": "root= no-user upgrade-strategy= force-reinstall ignore-installed|I compile no-warn-script-location "
    "no-warn-conflicts progress-bar= root-user-action= report= no-clean debug require-virtualenv|require-venv "
    "log|log-file|local-log= no-color no-python-version-warning",
}
_UV: dict[Role, str] = {
    "own": "requirement|requirements|r= constraint|constraints|c= python|p= offline no-config config-file= "
    "no-cache|no-cache-dir|n",
    "place": "index= default-index=",
    "build": "index-strategy= prerelease= exclude-newer= exclude-newer-package= system refresh refresh-package= "
    "native-tls system-certs no-python-downloads torch-backend= build-constraints|build-constraint|b= no-build "
    "config-setting|config-settings|C= link-mode= trusted-host|allow-insecure-host=",
    "final": "force-reinstall|reinstall reinstall-package= upgrade-package|P= compile-bytecode|compile strict "
    "no-progress color= no-break-system-packages",
}
_IN_FILES: dict[Role, str] = {
    "own": "requirement|r= constraint|c= editable|e= hash= config-settings|C= require-hashes no-require-hashes",
    "place": _PLACES,
    "build": "no-index prefer-binary pre all-releases= only-final= use-feature= no-binary= only-binary= trusted-host=",
}

UNREADABLE = ("group", "requirements-from-script", "only-deps", "only-dependencies")
"""Other ways to name packages."""
UNREADABLE_HINT = "name the packages on the command line or in a requirements file"


def _entries(*tables: dict[Role, str]) -> Iterator[tuple[list[str], Option]]:
    """Each option's spellings, and itself with an empty value if it takes one."""
    for role, entry in ((role, entry) for table in tables for role, text in table.items() for entry in text.split()):
        names = entry.removesuffix("=").split("|")
        yield names, Option(names[0], "" if entry.endswith("=") else None, role)


def _flag(names: list[str], option: Option) -> Flag:
    spelt, valued = " ".join(f"-{name}" if len(name) == 1 else f"--{name}" for name in names), option.value is not None
    keep = store("own.options", lambda value: option._replace(value=value if valued else None), repeat=True)
    return Flag(f"{spelt} VALUE" if valued else spelt, "", keep)


def _flags(*tables: dict[Role, str]) -> list[Flag]:
    flags = [_flag(*entry) for entry in _entries(*tables)]
    return [*flags, *(refused(f"--{name}", UNREADABLE_HINT) for name in UNREADABLE)]


def _prefixes(flag: Flag) -> set[str]:
    return {name[:end] for name in flag.spellings for end in range(3, len(name))}


def _abbreviated(flags: Iterable[Flag]) -> Iterator[Flag]:
    flags = list(flags)
    uses = Counter(prefix for flag in flags for prefix in _prefixes(flag))
    for flag in flags:
        yield flag._replace(names=" ".join((*(p for p in _prefixes(flag) if uses[p] == 1), flag.value)))
    yield from flags


PIP_SETTINGS = {name: option for names, option in _entries(_SHARED, _PIP) for name in names if name[1:]}
PIP_FLAGS = tuple(_abbreviated(_flags(_SHARED, _PIP)))
# uv takes no abbreviations, and there --python-version would change which markers hold.
UV_FLAGS = (*_flags(_SHARED, _UV), refused("--python-version", "name the interpreter with --python"))
FILE_FLAGS = tuple(_abbreviated(_flags(_IN_FILES)))
