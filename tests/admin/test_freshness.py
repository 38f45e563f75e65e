import base64
import json
import shutil
import time

import pytest

from tests.support.mirrors import envelope, to_json
from tests.support.team import admin_here, signing_server

SNAPSHOT = "asfaload/freshness.json"


@pytest.fixture
def release(crew):
    return crew.found(1, ["alice"]).release(signers=["alice"])


def promise(crew):
    return json.loads(base64.b64decode(json.loads(crew.file(crew.url, SNAPSHOT).read_bytes())["file"]))


def refused(user, crew, release, says, mirror=None):
    options = ("--mirror", mirror or crew.folder, "--mirror-key", crew.pub("erin"))
    user.refused(5, f"{release}/tool.tar.gz", *options, says=says)


def test_a_stale_copy_cannot_hide_a_revocation(crew, release, user, tmp_path):
    refused(user, crew, release, "has no snapshot")
    crew.run("erin", "renew").expect(0, crew.keys["erin"].text)
    assert crew.download(release, mirror_key=crew.keys["erin"].text) == 0
    stale = shutil.copytree(crew.folder, tmp_path / "stale")
    crew.run("erin", "renew").expect(0)
    assert crew.download(release, mirror_key=crew.pub("erin")) == 0
    refused(user, crew, release, "older", stale)
    crew.run("alice", "revoke", release, "--reason", "broken").expect(0)
    refused(user, crew, release, "does not match")
    crew.run("erin", "renew").expect(0)
    assert crew.download(release, mirror_key=crew.pub("erin")) == 6
    admin_here("audit", crew.folder).expect(0)


@pytest.mark.parametrize(
    ("fields", "signer", "says"),
    [
        ({"expires": "2020-01-01T00:00:00Z"}, "erin", "expired"),
        ({}, "dave", "no valid signature"),
        ({"project": "https://elsewhere.invalid/a"}, "erin", "is for"),
        ({"type": "revocation"}, "erin", "type"),
    ],
)
def test_a_bad_snapshot_is_refused(crew, release, user, fields, signer, says):
    crew.run("erin", "renew").expect(0)
    forged = envelope(to_json({**promise(crew), **fields}), [crew.keys[signer]])
    crew.file(crew.url, SNAPSHOT).write_bytes(to_json(forged))
    refused(user, crew, release, says)
    crew.commit_by_hand()
    admin_here("audit", crew.folder).expect(5)


def test_the_server_renews_after_each_change_and_before_expiry(crew, as_user):
    options = ("--allow-origin", crew.origin.url, "--key", crew.home / "erin")
    with signing_server(as_user, crew.folder, *options) as server:
        crew.mirror = server.url
        release = crew.found(1, ["alice"]).release(signers=["alice"])
        assert crew.download(release, mirror_key=crew.pub("erin")) == 0
        crew.run("alice", "revoke", release, "--reason", "broken").expect(0)
        assert crew.download(release, mirror_key=crew.pub("erin")) == 6
        crew.run("erin", "renew").expect(2, "must be its folder")
    admin_here("renew", "--mirror", crew.folder, "--key", crew.home / "erin", "--valid-for", "1s").expect(0)
    with signing_server(as_user, crew.folder, *options, "--valid-for", "2s") as server:
        first, patience = promise(crew)["counter"], time.monotonic() + 60
        while promise(crew)["counter"] == first and time.monotonic() < patience:
            time.sleep(0.1)
    assert promise(crew)["counter"] > first
