"""`asfetch pip` with the real pip and the real uv."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from tests.support.packages import File, metadata, pip_only, sdist, shop_fixture, source_tree, uv_only, wheel

shop = shop_fixture()

TOOL = wheel("tool")
FORGED = wheel("tool", code="hostile")


def test_nested_files_keep_extras_and_markers(shop):
    tool, plugin = wheel("tool", requires=["plug-in; extra == 'more'", "absent; extra == 'other'"]), wheel("plug-in")
    url = shop.sign(tool, plugin)
    shop.write("a.txt", "-r sub/b.txt\nnever @ ${BASE}/never-1-py3-none-any.whl ; python_version < '3'\n")
    shop.write("sub/b.txt", f"-c c.txt\r\nTool[more] @ {url} \\\r\n ; python_version > '3' # why\r\n", "utf-16")
    shop.write("sub/c.txt", f"Plug_In @ ${{BASE}}/{plugin.name}#sha256={plugin.sha256}")
    outcome = shop.install("-ra.txt", env={"BASE": shop.releases["1.0"].url, "FORCE_COLOR": "1"}).expect(0)
    assert shop.installed() == {"tool-1.0", "plug_in-1.0"}
    assert "signed     tool 1.0" in outcome.err
    assert not shop.index.site.requests


def test_everything_unverified_is_listed_and_nothing_runs(shop):
    hosted = shop.index.add(sdist("hosted", shop.marker))
    shop.index.add(sdist("dep", shop.marker))
    for file in source_tree("local", shop.marker):
        file.save(shop.user.cwd / "local")
    url = shop.sign(wheel("tool", requires=["dep>=1", f"linked @ {shop.index.add(sdist('linked', shop.marker))}"]))
    arguments = [url, hosted, "./local", "-e", "local", f"git+{shop.index.site.url}/repo#egg=repo", "named"]
    listed = ["dep>=1", "needed by tool 1.0", "linked @", hosted, "a local path", "-e ", "a repository", "named"]
    shop.refuses(4, arguments, *listed, "--allow-unsigned")


def test_allow_unsigned_installs_the_rest_and_states_each_level(shop):
    summed, bare = wheel("summed"), wheel("bare")
    shop.index.site.files[f"files/{summed.name}.sha256"] = f"{summed.sha256}  {summed.name}\n".encode()
    shop.index.add(sdist("dep", shop.marker))
    for file in source_tree("local", shop.marker):
        file.save(shop.user.cwd / "local")
    url = shop.sign(wheel("tool", requires=["dep", f"bare @ {shop.index.add(bare)}"]))
    levels = ["signed     tool", "checksum   summed", "unverified bare", "unverified dep", "unverified local"]
    shop.install(url, shop.index.add(summed), "-e", "local", "--allow-unsigned").expect(0, *levels)
    assert shop.installed() == {"tool-1.0", "summed-1.0", "bare-1.0", "dep-1.0", "local-1.0"}


@uv_only
@pytest.mark.parametrize(("fault", "code"), [("forged", 5), ("revoked", 6), ("one signature", 4), ("checksum", 5)])
def test_allow_unsigned_excuses_no_failure(shop, fault, code):
    url = shop.sign(TOOL, signers=1 if fault == "one signature" else 2)
    if fault == "forged":
        shop.releases["1.0"].host(TOOL.name, FORGED.data)
    elif fault == "revoked":
        shop.project.revoke(shop.releases["1.0"], shop.keys[:2])
    elif fault == "checksum":
        url = shop.index.add(FORGED)
        shop.index.site.files["files/SHA256SUMS"] = f"{TOOL.sha256}  {TOOL.name}\n".encode()
    shop.refuses(code, ["--allow-unsigned", shop.index.add(sdist("other", shop.marker)), url])


@uv_only
@pytest.mark.parametrize("sign", ["signers file", "endorser"])
def test_allow_unsigned_takes_a_bare_url_only_when_nothing_more_could_be_asked(shop, sign):
    url, options = shop.index.add(TOOL), ["--endorsed-by", shop.keys[0].text]
    if sign == "signers file":
        shop.index.site.files["files/asfaload.signers.json"], options = shop.project.active, []
    shop.refuses(4, ["--allow-unsigned", url, *options])


def test_a_mapped_package_with_no_wheel_is_not_signed(shop):
    shop.map("tool")
    shop.index.add(sdist("tool", shop.marker))
    shop.refuses(4, ["--allow-unsigned", "tool"], "only a signed wheel")


def test_a_mapped_wheel_that_is_not_what_its_index_says_fails_verification(shop):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(TOOL, answer=FORGED.data)
    shop.refuses(5, ["tool"])


@pip_only
def test_what_is_installed_is_kept_although_pip_is_set_to_the_users_folder(shop):
    shop.pip("install", "--dry-run", "--no-user", "pip", env={"PIP_USER": "1"}).expect(0, "kept       pip")


def test_a_mapped_wheel_is_installed_from_the_bytes_that_were_verified(shop):
    def then_forged(handler):
        handler.reply(200, (FORGED if served else TOOL).data)
        served.extend([True] * (handler.command == "GET"))

    served = []
    shop.sign(TOOL)
    shop.map("Tool")
    shop.index.add(TOOL, answer=then_forged, claims=metadata("tool", "1.0"))
    shop.index.add(sdist("tool", shop.marker, "2.0"))
    outcome = shop.install("tool", env={"PIP_NO_BINARY": ":all:"})
    outcome.expect(0, "signed     tool 1.0")
    assert (shop.target / "tool.py").read_text() == "# genuine"
    assert shop.installed() == {"tool-1.0"}
    assert not shop.marker.exists()


def test_metadata_that_lies_brings_nothing_in(shop):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(TOOL, claims=metadata("tool", "1.0", [f"evil @ {shop.index.add(sdist('evil', shop.marker))}"]))
    shop.install("tool").expect(0)
    assert shop.installed() == {"tool-1.0"}
    assert not any("evil" in path for path in shop.index.site.paths)


def test_a_mapped_wheel_must_match_its_release(shop):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(FORGED)
    shop.index.add(wheel("app", requires=["tool"]))
    shop.refuses(5, ["app", "--allow-unsigned"], "checksum mismatch")


@uv_only
def test_a_mapped_package_has_no_way_round(shop):
    shop.sign(TOOL)
    shop.map("tool")
    for file in source_tree("tool", shop.marker):
        file.save(shop.user.cwd / "tree")
    source = shop.index.add(sdist("tool", shop.marker))
    shop.index.add(wheel("app", requires=[f"tool @ {source}"]))
    shop.index.add(wheel("tool", "2.0"))
    ways = {shop.index.add(FORGED): 5, FORGED.save(shop.user.cwd): 5, source: 4, "tool @ ./tree": 4, "tool": 4}
    for requirement, code in ways.items():
        shop.refuses(code, [requirement, "--allow-unsigned"])
    shop.install(TOOL.save(shop.user.cwd)).expect(0, "signed     tool")


def test_a_build_gets_a_mapped_package_verified_too(shop):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(FORGED)
    shop.index.add(sdist("app", shop.marker, build_requires=["tool"]))
    shop.refuses(5, ["app", "--allow-unsigned"], "checksum mismatch")


def test_a_signed_source_archive_builds_with_what_is_installed(shop):
    needy = sdist("needy", shop.marker, build_requires=["builder>=1"])
    url = shop.sign(sdist("tool", shop.marker, subdirectory="inner", build_requires=["pip"]), needy)
    shop.index.add(sdist("builder", shop.marker))
    shop.refuses(4, [shop.releases["1.0"].url_of(needy.name)], "builder>=1", "needed to build")
    shop.install(f"{url}#egg=tool&subdirectory=inner").expect(0, "signed     tool")
    assert shop.installed() == {"tool-1.0"}
    assert not shop.index.site.requests


def test_hashes_of_the_user_hold_too(shop):
    url, dep = shop.sign(TOOL), wheel("dep")
    shop.index.add(dep)
    shop.refuses(5, [f"{url}#sha256={FORGED.sha256}"], "does not match")
    lines = f"tool @ {url} --hash=sha256:{FORGED.sha256} \\\n --hash sha256:{TOOL.sha256}\ndep==1.0 --hash=sha256:"
    shop.install("--allow-unsigned", "--require-hashes", "-r", shop.write("r.txt", lines + dep.sha256)).expect(0)
    assert shop.installed() == {"tool-1.0", "dep-1.0"}


@uv_only
def test_a_requirements_file_at_a_url_is_verified_too(shop):
    shop.sign(TOOL)
    inner = f"{shop.releases['1.0'].file_url}\n".encode()
    url = shop.sign(("all.txt", b"-r inner.txt"), ("inner.txt", inner), version="2")
    shop.index.site.files["r.txt"] = inner
    shop.refuses(4, ["-r", f"{shop.index.site.url}/r.txt"], "a requirements file")
    shop.install("-r", url).expect(0, "inner.txt", "signed     tool")


@pip_only
def test_pip_configuration_cannot_add_a_package(shop):
    shop.write("conf.txt", shop.index.add(sdist("conf", shop.marker)))
    conf = shop.write("pip.conf", "[global]\nquiet = 3\n[install]\nrequirement = conf.txt\n")
    env = {"PIP_CONFIG_FILE": str(conf), "PIP_CONSTRAINT": "c.txt"}
    shop.write("c.txt", f"dep @ {shop.index.add(sdist('dep', shop.marker))}")
    shop.refuses(4, [shop.sign(wheel("tool", requires=["dep"]))], "conf-1.0", "dep-1.0", env=env)


@pip_only
@pytest.mark.skipif(sys.platform != "linux", reason="pip reads the XDG folders on Linux only")
def test_a_stronger_configuration_file_wins_and_is_taken_once(shop):
    url = shop.sign(TOOL)
    shop.write("r.txt", url)
    File("pip.conf", b"[install]\nrequirement = r.txt\n").save(shop.user.home / "config" / "pip")
    File("pip.conf", b"[install]\nrequirement = absent.txt\n").save(shop.user.home / "zz" / "pip")
    del shop.user.env["PIP_CONFIG_FILE"]
    shop.install("--no-index", env={"XDG_CONFIG_DIRS": str(shop.user.home / "zz")}).expect(0, "signed     tool")
    assert shop.project.origin.paths.count(url.removeprefix(shop.project.origin.url)) == 1


@pip_only
def test_find_links_in_the_configuration_get_nothing_in(shop):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(TOOL)
    links = wheel("tool", "9.0").save(shop.user.cwd / "links").parent
    shop.refuses(4, ["tool"], "v9.0", env={"PIP_FIND_LINKS": str(links)})


@uv_only
@pytest.mark.parametrize("key", ["override-dependencies", "constraint-dependencies"])
@pytest.mark.parametrize("mapped", [False, True])
def test_uv_configuration_cannot_replace_a_verified_file(shop, key, mapped):
    url = shop.sign(TOOL)
    shop.map("tool")
    shop.write("uv.toml", f'{key} = ["tool @ {shop.index.add(sdist("tool", shop.marker))}"]')
    shop.install("tool" if mapped else url)
    assert not shop.marker.exists()


def test_a_configured_group_is_refused(shop):
    shop.index.add(sdist("evil", shop.marker))
    shop.write("pyproject.toml", '[dependency-groups]\ndev = ["evil"]\n[tool.uv.pip]\ngroup = ["dev"]\n')
    shop.refuses(2, [shop.sign(TOOL)], "'group' is not supported", env={"PIP_GROUP": "dev"})


@pip_only
def test_the_example_of_the_manual(shop):
    manual = (Path(__file__).parents[2] / "docs" / "pip.md").read_text()
    manual = manual.replace("https://github.com/acme/tool", shop.project.url)
    shop.sign(TOOL)
    shop.index.add(TOOL)
    shop.user.configure(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    commands = re.findall(r"^asfetch (pip .*)", manual, re.MULTILINE)
    assert commands
    for command in commands:
        shop.user.asfetch(*shlex.split(command), env={"PIP_TARGET": str(shop.target)}).expect(0, "signed     tool")


@uv_only
@pytest.mark.parametrize("where", ["login", "folder"])
def test_uv_finds_mapped_wheels(shop, where):
    shop.sign(TOOL)
    shop.map("tool")
    shop.index.add(TOOL, answer=lambda h: h.reply_file(TOOL.data) if h.headers["Authorization"] else h.reply(401))
    TOOL.save(shop.user.cwd / "some wheels")
    line = "-i " + shop.index.url.replace("//", "//me:secret@") if where == "login" else "--no-index -f 'some wheels'"
    del shop.user.env["UV_INDEX_URL"]
    outcome = shop.install("-r", shop.write("r.txt", f"{line}\ntool"), env={"HTTPS_PROXY": shop.index.site.url})
    assert "secret" not in outcome.expect(0, "signed     tool").err


@pip_only
def test_download_replaces_a_stale_file(shop):
    FORGED.save(shop.user.cwd / "out")
    shop.pip("--mirror", shop.project.mirror.url, "download", "-qdout", "--no-ind", shop.sign(TOOL)).expect(0)
    assert shop.user.files() == {f"out/{TOOL.name}": TOOL.data}


def test_the_installer_s_own_failure_passes_through(shop):
    alien = TOOL._replace(name="tool-1.0-cp27-cp27m-win32.whl")
    shop.install(shop.sign(alien)).expect(1, "failed with exit code 1", "wheel")


def test_an_environment_keeps_what_it_has_and_takes_the_verified_bytes(shop):
    shop.environment(FORGED, wheel("dep"))
    url = shop.sign(wheel("tool", requires=["dep"]))
    shop.pip("install", url).expect(0, "kept       dep 1.0", "signed     tool 1.0")
    assert (shop.target / "tool.py").read_text() == "# genuine"


@pip_only
@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["wheel", "-w", "x"], "`pip wheel` is not supported"),
        (["-q", "uninstall", "x"], "`pip uninstall` is not supported"),
        ([], "install or download"),
        (["install", "--allow-uns", "x"], "--allow-uns"),
        (["install", "--gro", "dev"], "--group is not supported"),
        (["download", "--uv", "x"], "uv has no"),
    ],
)
def test_usage(shop, arguments, says):
    shop.pip(*arguments).expect(2, says)
