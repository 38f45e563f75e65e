"""Installers that ask the npm registry for the latest version."""

import os

import pytest

from tests.support.mirrors import CONTENT, Key, to_json

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")
WEB, DOCUMENT = "https://github.com/acme/tool", "https://registry.npmjs.org/@acme/tool"
ASK, PROJECT = f"curl -fsS {DOCUMENT}", ("--project", WEB)
INSTALL = f"""
    version=$({ASK} | sed 's/.*"latest":"//; s/".*//')
    curl -fsSL {WEB}/releases/download/v$version/tool.tar.gz
"""


@pytest.fixture
def latest(internet):
    """The fields are those of docs/responses/package-metadata.md in the repository npm/registry."""

    def publish(version, count=50):
        versions = {f"0.0.{n}": {"dist": {"tarball": "$(tarball)"}} for n in range(count)}
        document = {"name": "$(name)", "dist-tags": {"latest": version, "next": "$(next)"}, "versions": versions}
        internet("registry.npmjs.org").files["@acme/tool"] = to_json(document)

    return publish


@pytest.mark.parametrize("tag", ["v1.2.3", "1.2.3"])
def test_the_script_gets_a_signed_version_and_nothing_else(hub, latest, tag):
    hub.sign().release(tag)
    latest("1.2.3", count=5000)
    outcome = hub.run(f"{ASK} {DOCUMENT.replace('e/t', 'e%2ft')}", *PROJECT).expect(0, f"signed as {tag}")
    assert outcome.out == '{"name":"@acme/tool","dist-tags":{"latest":"1.2.3"}}' * 2


@pytest.mark.parametrize(
    ("version", "code"), [("9.9.9", 4), ("0.1.0", 6), ("1.2.3;reboot", 5), ("1.2.3-a/b", 5), ("main", 5), (1, 5)]
)
def test_any_other_version_is_refused(hub, latest, version, code):
    hub.project.revoke(hub.sign().release("v0.1.0"), [hub.key])
    hub.release("0.1.0")
    latest(version)
    assert hub.run(ASK, *PROJECT).expect(code).stdout == b""


def test_without_a_project_that_signs_it_is_an_address_like_any_other(hub, latest):
    hub.release("v1.2.3")
    latest("1.2.3")
    assert hub.run(ASK, *PROJECT).expect(4).stdout == b""
    assert "$(tarball)" in hub.run(ASK, "--pass", DOCUMENT).expect(0, "1 passed").out


def test_the_login_for_npm_stays_there(hub, latest):
    hub.sign().release("v1.2.3")
    latest("1.2.3")
    hub.run(f"{ASK} -H 'Authorization: Bearer secret'", *PROJECT).expect(0)
    sites = (hub.web, hub.api, hub.raw, hub.project.mirror)
    assert not [seen for site in sites for seen in site.requests if "Authorization" in seen.headers]


def test_a_lock_outlives_the_next_version(hub, latest):
    hub.release("v1.2.3")
    latest("1.2.3")
    hub.run(INSTALL, "--record", "lock").expect(0, "on npm's word")
    hub.release("v1.2.4", {"tool.tar.gz": b"newer"})
    latest("1.2.4")
    assert hub.run(INSTALL, "--lock", "lock").expect(0, "from the lock file").stdout == CONTENT


def test_a_script_that_needs_the_whole_document_passes_it_into_the_lock(hub, latest):
    latest("1.2.3")
    hub.run(ASK, "--record", "lock", "--pass", DOCUMENT).expect(0, "$(tarball)")
    hub.run(ASK, "--lock", "lock").expect(0, "$(tarball)")


def test_a_configured_demand_is_not_met_by_a_written_answer(hub, latest):
    hub.sign().release("v1.2.3")
    latest("1.2.3")
    hub.run(ASK, "--record", "lock").expect(0)
    hub.user.configure(f'[projects."{DOCUMENT}"]\nhash = "sha256:{"0" * 64}"\n')
    assert hub.run(ASK, *PROJECT).expect(5).stdout == b""
    assert hub.run(ASK, "--lock", "lock").expect(4).stdout == b""


def test_recording_passes_over_neither_a_demand_nor_a_failed_check(hub, latest):
    release = hub.sign().release("v1.2.3")
    latest("9.9.9")
    release.host("tool.tar.gz", b"x" * len(CONTENT))
    assert hub.run(f"curl -fsSL {release.file_url} || {ASK}", *PROJECT, "--record", "lock").expect(5).stdout == b""
    latest("1.2.3")
    hub.user.configure(f'[projects."{WEB}"]\nendorsed_by = "{Key("auditor").text}"\n')
    assert hub.run(ASK, *PROJECT, "--record", "lock").expect(4, "endorse").stdout == b""


@pytest.mark.parametrize("url", [DOCUMENT, "https://api.github.com/repos/acme/tool/releases/latest"])
def test_a_missing_answer_is_the_same_when_recorded_and_locked(hub, internet, url):
    internet("registry.npmjs.org")
    for flag in ("--record", "--lock"):
        assert hub.run(f"curl -s -w '%{{http_code}}' {url}", flag, "lock").expect(0).out == "404"


def test_an_answer_replaces_neither_a_file_that_wget_keeps_nor_is_replaced_in_the_lock(hub, latest):
    latest("1.2.3")
    (hub.user.cwd / "tool").write_text("mine")
    hub.run(f"wget -nc {DOCUMENT}", "--record", "lock").expect(0)
    assert hub.user.files()["tool"] == b"mine"
    hub.user.refused(4, "curl", "--record", "lock", DOCUMENT, says="version look-up")
