"""The table of demands, row by row, with no I/O."""

import pytest

from fetcher.errors import AsfetchError, NetworkError
from fetcher.formats.keys import parse_key
from fetcher.formats.locations import parse_url
from fetcher.formats.lock import Locked
from fetcher.formats.signers import Group
from fetcher.trust.chain import Anchor, Memory
from fetcher.trust.demands import decide, decide_locked
from fetcher.trust.fingerprints import Fingerprint
from fetcher.trust.rules import Configured, Hash, Keys, Rules
from tests.support.mirrors import Key, digest

PROJECT = parse_url("https://example.com/acme/tool")
FILE = PROJECT.join("releases", "download", "v1", "tool")
KEY = parse_key(Key("a").text)
LAYERS = {
    "": Rules(),
    "hash": Rules(hash=Hash(Fingerprint({"sha256": "0" * 64}))),
    "key": Rules(vouchers=(Keys(("a",)),)),
    "other key": Rules(vouchers=(Keys(("b",)),)),
    "minisign": Rules(vouchers=(Keys(("a",), 1, "minisign"),)),
    "provenance": Rules(provenance=True),
    "pin": Rules(Anchor(digest(b""))),
    "endorsers": Rules(endorsers=(Group(1, (KEY,)),)),
    "mirror key": Rules(mirror_key=KEY),
    "unsigned": Rules(allow_unsigned=True),
}


class Facts:
    def __init__(self, state):
        self.state = state

    def spelled(self, release):
        return PROJECT

    def remembered(self, place):
        return {PROJECT: Memory(Anchor(digest(b"")))} if self.state == "remembered" else {}

    def origins(self, places):
        answer = {"signs": b"{}", "down": NetworkError("HTTP 500", fault="status", status=500)}.get(self.state)
        return [answer for _ in places]

    def release_signers(self, release, mirrors):
        return None


@pytest.mark.parametrize(
    ("flag", "table", "state", "outcome"),
    [
        ("", "", "signs", "signed"),
        ("", "", "remembered", "signed"),
        ("", "", "unknown", 4),
        ("hash", "pin", "remembered", "hash"),
        ("key", "", "signs", "key"),
        ("key", "", "remembered", "signed key"),
        ("key", "other key", "unknown", "key key"),
        ("provenance", "key", "unknown", "key provenance"),
        ("key", "pin", "unknown", "signed key"),
        ("key", "mirror key", "signs", "signed key"),
        ("minisign", "", "remembered", "minisign"),
        ("minisign", "endorsers", "signs", "signed minisign"),
        ("minisign", "endorsers", "unknown", 4),
        ("", "hash", "remembered", "hash"),
        ("unsigned", "", "unknown", "checksum"),
        ("", "unsigned", "unknown", "checksum"),
        ("unsigned", "", "signs", "signed"),
        ("unsigned", "", "remembered", "signed"),
        ("unsigned", "pin", "unknown", "signed"),
        ("unsigned", "key", "unknown", "key"),
        ("unsigned", "", "down", 3),
    ],
)
def test_what_is_demanded(flag, table, state, outcome):
    config = Configured(tables={PROJECT: LAYERS[table]} if table else {})
    try:
        found = " ".join(demand.level for demand in decide([FILE], LAYERS[flag], config, Facts(state)).required)
    except AsfetchError as error:
        found = error.exit_code
    assert found == outcome


@pytest.mark.parametrize("layer", ["flag", "top", "table"])
def test_a_lock_file_does_not_choose_the_repository_of_provenance(layer):
    class Unspelled(Facts):
        def spelled(self, release):
            return None

    file, rules = parse_url("https://cdn.example.com/tool"), {layer: LAYERS["provenance"]}
    config = Configured(rules.get("top", Rules()), {file.parent: rules.get("table", Rules())})
    entry = Locked("0" * 64, 1, "signed", PROJECT, FILE.parent)
    with pytest.raises(AsfetchError, match="needs a repository"):
        decide_locked([file], entry, rules.get("flag", Rules()), config, Unspelled("signs"))
