"""A stand-in for GitHub, GitLab or Forgejo: real git over HTTPS, raw files from the repository, and releases."""

import os
import re
import subprocess
from urllib.parse import parse_qs, unquote, urlsplit

from tests.support.commands import User, clean_environment
from tests.support.mirrors import CONTENT, digest, to_json
from tests.support.servers import basic, redirect
from tests.support.team import admin_here, git

BRANCH, NAME = "asfetch-mirror", "asfaload.signers.json"
HOSTS = {"github": "github.com", "gitlab": "gitlab.com", "forgejo": "codeberg.org"}
# Each forge's addresses of a file on a branch. The reference is empty for the default one.
_RAW = {
    "github": r"raw\.githubusercontent\.com/acme/tool/(?:HEAD|refs/heads/([^/]+))/(.+)",
    "gitlab": r"gitlab\.com/acme/tool/-/raw/(?:HEAD|([^/]+))/(.+)",
    "forgejo": r"codeberg\.org/(?:api/v1/repos/acme/tool/raw|acme/tool/raw/branch/([^/]+))/(.+)",
}


class Forge:
    """It hosts acme/tool. With `login`, a push needs that `user:password`; if `private`, so does all else."""

    def __init__(self, internet, folder, kind="github"):
        self.kind, self.repository = kind, folder / "acme" / "tool.git"
        self.url = f"https://{HOSTS[kind]}/acme/tool"
        self.login, self.private = None, False
        self.repository.mkdir(parents=True)
        git(self.repository, "init", "-q", "--bare", "-b", "main")
        git(self.repository, "config", "http.receivepack", "true")
        self.web = internet(HOSTS[kind])
        self.api = internet("api.github.com") if kind == "github" else self.web
        for site in (self.web, *[internet("raw.githubusercontent.com")] * (kind == "github")):
            site.answer = lambda handler, site=site, rest=site.answer: self._answer(site, handler, rest)
        tree = self._git("mktree", input=b"").strip()
        commit = git(self.repository, "commit-tree", "-m", "Begin", tree.decode())
        git(self.repository, "update-ref", "refs/heads/main", commit)

    def _git(self, *arguments, input=None, **variables):
        command, env = ["git", "-C", self.repository, *arguments], {**clean_environment(), **variables}
        done = subprocess.run(command, input=input, env=env, capture_output=True)
        return done.stdout if done.returncode == 0 else None

    def _answer(self, site, handler, rest):
        path = unquote(urlsplit(handler.path).path)
        if asked := re.fullmatch(r"/acme/tool(?:\.git)?/(info/refs|git-(?:upload|receive)-pack)", path):
            return self._speak_git(handler, f"/acme/tool.git/{asked[1]}")
        raw = re.fullmatch(_RAW[self.kind], site.url.removeprefix("https://") + path)
        if not raw:
            return rest(handler)
        if self.private:
            return redirect("/users/sign_in")(handler) if self.kind == "gitlab" else handler.reply(404)
        data = self._git("cat-file", "blob", f"{'refs/heads/' + raw[1] if raw[1] else 'HEAD'}:{raw[2]}")
        return handler.reply(404) if data is None else handler.reply(200, data)

    def _speak_git(self, handler, path):
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
        query = urlsplit(handler.path).query
        pushes = path.endswith("git-receive-pack") or parse_qs(query).get("service") == ["git-receive-pack"]
        if self.login and (pushes or self.private) and handler.headers.get_all("Authorization") != [basic(self.login)]:
            return handler.reply(401, headers={"WWW-Authenticate": 'Basic realm="git"'})
        answer = self._git(
            "http-backend",
            input=body,
            GIT_PROJECT_ROOT=str(self.repository.parent.parent),
            GIT_HTTP_EXPORT_ALL="1",
            PATH_INFO=path,
            QUERY_STRING=query,
            REQUEST_METHOD=handler.command,
            CONTENT_TYPE=handler.headers.get("Content-Type", ""),
            HTTP_CONTENT_ENCODING=handler.headers.get("Content-Encoding", ""),
            GIT_PROTOCOL=handler.headers.get("Git-Protocol", ""),
        )
        if answer is None:
            return handler.reply(500)
        head, _, content = answer.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        return handler.reply(int(headers.pop("Status", "200")[:3]), content, headers)

    def upload(self, tag="v1", files=None):
        """Gives the release's URL."""
        files = files or {"tool.tar.gz": CONTENT}
        if self.kind != "github":
            files = {**files, "SHA256SUMS": "".join(f"{digest(d)[7:]}  {n}\n" for n, d in files.items()).encode()}
        folder = f"-/releases/{tag}/downloads" if self.kind == "gitlab" else f"releases/download/{tag}"
        self.web.files.update({f"acme/tool/{folder}/{name}": data for name, data in files.items()})
        assets, number = [{"id": 1, "name": n, "size": len(d)} for n, d in files.items()], len(self.api.files)
        answers = {
            "github": {
                f"repos/acme/tool/releases/tags/{tag}": {"id": number},
                f"repos/acme/tool/releases/{number}/assets": [
                    {**a, "digest": digest(files[a["name"]])} for a in assets
                ],
            },
            "gitlab": {
                f"api/v4/projects/acme/tool/releases/{tag}": {},
                f"api/v4/projects/acme/tool/releases/{tag}/assets/links": [
                    {"url": f"{self.url}/uploads/{tag}/{name}", "direct_asset_url": f"{self.url}/{folder}/{name}"}
                    for name in files
                ],
            },
            "forgejo": {f"api/v1/repos/acme/tool/releases/tags/{tag}": {"assets": assets}},
        }
        self.api.files.update({path: to_json(answer) for path, answer in answers[self.kind].items()})
        for name in files if self.kind == "gitlab" else ():  # Links, as in tests/support/hosts.py.
            stored = self.web.files
            stored[f"acme/tool/uploads/{tag}/{name}"] = stored[f"acme/tool/{folder}/{name}"]
            link = redirect(f"{self.url}/uploads/{tag}/{name}")
            stored[f"acme/tool/{folder}/{name}"] = stored[f"api/v4/projects/acme/tool/{folder[2:]}/{name}"] = link
        return f"{self.url}/{folder}"

    def commits(self):
        """Of the mirror's branch, oldest first."""
        return (self._git("rev-list", "--reverse", BRANCH) or b"").decode().split()

    def hook(self, name, script):
        install_hook(self.repository, name, script)


