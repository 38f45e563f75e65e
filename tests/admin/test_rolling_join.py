"""A co-signer with a build of their own joins a rolling build, of whose checksums file the mirror keeps no copy."""

import pytest

from tests.admin.test_forges import SUMS
from tests.admin.test_publication import TOOL, dist
from tests.support.mirrors import digest

ROLLING = ("--rolling", "--yes")


@pytest.fixture
def bob(forge, alice, clone, keys):
    """The second of two signers, who are both needed."""
    bob = clone("bob")
    alice.here("init", keys[1].text, "--threshold", "2", "--key", alice.key, "--yes").expect(0)
    alice.push_signers()
    bob.git("pull", "-q", "origin", "main")
    bob.here("sign", forge.url, "--key", bob.key, "--yes").expect(0)
    return bob


@pytest.mark.long
@pytest.mark.parametrize("forge", ["github", "forgejo"], indirect=True)
def test_each_build_is_joined_on_a_forge(forge, alice, bob):
    for files in (TOOL, {"tool.tar.gz": b"the next build"}):
        sums = f"{digest(files['tool.tar.gz'])[7:]}  tool.tar.gz\n".encode()
        release = forge.upload("nightly", {**files, "SHA256SUMS": sums} if forge.kind == "github" else files)
        alice.here("publish", "nightly", *ROLLING).expect(0, "1 of 2")
        joined = bob.here("publish", "nightly", *ROLLING, *dist(bob.home, files), "--key", bob.key)
        joined.expect(0, f"{release}/SHA256SUMS (rolling)", "complete")
        assert "warning" not in joined.err


def propose_with_list(crew, name, data=SUMS):
    release, folder = crew.found(2, ["alice", "bob"]).upload(), f"{crew.path}/releases/download/v1"
    del crew.origin.files[f"{folder}/SHA256SUMS"]
    crew.origin.files[f"{folder}/{name}"] = data
    crew.run("alice", "publish", release, "--checksums", name, *ROLLING).expect(0, "1 of 2")
    return release


def test_a_build_with_a_named_list_is_joined(crew):
    release = propose_with_list(crew, "tool_checksums.txt")
    crew.run("bob", "publish", release, *dist(crew.home), *ROLLING).expect(0, "complete")
    assert [crew.download(release, name) for name in ("tool.tar.gz", "tool_checksums.txt")] == [0, 0]


def test_a_list_of_an_unusual_name_counts_once_the_cosigner_names_it(crew):
    release = propose_with_list(crew, "checksums-linux.txt")
    command = ("publish", release, *dist(crew.home), *ROLLING)
    crew.run("bob", *command).expect(5, "checksums-linux.txt: not there")
    crew.run("bob", *command, "--checksums", "checksums-linux.txt").expect(0, "complete")


def test_a_list_that_differs_on_the_host_is_refused(crew):
    release = propose_with_list(crew, "tool_checksums.txt")
    # It still says only what the index does, in other bytes.
    crew.origin.files[f"{crew.path}/releases/download/v1/tool_checksums.txt"] = SUMS.replace(b"  ", b" *")
    crew.run("bob", "publish", release, *dist(crew.home), *ROLLING).expect(5, "differs", "tool_checksums.txt")
    assert crew.state(release) == "pending"


def test_a_list_that_says_more_than_the_index_is_not_signed_unread(crew):
    release = propose_with_list(crew, "tool_checksums.txt", SUMS + b"# more\n")
    crew.run("bob", "publish", release, *dist(crew.home), *ROLLING).expect(5, "holds more than their checksums")
    assert crew.state(release) == "pending"


def test_the_origins_list_does_not_stand_in_for_ones_own_build(crew):
    release = propose_with_list(crew, "tool_checksums.txt")
    crew.run("bob", "sign", release, *dist(crew.home, {"tool.tar.gz": b"another build"}), "--yes").expect(5, "differs")
    assert crew.state(release) == "pending"
