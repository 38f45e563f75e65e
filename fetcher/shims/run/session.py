"""What the calls of one `asfetch run` share: the user's choices, connections, verified releases and the ledger."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Hashable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any

from fetcher.cli.flags import Invocation
from fetcher.client.caller import Caller
from fetcher.client.config import load_config
from fetcher.client.download import Client
from fetcher.client.routing.prefixes import parse_prefix
from fetcher.client.routing.route import RunRules
from fetcher.client.routing.run_project import Hold
from fetcher.client.rules import make_rules
from fetcher.errors import FormatError, NotSignedError, UsageError, local_io
from fetcher.evidence.observer import Observer
from fetcher.formats.locations import Location
from fetcher.limits import LIMITS
from fetcher.net.credentials import credentials_for
from fetcher.net.session import Session
from fetcher.net.settings import Settings
from fetcher.shims.run.ledger import Entry
from fetcher.trust.rules import Keys

SCRIPT_CHECKS = frozenset({"hash", "minisign_key"})
SCRIPT_CREDENTIALS = frozenset({"headers", "user", "netrc", "netrc_file"})
_PATH_SETTINGS = ("cacert", "capath", "cert", "key", "netrc_file")
_PATH_VARIABLES = ("CURL_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR", "NETRC")


class Run:
    def __init__(self, invocation: Invocation, observer: Observer, *, script_is_url: bool) -> None:
        # One signature is of one file: the script, if it can be.
        dropped = SCRIPT_CHECKS | {"signature"} if script_is_url else SCRIPT_CHECKS
        asked = make_rules(**{name: value for name, value in invocation.policy.items() if name not in dropped})
        self.project: Location | None = asked.project
        """Whose listed addresses and releases the script may reach on any host."""
        self._hold: Hold = "named" if asked.project else "implied"
        asked = asked._replace(for_script=True)
        self._asked = asked if asked.vouchers or asked.provenance else asked._replace(project=None)
        self.config = load_config(invocation.own.get("config"))
        self._network = {name: value for name, value in invocation.network.items() if name not in SCRIPT_CREDENTIALS}
        self._prefixes = invocation.own.get("prefixes", ())
        self._observer = observer
        self._sessions: dict[Settings, Session] = {}
        self._clients: dict[Hashable, Client] = {}
        self._lock, self._resources = threading.Lock(), ExitStack()
        self.ledger: list[Entry] = []
        self._check()

    def _check(self) -> None:
        """A slip in the options must stop the run before the script does anything."""
        for prefix in self._prefixes:
            parse_prefix(prefix)
        with closing(Client(self._asked, Settings(), self.config, self._observer)):
            pass
        for demand in self._asked.vouchers:
            if isinstance(demand, Keys):
                from fetcher.evidence.keys.keyring import load_keyring  # Only for those who name keys.

                load_keyring(demand)

    def close(self) -> None:
        self._resources.close()

    def note(self, entry: Entry) -> None:
        with self._lock:
            self.ledger.append(entry)
            if entry.error:  # A script that tries again must not be given the remembered failure.
                self._clients.clear()

    @property
    def run_rules(self) -> RunRules:
        # A script's fallback must not fetch unverified what has just been refused.
        alarmed = any(entry.verdict > NotSignedError.exit_code for entry in self.ledger)
        return RunRules(True, self._prefixes, self.project, self._hold, alarmed)

    def _variables(self, invocation: Invocation) -> tuple[tuple[str, str], ...]:
        """Those of a call's environment that choose its route or its tokens."""
        process, tokens = invocation.process, {name for f in self.config.forges.values() for name in f.token_variables}
        found = {}
        for name, value in process.variables.items():
            if name in _PATH_VARIABLES and value:
                found[name] = os.pathsep.join(os.path.abspath(process.caller.path(p)) for p in value.split(os.pathsep))
            elif name in tokens or name.upper().endswith(("_PROXY", "_TOKEN")):
                found[name] = value
        return tuple(sorted(found.items()))

    def _path(self, typed: str, caller: Caller) -> str:
        """One of the caller's pipes can be read only once, and only through our copy of it."""
        with local_io(f"read {typed}"):
            if caller.named_descriptor(typed) is None:
                return caller.path(typed)
            copy = self._resources.enter_context(tempfile.NamedTemporaryFile(buffering=0))  # noqa: SIM115
            with open(typed, "rb", opener=caller.open) as pipe:
                copy.write(pipe.read(LIMITS.key_file))
        return copy.name

    def _settings(self, invocation: Invocation) -> Settings:
        """A call's own flags choose the route, but cannot relax the user's."""
        own: dict[str, Any] = dict(invocation.network)
        own.update({name: self._path(own[name], invocation.process.caller) for name in _PATH_SETTINGS if own.get(name)})
        strict = {name: True for name in ("https_only", "tls13") if self._network.get(name)}
        return Settings(**{**self._network, **own, **strict, "variables": self._variables(invocation)})

    def client(self, invocation: Invocation, urls: Sequence[str], observer: Observer) -> Client:
        """For one call. It shares what was verified with those that have its route and its logins."""
        settings, logins = self._settings(invocation), set[tuple[str, str]]()
        for url in urls:
            with suppress(FormatError):
                logins.update(header for header in credentials_for(url, settings) if header[0].lower() != "accept")
        route, key = settings.route, (settings.route, frozenset(logins))
        with self._lock:
            if route not in self._sessions:
                self._sessions[route] = self._resources.enter_context(closing(Session(route)))
            if key not in self._clients:
                shared = Settings(**self._network).on(route)
                self._clients[key] = Client(self._asked, shared, self.config, self._observer, self._sessions[route])
            return self._clients[key].for_call(settings, observer, invocation.process.stop)

    def client_for(self, invocation: Invocation, urls: Sequence[str], observer: Observer) -> Client:
        if asked := sorted(invocation.policy.keys() - {"mirrors"}):
            # No unmodified installer has these flags, but a forged answer in an unquoted variable could add one.
            flag = "--" + asked[0].replace("_", "-")
            hint = "give it to asfetch run"
            if asked[0] in SCRIPT_CHECKS:  # There they would check the script itself.
                hint = "leave it out: asfetch run takes --signed-by KEY, and pins bytes with --record and --lock"
            raise UsageError(f"{flag} is not supported inside a script", hint)
        client, caller = self.client(invocation, urls, observer), invocation.process.caller
        mirrors = tuple(m if "://" in m else caller.path(m) for m in invocation.policy.get("mirrors", ()))
        return client.asking(mirrors=client.asked.mirrors or mirrors)
