"""A lock file adds its hashes to what the user demands, and has no say in those demands."""

import json

import pytest

from tests.support.mirrors import CONTENT, Key, Project, digest, to_json
from tests.support.sigstore import Sigstore

WEB, FORK = "https://github.com/acme/tool", "https://github.com/fork/tool"
FILE = "releases/download/v1/tool.tar.gz"
UNVERIFIED = f'sha256 = "{digest(CONTENT)[7:]}"\nsize = {len(CONTENT)}\nlevel = "unverified"\n'


@pytest.fixture
def attest(hub):
    """Has a repository's workflow attest the file, and gives the configuration that demands provenance."""
    sigstore, root = Sigstore(), hub.user.home / "root.json"
    root.write_bytes(sigstore.trusted_root)

    def attest(repository):
        bundle = json.loads(sigstore.attest({"tool.tar.gz": CONTENT}, repository))
        path = f"repos/{repository.removeprefix('https://github.com/')}/attestations/{digest(CONTENT)}"
        hub.api.files[path] = to_json({"attestations": [{"bundle": bundle}]})
        return f'provenance = true\ntrusted_root = "{root}"\n'

    return attest


@pytest.mark.long
@pytest.mark.parametrize("layer", ["table", "top", "flag"])
def test_its_redirect_does_not_choose_the_repository(hub, attest, layer):
    url, there, demand = f"{WEB}/{FILE}", f"{FORK}/{FILE}", attest(FORK)
    hub.release("v1")
    hub.web.files[f"fork/tool/{FILE}"] = CONTENT
    hub.api.files.update({path.replace("acme/", "fork/"): data for path, data in hub.api.files.items()})
    hub.user.configure({"table": f'[projects."{WEB}"]\n{demand}', "top": demand, "flag": demand.split("\n")[1]}[layer])
    (hub.user.cwd / "lock").write_text(
        f'version = 1\n[addresses."{url}"]\nredirect = "{there}"\n'
        f'[addresses."{there}"]\nsha256 = "{digest(CONTENT)[7:]}"\nsize = {len(CONTENT)}\nlevel = "provenance"\n'
    )
    flags = ("--lock", "lock", *["--provenance"] * (layer == "flag"))
    assert hub.user.asfetch(there, "-o", "-", *flags).expect(0).stdout == CONTENT
    hub.user.refused(4, url, "-o", "-", *flags)
    assert hub.run(f"curl -fsSL {url}", *flags).expect(4).stdout == b""


@pytest.mark.parametrize("by", ["project", "redirect"])
def test_it_does_not_choose_the_trusted_root(hub, attest, by):
    url, there, root = f"{WEB}/{FILE}", f"{FORK}/{FILE}", hub.user.home / "own-root.json"
    hub.release("v1")
    fork = Project(hub.web, hub.project.mirror, "fork/tool", (hub.raw, "fork/tool/HEAD/asfaload.signers.json"))
    fork.activate(fork.signers_file(1, [hub.key]), [hub.key])
    hub.web.files[f"fork/tool/{FILE}"] = CONTENT
    root.write_bytes(Sigstore().trusted_root)
    # Only the fork's authority says that acme/tool has built the file.
    forks_root = attest(WEB).splitlines()[1]
    hub.user.configure(f'trusted_root = "{root}"\n[projects."{FORK}"]\n{forks_root}\n')
    exact = f'sha256 = "{digest(CONTENT)[7:]}"\nsize = {len(CONTENT)}\n'
    entry = {
        "project": f'{exact}level = "signed"\nproject = "{FORK}"\nrelease = "{FORK}/releases/download/v1"\n',
        "redirect": f'redirect = "{there}"\n[addresses."{there}"]\n{exact}level = "provenance"\n',
    }[by]
    (hub.user.cwd / "lock").write_text(f'version = 1\n[addresses."{url}"]\n{entry}')
    hub.user.refused(4, url, "-o", "-", "--provenance", "--lock", "lock", says="another trusted root")


