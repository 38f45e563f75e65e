"""A hint is a command that works where it is printed."""

import ast
import os
import re
import shlex
from pathlib import Path

import pytest

import fetcher
from fetcher.cli import usage
from fetcher.cli.admin.commands import COMMANDS
from fetcher.shims.curl.flags import FLAGS as CURL_FLAGS
from fetcher.shims.pip.options import PIP_FLAGS, UV_FLAGS
from fetcher.shims.wget.flags import FLAGS as WGET_FLAGS
from tests.support.here import command_here
from tests.support.hosts import as_bucket
from tests.support.mirrors import CONTENT, digest
from tests.support.servers import status
from tests.support.team import Team, admin_here, git

pytestmark = pytest.mark.usefixtures("as_user")
SUM = digest(CONTENT)[7:].encode()
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]")
OF_GIT_AND_OTHERS = {"--abort", "--hard", "--unshallow", "--refetch", "--no-filter", "--export", "--force"}


def spelt(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(map(spelt, node.values))
    if isinstance(node, ast.FormattedValue):
        return "asfetch-admin" if ast.unparse(node.value) == "PROGRAM" else "X"
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else "X"


def sentences(node):
    """Every text but docstrings and tables of flags, since a hint may be put together anywhere."""
    called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    if called.endswith("workspace.command"):
        yield " ".join(["asfetch-admin", *map(spelt, node.args)])
    elif isinstance(node, ast.JoinedStr | ast.Constant):
        yield from [spelt(node)] * bool(re.search(r"(?<!\S)[a-z]\S* ", spelt(node)))
    if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from () if isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant) else sentences(child)


def test_every_flag_and_command_that_is_named_exists():
    admin = {name: {flag for names, _ in specs for flag in names} for name, _, _, specs in COMMANDS}
    tables = (usage.DOWNLOAD_FLAGS, usage.RUN_FLAGS, usage.PIP_WRAPPER_FLAGS, CURL_FLAGS, WGET_FLAGS)
    flags = {name for table in (*tables, PIP_FLAGS, UV_FLAGS) for flag in table for name in flag.spellings}
    flags = flags.union(OF_GIT_AND_OTHERS, *admin.values())
    paths = Path(fetcher.__file__).parent.rglob("*.py")
    texts = [text for path in paths for text in sentences(ast.parse(path.read_text("utf-8")))]
    assert sum("asfetch-admin " in text for text in texts) > 20
    for text in texts:
        assert set(FLAG.findall(text)) <= flags, text
        for name, rest in re.findall(r"(?<!only )(?<!give )asfetch-admin ([a-z][a-z-]*)(?=([^,;`\n]*))", text):
            assert name in admin, text
            assert set(FLAG.findall(rest)) <= admin[name], text
        for name in re.findall(r"(?:usage: |run: |allows: |see |`)asfetch ([a-z]+)", text):
            assert name in usage.COMMANDS, text


def hint_of(outcome):
    return "".join(re.findall(r"^  hint: (.*)", outcome.err, re.MULTILINE)[-1:])


def pasted(outcome, program):
    """The arguments of the command that ends the hint."""
    hint = hint_of(outcome)
    assert f": {program} " in hint, outcome.err
    return shlex.split(hint.rpartition(f": {program} ")[2])


@pytest.fixture
def site(new_site):
    site = new_site()
    site.files.update({"v1/t.tgz": CONTENT, "v1/t.tgz.sha256": SUM, "install.sh": b"echo ran\n"})
    site.file_url = f"{site.url}/v1/t.tgz"
    return site


@pytest.mark.parametrize("command", [("-o",), ("curl", "-o"), ("wget", "-O")])
def test_an_output_is_mended_without_a_flag(user, site, command):
    def download(output):
        return command_here(*command, output, "--allow-unsigned", site.file_url)

    assert hint_of(download("new/t")) == "make the folder first"
    (user.cwd / "new").mkdir()
    assert hint_of(download("new")) == "give the output a file's name"
    download("new/t").expect(0)


@pytest.mark.parametrize("command", [(), ("curl", "-O"), ("wget",)])
def test_every_command_takes_an_authority_from_the_environment(new_site, ca_file, monkeypatch, command):
    site = new_site(tls=True)
    site.files["t"] = CONTENT
    arguments = (*command, "--hash", digest(CONTENT), f"{site.url}/t")
    assert "SSL_CERT_FILE=FILE" in hint_of(command_here(*arguments))
    monkeypatch.setenv("SSL_CERT_FILE", ca_file)
    command_here(*arguments).expect(0)


def test_no_authority_mends_a_certificate_for_another_name(new_site, ca_file):
    url = f"https://127.0.0.1:{new_site(host='other.test').server_port}/t"
    assert hint_of(command_here("--cacert", ca_file, "--hash", digest(CONTENT), url).expect(3, "not trusted")) == ""


def test_inspect_offers_a_buckets_checksum(site):
    offered = command_here("inspect", as_bucket(site).file_url).expect(4).out.splitlines()[-1]
    command_here(*shlex.split(offered)[1:]).expect(0)


