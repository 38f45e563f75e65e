"""What `publish` signs when the mirror, the origin and one's own files do not list the same."""

import subprocess

import pytest

from tests.support.forge import on_terminal
from tests.support.mirrors import CONTENT, digest

TOOL = {"tool.tar.gz": CONTENT}


def dist(folder, files=TOOL):
    (folder / "dist").mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / "dist" / name).write_bytes(data)
    return "--files", folder / "dist"


def script(team):
    team.origin.files[f"{team.path}/install.sh"] = b"a script\n"
    return "--also", f"{team.url}/install.sh"


@pytest.mark.parametrize("own", [False, True])
def test_an_unsigned_proposal_with_more_in_it_is_replaced(team, own):
    release = team.found(1, ["alice"]).upload()
    team.run("alice", "release", release, *script(team)).expect(0)
    team.run("alice", "publish", release, "--yes", *dist(team.home) * own).expect(0, "replacing", "install.sh")
    assert (team.download(release), team.download(team.url, "install.sh")) == (0, 4)


def test_an_unsigned_addition_is_left_to_sign(crew):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    crew.run(None, "release", release, *script(crew)).expect(0)
    crew.run("alice", "publish", release, "--yes").expect(0, "install.sh", f"sign {release}/+1")
    assert crew.download(crew.url, "install.sh") == 4
    crew.sign(f"{release}/+1", "alice")
    assert crew.download(crew.url, "install.sh") == 0


def test_an_address_is_not_made_rolling_unasked(crew):
    release, (_, url) = crew.found(1, ["alice"]).upload(), script(crew)
    crew.run(None, "release", release, "--also-rolling", url).expect(0)
    assert "(rolling)" not in crew.run("alice", "publish", release, "--also", url, "--yes").expect(0, url).out


@pytest.mark.parametrize("origin_has_the_keys", [True, False])
def test_a_cosigner_joins_what_another_has_signed(team, origin_has_the_keys):
    release = team.found(2, ["alice", "bob"]).upload()
    if not origin_has_the_keys:
        team.origin.files.pop(f"{team.path}/asfaload.signers.json")
    team.run("alice", "publish", release, *script(team), "--yes").expect(0)
    team.run("bob", "publish", release, "--yes").expect(0, "install.sh", f"{release}: complete")


def test_someone_who_reads_the_review_may_join_an_unsigned_proposal(crew):
    release = crew.found(1, ["alice"]).upload()
    crew.run(None, "release", release, *script(crew)).expect(0)
    crew.run("alice", "publish", release, answer="y\n").expect(0, "install.sh", "complete")


@pytest.mark.parametrize("shape", ["release", "rolling", "one folder"])
def test_a_cosigners_stray_file_is_not_added(crew, shape):
    release, flags = crew.found(2, ["alice", "bob"]).upload(), ("--rolling",) * (shape == "rolling")
    if shape == "one folder":
        crew.origin.files[f"{crew.path}/tool.tar.gz"] = CONTENT
        release, flags = f"{crew.url}/1.0", ("--also", f"{crew.url}/")
    crew.run("alice", "publish", release, *flags, *dist(crew.home), "--yes").expect(0)
    own = dist(crew.home, {"config.yaml": b"x"})
    crew.run("bob", "publish", release, *flags, *own, "--yes").expect(0, "left out", "config.yaml")
    assert [line["state"] for line in crew.lines("status", release)] == ["complete"]


def test_a_stale_build_is_refused_before_it_is_proposed(crew):
    release, own = crew.found(1, ["alice"]).upload(), dist(crew.home, {"tool.tar.gz": b"an old build"})
    head = crew.head()
    crew.run("alice", "publish", release, *own, "--yes").expect(5, "differ from those at", digest(CONTENT)[7:])
    assert crew.head() == head
    crew.run("alice", "publish", release, *own, "--rolling", "--yes").expect(0, "other bytes so far")


@pytest.mark.long
def test_a_release_that_the_origin_lacks_is_asked_about(forge, solo):
    forge.upload("v1.0")
    before, command = forge.commits(), ("publish", "v1.O", *dist(solo.cwd))
    on_terminal(solo, *command, typed=["n"]).expect(2, "check the tag", "Go on?")
    assert forge.commits() == before
    solo.here(*command, "--yes").expect(0, "warning: the origin has none of your files")


@pytest.mark.parametrize("rolling", [(), ("--rolling",)])
@pytest.mark.parametrize("with_files", ["alice", "bob"])
def test_a_proposal_that_differs_only_in_its_checksums_files_is_joined(crew, with_files, rolling):
    release, flags = crew.found(2, ["alice", "bob"]).upload(), {with_files: dist(crew.home)}
    crew.run("alice", "publish", release, *rolling, *flags.get("alice", ())).expect(2, "not confirmed")
    proposed = crew.lines("status", release)[0]["digest"]
    crew.run("bob", "publish", release, *rolling, *flags.get("bob", ()), "--yes").expect(0, proposed, "1 of 2")
    crew.run("alice", "publish", release, *rolling, *flags.get("alice", ()), "--yes").expect(0, proposed, "complete")


def test_a_proposal_with_a_wrong_checksums_file_is_not_joined(crew):
    release = crew.found(1, ["alice"]).upload()
    crew.run(None, "release", release, *dist(crew.home, {**TOOL, "SHA256SUMS": b"wrong\n"})).expect(0)
    (crew.home / "dist" / "SHA256SUMS").unlink()
    crew.run("alice", "publish", release, *dist(crew.home), "--yes").expect(0, "complete")


@pytest.mark.parametrize("command", ["publish", "sign"])
def test_an_index_that_changes_at_the_prompt_is_reviewed_again(crew, user, command):
    release = crew.found(2, ["alice", "bob"]).release()
    flags = ("--mirror", crew.mirror, "--key", crew.home / "alice")
    process, seen = user.start("asfetch-admin", command, release, *flags, stdin=subprocess.PIPE), b""
    while b"[y/N]" not in seen:
        seen += (byte := process.stderr.read(1))
        assert byte, seen
    crew.run("bob", "publish", release, *script(crew), "--yes").expect(0)
    out, err = process.communicate(b"y\ny\n")
    assert (process.returncode, b"reviewed again" in err, b"install.sh" in out) == (0, True, True), err
    assert crew.state(release) == "complete"


def test_a_file_with_a_checksums_name_needs_a_witness(crew):
    name = "sha256tool-linux"
    good = {**TOOL, name: b"\x7fELF\0the real program"}
    forged = f"#!/bin/sh\n{'0' * 32}  $(other-code)\n{digest(CONTENT)[7:]}  tool.tar.gz\n".encode()
    release = crew.found(2, ["alice", "bob"]).upload(files={**good, name: forged})
    crew.run("bob", "release", release, "--checksums", name).expect(0)
    crew.sign(release, "bob")
    crew.upload(files=good)
    for flags in ((), dist(crew.home, good)):
        crew.run("alice", "publish", release, *flags, "--yes").expect(5, name)
    assert crew.state(release) == "pending"
