import json

import pytest

from tests.support.mirrors import digest, group, to_json
from tests.support.team import git

THREE = ["alice", "bob", "carol"]
FOUR = [*THREE, "dave"]


@pytest.mark.parametrize(
    ("too_few", "last"),
    [(["alice", "bob", "carol"], "dave"), (["alice", "dave"], "bob")],
    ids=["the new key must sign", "both thresholds must be met"],
)
def test_two_of_three_becomes_three_of_four(team, too_few, last):
    old = team.found(2, THREE).release("v1", THREE[:2])
    team.propose_update("dave", 3, FOUR)
    team.sign(team.url, *too_few).expect(0, "2 of 3 becomes 3 of 4", "adds dave", f"seals {old}")
    assert team.state(team.url) == "pending"
    assert team.download(old) == 0
    team.sign(team.url, last).expect(0, "active")
    assert team.download(old) == 0
    new = team.release("v2", ["alice", "dave"])
    assert team.download(new) == 4
    team.sign(new, "carol")
    assert team.download(new) == 0


def test_admins_not_signers_change_the_file_and_masters_stand_in(team):
    team.found(1, ["alice"], "--admin", team.pub("bob"), "--master", team.pub("erin"), others=["bob", "erin"])
    team.propose_update("alice", 1, ["carol"], "--admin", team.pub("dave"))
    team.run("alice", "sign", team.url, "--yes").expect(5, "may sign")
    team.sign(team.url, "carol", "dave").expect(0, "removes alice", "pending", "waiting  bob")
    assert [subject["kind"] for subject in team.lines("pending", name="erin")] == ["signers"]
    team.sign(team.url, "erin").expect(0, "active")
    team.run("alice", "release", team.upload()).expect(5)


def test_the_same_bytes_keep_their_signatures_and_others_replace_them(team):
    team.found(2, THREE).propose_update("alice", 3, FOUR)
    team.sign(team.url, "alice")
    team.run("bob", "update", team.signers_url).expect(0, "signed   alice")
    team.run("erin", "update", team.signers_url).expect(5, "not one of the project's keys")
    assert "signed   alice" not in team.propose_update("bob", 2, FOUR).out


@pytest.mark.long
def test_an_unsealed_release_gets_the_new_snapshot_and_waits_again(team):
    sealed = team.found(2, THREE).release("v1", THREE[:2])
    unfinished = team.release("v2", ["alice"])
    team.propose_update("alice", 2, ["bob", "carol", "dave"])
    late = team.release("v3", THREE[:2])
    team.sign(team.url, "bob", "carol", "dave").expect(0, f"leaves unsealed, to be signed again: {late}")
    active = team.file(team.url, "asfaload.signers.json").read_bytes()
    assert team.file(sealed, "asfaload.signers.json").read_bytes() != active
    for release in (unfinished, late):
        assert team.file(release, "asfaload.signers.json").read_bytes() == active
        assert team.download(release) == 4
        team.run("alice", "sign", release, "--yes").expect(5)
    assert [subject["url"] for subject in team.lines("pending", name="dave")] == [unfinished, late]
    team.sign(late, "bob", "dave")
    assert (team.download(sealed), team.download(late)) == (0, 0)


def test_a_hand_written_update_is_accepted_with_a_warning(team):
    old = team.found(1, ["alice"]).release("v1", ["alice"])
    unfinished = team.release("v2")
    assert team.download(old) == 0
    team.publish_signers(to_json(group(1, [team.keys["bob"]])))
    team.run("alice", "update", team.signers_url).expect(0, "no `previous`", "no `sealed`")
    team.sign(team.url, "alice", "bob").expect(0, "no `sealed`", "active")
    with pytest.warns(UserWarning, match="sealed"):
        assert team.download(old) == 0
    team.run("alice", "sign", unfinished, "--yes").expect(5)


def test_an_update_must_follow_the_active_file_and_be_new(team):
    first = team.publish_signers(to_json(group(1, [team.keys["alice"]])))
    team.run("alice", "update", team.signers_url).expect(4, "is not registered")
    team.run("alice", "register", team.signers_url).expect(0)
    team.sign(team.url, "alice")
    team.propose_update("alice", 1, ["bob"])
    team.run("alice", "register", team.signers_url).expect(2, "already registered")
    team.sign(team.url, "alice", "bob")
    for data, says in (
        (first, "twice"),
        (to_json(group(1, [team.keys["bob"]], previous=digest(first))), "previous"),
        (to_json(group(1, [team.keys["bob"]], project="https://elsewhere.invalid/a")), "for the project"),
    ):
        team.publish_signers(data)
        team.run("bob", "update", team.signers_url).expect(5, says)


def test_sign_warns_of_a_seal_for_no_known_release(crew):
    fields = json.loads(crew.found(1, ["alice"]).write_signers(1, ["bob"], "--update"))
    crew.publish_signers(to_json({**fields, "sealed": [digest(b"an index kept for later")]}))
    crew.run("alice", "update", crew.signers_url).expect(0)
    crew.sign(crew.url, "alice").expect(0, "no release on this mirror")


@pytest.mark.long
def test_a_revocation_collects_signatures_and_then_enters_the_history(team):
    release = team.found(2, THREE).release("v1", THREE[:2])
    other = team.release("v2", THREE[:2])
    team.run("dave", "revoke", release, "--reason", "spite").expect(5)
    team.run("alice", "revoke", release).expect(2, "--reason")
    team.run("alice", "revoke", release, "--reason", "a backdoor \x1b[2J").expect(0, "1 of 2")
    assert team.download(release) == 0
    assert [subject["kind"] for subject in team.lines("pending", name="bob")] == ["revocation"]
    joined = team.run("bob", "revoke", release, "--reason", "other words").expect(0, "a backdoor", "complete")
    assert "\x1b" not in joined.err + git(team.folder, "log")
    assert (team.download(release), team.download(other)) == (6, 0)
    head = team.head()
    team.run("carol", "revoke", release, "--reason", "again").expect(0, "revoked")
    team.run("carol", "sign", release, "--yes").expect(6)
    team.run("carol", "release", release).expect(6)
    assert (team.head(), team.lines("pending", name="carol")) == (head, [])
    assert json.loads(team.write_signers(2, THREE, "--update"))["sealed"] == [team.lines("status", other)[0]["digest"]]


def test_only_the_revokers_revoke(team):
    release = team.found(1, ["alice"], "--revoker", team.pub("bob"), others=["bob"]).release()
    team.run("alice", "revoke", release, "--reason", "no").expect(5)
    team.run("bob", "revoke", release, "--reason", "yes").expect(0, "complete")
    assert (team.download(release), team.lines("pending", name="alice")) == (6, [])


@pytest.mark.long
def test_a_pending_revocation_goes_on_before_the_new_revokers(team):
    kept, lapsed = team.found(2, THREE).release("v1", THREE[:2]), team.release("v2", THREE[:2])
    team.run("bob", "revoke", kept, "--reason", "bob stays").expect(0)
    team.run("alice", "revoke", lapsed, "--reason", "alice leaves").expect(0)
    team.propose_update("bob", 1, ["bob", "carol"])
    team.sign(team.url, "alice", "bob")
    assert (team.download(kept), team.download(lapsed)) == (6, 0)
    team.run("carol", "revoke", lapsed).expect(0, "complete")
    assert team.download(lapsed) == 6
