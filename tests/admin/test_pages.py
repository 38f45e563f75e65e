"""What a browser gets from the signing server, and that nobody else gets it."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from tests.admin.calls import send
from tests.admin.pages import BROWSER, Page, leaf_through, path_of, visit
from tests.support.mirrors import CONTENT, Key, group, mirror_folder, to_json
from tests.support.team import admin_here, git, signing_server

THREE = ["alice", "bob", "carol"]
INDEX, SIGNERS = "asfaload.index.json", "asfaload.signers.json"
MARKUP = "<img src=x onerror=alert(1)>\"'&lt;{{7*7}}"
HOSTILE = f"</bdi><script>alert(1)</script>\u202e\x1b\n{MARKUP}"
TAG = "v1 $(touch pwned);`id`'\"<b>?#%"
OUR_TAGS = "html head meta title style body nav main footer section h1 h2 small p a b bdi code pre span div ul li"


def paste(crew, name, command, *more):
    """Run a page's command as this person."""
    program, *words = shlex.split(command)
    assert program == "asfetch-admin"
    return admin_here(*(crew.home / name if word == "YOUR_KEY" else word for word in words), *more).expect(0)


def standing(page, crew):
    """Each row of a key, without the key."""
    texts = {key.text for key in crew.keys.values()}
    return [" ".join(word for word in row.split() if word not in texts) for row in page.rows if texts & {*row.split()}]


def invite(crew, server, release, *options):
    return crew.run("alice", "request-endorsement", release, *options).expect(0).out.strip().removeprefix(server.url)


def test_a_project_is_founded_and_changed_by_the_commands_on_its_page(server, crew):
    assert visit(server).rows == ["None."]
    crew.write_signers(2, THREE)
    paste(crew, "alice", visit(server).commands[1].replace("SIGNERS_URL", crew.signers_url))
    front, project = visit(server), path_of(crew.url)
    assert (front.rows, front.links[-1]) == ([f"{crew.url} 1 to sign pending"], project)
    paste(crew, "bob", front.commands[0]).expect(0, crew.url)
    paste(crew, "bob", visit(server, project).commands[0], "--yes")
    page = visit(server, project + "/")
    assert standing(page, crew) == ["alice awaited", "bob signed", "carol awaited"]
    assert "server's word" in page.text
    crew.sign(crew.url, "alice", "carol")
    assert visit(server).rows == [f"{crew.url} active"]
    page = visit(server, project)
    assert (page.commands, standing(page, crew)[0]) == ([], "alice signers, admins, revokers")
    crew.propose_update("alice", 3, [*THREE, "dave"])
    page = visit(server, project)
    assert {"Signers: 2 of 3 sign a release", "Signers: 3 of 4 sign a release"} <= {*page.rows}
    assert "dave awaited" in standing(page, crew)


@pytest.mark.long
def test_a_release_is_signed_fetched_and_revoked_by_the_commands_on_its_page(server, crew, as_user):
    release = crew.found(2, THREE).release(signers=["alice"])
    project, path = path_of(crew.url), path_of(release)
    assert visit(server, project).rows.count("v1 1 of 2 signatures; awaits bob, carol pending") == 2
    assert path in visit(server, project).links
    crew.run("alice", "withdraw", release).expect(0)
    page = visit(server, path)
    assert standing(page, crew) == ["alice withdrew", "bob awaited", "carol awaited"]
    for name in ("bob", "carol"):
        paste(crew, name, page.commands[0], "--yes")
    assert "v1 by bob, carol signed" in visit(server, project).rows
    (download,) = visit(server, path).commands
    as_user.run(*shlex.split(download)).expect(0)
    assert as_user.files() == {"tool.tar.gz": CONTENT}

    crew.run("alice", "revoke", release, "--reason", "a backdoor").expect(0)
    page = visit(server, path)
    assert "Proposed revocation a backdoor 1 of 2 signatures" in page.text
    assert "v1 revocation: 1 of 2 signatures; awaits bob, carol pending" in visit(server, project).rows
    paste(crew, "bob", page.commands[-1])
    page = visit(server, path)
    assert ("Revoked: do not use these files a backdoor" in page.text, page.commands) == (True, [])
    assert {"v1 a backdoor revoked", "v1 revoked"} <= {*visit(server, project).rows}