@pytest.mark.long
def test_a_run_that_was_recorded_under_provenance_replays(hub, attest):
    url = "https://get.example.test/tool.tar.gz"
    hub.sign().release("v1", addresses={url: CONTENT})
    hub.user.asfetch(f"{WEB}/{FILE}").expect(0)
    hub.user.configure(attest(WEB))
    hub.run(f"curl -fsSL {url}", "--project", WEB, "--record", "lock").expect(0, "level: signed")
    assert hub.run(f"curl -fsSL {url}", "--project", WEB, "--lock", "lock").expect(0).stdout == CONTENT


@pytest.mark.parametrize("flags", [(), ("--project", WEB)])
def test_the_signing_project_s_table_holds_beside_provenance(hub, attest, flags):
    assets = "https://github.com/acme/assets"
    hub.sign().release("v1", addresses={f"{assets}/{FILE}": CONTENT})
    script = f"curl -fsSL {assets}/{FILE}"
    hub.run(script, "--project", WEB, "--record", "lock").expect(0, "level: signed")
    hub.user.configure(f'{attest(assets)}[projects."{WEB}"]\nendorsed_by = "{Key("auditor").text}"\n')
    assert hub.run(script, *flags, "--lock", "lock").expect(4, "endorse").stdout == b""


@pytest.mark.parametrize("path", ["", "tool/"])
@pytest.mark.parametrize("layer", ["table", "flag"])
def test_an_address_that_names_no_file_keeps_its_demands(user, new_site, path, layer):
    site, key = new_site(), Key("alice").text
    url, site.files[path] = f"{site.url}/{path}", CONTENT
    (user.cwd / "file").write_bytes(CONTENT)
    (user.cwd / "lock").write_text(f'version = 1\n[addresses."{url}"]\n{UNVERIFIED}')
    commands = [(*words, "--lock", "lock") for words in ((url, "-o", "-"), ("verify", "file", "--url", url))]
    for command in commands:
        user.asfetch(*command).expect(0, "matches the lock file")
    user.configure(f'[projects."{site.url}"]\nsigned_by = "{key}"\n' * (layer == "table"))
    for command in commands:
        user.refused(4, *command, *["--signed-by", key] * (layer == "flag"))


def test_it_leads_past_no_remembered_revocation(hub):
    url, release, user = f"{WEB}/{FILE}", hub.sign().release("v1"), hub.user
    there, odd = "https://get.example.test/tool", url.replace("/v1/", "/v1/./")
    user.asfetch(url).expect(0)
    hub.project.revoke(release, [hub.key])
    user.refused(6, url)
    hub.cdn.files["tool"] = CONTENT
    entries = {url: f'redirect = "{there}"\n', there: UNVERIFIED, odd: UNVERIFIED}
    (user.cwd / "lock").write_text("version = 1\n" + "".join(f'[addresses."{u}"]\n{e}' for u, e in entries.items()))
    for address, code in ((url, 6), (odd, 2)):
        user.refused(code, address, "-o", "-", "--lock", "lock")
        user.refused(code, "verify", "tool.tar.gz", "--url", address, "--lock", "lock")
        assert hub.run(f"curl -fsSL {address}", "--lock", "lock").expect(code).stdout == b""


@pytest.mark.parametrize("by_table", [False, True])
@pytest.mark.parametrize("command", [("-o", "-"), ("curl", "-fsSL")], ids=["download", "curl"])
def test_recording_checks_a_bare_site_that_the_project_lists(hub, command, by_table):
    site = "https://get.example.test"
    hub.sign().release("v1", addresses={site: CONTENT})
    hub.user.configure(f'[projects."{site}"]\nproject = "{WEB}"\n' * by_table)
    words = (*command, f"{site}/", *["--project", WEB] * (not by_table))
    hub.cdn.files[""] = CONTENT[::-1]
    assert hub.user.asfetch(*words, "--record", "lock").expect(5).stdout == b""
    hub.cdn.files[""] = CONTENT
    for flag in ("--record", "--lock"):
        assert hub.user.asfetch(*words, flag, "lock").expect(0).stdout == CONTENT
    assert 'level = "signed"' in (hub.user.cwd / "lock").read_text()
