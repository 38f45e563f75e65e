"""Mirror folders that git, or a slip of the user's, has left in an unusual state. Each hint is run."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support.team import admin_here, check_repository, git, signing_server

MANUAL = Path(__file__).parents[2] / "docs" / "server.md"
TWO = ["alice", "bob"]
IDENTITY = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")


def follow(outcome):
    subprocess.run(outcome.err.rpartition("hint: ")[2].split("`")[1], shell=True, check=True, capture_output=True)


def clone(crew, folder, *options):
    """The same people, at work in a clone of their mirror."""
    git(crew.home, "clone", "-q", *options, crew.folder.as_uri(), folder)
    team = crew.other(crew.path)
    team.folder, team.mirror = folder, str(folder)
    return team


def pull(team, how):
    return subprocess.run(["git", *IDENTITY, "-C", team.folder, "pull", how], capture_output=True).returncode


def first_file(crew):
    crew.write_signers(2, TWO)
    crew.run("alice", "register", crew.signers_url).expect(0)
    return ("sign", crew.url, "--yes"), "active"


def key_change(crew):
    crew.found(2, TWO).propose_update("alice", 1, TWO)
    return ("sign", crew.url, "--yes"), "active"


def revocation(crew):
    return ("revoke", crew.found(2, TWO).release(signers=TWO), "--reason", "bad"), "complete"


@pytest.mark.parametrize("how", ["--rebase", "--no-rebase"])
@pytest.mark.parametrize("scene", [first_file, key_change, revocation])
def test_two_last_signatures_joined_by_git_are_refused_with_a_way_out(crew, tmp_path, scene, how):
    command, state = scene(crew)
    second = clone(crew, tmp_path / "second clone")
    crew.run("alice", *command).expect(0)
    second.run("bob", *command).expect(0)
    pull(second, how)
    second.run("bob", *command).expect(5, "rebase")
    follow(second.run(None, "status", crew.url).expect(5, "rebase"))
    second.run("bob", *command).expect(0, state)
    check_repository(second.folder)
    admin_here("audit", second.folder).expect(0, "all legal")
    git(crew.folder, "pull", "--ff-only", second.folder)


@pytest.mark.parametrize("how", ["--rebase", "--no-rebase"])
def test_a_pull_that_stopped_at_a_conflict_is_refused_with_a_way_out(crew, tmp_path, how):
    second = clone(crew.found(2, TWO), tmp_path / "second")
    second.release(files={"tool.tar.gz": b"an earlier build"})
    release = crew.release(signers=["alice"])
    assert pull(second, how) != 0
    follow(second.run(None, "status", release).expect(5, "in the middle of"))
    second.sign(release, "bob").expect(0, "complete")
    assert git(second.folder, "branch", "--show-current") == "main"
    check_repository(second.folder)


def test_a_bad_rebase_is_refused_under_a_running_server_and_in_later_clones(crew, as_user, tmp_path):
    command, _ = first_file(crew)
    second = clone(crew, tmp_path / "second")
    crew.run("alice", *command).expect(0)
    second.run("bob", *command).expect(0)
    with signing_server(as_user, second.folder, "--allow-origin", crew.origin.url) as server:
        assert pull(second, "--rebase") == 0
        head, second.mirror = second.head(), server.url
        other = second.other("acme/other")
        other.write_signers(1, ["erin"])
        assert "git rebased or merged" in other.run("erin", "register", other.signers_url).err
    assert second.head() == head
    git(second.folder, "commit", "--allow-empty", "-qm", "later")
    clone(second, tmp_path / "third").run(None, "status", crew.url).expect(5, head)


def test_a_rebase_that_leaves_legal_steps_is_taken(crew, tmp_path):
    release = crew.found(2, TWO).release()
    second = clone(crew, tmp_path / "second")
    crew.sign(release, "alice")
    second.sign(release, "bob")
    assert pull(second, "--rebase") == 0
    assert (second.state(release), second.download(release)) == ("complete", 0)
    admin_here("audit", second.folder).expect(0, "all legal")


def test_a_sha256_repository_is_refused_and_left_alone(crew, tmp_path):
    git(tmp_path, "init", "-q", "--object-format=sha256", crew.folder)
    git(crew.folder, "commit", "--allow-empty", "-qm", "first")
    before = sorted(crew.folder.rglob("*"))
    crew.run("alice", "register", crew.signers_url).expect(7, "SHA-256")
    admin_here("audit", crew.folder).expect(7, "SHA-256")
    admin_here("sync", crew.folder, tmp_path / "replica").expect(2, "SHA-256")
    assert sorted(crew.folder.rglob("*")) == before


@pytest.mark.parametrize(("option", "cause"), [("--depth=1", "shallow clone"), ("--filter=blob:none", "partial clone")])
def test_an_incomplete_clone_takes_signatures_and_says_what_it_lacks(crew, tmp_path, option, cause):
    release = crew.found(2, TWO).release(signers=["alice"])
    crew.propose_update("alice", 1, TWO)
    crew.run("alice", "reject", crew.url).expect(0)
    crew.run("bob", "reject", crew.url).expect(0)
    crew.publish_signers(None)
    git(crew.folder, "config", "uploadpack.allowFilter", "true")
    second = clone(crew, tmp_path / "second", option)
    second.sign(release, "bob").expect(0, "complete")
    assert (second.lines("pending", name="bob"), second.state(release)) == ([], "complete")
    admin_here("audit", second.folder, "--since", "HEAD~1").expect(0, "1 commit(s)")
    admin_here("sync", second.folder, tmp_path / "replica").expect(3, cause)
    second.run(None, "log").expect(7, cause)
    follow(admin_here("audit", second.folder).expect(7, cause))
    admin_here("audit", second.folder).expect(0, "all legal")
    assert [subject["state"] for subject in second.lines("log", release)] == ["complete"]


@pytest.mark.parametrize("attributes", [None, "*.png binary"])
def test_a_clone_with_autocrlf_is_mended_by_any_command_and_stays_so(crew, tmp_path, attributes):
    first = crew.found(1, ["alice"]).release(signers=["alice"])
    second = clone(crew, tmp_path / "second", "-c", "core.autocrlf=true")
    if attributes:
        (second.folder / ".git/info/attributes").write_text(attributes)
    admin_here("audit", second.folder).expect(0, "1 project(s) anchored")
    assert (second.state(first), second.download(first)) == ("complete", 0)
    later = crew.release("v2", ["alice"])
    assert (pull(second, "--ff-only"), second.download(later)) == (0, 0)
    check_repository(second.folder)


def test_the_hint_for_a_download_from_a_clone_with_autocrlf_mends_it(crew, tmp_path, as_user):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    second = clone(crew, tmp_path / "second clone", "-c", "core.autocrlf=true")
    refusal = as_user.refused(5, f"{release}/tool.tar.gz", "--mirror", second.folder, says="core.autocrlf")
    as_user.run("sh", "-c", re.search("asfetch-admin .*", refusal.err)[0]).expect(0)
    assert second.download(release) == 0


def test_the_manuals_push_starts_the_pages_workflow_once_for_each_change(crew, tmp_path):
    script = re.search(r"^cd /srv/mirror .*?^fi$", MANUAL.read_text(), re.DOTALL | re.MULTILINE)[0]
    git(tmp_path, "init", "-q", "--bare", remote := tmp_path / "log.git")
    git(crew.found(1, ["alice"]).folder, "remote", "add", "origin", remote)

    def runs(gh):
        text = f"gh() {{ {gh}; }}\n{script.replace('/srv/mirror', str(crew.folder))}"
        return subprocess.run(["sh", "-c", text], capture_output=True, text=True).stdout.split()

    pushed = f"git -C {remote} rev-parse main"
    assert [runs("false"), runs(pushed), runs(pushed)] == [[], [crew.head()], []]
    crew.release()
    assert runs(pushed) == [crew.head()]
