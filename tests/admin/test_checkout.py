"""`init` and `publish` in a checkout, against stand-in forges that speak real git."""

import json
import os
import re

import pytest

from tests.support.forge import BRANCH, NAME, on_terminal
from tests.support.mirrors import CONTENT
from tests.support.servers import basic
from tests.support.team import git, signing_server

pytestmark = pytest.mark.needs("git")


def texts(keys, *names):
    return [key.text for key in keys if key.name in names]


def downloads(user, release):
    user.asfetch(f"{release}/tool.tar.gz").expect(0)
    return user.files() == {"tool.tar.gz": CONTENT}


@pytest.mark.parametrize(
    ("forge", "raw"),
    [
        ("github", f"https://raw.githubusercontent.com/acme/tool/refs/heads/{BRANCH}"),
        ("gitlab", f"https://gitlab.com/acme/tool/-/raw/{BRANCH}"),
        ("forgejo", f"https://codeberg.org/acme/tool/raw/branch/{BRANCH}"),
    ],
    indirect=["forge"],
)
def test_two_commands_sign_a_release_that_downloads_with_no_flags(forge, raw, alice, user):
    said = alice.admin("init", "--yes", "--no-password").expect(0, "active", "one lost key would end")
    assert "does not serve" not in said.err
    assert (alice.git("status", "--porcelain"), alice.git("branch", "--format=%(refname)")) == (
        f"?? {NAME}",
        "refs/heads/main",
    )
    assert json.loads((alice.cwd / NAME).read_bytes())["mirrors"] == [raw]
    alice.run("sh", "-c", re.search("git add .*", said.out)[0]).expect(0)
    release = forge.upload("tool/v1+x")
    assert "warning" not in alice.admin("publish", "tool/v1+x", input=b"y\n").expect(0, "tool.tar.gz", "complete").err
    assert downloads(user, release)
    assert alice.git("status", "--porcelain") == ""


@pytest.mark.long
def test_three_signers_at_once_all_count(forge, alice, clone, keys, user, tmp_path):
    alice.here("init", *texts(keys, "bob", "carol"), "--threshold", 3, "--key", alice.key, "--yes").expect(0, "1 of 3")
    alice.push_signers()
    team = [alice, clone("bob"), clone("carol")]
    for one in team[1:]:
        one.here("init", "--key", one.key, "--yes").expect(0)
    release, gate = forge.upload(), tmp_path / "gate"
    gate.mkdir()
    # No push is taken before all three have made one on the same head. So for the proposal, and for the signatures.
    forge.hook(
        "pre-receive",
        f"""read old new ref; touch {gate}/$old.$$
        [ $(git rev-list --count $old) -gt 5 ] ||
        timeout 100 sh -c 'until [ $(ls {gate} | grep -c '$old') -ge 3 ]; do sleep 0.05; done'""",
    )
    running = [one.start("asfetch-admin", "publish", "v1", "--yes") for one in team]
    outputs = [process.communicate() for process in running]
    assert [process.returncode for process in running] == [0, 0, 0], outputs
    assert len(forge.commits()) == 8
    assert len(list(gate.iterdir())) >= 8  # Two lost the race for the proposal, and two that for the first signature.
    alice.here("audit", f"git+{forge.url}.git#{BRANCH}").expect(0, "8 commit(s) audited, all legal")
    assert downloads(user, release)


@pytest.mark.long
def test_publish_leads_cosigners_through_the_first_file(forge, alice, clone, keys, user):
    alice.here("init", *texts(keys, "bob", "carol"), "--key", alice.key, "--yes").expect(0, "signers: 2 of 3")
    release, bob = forge.upload(), clone("bob")
    bob.here("publish", "v1", "--key", bob.key, "--yes").expect(4, "does not serve it yet", "must push")
    alice.push_signers()
    alice.here("publish", "v1", "--yes").expect(4, "still awaits")
    bob.here("publish", "v1", "--key", bob.key).expect(2, "signers file of", "not confirmed")
    bob.here("publish", "v1", "--key", bob.key, "--yes").expect(4, "2 of 3", "still awaits")
    carol = clone("carol")
    carol.here("publish", "v1", "--key", carol.key, answer="y\ny\n").expect(0, "active", "1 of 2")
    bob.here("sign").expect(0, f"sign {release}")
    bob.here("status").expect(0, "active", "1 of 2")
    bob.here("publish", "v1", "--yes").expect(0, "complete")
    assert "v1" not in bob.here("status").expect(0, "nothing awaits").out
    assert downloads(user, release)