@pytest.mark.parametrize("kind", ["release", "revocation"])
def test_a_vote_to_reject_is_joined_by_the_command_on_the_page(server, crew, kind):
    release = crew.found(2, THREE).release()
    crew.run("alice", "revoke", release, "--reason", "bad").expect(0)
    crew.run("bob", "reject", release, "--only", kind, "--reason", "a slip").expect(0)
    page = visit(server, path_of(release))
    assert f"Vote to reject the {kind} a slip" in page.text
    paste(crew, "carol", page.commands[-1])
    assert (kind, "rejected") in [(subject["kind"], subject["state"]) for subject in crew.lines("log", release)]


def test_an_endorsement_link_is_a_page_for_a_browser_and_a_file_for_the_rest(server, crew):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    named, anyone = invite(crew, server, release, "--endorser", crew.pub("erin")), invite(crew, server, release)
    file = send(server, named)
    assert (file.body, file.headers["Vary"]) == ((crew.folder / named[1:]).read_bytes(), "Accept")
    page = visit(server, named, **{"If-None-Match": file.headers["ETag"]})
    assert f"alice asks the holder of the key {crew.keys['erin'].text}" in page.text
    paste(crew, "erin", page.commands[0], "--yes", "--name", "Example Audits")
    assert (visit(server, named).commands, len(visit(server, anyone).commands)) == ([], 1)
    assert "Endorsed by Example Audits" in visit(server, path_of(release)).text
    crew.run("alice", "revoke", release, "--reason", "bad").expect(0)
    page = visit(server, anyone)
    assert ("cannot be endorsed" in page.text, page.commands) == (True, [])


def test_only_a_browser_gets_pages_and_never_for_a_file_or_the_api(server, crew):
    release = crew.found(1, ["alice"]).upload()
    sums = crew.origin.files["acme/tool/releases/download/v1/SHA256SUMS"] + b"# <html><script>alert(1)</script>\n"
    crew.origin.files["acme/tool/releases/download/v1/index.html"] = sums
    crew.run("alice", "release", release, "--checksums", "index.html").expect(0)
    path = path_of(release)
    for accept in ("", "*/*", "text/*", "application/json", "text/html;q=0", "*/*, TEXT/HTML; q=0.0"):
        for folder in ("/", path_of(crew.url), path):
            answer = send(server, folder, headers={"Accept": accept})
            assert (answer.status, answer.headers["Vary"]) == (404, "Accept")
            assert json.loads(answer.body) == {"error": "no such file on the mirror"}
    for other in (f"{path}/index.html", f"{path}/{INDEX}", f"/v1/subjects{path}", "/v1/subjects/x", "/health"):
        plain, browser = send(server, other), send(server, other, headers=BROWSER)
        assert (browser.body, browser.headers["Content-Type"]) == (plain.body, plain.headers["Content-Type"])
    copy = send(server, f"{path}/index.html", headers=BROWSER)
    assert (copy.body, copy.headers["X-Content-Type-Options"]) == (sums, "nosniff")
    assert copy.headers.get_content_type() == "text/plain"
    for missing in ("/.git/HEAD", "//x", "/%00%ff", "/http", f"{path}x", f"{path}/../v1", path + "/a" * 5000):
        visit(server, missing, 404)
    for query in ("releases=%ff/../%00", "releases=" + "9" * 9000, "revoked=-1", "pending=" + "9" * 9000):
        visit(server, f"{path_of(crew.url)}?{query}")


