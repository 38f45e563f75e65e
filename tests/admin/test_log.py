"""Alice signs releases; the file foo also needs Bob. Carol signs another project alone."""

import pytest

from tests.support.mirrors import signature_name

FILES = {"tool.tar.gz": b"tool", "foo": b"foo"}
THREE = ["alice", "bob", "carol"]


@pytest.fixture
def main(team):
    return team.found(1, ["alice"], "--also-required", f"1:{team.pub('bob')}:foo", others=["bob"])


def entries(team, *url):
    names = {key.text: name for name, key in team.keys.items()}
    return [
        (subject["url"], subject["state"], [(names[entry["key"]], entry["state"]) for entry in subject["entries"]])
        for subject in team.lines("log", *url)
        if subject["kind"] == "release"
    ]


def resubmit(team, url, signature):
    (team.home / "old.minisig").write_bytes(signature)
    return team.run(None, "sign", url, "--signature", team.home / "old.minisig", "--yes")


def test_two_entries_are_judged_together(main):
    release = main.release("v1", ["alice"], FILES)
    assert (main.download(release, "foo"), main.download(release)) == (4, 0)
    main.sign(release, "bob")
    assert main.download(release, "foo") == 0
    assert entries(main) == [(release, "complete", [("alice", "counted"), ("bob", "counted")])]
    assert "signed" in main.run(None, "status", release).expect(0).out
    assert main.run(None, "log", release).expect(0, "complete").out.count("counted") == 2


def test_entries_are_collated_in_the_order_of_the_earliest(main):
    other = main.other("acme/other").found(1, ["carol"])
    theirs = other.release(by="carol")
    ours = main.release("v1", ["alice"], FILES)
    other.sign(theirs, "carol")
    main.sign(ours, "bob")
    assert entries(main) == [
        (ours, "complete", [("alice", "counted"), ("bob", "counted")]),
        (theirs, "complete", [("carol", "counted")]),
    ]
    assert [url for url, *_ in entries(main, other.url)] == [theirs]


@pytest.mark.long
def test_a_pending_subject_is_no_error_and_blocks_nothing(main):
    waiting = main.release("v1", ["alice"], FILES)
    other = main.other("acme/other").found(1, ["carol"])
    theirs, later = other.release(signers=["carol"], by="carol"), main.release("v2", ["bob", "alice"], FILES)
    assert [state for _, state, _ in entries(main)] == ["pending", "complete", "complete"]
    assert (main.download(waiting, "foo"), main.download(theirs), main.download(later, "foo")) == (4, 0, 0)


def test_a_rejected_subject_makes_way_for_a_corrected_one(main):
    release = main.release("v1", ["alice"], FILES)
    rejected = main.file(release, f"signatures/{signature_name(main.keys['alice'])}").read_bytes()
    main.run("bob", "reject", release).expect(5)
    main.run("alice", "reject", release, "--reason", "foo is wrong").expect(0, "complete")
    assert not main.file(release).exists()
    assert main.lines("pending", name="bob") == []
    main.run("alice", "reject", release).expect(0, "already rejected")
    main.release("v1", ["bob"], {**FILES, "foo": b"corrected"})
    resubmit(main, release, rejected).expect(5)
    main.sign(release, "alice")
    assert main.download(release, "foo") == 0
    assert entries(main) == [
        (release, "rejected", [("alice", "skipped")]),
        (release, "complete", [("bob", "counted"), ("alice", "counted")]),
    ]


def test_a_withdrawn_entry_does_not_count_and_cannot_come_back(team):
    release = team.found(2, THREE).release("v1", ["alice"])
    withdrawn = team.file(release, f"signatures/{signature_name(team.keys['alice'])}").read_bytes()
    team.run("bob", "withdraw", release).expect(2, "no signature")
    team.run("alice", "withdraw", release).expect(0, "0 of 2")
    team.run("alice", "withdraw", release).expect(0, "already withdrawn")
    team.sign(release, "bob")
    resubmit(team, release, withdrawn).expect(2, "cannot be submitted again")
    team.run("alice", "sign", release, "--yes").expect(2, "cannot be submitted again")
    assert (team.download(release), team.lines("pending", name="alice")) == (4, [])
    team.sign(release, "carol")
    assert entries(team) == [(release, "complete", [("alice", "withdrawn"), ("bob", "counted"), ("carol", "counted")])]


def test_what_is_complete_can_only_be_revoked(team):
    release = team.found(2, THREE).release("v1", ["alice"])
    team.run("carol", "reject", release).expect(0, "1 of 2")
    team.sign(release, "bob")
    head = team.head()
    for command in ("withdraw", "reject"):
        for url in (release, team.url):
            team.run("alice", command, url).expect(2, "can only be revoked" if url == release else "nothing is pending")
    assert (team.head(), team.download(release), team.lines("pending", name="alice")) == (head, 0, [])


def test_rejecting_a_proposal_takes_the_admins_threshold_and_bars_its_bytes(team):
    team.found(2, THREE).propose_update("dave", 1, ["dave"])
    team.sign(team.url, "dave")
    team.run("dave", "reject", team.url).expect(5)
    team.run("alice", "reject", team.url, "--reason", "a takeover").expect(0, "pending")
    assert [subject["kind"] for subject in team.lines("pending", name="bob")] == ["signers", "rejection"]
    team.run("bob", "reject", team.url).expect(0, "complete")
    assert not team.file(team.url, "asfaload.signers.json.pending").exists()
    team.run("dave", "update", team.signers_url).expect(2, "cannot be submitted again")
    assert [(s["kind"], s["state"]) for s in team.lines("log")] == [
        ("signers", "complete"),
        ("signers", "rejected"),
        ("rejection", "complete"),
    ]


@pytest.mark.long
def test_a_first_file_and_a_revocation_can_be_taken_back(team):
    team.write_signers(1, THREE)
    team.run("alice", "register", team.signers_url).expect(0)
    team.run("bob", "reject", team.url).expect(0, "complete")
    release = team.found(2, THREE).release("v1", THREE[:2])
    team.run("alice", "revoke", release, "--reason", "a slip").expect(0)
    team.run("alice", "withdraw", release).expect(0, "dropped")
    team.run("carol", "revoke", release, "--reason", "spite").expect(0, "1 of 2")
    for name in ("alice", "bob"):
        team.run(name, "reject", release).expect(0)
    assert [subject["kind"] for subject in team.lines("status", release)] == ["release"]
    assert team.download(release) == 0
