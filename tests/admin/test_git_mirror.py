"""A mirror at a git URL: races, failed pushes, and a branch that someone tampered with."""

import os
import re
import shlex
import signal
import subprocess

import pytest

from tests.support.forge import install_hook
from tests.support.team import admin_here, check_repository, git

THREE = ["alice", "bob", "carol"]


@pytest.fixture
def remote(crew, tmp_path):
    """The crew's mirror is its branch `log`."""
    git(tmp_path, "init", "-q", "--bare", "-b", "trunk", "remote.git")
    crew.mirror = f"git+file://{tmp_path}/remote.git#log"
    return tmp_path / "remote.git"


@pytest.fixture
def release(crew, remote):
    return crew.found(2, THREE[:2]).release(signers=["alice"])


def command_line(crew, name, *arguments):
    return ["asfetch-admin", *arguments, "--mirror", crew.mirror, "--key", str(crew.home / name)]


def follow_hint(outcome, start):
    subprocess.run(re.search(f": ({start} .*)", outcome.err)[1], shell=True, check=True, capture_output=True)


@pytest.mark.long
def test_the_branch_holds_what_a_folder_would(crew, remote, user, tmp_path):
    release = crew.found(2, THREE).release('tag "é" \'/v1', ["alice", "bob"])
    crew.run("erin", "renew").expect(0, "1 project(s)")
    other = crew.other("acme/other")
    other.write_signers(1, ["bob"])
    other.run("bob", "register", other.signers_url).expect(0)
    crew.run(None, "drop", other.url).expect(0, "dropped")
    assert git(remote, "for-each-ref", "--format=%(refname)") == "refs/heads/log"
    admin_here("sync", crew.mirror, crew.folder).expect(0, "10 commit(s) audited")
    check_repository(crew.folder)
    assert crew.download(release, mirrors=str(crew.folder)) == 0
    crew.run("erin", "endorse", release, "--yes").expect(0, "endorsed")
    crew.run("alice", "request-endorsement", release).expect(2, "no web address", "-o FILE")
    crew.run(None, "serve").expect(2, "must be a folder")
    admin_here("sync", crew.folder, crew.mirror).expect(2, "give a folder")
    assert (user.files(), git(remote, "rev-list", "--count", "log")) == ({}, "11")


@pytest.mark.parametrize("address", ["git@host.invalid:{}", "host.invalid:{}", "ssh://git@host.invalid:2222{}"])
def test_an_ssh_address_is_a_remote_and_its_default_branch_the_mirror(crew, remote, user, monkeypatch, address):
    monkeypatch.setenv("GIT_SSH_COMMAND", """sh -c 'for last; do :; done; exec sh -c "$last"' ssh""")
    monkeypatch.setenv("GIT_SSH_VARIANT", "ssh")
    crew.mirror = address.format(remote)
    crew.found(1, ["alice"])
    assert (list(user.cwd.iterdir()), git(remote, "rev-list", "--count", "main")) == ([], "2")


def test_a_default_branch_is_followed_whatever_its_name(crew, remote):
    crew.mirror = f"git+file://{remote}#trunk"
    crew.found(1, ["alice"]).mirror = f"git+file://{remote}"
    crew.release()
    assert git(remote, "rev-list", "--count", "trunk") == "3"


@pytest.mark.parametrize(
    "address",
    [
        "ssh://-oProxyCommand=touch${IFS}ran/x",
        "git@-oProxyCommand=touch ran:x",
        "-oProxyCommand=touch ran@host:x",
        "git+file:///x#--upload-pack=touch ran",
        "git+file:///x#a:refs/heads/main",
        "git+file:///x#+main",
        "git+file:///x#a..b",
        "git+file:///x#*",
        "git+file:///x#",
        "git+ext://sh -c touch% ran",
        "https://me:secret@host.invalid/mirror.git",
        "gti+https://me:secret@host.invalid/mirror",
    ],
)
def test_an_address_is_never_an_option(crew, user, address):
    assert "secret" not in admin_here("log", f"--mirror={address}").expect(2).err
    assert list(user.cwd.iterdir()) == []


def test_a_wrong_address_or_branch_is_an_error_with_no_password_in_it(crew, remote, new_site):
    crew.run(None, "pending").expect(4, "there is no mirror at")
    crew.mirror = f"git+{new_site().url.replace('//', '//me:secret@')}/mirror.git#log"
    assert "secret" not in crew.run(None, "pending").expect(3, "cannot fetch", "not found").err


def test_the_loser_of_a_race_decides_again(crew, remote, tmp_path):
    """Bob's signature would have left the file pending. After Carol's it is the one that activates it."""
    crew.write_signers(2, THREE)
    crew.run("alice", "register", crew.signers_url).expect(0)
    crew.sign(crew.url, "alice")
    carol = shlex.join(command_line(crew, "carol", "sign", crew.url, "--yes"))
    install_hook(remote, "pre-receive", f'rm "$0"; XDG_CACHE_HOME={tmp_path}/carol {carol}')
    crew.sign(crew.url, "bob").expect(0, "active")
    admin_here("audit", crew.mirror).expect(0, "4 commit(s) audited")


