"""Publishing against loopback stand-ins for the forges, which follow each one's API documentation."""

import json
from urllib.parse import parse_qs, urlsplit

import pytest

from fetcher.admin.releases.local_addresses import check_outside
from fetcher.admin.releases.permanent_links import is_lasting
from fetcher.errors import VerificationError
from fetcher.formats.locations import parse_url
from tests.support.hosts import Forgejo, GitLab, as_bucket
from tests.support.library import delivered, refused
from tests.support.mirrors import CONTENT, digest, group, to_json
from tests.support.servers import redirect
from tests.support.team import Team, signing_server

NAME, TIP, FORK = "asfaload.signers.json", "a" * 40, "f" * 40
SUMS = f"{digest(CONTENT)[7:]}  tool.tar.gz\n".encode()


def query(handler):
    return {name: values[0] for name, values in parse_qs(urlsplit(handler.path).query).items()}


def paged(site, items):
    def answer(handler):
        page, size = int(query(handler).get("page", 1)), min(int(query(handler).get("per_page", 30)), 100)
        link = f'<{site.url}{urlsplit(handler.path).path}?per_page={size}&page={page + 1}>; rel="next"'
        handler.reply(
            200, to_json(items[(page - 1) * size : page * size]), {"Link": link if page * size < len(items) else None}
        )

    return answer


def at_ref(files):
    return lambda handler: (
        handler.reply(200, files[ref]) if (ref := query(handler).get("ref")) in files else handler.reply(404)
    )


def github(internet, signers, assets=None):
    web, api, raw = (internet(host) for host in ("github.com", "api.github.com", "raw.githubusercontent.com"))
    raw.files.update(
        {f"acme/tool/{ref}/{NAME}": signers for ref in ("HEAD", "refs/heads/main", "refs/heads/main/tests", FORK)}
    )
    assets = assets or [
        {"name": name, "size": len(data), "digest": None}
        for name, data in (("tool.tar.gz", CONTENT), ("checksums.txt", SUMS))
    ]
    api.files["repos/acme/tool/releases/tags/v1"] = to_json({"id": 7, "published_at": "2026-01-05T09:58:00Z"})
    api.files["repos/acme/tool/releases/7/assets"] = paged(
        api, [{"id": n, "state": "uploaded", **a} for n, a in enumerate(assets)]
    )
    storage = internet("release-assets.githubusercontent.com")
    for name, data in (("tool.tar.gz", CONTENT), ("checksums.txt", SUMS)):
        web.files[f"acme/tool/releases/download/v1/{name}"] = redirect(f"{storage.url}/{name}?signed=1")
        storage.files[name] = data
    return web, "blob/main", "releases/tag/v1", "releases/download/v1"


def gitlab(internet, signers):
    site, api = internet("gitlab.com"), "api/v4/projects/acme/tool"
    site.files[f"acme/tool/-/raw/HEAD/{NAME}"] = signers
    site.files[f"{api}/repository/branches/main"] = to_json({"commit": {"id": TIP}})
    site.files[f"{api}/repository/files/{NAME}/raw"] = at_ref({TIP: signers, FORK: signers})
    site.files[f"{api}/releases/v1"] = to_json({"released_at": "2026-01-05T09:58:00Z"})
    folder, files = "acme/tool/-/releases/v1/downloads", {"tool.tar.gz": CONTENT, "checksums.txt": SUMS}
    storage = f"{site.url}/acme/tool/uploads/0f"
    links = [{"url": f"{storage}/{n}", "direct_asset_url": f"{site.url}/{folder}/{n}"} for n in files]
    site.files[f"{api}/releases/v1/assets/links"] = paged(site, links)
    for name, data in files.items():
        site.files[f"acme/tool/uploads/0f/{name}"] = data
        site.files[f"{folder}/{name}"] = site.files[f"{api}/releases/v1/downloads/{name}"] = redirect(
            f"{storage}/{name}"
        )
    return site, "-/blob/main", "-/releases/v1", "-/releases/v1/downloads"