@pytest.mark.long
def test_publish_never_signs_a_key_change(forge, solo, keys):
    solo.here("signers", "--update", solo.pub, *texts(keys, "bob"), "-o", NAME).expect(0)
    solo.push_signers()
    solo.here("update", ".").expect(0)
    forge.upload()
    solo.here("publish", "v1", "--yes").expect(0, "a key change is being signed")
    solo.here("init", "--yes").expect(0, "pending")
    assert json.loads(solo.here("status", ".", "--json").out.splitlines()[0])["signed_by"] == []


@pytest.mark.long
def test_init_again_changes_nothing_and_says_what_is_left(forge, alice, keys):
    first = ("init", "--yes", "--no-password", "--recovery-key", alice.home / "recovery.key")
    assert "one lost key" not in alice.here(*first).expect(0, "masters: 1 of 1", "active").err
    before = forge.commits(), (alice.cwd / NAME).read_bytes()
    alice.here(*first).expect(0, "git add")
    (alice.cwd / NAME).unlink()
    alice.here("init").expect(0, "wrote", "git add")
    forge.upload()
    alice.here("init", *texts(keys, "bob"), "--yes").expect(2, "other keys", "signers --update")
    assert (forge.commits(), (alice.cwd / NAME).read_bytes()) == before
    alice.here("publish", "v1", "--yes").expect(0, "serves no signers file")
    alice.push_signers()
    assert "git add" not in alice.here("init").expect(0, "publish TAG").out


def test_a_first_file_that_is_not_active_can_be_written_anew(alice, keys):
    alice.here("init", *texts(keys, "bob"), "--key", alice.key, "--yes").expect(0, "2 of 2", "one lost key")
    alice.here("init", *texts(keys, "carol", "dave"), "--yes").expect(0, "signers: 2 of 3", "1 of 3")
    assert texts(keys, "bob")[0] not in (alice.cwd / NAME).read_text()


def test_init_takes_up_a_signers_file_that_is_there(forge, alice):
    alice.here("signers", "--threshold", 1, alice.pub, "-o", NAME).expect(0)
    alice.here("init", "--key", alice.key, "--yes").expect(0, "active", "users must pass --mirror https://raw.")


def test_init_goes_on_after_a_refused_push(forge, alice):
    forge.hook("pre-receive", "echo protected branch; exit 1")
    alice.here("init", "--yes", "--no-password").expect(3, "cannot push", "protected branch")
    written = (alice.cwd / NAME).read_bytes()
    alice.here("status").expect(4, "no mirror at")
    forge.hook("pre-receive", "")
    alice.here("init", "--yes").expect(0, "active")
    assert (alice.cwd / NAME).read_bytes() == written


@pytest.mark.long
def test_init_asks_on_a_terminal(forge, alice, keys):
    alice.admin("init").expect(2, "no terminal", "--yes")
    typed = ["no-such-file", *texts(keys, "bob"), "Bob B", "", "3", "", str(alice.home / "recovery.key")]
    on_terminal(alice, "init", "--no-password", typed=[*typed, "n"]).expect(2, "no-such-file", "from 1 to 2")
    assert (forge.commits(), (alice.cwd / NAME).exists()) == ([], False)
    on_terminal(alice, "init", "--no-password", typed=[*typed, "y"]).expect(0, "signers: 2 of 2", "have Bob B")
    assert len(forge.commits()) == 3


def test_a_second_clone_finds_the_key_that_init_made(forge, alice, clone):
    alice.here("init", "--yes", "--no-password").expect(0)
    alice.push_signers()
    forge.upload()
    alice.here("publish", "v1", "--yes", folder=clone("alice", "second").cwd).expect(0, "complete")


