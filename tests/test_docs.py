"""The manual's examples, run as they are written, against loopback stand-ins for the hosts that they name.

In a `console` block, the prompt says whose turn it is. A command must succeed, unless `echo $?` follows it. Output that
is shown must be all that the command prints, but for what `...` leaves out, and for keys, hashes and times.
"""

import io
import re
import sys
import tarfile
import textwrap
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest

from tests.support.forge import Forge, Maintainer
from tests.support.mirrors import Key, digest
from tests.support.nginx import Nginx
from tests.support.servers import basic, redirect
from tests.support.team import signing_server

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = "https://github.com/acme/tool"
RELEASE = f"{PROJECT}/releases/download/v1.0"
VARYING = r"RW\S{54}|\b[0-9A-F]{16}\b|\b[0-9a-f]{8,}\b|\d{4}-\d\d-\d\dT[\d:+Z]+"

pytestmark = pytest.mark.needs("bash", "git", "tar")


def tarball():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("tool"))
    return packed.getvalue()


FILES = {"tool.tar.gz": tarball(), "install.sh": f"curl -fsSLO {RELEASE}/tool.tar.gz\n".encode()}


def blocks(page, language, sections=None):
    text = (ROOT / page).read_text()
    if sections:
        parts = {part.partition("\n")[0]: part for part in text.split("\n## ")}
        text = "\n".join(parts[title] for title in sections)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def workflow_commands(page):
    """What the page's workflow steps run, but for installing asfetch."""
    steps = re.findall(r"run: (?:\|\n((?: {10}.*\n)+)|(.*\n))", "".join(blocks(page, "yaml")))
    return "".join(textwrap.dedent(many or one) for many, one in steps if "pipx" not in one)


class Example(NamedTuple):
    who: str
    command: str
    shown: str
    code: int

    def check(self, printed, varying=VARYING):
        shown, general = (re.sub(varying, "", text) for text in (self.shown, printed))
        pattern = "(?s:.*)".join(map(re.escape, shown.split("...")))
        assert not shown or re.fullmatch(pattern, general), f"{self.command}\nprints\n{printed}"


def examples(page, sections=None):
    found, text = [], "".join(blocks(page, "console", sections))
    for who, command, shown in re.findall(r"^(\w*)\$ ((?:.*\\\n)*.*)\n((?:(?!\w*\$ ).*\n)*)", text, re.MULTILINE):
        if command == "echo $?":
            found[-1] = found[-1]._replace(code=int(shown))
        else:
            found.append(Example(who, command, shown, 0))
    assert found
    return found


def shell(person, script, code=0, **environment):
    """What a terminal shows. Every question is answered with yes. Keys get no password, which takes seconds a use."""
    prelude = """exec 2>&1
    asfetch-admin() {
        case $1 in init | keygen) set -- "$@" --no-password;; esac
        command asfetch-admin "$@" <<< y
    }
    """
    assert script
    environment["PYTHONUNBUFFERED"] = "1"
    printed = person.run("bash", "-euo", "pipefail", "-c", prelude + script, env=environment).expect(code).out
    return printed.replace("[y/N] ", "[y/N] y\n")


class World:
    """GitHub with acme/tool's releases uploaded, a user, and maintainers who each have a clone and a build."""

    def __init__(self, user, internet, folder, monkeypatch):
        self.user, self.forge, self.people = user, Forge(internet, folder / "forge"), {}
        self._clone = lambda name: Maintainer(folder / name, Key(name), self.forge, user.env, monkeypatch)
        self.ours = {}
        """What stands in for a path or URL that the examples name."""
        self.forge.upload("v1.0", FILES)
        self.forge.upload("v1.1", {"tool.tar.gz": b"good" * 1024})
        self.forge.web.files["acme/tool/releases/latest/download/tool.tar.gz"] = redirect(f"{RELEASE}/tool.tar.gz")

    def __getitem__(self, name):
        if name == "user":
            return self.user
        if name not in self.people:
            one = self.people[name] = self._clone(name)
            one.env["XDG_CONFIG_HOME"] = str(one.home / ".config")
            self.ours[f"/home/{name}"] = str(one.home)
            for folder in (one.home / "usb", one.cwd / "dist"):
                folder.mkdir()
            for file, data in FILES.items():
                (one.cwd / "dist" / file).write_bytes(data)
        return self.people[name]

    def sign(self, *tags, flags=()):
        """Alice signs alone."""
        alice = self["alice"]
        alice.here("init", "--key", alice.key, "--yes", *flags).expect(0)
        alice.push_signers()
        self.ours["sha256:DIGEST"] = digest((alice.cwd / "asfaload.signers.json").read_bytes())
        for tag in tags:
            alice.here("publish", tag, "--yes").expect(0)

    def localise(self, text):
        for theirs, ours in self.ours.items():
            text = text.replace(theirs, ours)
        return text

    def run(self, who, script, code=0, **environment):
        one = self[who]
        for other in self.people.values():
            for key in other.home.glob("*.key.pub"):
                (one.home / key.name).write_bytes(key.read_bytes())
        printed = shell(one, self.localise(script), code, **environment)
        for theirs, ours in self.ours.items():
            printed = printed if theirs == "sha256:DIGEST" else printed.replace(ours, theirs)
        return printed

    def follow(self, steps, reader):
        for step in steps:
            step.check(self.run(step.who or reader, step.command, step.code))