def forgejo(internet, signers):
    site, api = internet("codeberg.org"), "api/v1/repos/acme/tool"
    files = {"tool.tar.gz": CONTENT, "checksums.txt": SUMS}
    site.files[f"{api}/raw/{NAME}"] = at_ref({None: signers, TIP: signers, FORK: signers})
    site.files[f"{api}/branches/main"] = to_json({"commit": {"id": TIP}})
    assets = [{"name": name, "size": len(data)} for name, data in files.items()]
    site.files[f"{api}/releases/tags/v1"] = to_json({"published_at": "2026-01-05T09:58:00Z", "assets": assets})
    site.files.update({f"acme/tool/releases/download/v1/{name}": data for name, data in files.items()})
    return site, "src/branch/main", "releases/tag/v1", "releases/download/v1"


@pytest.fixture
def on(internet, crew, as_user, keys, monkeypatch):
    for name, value in as_user.env.items():
        monkeypatch.setenv(name, value)

    def start(forge, **options):
        site, *paths = forge(internet, to_json(group(1, keys[:1])), **options)
        team = Team(site, crew.folder, keys, crew.home)
        return team, *(f"{team.url}/{path}" for path in paths)

    return start


def found(team, branch):
    team.run("alice", "register", f"{branch}/{NAME}").expect(0)
    team.sign(team.url, "alice").expect(0, "active")


def index_of(team, release):
    return json.loads(team.file(release, "asfaload.index.json").read_bytes())


@pytest.mark.parametrize("forge", [github, gitlab, forgejo])
def test_a_project_publishes_through_the_server(on, forge, as_user):
    team, branch, page, release = on(forge)
    with signing_server(as_user, team.folder) as server:
        team.mirror = server.url
        found(team, branch)
        team.run("alice", "release", page).expect(0)
        team.sign(page, "alice").expect(0, "complete")
        assert as_user.asfetch(f"{release}/tool.tar.gz", "--mirror", server.url, "-o", "-").expect(0).stdout == CONTENT
    index = index_of(team, release)
    assert (index["publishedOn"], index["publishedFiles"][0]["size"]) == ("2026-01-05T09:58:00Z", len(CONTENT))
    assert team.file(release, "checksums.txt").read_bytes() == SUMS


@pytest.mark.parametrize(
    ("forge", "paths"),
    [
        (github, [f"blob/{FORK}", "raw/refs/pull/1/head", "blob/main/tests", "releases/download/v1"]),
        (gitlab, [f"-/raw/{FORK}", f"-/raw/{FORK[:8]}", "-/raw/refs/merge-requests/1/head", "-/blob/main/tests"]),
        (forgejo, [f"raw/commit/{FORK}", f"raw/branch/{FORK[:8]}", "raw/tag/v1", "src/branch/main/tests"]),
    ],
)
def test_a_signers_file_comes_only_from_the_root_of_a_branch(on, forge, paths):
    team, *_ = on(forge)
    for path in paths:
        outcome = team.run("alice", "register", f"{team.url}/{path}/{NAME}")
        assert (outcome.code in (2, 5), "root of a branch" in outcome.err) == (True, True), outcome.err
    assert [path.name for path in team.folder.iterdir()] == [".git"]


def test_gitlabs_older_file_addresses_are_no_projects(on):
    team, *_ = on(gitlab)
    team.origin.files[f"acme/tool/raw/{FORK}/-/raw/HEAD/{NAME}"] = team.origin.files[f"acme/tool/-/raw/HEAD/{NAME}"]
    team.run("alice", "register", f"{team.url}/raw/{FORK}").expect(2, "root of a branch")


def test_github_digests_are_paged_and_need_no_checksums_file(on, internet, monkeypatch):
    assets = [{"name": f"file-{n}", "size": n, "digest": digest(b"%d" % n)} for n in range(230)]
    team, _, page, release = on(github, assets=assets)
    monkeypatch.setenv("GITHUB_TOKEN", "secret")
    found(team, "https://raw.githubusercontent.com/Acme/Tool/main")
    team.run("alice", "release", page).expect(0)
    listed = {(e["fileName"], e["size"], e["hash"]) for e in index_of(team, release)["publishedFiles"]}
    assert listed == {(a["name"], a["size"], a["digest"][7:]) for a in assets}
    assert {request.headers["Authorization"] for request in internet("api.github.com").requests} == {"Bearer secret"}
    assert internet("github.com").requests == []