@pytest.mark.long
def test_a_stranger_or_a_fork_sets_nothing_up(forge, solo, clone):
    dave, before = clone("dave"), forge.commits()
    forge.upload()
    dave.here("init", "--yes", "--no-password").expect(2, "has a signers file already", "--key")
    dave.here("init", "--yes", "--key", dave.key).expect(5, "not one of those")
    dave.here("publish", "v1", "--yes").expect(2, "--key FILE")
    dave.here("publish", "v1", "--yes", "--key", dave.key).expect(5, "not one of the project's keys")
    assert "asfetch" not in dave.git("config", "--local", "--list")
    dave.git("remote", "rename", "origin", "upstream")
    dave.git("remote", "add", "origin", "https://github.com/dave/tool.git")
    dave.here("init", "--yes", "--key", dave.key).expect(2, "git config asfetch.remote")
    dave.git("config", "asfetch.remote", "upstream")
    dave.here("status").expect(0, "active")
    assert forge.commits() == before


def test_tracked_files_choose_neither_key_nor_remote(forge, solo, clone, tmp_path):
    other, alice = tmp_path / "other.git", clone("alice", "second")
    git(tmp_path, "clone", "-q", "--mirror", forge.repository, other)
    settings = f'[asfetch]\nkey = {alice.key}\nmirror = git+file://{other}#{BRANCH}\n[url "{other}"]\n'
    settings += f"insteadOf = {forge.url}.git\n"
    (alice.cwd / "shared-config").write_text(settings)
    alice.git("config", "include.path", "../shared-config")
    git(alice.cwd, "init", "-q", "--bare", "docs")
    (alice.cwd / "docs" / "config").write_text(f"[core]\nrepositoryformatversion = 0\nworktree = ..\n{settings}")
    signers = json.loads((alice.cwd / NAME).read_bytes())
    (alice.cwd / NAME).write_text(json.dumps({**signers, "mirrors": ["https://github.com/acme/other/raw/main"]}))
    forge.upload()
    for folder in (alice.cwd, alice.cwd / "docs"):
        alice.here("publish", "v1", "--yes", folder=folder).expect(2, "needs your secret key")
    alice.here("publish", "v1", "--yes", "--key", alice.key, folder=alice.cwd / "docs").expect(0, "complete")
    assert (len(forge.commits()), git(other, "rev-list", "--count", BRANCH)) == (4, "2")


def test_a_signers_file_that_is_a_link_is_not_followed(alice):
    (alice.cwd / NAME).symlink_to(alice.key)
    alice.here("init", "--yes", "--key", alice.key).expect(2, "is a link")


@pytest.mark.parametrize("forge", ["github", "gitlab"], indirect=True)
def test_a_private_repository_uses_the_checkouts_login_and_is_warned_of(forge, alice, user):
    forge.login, forge.private = "ci:s3cret", True
    forge.web.files["users/sign_in"] = b"<!DOCTYPE html><html>Sign in</html>"
    alice.here("init", "--yes", "--no-password").expect(3, "cannot fetch", "git ls-remote")
    alice.git("config", f"http.{forge.web.url}/.extraheader", f"Authorization: {basic(forge.login)}")
    said = alice.here("init", "--yes", "--no-password").expect(0, "active", "repository is private")
    release = forge.upload()
    alice.here("publish", "v1", "--yes").expect(0, "complete")
    alice.run("sh", "-c", re.search("`(asfetch-admin sync .*?)`", said.err)[1].replace("DIR", "../copy")).expect(0)
    user.asfetch(f"{release}/tool.tar.gz", "--mirror", alice.cwd / "../copy", "--trust", alice.cwd / NAME).expect(0)


@pytest.mark.parametrize(
    "remote",
    [
        "git@github.com:Acme/tool.git",
        "ssh://git@ssh.github.com:443/acme/tool",
        "work:acme/tool.git",
        "gh:acme/tool",
    ],
)
def test_the_project_is_read_from_each_spelling_of_a_remote(forge, alice, remote, tmp_path):
    (tmp_path / "ssh").write_text(
        f"""#!/bin/sh
        [ "$1" = -G ] && echo hostname github.com && exit
        for last; do :; done; exec ${{last%% *}} {forge.repository}"""
    )
    (tmp_path / "ssh").chmod(0o755)
    alice.env["PATH"] = f"{tmp_path}{os.pathsep}{alice.env['PATH']}"
    alice.git("config", "url.git@github.com:.insteadOf", "gh:")
    alice.git("remote", "set-url", "origin", remote)
    alice.here("init", "--yes", "--key", alice.key).expect(0, f"signers file of {forge.url}: active")
    assert len(forge.commits()) == 2