@pytest.fixture
def hostile(server, crew, tmp_path):
    """The paths of pages where every piece of outside text tries to be more."""
    crew.publish_signers(to_json(group(1, [crew.keys["alice"], Key(HOSTILE, crew.keys["bob"].secret)])))
    crew.run("alice", "register", crew.signers_url).expect(0)
    crew.sign(crew.url, "alice", "bob")
    crew.upload(TAG, {MARKUP: CONTENT})
    release = f"{crew.url}/releases/download/{''.join(f'%{ord(c):02X}' for c in TAG)}"
    (tmp_path / "dist").mkdir()
    (tmp_path / "dist" / MARKUP).write_bytes(CONTENT)
    crew.run("alice", "release", release, "--files", tmp_path / "dist").expect(0)
    crew.sign(release, "bob")
    link = invite(crew, server, release)
    crew.run("erin", "endorse", release, "--yes", "--name", "<i>x</i>", "-o", "file").expect(0)
    crew.run("alice", "endorse", release, "--add", "file").expect(0)
    revoked = crew.release("v2")
    crew.run("alice", "revoke", revoked, "--reason", HOSTILE).expect(0)
    return {"project": path_of(crew.url), "release": path_of(release), "link": link, "revoked": path_of(revoked)}


def check_harmless(page):
    assert page.tags <= {*OUR_TAGS.split(), "blockquote"}
    assert page.attributes <= {"lang", "charset", "name", "content", "class", "id", "href", "rel", "dir"}
    assert all(link.startswith("/http/") or link == "/" for link in page.links)
    assert page.html.replace("\n", "").isprintable()
    assert r"</bdi><script>alert(1)</script>\u202e\x1b\n<img" in page.text


@pytest.mark.needs("sh")
def test_outside_text_stays_text_on_the_page_and_in_the_shell(server, hostile, as_user):
    pages = {name: visit(server, path) for name, path in hostile.items()}
    for page in pages.values():
        check_harmless(page)
        assert page.headers["Content-Security-Policy"].startswith("default-src 'none'; style-src 'sha256-")
    assert all(text in pages["release"].text for text in (TAG, MARKUP, "<i>x</i>"))
    assert TAG in visit(server, pages["project"].links[-1]).text
    as_user.run("sh", "-c", pages["release"].commands[0]).expect(0)
    assert as_user.files().keys() == {"file", MARKUP}


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [
        (["mirror.example", "[::1]:3000"], "http://{}"),
        (["a;id", "a$(id)", "a b", "a'", "u:p@a", "a/b", "<b>", "\xe9", "a" * 300, ""], "SERVER_URL"),
    ],
    ids=["valid", "invalid"],
)
def test_the_host_header_reaches_a_command_only_as_an_address(server, hosts, expected):
    for host in hosts:
        words = shlex.split(visit(server, Host=host).commands[0])
        assert words == ["asfetch-admin", "pending", "--mirror", expected.format(host), "--key", "YOUR_KEY"]