def test_a_self_hosted_forge_is_named_in_the_configuration(crew, as_user, keys):
    as_user.configure(f'[forges."{crew.origin.url}"]\nkind = "forgejo"\n')
    _, branch, page, release = forgejo(lambda _: crew.origin, to_json(group(1, keys[:1])))
    found(crew, f"{crew.url}/{branch}")
    crew.run("alice", "release", f"{crew.url}/{page}").expect(0)
    crew.sign(f"{crew.url}/{release}", "alice")
    assert crew.download(f"{crew.url}/{release}") == 0


@pytest.fixture
def hosted(on, keys):
    """A registered project on one of the stand-ins that follow the forge's source."""

    def start(kind, host, branch, *, private=False):
        made = []

        def forge(internet, signers):
            made.append(kind(internet(host)))
            made[0].site.files[made[0].signers_at[1]], made[0].private = signers, private
            return made[0].site, branch

        team, page = on(forge)
        found(team, page)
        return team, made[0]

    return start


def publish(team, url):
    proposed = team.run("alice", "release", url).expect(0)
    signed = team.sign(url, "alice").expect(0, "complete")
    assert "warning" not in proposed.err + signed.err


@pytest.mark.parametrize("direct", ["tool.tar.gz", "bin/tool.tar.gz", None])
@pytest.mark.parametrize("where", ["registry", "private registry", "elsewhere"])
def test_gitlabs_links_are_published_and_downloaded(hosted, internet, monkeypatch, direct, where):
    monkeypatch.setenv("GITLAB_TOKEN", "good")
    team, forge = hosted(GitLab, "gitlab.com", "-/blob/main", private="private" in where)
    host = internet("cdn.test") if where == "elsewhere" else None
    link = forge.link("cli/v1", "tool.tar.gz", CONTENT, direct=direct, host=host)
    forge.link("cli/v1", "checksums.txt", SUMS, direct=direct and "checksums.txt", host=host)
    publish(team, f"{team.url}/-/releases/cli%2Fv1")
    for tag in ("cli%2Fv1", "permalink/latest"):
        url = f"{team.url}/-/releases/{tag}/downloads/{direct or 'tool.tar.gz'}"
        assert delivered(url, mirrors=team.mirror).level == "signed"
    if not (direct or forge.private):
        assert delivered(link, mirrors=team.mirror, project=team.url).level == "signed"
    assert not any("Authorization" in seen.headers for seen in (host.requests if host else ()))


def test_gitlabs_files_of_one_name_are_told_apart_by_their_folders(hosted):
    team, forge = hosted(GitLab, "gitlab.com", "-/blob/main")
    files = {"linux/tool": CONTENT, "mac/tool": b"other"}
    files["SHA256SUMS"] = "".join(f"{digest(data)[7:]}  {path}\n" for path, data in files.items()).encode()
    for path, data in files.items():
        forge.link("v1", path, data, direct=path)
    publish(team, f"{team.url}/-/releases/v1")
    delivered(f"{team.url}/-/releases/v1/downloads/linux/tool", mirrors=team.mirror)
    refused(4, f"{team.url}/-/releases/v1/downloads/tool", mirrors=team.mirror)


@pytest.mark.parametrize(
    ("tag", "link", "lasts"),
    [
        ("v1", f"git.test/acme/tool/uploads/{'0f' * 16}/t", True),
        ("v1", f"cdn.test/uploads/{'0f' * 16}/t", False),
        ("v1", "git.test/acme/tool/uploads/latest/t", False),
        ("v1", "cdn.test/v1/t", True),
        ("v1", "cdn.test/api/v1/t", False),
        ("v1", "cdn.test/api/v1/latest/t", False),
        ("v7", "git.test/api/v4/projects/7/packages/generic/t/main/t", False),
        ("v64", "cdn.test/t-x86_64", False),
        ("v1.2", "cdn.test/1.2/linux/t", True),
        ("v1.2", "cdn.test/latest/t-1.2.zip", True),
        ("v1.2", "cdn.test/1.2/latest/t", False),
        ("v1.2", "cdn.test/1.2.3/t", False),
        ("nightly", "cdn.test/nightly/t", False),
    ],
)
def test_which_links_last(tag, link, lasts):
    release = parse_url(f"https://git.test/acme/tool/-/releases/{tag}/downloads")
    assert is_lasting(release, parse_url(f"https://{link}")) == lasts