@pytest.mark.long
def test_commands_that_share_a_clone_all_count(crew, remote, user):
    release = crew.found(3, THREE).release()
    running = [user.start(*command_line(crew, name, "sign", release, "--yes")) for name in THREE]
    outputs = [process.communicate() for process in running]
    assert ([process.returncode for process in running], crew.state(release)) == ([0, 0, 0], "complete"), outputs


def test_a_refused_push_leaves_nothing_behind(crew, remote, release):
    install_hook(remote, "pre-receive", "printf 'no \\033[31mentry\\n'; exit 1")
    assert "\x1b" not in crew.run("bob", "sign", release, "--yes").expect(3, "cannot push", "entry").err
    crew.run("erin", "renew").expect(3, "cannot push")
    assert [subject["url"] for subject in crew.lines("pending", name="bob")] == [release]
    install_hook(remote, "pre-receive", "")
    crew.sign(release, "bob").expect(0, "complete")


@pytest.mark.parametrize(("hook", "state"), [("pre-receive", "pending"), ("post-receive", "complete")])
def test_after_a_kill_only_what_was_pushed_counts(crew, remote, release, user, hook, state):
    install_hook(remote, hook, 'rm "$0"; kill -9 0')
    killed = user.run(*command_line(crew, "bob", "sign", release, "--yes"), start_new_session=True)
    assert (killed.code, crew.state(release)) == (-signal.SIGKILL, state)
    crew.sign(release, "bob").expect(0, "complete")
    assert git(remote, "rev-list", "--count", "log") == "6"


def test_a_push_whose_answer_is_lost_is_not_made_twice(crew, remote, release):
    install_hook(remote, "reference-transaction", '[ "$1" != committed ] || kill -9 $PPID')
    crew.run("erin", "renew").expect(0, "1 project(s)")
    assert git(remote, "rev-list", "--count", "log") == "6"


def roll_back(remote):
    git(remote, "update-ref", "refs/heads/log", "log~1")


def rewrite(remote):
    git(remote, "update-ref", "refs/heads/log", git(remote, "commit-tree", "-p", "log~1", "-m", "x", "log^{tree}"))


def delete(remote):
    git(remote, "update-ref", "-d", "refs/heads/log")


def revert(remote):
    git(remote, "update-ref", "refs/heads/log", git(remote, "commit-tree", "-p", "log", "-m", "x", "log~1^{tree}"))


@pytest.mark.parametrize(
    ("tamper", "says"),
    [(roll_back, "rolled back"), (rewrite, "rewritten"), (delete, "deleted"), (revert, "fails its audit")],
)
def test_a_branch_that_was_tampered_with_is_refused_and_can_be_put_back(crew, remote, release, tamper, says):
    tamper(remote)
    before = git(remote, "for-each-ref")
    refusal = crew.run("bob", "sign", release, "--yes").expect(5, says)
    assert git(remote, "for-each-ref") == before
    follow_hint(refusal, "git")
    crew.sign(release, "bob").expect(0, "complete")


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("fresh", [False, True])
def test_the_repair_of_a_hand_made_commit_keeps_what_others_did(crew, remote, monkeypatch, tmp_path, fresh, merged):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    with monkeypatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path / "laptop"))
        crew.run("alice", "revoke", release, "--reason", "bad").expect(0)
    lawful = git(remote, "rev-parse", "log")
    bad = git(remote, "commit-tree", "-p", "log~1" if merged else "log", "-m", "x", "log~2^{tree}")
    tip = git(remote, "commit-tree", "-p", bad, *["-p", lawful] * merged, "-m", "y", "log^{tree}")
    git(remote, "update-ref", "refs/heads/log", tip)
    if fresh:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "fresh"))
    follow_hint(crew.run(None, "status", release).expect(5, bad), "git")
    assert (git(remote, "rev-parse", "log"), crew.state(release)) == (lawful, "revoked")


def test_a_rollback_that_was_meant_can_be_accepted(crew, remote, release):
    roll_back(remote)
    follow_hint(crew.run(None, "status", release).expect(5), "rm")
    crew.run(None, "status", release).expect(0, "0 of 2")


def test_a_branch_of_source_code_is_never_written_to(crew, remote, tmp_path):
    git(tmp_path, "init", "-q", "source")
    (tmp_path / "source" / "README").write_text("tool")
    for command in (("add", "."), ("commit", "-m", "Begin"), ("push", remote, "HEAD:refs/heads/log")):
        git(tmp_path / "source", *command)
    crew.write_signers(1, ["alice"])
    crew.run("alice", "register", crew.signers_url).expect(5, "a branch of its own")
    assert git(remote, "rev-list", "--count", "log") == "1"


def test_from_a_git_hook_the_users_repository_is_left_alone(crew, remote, monkeypatch, user):
    git(user.cwd, "init", "-q")
    before = user.files()
    with monkeypatch.context() as patch:
        patch.setenv("GIT_DIR", str(user.cwd / ".git"))
        patch.setenv("GIT_INDEX_FILE", str(user.cwd / ".git" / "index"))
        crew.found(1, ["alice"])
    assert (user.files(), git(remote, "rev-list", "--count", "log")) == (before, "2")


def test_without_git_the_line_that_installs_it_is_named(crew, remote, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    crew.run(None, "log").expect(2, "apt-get install git")
