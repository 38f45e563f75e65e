"""What every step of a download needs at hand."""

from __future__ import annotations

from typing import NamedTuple

from fetcher.client.config import Config, Rules, environment_mirrors
from fetcher.client.observer import Observer
from fetcher.client.trust_store import TrustStore
from fetcher.formats.locations import Location
from fetcher.net.forges import forge_for
from fetcher.net.forges.plain import Forge
from fetcher.net.session import Session


class Context(NamedTuple):
    asked: Rules
    """What the caller asked for, which outranks the environment and the configuration."""
    config: Config
    session: Session
    store: TrustStore
    observer: Observer

    def rules_for(self, project: Location) -> Rules:
        return self.asked.over(Rules(mirrors=environment_mirrors())).over(self.config.rules_for(project))

    def forge(self, place: Location) -> Forge:
        return forge_for(place, self.config.forges, self.session)
