"""A checkout's remote and logins work as they do for git, and no secret goes where it is not needed."""

import os
import shutil

import pytest

from tests.support.forge import BRANCH

pytestmark = pytest.mark.needs("git")


def test_a_remote_with_two_urls_is_read_by_its_first(forge, solo, tmp_path):
    solo.git("remote", "set-url", "--add", "origin", tmp_path / "backup.git")
    solo.here("status").expect(0, f"{forge.url}: active")


@pytest.mark.parametrize("flag", ["--key", "--recovery-key", "--threshold", None])
def test_a_secret_keys_text_is_never_repeated(alice, flag):
    text = alice.key.read_text()
    said = alice.here("init", "--yes", *([flag, text] if flag else text.split())).expect(2, "text of a secret key")
    assert text.split()[-1][20:60] not in said.out + said.err


@pytest.mark.long
def test_a_pipe_is_not_remembered_as_the_key(forge, solo):
    forge.upload()
    solo.run("bash", "-c", "asfetch-admin publish v1 --yes --key <(cat ~/alice)").expect(0, "complete")
    assert solo.git("config", "asfetch.key") == str(solo.key)


@pytest.mark.parametrize("login", ["ci:s3cret%2F$x", "s3cret" * 4])
def test_git_gets_no_token_on_its_command_line_and_no_password(forge, solo, tmp_path, login):
    forge.upload()
    forge.login, forge.private = login.replace("%2F", "/") if ":" in login else f"{login}:", True
    (folder := tmp_path / "bin").mkdir()
    (folder / "git").write_text(
        f'#!/bin/sh\necho "$@ $ASFETCH_PASSWORD" >> {folder}/log\nexec {shutil.which("git")} "$@"'
    )
    (folder / "git").chmod(0o755)
    solo.git("remote", "set-url", "origin", f"https://{login}@github.com/acme/tool.git")
    solo.git("config", "credential.helper", "!echo username=wrong; echo password=wrong; :")
    solo.env.update(PATH=f"{folder}{os.pathsep}{solo.env['PATH']}", ASFETCH_PASSWORD="s3cret")
    solo.here("publish", "v1", "--yes").expect(0, "complete")
    log = (folder / "log").read_text()
    assert ("push" in log, "s3cret" in log) == (True, False)


def test_a_token_in_a_query_is_sent_and_not_shown(alice, new_site):
    site, asked = new_site(), []
    site.answer = lambda handler: (asked.append(handler.path), handler.reply(404))
    said = alice.here("status", "--mirror", f"git+{site.url}/m.git?token=s3cret#log").expect(3, "cannot fetch")
    assert "s3cret" not in said.err
    assert "s3cret" in asked[0]


def test_a_header_that_names_no_site_goes_only_to_the_remotes(forge, solo, internet):
    other = internet("other.example")
    solo.git("config", "http.extraheader", "X-Token: s3cret")
    solo.here("audit", "git+https://other.example/m.git#log").expect(3)
    solo.here("audit", f"git+{forge.url}.git#{BRANCH}").expect(0)
    assert [site.requests[-1].headers["X-Token"] for site in (other, forge.web)] == [None, "s3cret"]


def test_a_credential_file_is_found_from_the_top_of_the_checkout(forge, solo):
    forge.upload()
    forge.login = "ci:s3cret"
    (solo.cwd / ".git" / "logins").write_text("https://ci:s3cret@github.com\n")
    solo.git("config", "credential.helper", "store --file=.git/logins")
    solo.here("publish", "v1", "--yes").expect(0, "complete")


def test_a_tracked_folder_does_not_stand_in_for_the_remembered_mirror(forge, solo):
    remembered = f"work:tool.git#{BRANCH}"
    solo.git("config", f"url.{forge.repository.parent}/.insteadOf", "work:")
    solo.git("config", "asfetch.mirror", remembered)
    (solo.cwd / remembered).mkdir()
    solo.here("status").expect(0, "active")