@pytest.mark.long
@pytest.mark.needs("chromium")
def test_chromium_shows_the_pages_as_text_with_their_style(server, hostile, tmp_path):
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
        *("--disable-component-update", "--disable-sync", "--no-proxy-server", "--enable-logging=stderr"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path / 'chromium'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    for path in (hostile["project"], hostile["link"]):
        done = subprocess.run(["chromium", *flags, "--dump-dom", server.url + path], capture_output=True, timeout=180)
        page = Page(done.stdout.decode())
        check_harmless(page)
        assert page.text == visit(server, path).text
        assert b"Content Security Policy" not in done.stderr


def put(crew, url, name, data):
    crew.file(url).mkdir(parents=True, exist_ok=True)
    crew.file(url, name).write_bytes(data)


def test_long_lists_come_in_pages_that_miss_nothing(server, crew):
    files = {f"file{number:03}": CONTENT for number in range(60)}
    first = crew.found(1, ["alice"]).release("v0", files=files)
    tags = [*(f"v{number}" for number in range(70, 0, -1)), "v0", "v0/inner", "a/2", "a/01", "a/-"]
    for tag in set(tags) - {"v0"}:
        for name in (INDEX, SIGNERS):
            put(crew, f"{crew.url}/releases/download/{tag}", name, crew.file(first, name).read_bytes())
    tags[-3:] = ["a/-", "a/2", "a/01"]
    projects = [f"{crew.origin.url}/more/p{number}" for number in range(60)]
    for project in projects:
        put(crew, project, f"{SIGNERS}.pending", crew.file(first, SIGNERS).read_bytes())
    crew.commit_by_hand()

    def names(path, name, keep=lambda page: page.rows):
        pages = leaf_through(server, path, name)
        assert len(pages) == 2
        return [row.split()[0] for page in pages for row in keep(page)]

    assert names("/", "projects") == [crew.url, *projects]
    assert names(path_of(first), "files", lambda page: page.rows[1:]) == [*files, "SHA256SUMS"]
    assert names(path_of(crew.url), "releases", lambda page: page.rows[50:-4]) == tags
    assert sorted(names(path_of(crew.url), "pending", lambda page: page.rows[:-54])) == sorted(tags)


def test_large_files_make_short_pages(server, crew):
    first = crew.found(1, ["alice"]).release()
    entry = {"fileName": "\u202e" * 300_000, "algo": "x" * 9000, "hash": "y" * 9000, "size": 10**300}
    signers = to_json(group(1, [Key("\U000e0001" * 256) for _ in range(256)]))
    for number in range(2, 6):
        put(crew, f"{first}{number}", INDEX, to_json({"publishedFiles": [entry, {**entry, "fileName": "\ud800"}]}))
        put(crew, f"{first}{number}", SIGNERS, signers)
    crew.commit_by_hand()
    pages = leaf_through(server, path_of(crew.url), "releases")
    assert len(pages) == 5
    assert max(len(page.html) for page in (*pages, visit(server, path_of(f"{first}2")))) < 100_000


def test_what_is_broken_is_named_and_hides_nothing_else(server, crew):
    good, bad = crew.found(1, ["alice"]).release("v1", ["alice"]), crew.release("v2")
    put(crew, bad, SIGNERS, b"junk")
    junk, lost = f"{crew.origin.url}/a/junk", f"{crew.origin.url}/a/lost"
    put(crew, junk, SIGNERS, b"junk")
    put(crew, lost, SIGNERS, b"lost")
    crew.commit_by_hand()
    assert {"v1 by alice signed", f"{mirror_folder(bad)} unreadable"} <= {*visit(server, path_of(crew.url)).rows}
    for broken in (bad, junk):
        assert "cannot be read" in visit(server, path_of(broken), 500).text
    put(crew, lost, SIGNERS, b"lost again")
    crew.commit_by_hand()
    tree = git(crew.folder, "rev-parse", f"HEAD:{mirror_folder(lost)}")
    (crew.folder / ".git" / "objects" / tree[:2] / tree[2:]).unlink()
    assert visit(server).rows[1:] == [f"{mirror_folder(lost)} unreadable", f"{crew.url} active"]
    visit(server, path_of(good))


def test_pages_count_against_the_rate_limit_and_files_do_not(crew, as_user):
    crew.found(1, ["alice"])
    with signing_server(as_user, crew.folder, "--rate-limit", 0.001) as server:
        visit(server)
        assert visit(server, status=429).headers["Retry-After"] == "1"
        assert send(server, "/v1/log/").status == 429
        assert send(server, f"{path_of(crew.url)}/{SIGNERS}", headers=BROWSER).status == 200


def test_serve_names_the_extra_when_jinja_is_missing(user):
    script = "import sys; sys.modules['jinja2'] = None; from fetcher.cli.admin.main import main; sys.exit(main())"
    user.run(sys.executable, "-c", script, "serve", "--mirror", "mirror").expect(2, "jinja2", "[server]")


def test_late_files_and_builds_are_on_their_releases_page(server, crew):
    release, nightly = crew.found(1, ["alice"]).release(signers=["alice"]), crew.upload("nightly")
    crew.upload(files={"tool.tar.gz": CONTENT, "late.zip": b"late"})
    crew.run("alice", "publish", release, "--yes").expect(0)
    crew.run("alice", "publish", nightly, "--rolling", "--yes").expect(0)
    for url in (release, nightly):
        page = visit(server, path_of(url))
        assert "Late files and builds" in page.text
        assert "signed" in visit(server, page.links[-1]).text
        assert any(row.startswith(f"{url.rpartition('/')[2]}/+1") for row in page.rows)
    crew.run("alice", "revoke", release, "--reason", "a bad commit").expect(0)
    assert "a bad commit" in visit(server, path_of(f"{release}/+1")).text