def test_only_a_local_release_may_link_to_a_local_address():
    check_outside(parse_url("http://localhost/v1"), "https://svc.localhost/x")
    with pytest.raises(VerificationError, match="own machine"):
        check_outside(parse_url("https://git.test/v1"), "https://svc.localhost/x")


def propose_from_files(team):
    (team.home / "built").mkdir()
    (team.home / "built" / "tool.tar.gz").write_bytes(CONTENT)
    team.run("alice", "release", f"{team.url}/-/releases/v1", "--files", team.home / "built").expect(0)
    return f"{team.url}/-/releases/v1"


@pytest.mark.parametrize("redirected", [False, True])
def test_a_link_is_not_followed_to_the_signers_own_machine(hosted, internet, redirected):
    team, forge = hosted(GitLab, "gitlab.com", "-/blob/main")
    inner, outer = internet("svc.localhost"), internet("cdn.test")
    inner.files["x"], outer.files["x"] = CONTENT, redirect(f"{inner.url}/x")
    forge.releases["v1"] = [(f"{(outer if redirected else inner).url}/x", "tool.tar.gz")]
    team.run("alice", "sign", propose_from_files(team), "--yes").expect(5, "own machine")
    assert inner.requests == []


def test_a_warning_page_is_not_hashed_as_the_file(hosted):
    team, forge = hosted(GitLab, "gitlab.com", "-/blob/main")
    forge.releases["v1"] = [("http://cdn.test/tool.tar.gz", "tool.tar.gz")]
    team.run("alice", "sign", propose_from_files(team), "--yes").expect(3, "a page of the forge")


@pytest.mark.parametrize("folder", ["stable", "uploads/latest", "api/v1/latest"])
def test_a_link_that_every_version_shares_is_not_signed_for_good(hosted, internet, folder):
    team, forge = hosted(GitLab, "gitlab.com", "-/blob/main")
    host = internet("cdn.test")
    for tag, data in (("v1", b"old"), ("v2", CONTENT)):
        host.files[f"{folder}/tool.tar.gz"] = data
        forge.link(tag, "checksums.txt", f"{digest(data)[7:]}  tool.tar.gz".encode(), direct="checksums.txt")
        forge.releases[tag].append((f"{host.url}/{folder}/tool.tar.gz", None))
        publish(team, f"{team.url}/-/releases/{tag}")
    delivered(f"{team.url}/-/releases/v2/downloads/tool.tar.gz", mirrors=team.mirror)


@pytest.mark.parametrize("private", [False, True])
def test_forgejo_with_a_slash_in_the_tag(hosted, monkeypatch, private):
    monkeypatch.setenv("CODEBERG_TOKEN", "good")
    team, forge = hosted(Forgejo, "codeberg.org", "src/branch/main", private=private)
    forge.releases["cli/v1"] = {"tool.tar.gz": CONTENT, "checksums.txt": SUMS}
    publish(team, f"{team.url}/releases/tag/cli/v1")
    delivered(f"{team.url}/releases/download/cli%2Fv1/tool.tar.gz", mirrors=team.mirror)


@pytest.mark.parametrize(("page", "kind"), [("-/blob/main", "gitlab"), ("src/branch/main", "forgejo")])
def test_a_page_of_a_forge_that_is_not_configured_is_no_project(crew, page, kind):
    crew.run("alice", "register", f"{crew.url}/{page}/{NAME}").expect(2, "[forges.", kind)


def test_a_bucket_with_pluses_in_its_names(crew):
    as_bucket(crew.origin)
    release = crew.found(1, ["alice"]).upload("v1+cu", {"t+cu.whl": CONTENT})
    publish(crew, release)
    assert index_of(crew, release)["publishedFiles"][0]["size"] is not None
    delivered(f"{release}/t+cu.whl".replace("+", "%2B"), mirrors=crew.mirror)
