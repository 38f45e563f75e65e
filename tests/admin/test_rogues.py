"""A stranger, or one key holder alone, can block neither a project nor the mirror."""

import json

import pytest

from tests.admin.calls import post, send
from tests.support.mirrors import digest, envelope, group, to_json
from tests.support.team import admin_here

THREE = ["alice", "bob", "carol"]
INDEX = "asfaload.index.json"


@pytest.mark.parametrize(("route", "command"), [("revoke", "revoke"), ("skip", "reject")])
def test_whatever_one_key_can_open_the_others_can_join(crew, server, route, command):
    release, alice = crew.found(2, THREE).release("v1", ["alice"]), crew.keys["alice"]
    index = digest(crew.file(release, INDEX).read_bytes())
    document = {
        "revoke": {"reason": "my own layout", "type": "revocation", "releaseUrl": release, "index": index},
        "skip": {"reason": "my own layout", "type": "skip", "url": release, "subject": index},
    }[route]
    assert post(server, route, alice, envelope(to_json({**document, "x-hidden": 1}), [alice]))[0] == 400
    assert post(server, route, alice, envelope(to_json(document), [alice]))[0] == 200
    crew.run("bob", command, release).expect(0, "my own layout", "complete")
    admin_here("audit", crew.folder).expect(0)


def test_a_withdrawal_is_small_enough_to_be_read_back(crew):
    release = crew.found(2, THREE).release("v1", ["alice"])
    crew.run("alice", "withdraw", release, "--reason", "x" * 900_000).expect(5, "too large")
    assert crew.state(release) == "pending"


def test_a_path_too_long_for_a_work_tree_is_refused(team, tmp_path):
    team.found(1, ["alice"])
    (tmp_path / "dist").mkdir()
    (tmp_path / "dist" / "tool").write_bytes(b"tool")
    deep = "/".join(["x" * 250] * 16)
    team.run("alice", "release", f"{team.url}/{deep}", "--files", tmp_path / "dist").expect(5, "too large")
    team.release(signers=["alice"])


def test_a_checksums_file_named_like_a_history_does_not_fail_the_audit(team):
    release = team.found(1, ["alice"]).upload("asfaload")
    folder = "acme/tool/releases/download/asfaload"
    team.origin.files[f"{folder}/history.json"] = team.origin.files[f"{folder}/SHA256SUMS"]
    team.run("alice", "release", release, "--checksums", "history.json").expect(0)


def test_odd_paths_are_not_found(crew, server):
    alice = crew.found(1, ["alice"]).keys["alice"]
    for path in ("\ud800", "a/" * 400_000, "", "\0"):
        body = {"file_path": path, "public_key": alice.text, "signature": alice.sign(b"").decode()}
        assert post(server, "signatures", alice, body)[0] == 404
    assert send(server, "/v1/signatures/" + "a/" * 20_000).status == 404


def test_an_asset_of_a_release_cannot_squat_inside_its_project(team):
    squatter = team.other("acme/tool/releases/download/v1")
    squatter.write_signers(1, ["erin"])
    for url in (squatter.signers_url, squatter.url):
        squatter.run("erin", "register", url).expect(2, "root of a branch")
    team.found(1, ["alice"])


def test_a_key_change_does_not_free_a_signed_index_to_change(team):
    team.found(1, ["alice"]).propose_update("alice", 1, ["bob"])
    release = team.upload()
    team.run("alice", "release", release).expect(0, "a key change is being signed")
    team.sign(release, "alice")
    team.sign(team.url, "alice", "bob").expect(0, "active")
    team.upload(files={"tool.tar.gz": b"other"})
    team.run("bob", "release", release).expect(2, "a signed index never changes")
    team.run("bob", "reject", release).expect(0)
    team.run("bob", "release", release).expect(0)


def test_a_release_that_a_key_change_revokes_is_not_reopened(team):
    release = team.found(2, THREE).release("v1", ["alice"])
    team.run("bob", "revoke", release, "--reason", "bad").expect(0)
    team.propose_update("bob", 1, ["bob", "carol"])
    team.sign(team.url, "alice", "bob")
    assert [s["state"] for s in team.lines("log", release) if s["kind"] == "release"] == ["revoked"]


def test_a_forged_history_cannot_pass_by_proposing_the_real_anchor(crew, tmp_path):
    real = to_json(group(1, [crew.keys["alice"]]))
    (tmp_path / "anchor").write_bytes(real)
    crew.found(1, ["erin"]).publish_signers(real)
    crew.run("erin", "update", crew.signers_url).expect(0)
    admin_here("audit", crew.folder).expect(0, "could not anchor")
    for anchor in (tmp_path / "anchor", digest(real)):
        admin_here("sync", crew.folder, tmp_path / "replica", "--trust", anchor).expect(5, "not in the history")


def test_the_maintainers_own_sizes_outrank_the_origins(crew, tmp_path):
    release = crew.found(1, ["alice"]).upload()
    (tmp_path / "dist").mkdir()
    (tmp_path / "dist" / "extra.zip").write_bytes(b"not uploaded yet")
    crew.run("alice", "release", release, "--files", tmp_path / "dist", "--checksums", "SHA256SUMS").expect(0)
    assert json.loads(crew.file(release, INDEX).read_bytes())["publishedFiles"][0]["size"] == 16