@pytest.fixture
def world(as_user, internet, tmp_path, monkeypatch):
    return World(as_user, internet, tmp_path, monkeypatch)


@pytest.mark.long
def test_the_demo(user):
    user.asfetch("demo").expect(0, "publish v1.0", "signed by alice", "checksum mismatch", "different history")
    assert (user.files(), list(user.home.iterdir())) == ({}, [])


def test_a_first_download(world, user):
    world.sign("v1.0", "v1.1")
    world.forge.web.files["acme/tool/releases/download/v1.1/tool.tar.gz"] = b"evil" * 1024
    success, refusal = examples("README.md")
    world.follow([refusal._replace(code=5)], "user")
    assert user.files() == {}
    world.follow([success], "user")
    (user.cwd / "tool.tar.gz").unlink()
    world.follow(examples("docs/downloading.md"), "user")
    assert user.files() == {"tool.tar.gz": FILES["tool.tar.gz"]}


@pytest.mark.long
def test_containers_and_the_reference(world, user):
    world.sign("v1.0")
    world.follow(examples("docs/containers.md"), "user")
    (dockerfile,) = re.findall(r"^RUN (asfetch .*\n)", *blocks("docs/containers.md", "dockerfile"), re.MULTILINE)
    for script in (dockerfile, workflow_commands("docs/containers.md")):
        world.run("user", script)
        (user.cwd / "tool").unlink()
    user.run(sys.executable, "-c", *blocks("docs/reference.md", "python")).expect(0, "signed (")
    for name in ("bob", "carol", "auditor", "mirror"):
        Key(f"{name}.key").save(user.cwd)
    (user.cwd / "config.toml").write_text(world.localise(*blocks("docs/reference.md", "toml")))
    mirror = ("--mirror", "https://raw.githubusercontent.com/acme/tool/refs/heads/asfetch-mirror")
    user.refused(5, f"{RELEASE}/install.sh", "--config", "config.toml", *mirror, says="mirror key is required")


ALONE, TEAM = ("A lost key",), ("Change keys", "Revoke a release")


@pytest.mark.long
def test_signing_alone_and_losing_the_key(world, user):
    world.follow(examples("docs/publishing.md") + examples("docs/keys.md", ALONE), "alice")
    user.asfetch(f"{RELEASE}/tool.tar.gz").expect(0, "signed by alice")
    user.asfetch(f"{PROJECT}/releases/download/v1.1/tool.tar.gz", "-o", "next").expect(0, "signed by new")


@pytest.mark.long
def test_a_team(world):
    assert examples("docs/keys.md") == examples("docs/keys.md", TEAM + ALONE)
    world.follow(examples("docs/team.md") + examples("docs/keys.md", TEAM), "alice")


@pytest.mark.long
def test_the_release_workflow(world, user):
    forge, alice, robot = world.forge, world["alice"], world["robot"]
    world.sign(flags=[robot.pub])
    # As the checkout step leaves it: one commit, no other branch, and the token in the repository's configuration.
    forge.login = "x-access-token:token"
    robot.git("remote", "set-url", "origin", PROJECT)
    robot.git("config", "http.https://github.com/.extraheader", f"AUTHORIZATION: {basic(forge.login)}")
    robot.git("fetch", "--depth=1", "origin", "main")
    robot.git("checkout", "--detach", "FETCH_HEAD")
    variables = {"GITHUB_REF_NAME": "v1.0", "ROBOT_KEY": robot.key.read_text(), "RUNNER_TEMP": str(robot.home)}
    world.run("robot", "make() { :; }; gh() { :; }\n" + workflow_commands("docs/team.md"), **variables)
    user.refused(4, f"{RELEASE}/tool.tar.gz", says="1 of 2")
    forge.login = None
    alice.here("publish", "v1.0", "--yes").expect(0)
    user.asfetch(f"{RELEASE}/tool.tar.gz").expect(0)


