import os

import pytest

from fetcher.client.routing.prefixes import is_listed
from tests.support.mirrors import CONTENT, Project, Release, digest
from tests.support.servers import redirect, status

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")


def run(user, script, *prefixes, options=()):
    (user.cwd / "install").write_text(script)
    return user.asfetch("run", *options, *(f"--pass={prefix}" for prefix in prefixes), "install")


@pytest.fixture
def site(new_site):
    site = new_site()
    site.files.update({"version": b"v1", "latest": redirect("/version"), "gone": status(404, body=b"no")})
    return site


@pytest.mark.parametrize(
    ("url", "listed"),
    [
        ("https://example.com/api", True),
        ("https://EXAMPLE.com:443/api/v1/a%2Fb?page=2", True),
        ("https://example.com/api2", False),
        ("https://example.com/api%2Fx", False),
        ("https://example.com/api/../x", False),
        ("https://example.com/api/%2e%2e%2Fx", False),
        ("https://example.com/api/..;/x", False),
        ("https://example.com.evil/api", False),
        ("https://example.com@evil/api", False),
        ("https://user@example.com/api", False),
        ("https://example.com:444/api", False),
        ("http://example.com/api", False),
    ],
)
def test_a_prefix_is_a_site_and_whole_segments(url, listed):
    assert is_listed(url, ["https://example.com/api/"]) == listed


def test_a_look_up_is_refused_unless_passed(user, site):
    script = f"curl -fsSL {site.url}/latest; wget -qO- {site.url}/version"
    assert run(user, script).expect(4, "2 refused", "--pass").stdout == b""
    site.requests.clear()
    assert run(user, script, site.url).expect(0, "0 verified, 2 passed", "led to").stdout == b"v1v1"
    assert site.paths == ["/latest", "/version", "/version"]


@pytest.mark.needs("curl", "wget")
def test_a_passed_address_answers_as_with_the_real_tools(user, site):
    script = f"""U={site.url}
        curl -s $U/latest -w '%{{http_code}} %{{redirect_url}} %header{{location}}\\n'
        curl -sIL -o /dev/null -w '%{{url_effective}}\\n' $U/latest
        curl -sI $U/latest | grep -v ^Date
        curl -si $U/version | grep -v ^Date
        curl -s $U/gone; echo $?
        curl -sf $U/gone -w '%{{http_code}}'; echo $?
        wget -q --spider $U/version; echo $?
        wget -qS --max-redirect=0 -O- $U/latest 2>&1 | grep Location
    """
    assert run(user, script, site.url).expect(0).out == user.run("sh", "install").out


def test_release_files_of_a_signing_project_are_never_passed(user, project, keys):
    origin, signed = project.origin, project.release(keys[:2])
    origin.files["acme/tool/releases/download/v9/tool"] = origin.files["acme/tool/v9/tool"] = b"unsigned"
    for path in ("v9/tool", "releases/download/v9/tool"):
        assert run(user, f"curl {project.url}/{path}", origin.url).expect(4, "0 passed").stdout == b""
    run(user, f"curl {signed.file_url}", origin.url).expect(0, "1 verified, 0 passed")

    del origin.files["acme/tool/asfaload.signers.json"]
    origin.files["acme/tool/releases/latest"] = redirect("tag/v1")
    origin.files["acme/tool/releases/tag/v1"] = b"page"
    script = f"curl {project.url}/v9/tool; curl -L {project.url}/releases/latest"
    assert run(user, script, origin.url).expect(4, "1 passed, 1 refused").stdout == b"page"


def test_a_project_known_only_from_the_users_anchor_is_never_passed(user, new_site, keys):
    project = Project(new_site(), new_site())
    anchor = project.activate(project.signers_file(1, keys[:1]), keys[:1], at_origin=False)
    project.origin.files["acme/tool/releases/download/v9/tool"] = b"unsigned"
    script = f"curl {project.url}/releases/download/v9/tool"
    assert run(user, script, project.url, options=("--trust", digest(anchor))).expect(4).stdout == b""
    user.configure(f'[projects."{project.url}"]')
    assert run(user, script, project.url).expect(4).stdout == b""


def test_a_release_that_nobody_signs_passes_but_a_published_checksum_comes_first(user, site):
    url = f"{site.url}/a/b/releases/download/v1/tool"
    site.files["a/b/releases/download/v1/tool"] = CONTENT
    run(user, f"curl {url}", site.url, options=["--allow-unsigned"]).expect(0, "1 passed")
    site.files["a/b/releases/download/v1/tool.sha256"] = f"{digest(b'')[7:]}  tool\n".encode()
    assert run(user, f"curl {url}", site.url, options=["--allow-unsigned"]).expect(5).stdout == b""
    site.files["a/b/asfaload.signers.json"] = status(500)
    assert run(user, f"curl {url}", site.url).expect(22, "0 passed").stdout == b""