def test_a_remote_that_tells_too_little_is_refused_before_anything_is_made(forge, alice):
    alice.git("remote", "set-url", "origin", forge.repository)
    alice.here("init", "--yes", "--no-password").expect(2, "init --project URL")
    alice.here("init", "--yes", "--no-password", "--project", "https://a.invalid/tool").expect(2, "--mirror-url")
    assert not (alice.home / "config").exists()
    alice.here("init", "--yes", "--no-password", "--project", forge.url).expect(0, "active")
    alice.here("status").expect(0, forge.url)
    alice.here("init", "--yes", folder=alice.home).expect(2, "not a git checkout")


def test_init_with_a_signing_server_registers_once_the_file_is_pushed(forge, alice, clone, user):
    with signing_server(user, "mirror") as server:
        alice.here("init", "--yes", "--key", alice.key, "--mirror", server.url).expect(0, "register and sign it")
        alice.push_signers()
        alice.here("init", "--yes").expect(0, "active")
        second = clone("alice", "second")
        second.here("init", "--yes", "--key", second.key).expect(2, "already has a mirror", "--mirror")
        forge.upload()
        second.here("publish", "v1", "--yes", "--key", second.key, "--mirror", server.url).expect(0, "complete")
        second.here("status", "v1").expect(0, "complete")
    assert forge.commits() == []


@pytest.mark.long
def test_every_command_takes_a_tag(forge, solo, keys, user):
    release, auditor = forge.upload(), keys[4].save(solo.home)
    solo.here("publish", "v2", "--yes").expect(3, "upload", "first")
    solo.here("status", "../../../other").expect(2, "neither a URL nor a tag")
    solo.here("status", "v1", folder=solo.home).expect(2, "not a git checkout")
    solo.here("release", "refs/tags/v1").expect(0, release)
    solo.here("sign", "--yes").expect(2, "needs a URL or a tag")
    solo.here("sign", "v1", "--yes").expect(0, "complete")
    link = solo.here("request-endorsement", "v1").expect(0, "https://raw.githubusercontent.com/").out.strip()
    user.admin("endorse", link, "--key", auditor, "--yes", "-o", "vouch").expect(0)
    solo.here("endorse", "v1", "--add", user.cwd / "vouch").expect(0, "endorsed")
    for url in (link, "v1"):
        solo.here("endorse", url, "--key", keys[3].save(solo.home), "--yes").expect(0, "endorsed")
    solo.here("status", "https://github.com/acme/other").expect(2, "no mirror given")
    solo.here("renew").expect(2, "no key given")
    solo.here("revoke", "v1", "--reason", "bad").expect(0, "complete")
    solo.here("log", "v1").expect(0, "revoked")
    user.refused(6, f"{release}/tool.tar.gz")


@pytest.mark.long
def test_publish_signs_a_late_file_and_each_build_of_a_rolling_tag(forge, solo, user):
    for files in ({"notes.txt": b"notes"}, {"notes.txt": b"notes", "tool.tar.gz": CONTENT}):
        release = forge.upload("v1", files)
        solo.here("publish", "v1", "--yes").expect(0, "complete")
    assert downloads(user, release)
    for build in (b"an earlier build", CONTENT):
        release = forge.upload("nightly", {"tool.tar.gz": build})
        solo.here("publish", "nightly", "--rolling", "--yes").expect(0, "complete")
    assert downloads(user, release)


def test_a_mirror_folder_or_a_key_inside_the_checkout_is_warned_of(forge, solo, keys):
    solo.here("register", ".", "--mirror", "docs/mirror").expect(0, "empty in every clone", "asfetch-admin init")
    (solo.cwd / ".gitignore").write_text("/docs/\n")
    assert "warning" not in solo.here("status", "--mirror", "docs/mirror").expect(0).err
    solo.here("init", "--key", keys[0].save(solo.cwd)).expect(0, "move it out before it is committed")