def install_hook(repository, name, script):
    path = repository / "hooks" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def git_environment(name, ca_file):
    identity = {"user.name": name, "user.email": f"{name}@example.invalid"}
    variables = {"GIT_SSL_CAINFO": ca_file, "GIT_TERMINAL_PROMPT": "0", "GIT_CONFIG_COUNT": "2"}
    variables["GIT_SSL_CAPATH"] = os.devnull  # Or each call would parse all of the system's authorities.
    for number, (key, value) in enumerate(identity.items()):
        variables.update({f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value})
    return variables


class Maintainer(User):
    """Someone with a home, a key in it, and a fresh clone of the forge's repository for a working folder."""

    def __init__(self, root, key, forge, network, monkeypatch):
        super().__init__(root)
        self.key, self._monkeypatch = key.save(self.home), monkeypatch
        self.pub = f"{self.key}.pub"
        self.env.update({name: network[name] for name in ("HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE")})
        self.env.update(git_environment(key.name, network["SSL_CERT_FILE"]))
        self.git("clone", "-q", forge.repository, ".")
        self.git("remote", "set-url", "origin", f"{forge.url}.git")

    def git(self, *arguments):
        return self.run("git", *arguments).expect(0).out.strip()

    def push_signers(self):
        self.run("sh", "-c", f"git add {NAME} && git commit -qm 'Add the signers file' && git push -q").expect(0)

    def here(self, *arguments, folder=None, **options):
        """asfetch-admin in this process, which saves its start-up."""
        with self._monkeypatch.context() as patch:
            for name in os.environ.keys() - self.env.keys():
                patch.delenv(name)
            for name, value in self.env.items():
                patch.setenv(name, value)
            patch.chdir(folder or self.cwd)
            return admin_here(*arguments, **options)


def on_terminal(user, *arguments, typed):
    """asfetch-admin with a terminal for its standard input, where these lines are typed."""
    ours, theirs = os.openpty()
    try:
        os.write(ours, "".join(f"{line}\n" for line in typed).encode())
        return user.admin(*arguments, input=None, stdin=theirs)
    finally:
        os.close(ours)
        os.close(theirs)