@pytest.mark.parametrize("folder", ["releases/download/v1", "v1"])
def test_a_redirect_to_a_release_file_is_verified_without_the_login(user, site, project, keys, folder):
    release = Release(project, folder, {"tool": CONTENT}).sign(keys[:2])
    site.files["get"] = redirect(release.file_url)
    script = f"curl -L -u a:b {site.url}/get"
    assert run(user, script, site.url).expect(0, "1 verified, 0 passed").stdout == CONTENT
    assert not any("Authorization" in request.headers for request in project.origin.requests)
    release.host("tool", CONTENT.upper())
    assert run(user, script, site.url).expect(5).stdout == b""


def test_nothing_passes_after_a_failed_verification(user, site, project, keys):
    release = project.release(keys[:2])
    release.host("tool.tar.gz", CONTENT.upper())
    assert run(user, f"curl {release.file_url} || curl {site.url}/version", site.url).expect(5).stdout == b""


def test_githubs_api_costs_no_probe_and_gives_no_asset(user, internet):
    api, url = internet("api.github.com"), "https://api.github.com/repos/acme/tool"
    api.files["repos/acme/tool/tags"] = api.files["repos/acme/tool/releases/assets/1"] = b"[]"
    assert run(user, f"curl {url}/tags; curl {url}/releases/assets/1", url).expect(4).stdout == b"[]"
    assert api.paths == ["/repos/acme/tool/tags"]


def test_a_look_up_whose_reader_hangs_up_still_counts_as_passed(user, site):
    site.files["long"] = b"line\n" * 100_000
    assert run(user, f"curl -s {site.url}/long | head -1", site.url).expect(0, "1 passed").stdout == b"line\n"


def test_a_look_up_among_a_signing_projects_releases_passes_only_when_listed_in_full(user, project, keys):
    project.origin.files["acme/tool/channel/stable"] = b"v1"
    project.origin.files["acme/tool/releases/download/v9/tool"] = b"unsigned"
    look_up, hidden = f"{project.url}/channel/stable", f"{project.url}/releases/download/v9/tool"
    assert run(user, f"curl {look_up}", look_up).expect(0, "1 passed").stdout == b"v1"
    assert run(user, f"curl {look_up}", f"{project.url}/channel").expect(4).stdout == b""
    half_signed = Release(project, "v2", {"tool": CONTENT}).sign(keys[:1]).file_url
    assert run(user, f"curl {hidden} {half_signed}", hidden, half_signed).expect(4, "2 refused").stdout == b""


def test_gitlabs_release_pages_are_look_ups(user, project):
    project.origin.files["acme/tool/-/releases/permalink/latest"] = redirect("../v1")
    project.origin.files["acme/tool/-/releases/v1"] = b"page"
    project.origin.files["acme/tool/-/releases/v1/downloads/tool"] = b"unsigned"
    script = f"curl -L {project.url}/-/releases/permalink/latest {project.url}/-/releases/v1/downloads/tool"
    assert run(user, script, project.url).expect(4, "1 passed, 1 refused").stdout == b"page"


def test_of_a_signed_release_only_the_unlisted_source_of_its_index_can_pass(user, project, keys):
    release = project.release(keys[:2])
    for name in ("SHA256SUMS", "checksums.txt"):
        release.host(name, name.encode())
    sums = release.url_of("SHA256SUMS")
    project.origin.files["acme/tool/releases/latest/download/SHA256SUMS"] = redirect(sums)
    script = f"""curl -L {project.url}/releases/latest/download/SHA256SUMS
        curl {release.url}/checksums.txt '{sums}#/tool.tar.gz' '{sums}?/tool.tar.gz'"""
    assert run(user, script, project.url).expect(4, "1 passed, 3 refused").stdout == b"SHA256SUMS"
    listed = project.release(keys[:2], tag="v2", files={"SHA256SUMS": b"signed"})
    listed.host("SHA256SUMS", b"forged")
    assert run(user, f"curl {listed.file_url}", project.url).expect(5).stdout == b""


def test_a_forged_answer_cannot_add_a_flag_that_weakens_the_check(user, site, project, keys):
    release = project.release(keys[:2])
    release.host("tool.tar.gz", b"forged")
    site.files["version"] = f"{release.file_url} --hash {digest(b'forged')}".encode()
    outcome = run(user, f"curl $(curl {site.url}/version)", site.url)
    assert outcome.expect(2, "--hash is not supported inside a script").stdout == b""


def test_a_tables_demand_holds_for_a_bare_site_that_is_passed(hub):
    site, hub.cdn.files[""] = "https://get.example.test", CONTENT
    assert hub.run(f"curl -fsSL {site}/", "--pass", site).expect(0).stdout == CONTENT
    hub.user.configure(f'[projects."{site}"]\nsigned_by = "{hub.key.text}"\n')
    assert hub.run(f"curl -fsSL {site}/", "--pass", site).expect(4).stdout == b""
