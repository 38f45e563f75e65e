"""The installer resolves, so its answers, records and warnings are its own."""

import json

import pytest

from tests.support.packages import pip_only, random_graph, sdist, shop_fixture, source_tree, uv_only, wheel

shop = shop_fixture()


def test_a_conflict_goes_back_to_an_older_version(shop):
    for file in (wheel("a", "2.0", ["c>=2"]), wheel("a", "1.0"), wheel("c", "1.0")):
        shop.index.add(file)
    outcome = shop.install("--allow-unsigned", "c", "a").expect(0, "unverified a 1.0")
    assert shop.installed() == {"a-1.0", "c-1.0"}
    assert "unverified a 2.0" not in outcome.err


@uv_only
@pytest.mark.parametrize("seed", range(4))
def test_random_graphs_give_the_installer_s_own_answer(shop, seed):
    files, wanted = random_graph(seed)
    for file in files:
        shop.index.add(file)
    code, ours = shop.install("--allow-unsigned", *wanted).code, shop.installed()
    shop.target = shop.user.home / "plain"
    assert (code, ours) == (shop.plain("install", "--target", shop.target, *wanted).code, shop.installed())


def test_an_upgrade_never_goes_down(shop):
    shop.environment(wheel("a", "2.0", ["dep"]), wheel("dep"))
    shop.sign(wheel("a"))
    shop.map("a")
    shop.index.add(wheel("a"))
    code = shop.pip("install", "-U", "a").code
    ours = shop.installed()
    shop.index.add(wheel("dep"))
    assert (code, ours) == (shop.plain("install", "-U", "a").code, shop.installed())
    assert shop.flags or ours == {"a-2.0", "dep-1.0"}


@pytest.mark.long
def test_freeze_installs_again_and_the_installer_warns(shop):
    shop.environment(wheel("picky", requires=["dep>=2"]))
    dep = wheel("dep")
    url = shop.sign(wheel("tool", requires=["dep[absent]"]), dep)
    shop.map("dep")
    shop.index.add(dep)
    said = ["does not have an extra"] if shop.flags else ["does not provide the extra", "picky 1.0 requires dep>=2"]
    shop.pip("install", url).expect(0, *said)
    frozen = [line for line in shop.plain("freeze").out.splitlines() if "picky" not in line]
    assert [line.partition("#")[0] for line in frozen] == ["dep==1.0", f"tool @ {url}"]
    if not shop.flags:  # uv marks every package.
        assert {path.parent.stem for path in shop.target.glob("*/REQUESTED")} == {"tool-1.0"}
    shop.target = shop.user.home / "again"
    shop.install("-r", shop.write("r.txt", "\n".join(frozen))).expect(0, "signed     dep", "signed     tool")


@pytest.mark.parametrize("as_json", [False, True])
@uv_only
def test_what_a_page_says_of_a_file_reaches_the_installer(shop, as_json):
    shop.index.as_json = as_json
    shop.index.add(wheel("a", "3.0"), yanked="broken")
    shop.index.add(wheel("a", "2.0"), requires_python=">=4")
    shop.index.add(wheel("a", "1.0"))
    shop.install("--allow-unsigned", "a").expect(0)
    assert shop.installed() == {"a-1.0"}


@pip_only
def test_a_report_has_the_real_addresses(shop):
    urls = {shop.sign(wheel("tool", requires=["dep"])), shop.index.add(wheel("dep"))}
    shop.install("--allow-unsigned", "--dry-run", "--report=report.json", "tool @ " + shop.releases["1.0"].file_url)
    report = json.loads((shop.user.cwd / "report.json").read_bytes())
    assert {entry["download_info"]["url"] for entry in report["install"]} == urls


def test_the_user_s_url_stands_for_one_in_metadata(shop):
    dep, tool = wheel("dep"), wheel("tool", requires=[f"dep @ {shop.index.add(sdist('dep', shop.marker))}"])
    url = shop.sign(dep, tool)
    shop.map("tool")
    shop.index.add(tool)
    shop.install("tool", "-c", shop.write("c.txt", f"dep @ {url}")).expect(0, "signed     dep", "signed     tool")
    assert (shop.target / "tool.py").exists()
    assert shop.installed() == {"tool-1.0", "dep-1.0"}
    assert not shop.marker.exists()


@pip_only
def test_a_download_holds_the_real_wheel_of_a_package_that_names_a_url(shop):
    dep, tool = wheel("dep"), wheel("tool", requires=["dep @ file:///absent/dep-1.0.tar.gz"])
    shop.pip("download", shop.sign(dep, tool), shop.releases["1.0"].url_of(tool.name)).expect(0)
    assert shop.user.files() == dict([dep, tool])


@uv_only
@pytest.mark.parametrize("holder", ["index", "installed", "source"])
@pytest.mark.parametrize("where", ["server", "disk"])
def test_a_url_in_metadata_is_never_followed(shop, holder, where):
    evil = sdist("evil", shop.marker)
    requires = [f"evil @ {shop.index.add(evil) if where == 'server' else evil.save(shop.user.home).as_uri()}"]
    tool = wheel("tool", requires=requires)
    url = shop.sign(sdist("tool", shop.user.home / "built", requires=requires), tool)
    shop.map("tool")
    shop.index.add(tool)
    shop.environment(*[tool] * (holder == "installed"))
    shop.pip("install", url if holder == "source" else "tool").expect(4, "a URL in a package's metadata")
    assert not shop.marker.exists()


def test_an_editable_keeps_its_extras(shop):
    shop.index.add(wheel("plug"))
    for file in source_tree("local", shop.marker, requires=["plug; extra == 'more'"]):
        file.save(shop.user.cwd / "local")
    shop.install("--allow-unsigned", "-e", "local[more]").expect(0)
    assert shop.installed() == {"local-1.0", "plug-1.0"}


@uv_only
def test_a_url_in_an_editable_s_metadata_is_verified(shop):
    url = shop.sign(wheel("dep"))
    shop.index.add(wheel("plug"))
    for file in source_tree("local", shop.marker, requires=[f"dep @ {url}", "plug; extra == 'more'"]):
        file.save(shop.user.cwd / "local")
    shop.install("--allow-unsigned", "-e", "local[more]").expect(0, "signed     dep")
    assert shop.installed() == {"local-1.0", "dep-1.0", "plug-1.0"}
    assert (shop.target / "local.py").exists()


@uv_only
def test_a_refused_dependency_does_not_steer_to_an_older_version(shop):
    for file, version in ((wheel("tool"), "1.0"), (wheel("tool", "2.0", ["dep", "other"]), "2.0")):
        shop.sign(file, version=version)
        shop.index.add(file)
    shop.map("tool")
    shop.refuses(4, ["tool"], "dep: from an index", "other: from an index", "needed by tool 2.0")
