"""What version 1 of the formats stored must open in every later release. Add to `stored/`; never regenerate it.

The mirror holds every kind of step. The trust store and the configuration are those of one of its users.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.support.team import git

STORED = Path(__file__).parent / "stored"
PROJECT = "https://downloads.example/acme/tool"

pytestmark = pytest.mark.needs("git")


@pytest.fixture
def mirror(tmp_path):
    git(tmp_path, "clone", "-q", STORED / "mirror.bundle", "mirror")
    return tmp_path / "mirror"


def test_a_stored_mirror_passes_the_audit_and_keeps_its_states(user, mirror):
    anchor = mirror / "downloads.example/acme/tool/asfaload.signers.json"
    user.admin("audit", mirror, "--trust", anchor).expect(0, "all legal", "1 project(s) anchored")
    subjects = map(json.loads, user.admin("log", "--mirror", mirror, "--json").expect(0).out.splitlines())
    assert {s["url"].rpartition("/")[2]: s["state"] for s in subjects if s["kind"] == "release"} == {
        "sealed": "complete",
        "revoked": "revoked",
        "rejected": "rejected",
        "reopened": "pending",
        "withdrawn": "pending",
    }


@pytest.mark.parametrize(("tag", "code"), [("sealed", 0), ("revoked", 6), ("reopened", 4)])
def test_a_stored_trust_store_and_configuration_still_verify(user, mirror, tag, code):
    shutil.copytree(STORED / "trust", user.home / "state/asfetch/trust")
    user.configure((STORED / "config.toml").read_text())
    url = f"{PROJECT}/releases/download/{tag}/file"
    user.asfetch("verify", STORED / "file", "--url", url, "--mirror", mirror).expect(code)
