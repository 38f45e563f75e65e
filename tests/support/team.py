"""Maintainers at work: the real admin commands, against a folder or a signing server."""

import hashlib
import io
import json
import re
import subprocess
import time
from contextlib import contextmanager, nullcontext

from fetcher.admin.store.disk import file_lock
from fetcher.cli.admin.main import main
from tests.support.here import run_here
from tests.support.mirrors import CONTENT, mirror_folder


def admin_here(*arguments, answer=""):
    """asfetch-admin in this process, which saves its start-up. Needs the `as_user` fixture."""
    return run_here(main, *arguments, answer=answer)


def git(folder, *arguments):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    done = subprocess.run(["git", *identity, "-C", folder, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def check_repository(folder):
    """Stock git finds nothing wrong, and the work tree is the last commit."""
    done = subprocess.run(["git", "-C", folder, "fsck", "--strict", "--no-dangling"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stdout + done.stderr
    assert git(folder, "status", "--porcelain") == ""


@contextmanager
def signing_server(user, folder, *options, fresh=False):
    """Gives the process, with `url` and the path of its `log`. To kill or measure it, have it `fresh`."""
    log = user.home / f"server-{time.time_ns()}.log"
    with log.open("wb") as file:
        command = ("asfetch-admin", "serve", "--mirror", folder, "--port", 0, *options)
        process = user.start(*command, stdout=file, stderr=file, fresh=fresh)
    try:
        while not (found := re.search(r"serving .* at (http://\S+)\n", log.read_text())):
            assert process.poll() is None, log.read_text()
            time.sleep(0.005)
        process.url, process.log = found[1], log
        yield process
    finally:
        process.terminate()
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()


class Team:
    """`mirror` is what its commands are given; `folder` is where the repository is."""

    def __init__(self, origin, folder, keys, home, path="acme/tool"):
        self.origin, self.folder, self.mirror, self.home, self.path = origin, folder, str(folder), home, path
        self.url = f"{origin.url}/{path}"
        self.signers_url = f"{self.url}/asfaload.signers.json"
        self.keys = {key.name: key for key in keys}
        for key in keys:
            key.save(home)

    def other(self, path):
        """Another project of the same people, on the same mirror."""
        team = Team(self.origin, self.folder, self.keys.values(), self.home, path)
        team.mirror = self.mirror
        return team

    def pub(self, name):
        return self.home / f"{name}.pub"

    def run(self, name, *arguments, **options):
        key = ("--key", self.home / name) if name else ()
        return admin_here(*arguments, "--mirror", self.mirror, *key, **options)

    def sign(self, url, *names):
        return [self.run(name, "sign", url, "--yes").expect(0) for name in names][-1]

    def publish_signers(self, data):
        self.origin.files[f"{self.path}/asfaload.signers.json"] = data
        return data

    def write_signers(self, threshold, names, *options):
        command = ("signers", "--project", self.url, "--threshold", threshold, *map(self.pub, names), *options)
        return self.publish_signers(self.run(None, *command).expect(0).stdout)

    def found(self, threshold, names, *options, others=()):
        """Register the project and have every key sign."""
        self.write_signers(threshold, names, *options)
        self.run(names[0], "register", self.signers_url).expect(0)
        self.sign(self.url, *names, *others).expect(0, "active")
        return self

    def propose_update(self, by, threshold, names, *options):
        self.write_signers(threshold, names, "--update", *options)
        return self.run(by, "update", self.signers_url).expect(0)

    def upload(self, tag="v1", files=None):
        files = files or {"tool.tar.gz": CONTENT}
        sums = "".join(f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in files.items())
        for name, data in {**files, "SHA256SUMS": sums.encode()}.items():
            self.origin.files[f"{self.path}/releases/download/{tag}/{name}"] = data
        return f"{self.url}/releases/download/{tag}"

    def release(self, tag="v1", signers=(), files=None, by="alice"):
        url = self.upload(tag, files)
        self.run(by, "release", url).expect(0)
        if signers:
            self.sign(url, *signers)
        return url

    def lines(self, *command, name=None):
        return [json.loads(line) for line in self.run(name, *command, "--json").expect(0).out.splitlines()]

    def state(self, url):
        return self.lines("status", url)[0]["state"]

    def file(self, url, name=""):
        return self.folder / mirror_folder(url) / name

    def head(self):
        return git(self.folder, "rev-parse", "HEAD")

    def commit_by_hand(self, message="by hand"):
        # A server replaces git's index a moment after each step, which between these two would unstage the change.
        state = self.folder / ".git" / "asfetch"
        with file_lock(state / "index-lock") if state.is_dir() else nullcontext():
            git(self.folder, "add", "-A")
            git(self.folder, "commit", "-qm", message)
        return self.head()

    def download(self, url, name="tool.tar.gz", **options):
        """The exit code of a user's download, which delivers the right bytes or none."""
        import fetcher

        received = io.BytesIO()
        try:
            fetcher.fetch(f"{url}/{name}", received, **{"mirrors": self.mirror, **options})
        except fetcher.AsfetchError as error:
            assert received.getvalue() == b""
            return error.exit_code
        assert received.getvalue() == self.origin.files[f"{url}/{name}".removeprefix(f"{self.origin.url}/")]
        return 0