@pytest.mark.parametrize("answer", [status(403), b"<html>"])
def test_inspect_offers_no_checksum_that_a_download_would_refuse(site, answer):
    site.files["asfaload.signers.json"] = answer
    command_here("--allow-unsigned", site.file_url).expect(3)
    assert "--allow-unsigned" not in command_here("inspect", site.file_url).expect(4, "cannot tell whether").out


def test_inspect_offers_no_address_that_has_lost_its_query(site):
    outcome = command_here("inspect", f"{site.file_url}?token=secret").expect(4, "asfetch --allow-unsigned URL\n")
    assert "secret" not in outcome.out + outcome.err


def test_a_run_adds_to_the_configurations_lock_file(user, site):
    command_here("--record", "the lock", site.file_url).expect(0)
    user.configure(f'lock = "{user.cwd}/the lock"')
    refusal = user.asfetch("run", f"{site.url}/install.sh").expect(4)
    user.asfetch(*pasted(refusal, "asfetch")).expect(0, "ran")


@pytest.mark.parametrize("flag", ["--signed-by", "--minisign-key"])
def test_a_run_offers_no_lock_file_in_place_of_a_signature(user, site, keys, flag):
    hint = hint_of(user.asfetch("run", flag, keys[0].text, f"{site.url}/install.sh").expect(4))
    assert "check the keys" in hint
    assert "--record" not in hint


def test_a_run_offers_no_lock_file_in_place_of_a_release(user, project):
    (user.cwd / "install").write_text(f"curl -fsSO {project.url}/v2/t.tgz")
    assert "--record" not in user.asfetch("run", "install").expect(4, "not signed yet").err


def test_a_scripts_hash_is_not_sent_to_the_run(user, site):
    (user.cwd / "install").write_text(f"curl -fsSO --hash {digest(CONTENT)} {site.file_url}")
    assert hint_of(user.asfetch("run", "install")).startswith("leave it out")


def test_a_key_change_that_only_the_origin_shows_needs_no_forgetting(project, keys):
    release = project.release(keys[:2])
    project.publish_at_origin(project.update(1, keys[3:4]))
    assert "forget" not in hint_of(command_here(release.file_url).expect(5, "still being signed"))
    project.publish_at_origin(project.active)
    command_here(release.file_url).expect(0)


def test_a_pinned_key_change_that_was_dropped_is_forgotten(user, project, keys):
    release = project.release(keys[:2])
    (user.home / "update").write_bytes(project.update(1, keys[3:4]))
    command_here("trust", "add", project.url, user.home / "update").expect(0)
    command_here(*pasted(command_here(release.file_url).expect(5, "have dropped it"), "asfetch")).expect(0)
    command_here(release.file_url).expect(0)


def test_a_damaged_record_is_forgotten(user, project, keys):
    release = project.release(keys[:2])
    command_here(release.file_url).expect(0)
    next(user.home.rglob("trust/*.json")).write_text("{")
    command_here(*pasted(command_here(release.file_url).expect(5, "backup"), "asfetch")).expect(0)
    command_here(release.file_url).expect(0)


@pytest.fixture
def team(user, new_site, keys, tmp_path):
    return Team(new_site(), tmp_path / "the mirror", keys[:2], user.home).found(1, ["alice"])


def test_builds_are_signed_and_revoked_by_the_commands_that_are_printed(team):
    url = team.upload("nightly", {"t": b"1"})
    team.run("alice", "publish", url, "--rolling", "--yes").expect(0)
    team.upload("nightly", {"t": b"2"})
    admin_here(*pasted(team.run("alice", "sign", url).expect(5), "asfetch-admin"), answer="y\n").expect(0)
    refusal = team.run("alice", "revoke", url, "--reason", "it's bad").expect(2)
    admin_here(*pasted(refusal, "asfetch-admin")).expect(0, f"{url}/+2")
    assert hint_of(team.run("alice", "revoke", url).expect(2)) == ""
    command_here("--mirror", team.mirror, f"{url}/t").expect(6, "it's bad")


def test_only_what_can_be_revoked_is_sent_to_revoke(team):
    assert hint_of(team.run("alice", "reject", team.url).expect(2)) == ""
    url = team.release("v1", ["alice"])
    assert "revoked" in hint_of(team.run("alice", "reject", url).expect(2))
    team.run("alice", "revoke", url, "--reason", "bad").expect(0)
    assert hint_of(team.run("alice", "reject", url).expect(2)) == ""


def test_an_endorser_is_offered_no_flag_of_a_download(team):
    refusal = team.run("bob", "endorse", team.other("other/tool").upload()).expect(4, "does not sign")
    assert set(FLAG.findall(refusal.err)) == {"--mirror", "--trust"}


@pytest.mark.needs("git")
def test_the_remote_that_is_missing_is_the_one_to_add(user):
    git(user.cwd, "init", "-q")
    git(user.cwd, "config", "asfetch.remote", "up;stream")
    words = pasted(admin_here("status", ".").expect(2), "git")
    git(user.cwd, *words[:-1], os.fspath(user.home))
    assert "no remote named" not in admin_here("status", ".").err