@pytest.mark.long
def test_listed_addresses(world, user, internet):
    world.forge.web.files["acme/tool/archive/refs/tags/v1.0.tar.gz"] = b"source"
    internet("get.acme.example").files["install.sh"] = FILES["install.sh"]
    world.sign()
    world.follow(examples("docs/addresses.md"), "alice")
    assert user.files() == {"v1.0.tar.gz": b"source", "install.sh": FILES["install.sh"]}


def test_one_folder_for_all_versions(world, user, internet):
    project, bob, site = "https://downloads.example.org/tool", world["bob"], internet("downloads.example.org")
    flags = ("--project", project, "--mirror", bob.home / "mirror", "--mirror-url", "https://mirror.example.org")
    bob.here("init", "--key", bob.key, "--yes", *flags).expect(0)
    internet("mirror.example.org").root = bob.home / "mirror"
    site.files.update({f"tool/{name}": data for name, data in FILES.items()})
    site.files["tool/asfaload.signers.json"] = (bob.cwd / "asfaload.signers.json").read_bytes()
    world.run("bob", *blocks("docs/addresses.md", "sh"))
    user.asfetch(f"{project}/tool.tar.gz").expect(0, "signed by bob")


@pytest.mark.long
@pytest.mark.needs("minisign")
def test_the_smaller_commands_and_auditing(world, internet):
    alice = world["alice"]
    internet("acme.github.io").root = alice.cwd
    for name in ("alice", "auditor", "mirror"):
        Key(f"{name}.key").save(alice.cwd)
    write, *rest = blocks("docs/admin.md", "sh")
    world.run("alice", write)
    alice.push_signers()
    (alice.cwd / ".git").rename(alice.home / "checkout")
    world.run("alice", "".join(rest))
    world.follow(examples("docs/auditing.md"), "alice")


@pytest.mark.long
@pytest.mark.needs("nginx")
def test_the_server_behind_nginx(world, user, authority, ca_file, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", ca_file)
    folder, nginx = tmp_path / "mirror", Nginx(tmp_path / "nginx", authority)
    serve, *steps = examples("docs/server.md")
    options = serve.command.removeprefix("asfetch-admin serve --mirror /srv/mirror ").split()
    with signing_server(user, folder, *options) as server:
        serve.check(
            server.log.read_text().replace(str(folder), "/srv/mirror").replace(server.url, "http://127.0.0.1:3000")
        )
        world.ours = {
            "listen 443": f"listen 127.0.0.1:{nginx.server_address[1]}",
            "/etc/ssl/mirror.pem": "server.pem",
            "/etc/ssl/mirror.key": "server.pem",
            "/srv/mirror": str(folder),
            "http://127.0.0.1:3000": server.url,
            "https://mirror.example.org": nginx.url,
        }
        file = nginx.folder / "nginx.conf"
        site = world.localise(*blocks("docs/server.md", "nginx"))
        file.write_text(file.read_text().partition("server {")[0] + site + "}")
        with nginx:
            world.follow(steps, "alice")
            release = world.forge.upload("v1+x")
            world["alice"].here("publish", "v1+x", "--yes").expect(0)
            already = len(server.log.read_text())
            user.asfetch(f"{release}/tool.tar.gz").expect(0)
            assert "GET /github.com/" not in server.log.read_text()[already:]
            assert httpx.get(f"{nginx.url}/health").json()["commit"]
            assert httpx.get(f"{nginx.url}/.git/HEAD").status_code == 404
    world.ours["https://github.com/acme/mirror-log.git"] = str(folder)
    world.run("user", workflow_commands("docs/server.md"))
    assert "site/github.com/acme/tool/asfaload/history.json" in user.files()


def test_every_block_has_a_test():
    """A block of a new page or kind needs a test before it is added here."""
    run = {
        "console": "README downloading signatures containers scripts publishing team keys addresses server auditing",
        "sh": "README scripts addresses admin server",
        "yaml": "containers team server",
        "dockerfile": "containers",
        "nginx": "server",
        "python": "reference",
        "toml": "reference",
    }
    for page in PAGES:
        if page.stem not in ("development", "performance", "pip"):
            for language in re.findall(r"^```(\w+)", page.read_text(), re.MULTILINE):
                assert page.stem in run[language].split(), (page, language)


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", re.sub(r"(?s)```.*?```", "", target.read_text()), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
                assert anchor in anchors, (page, anchor)


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text().partition("## Manual")[2]
    assert sorted(re.findall(r"\(docs/(\S+\.md)\)", table)) == [page.name for page in PAGES[1:]]
