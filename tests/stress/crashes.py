"""kill -9 while signing, of a server and of local commands.

No acknowledged signature may be lost, a change is all or nothing, the work tree never verifies wrongly, and the
next start leaves a clean repository. The seed and a round's number decide its plan; timing is the machine's.
"""

import argparse
import os
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

from tests.support.commands import User
from tests.support.mirrors import Key
from tests.support.servers import Site
from tests.support.team import Team, admin_here, check_repository, git, signing_server

_BEFORE, _AMID, _AFTER = "inside the write, before the commit", "inside the write, work tree behind", "after the write"
_AIMS = {"objects": 4, "branch": 2, "work tree": 5, "acknowledgement": 1, "any time": 1}


class Action(NamedTuple):
    name: str
    who: str
    command: tuple
    kind: str


@contextmanager
def _environment(values):
    saved = dict(os.environ)
    os.environ.clear()
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(saved)


class Scene:
    """A mirror on which a release, a revocation and a key change each lack one signature."""

    def __init__(self, folder, origin, user):
        self.user, self.template = user, folder / "template"
        keys = [Key(name) for name in ("alice", "bob", "carol", "dave")]
        team = self.team = Team(origin, self.template, keys, user.home).found(2, ["alice", "bob", "carol"])
        self.anchor = shutil.copy(team.file(team.url, "asfaload.signers.json"), folder / "anchor.json")
        sealed, doomed = (team.release(tag, ["alice", "bob"]) for tag in ("sealed", "doomed"))
        team.run("alice", "revoke", doomed, "--reason", "a backdoor").expect(0)
        team.propose_update("alice", 2, ["alice", "bob", "dave"])
        team.sign(team.url, "alice", "bob")
        # The key change reopens these, so it rewrites many files.
        unsealed = [team.release(f"unsealed{number}", ["alice", "carol"]) for number in range(3)]
        half, fresh = team.release("half", ["alice"]), team.release("fresh")
        self.releases = [sealed, doomed, *unsealed, half, fresh]
        self.actions = [
            Action("first signature", "alice", ("sign", fresh, "--yes"), "release"),
            Action("last signature", "bob", ("sign", half, "--yes"), "release"),
            Action("revocation", "bob", ("revoke", doomed, "--reason", "a backdoor"), "revocation"),
            Action("activation", "dave", ("sign", team.url, "--yes"), "signers"),
        ]
        team.folder = folder / "mirror"

    def reset(self):
        shutil.rmtree(self.team.folder, ignore_errors=True)
        shutil.copytree(self.template, self.team.folder)

    @contextmanager
    def running(self, served):
        """Gives the server, if there is one."""
        team, options = self.team, ("--allow-origin", self.team.origin.url)
        with signing_server(self.user, team.folder, *options, fresh=True) if served else nullcontext() as server:
            team.mirror = server.url if served else str(team.folder)
            try:
                yield server
            except AssertionError as error:
                raise AssertionError(f"{error}\n{server.log.read_text() if server else ''}") from error

    def verdicts(self):
        """How a download of each release ends for a new user who reads the work tree."""
        options = {"mirrors": str(self.team.folder), "trust": str(self.anchor)}
        with tempfile.TemporaryDirectory() as state, _environment({**os.environ, "XDG_STATE_HOME": state}):
            return [self.team.download(url, **options) for url in self.releases]

    def has(self, action):
        subjects = (s for s in self.team.lines("log") if (s["kind"], s["url"]) == (action.kind, action.command[1]))
        return any(entry["key"] == self.team.keys[action.who].text for s in subjects for entry in s["entries"])


class Round:
    def __init__(self, scene, seed, number):
        self.scene, self.team, self.number, self.served = scene, scene.team, number, number % 2 == 1
        rng = self.rng = random.Random(f"{seed}/{number}")
        self.action = scene.actions[number // 2 % len(scene.actions)]
        others = [action for action in scene.actions if action != self.action]
        self.acknowledged = rng.sample(others, rng.randint(0, len(others)))
        (self.aim,) = rng.choices(list(_AIMS), _AIMS.values())
        self.state = self.team.folder / ".git" / "asfetch"
        self.victim = "server" if self.served else "command"

    def __str__(self):
        return f"round {self.number} ({self.victim}, {self.action.name}, aimed at {self.aim})"

    def _staged(self):
        return [name for _, _, names in os.walk(self.state / "staging") for name in names]

    def _wait_for_the_moment(self, client):
        """A write lasts a few milliseconds of a long run, so a blind kill would seldom hit one."""
        branch = self.team.folder / ".git" / "refs" / "heads" / "main"
        old, seen = branch.read_bytes(), set()
        files, deadline = self.rng.randint(1, 14), time.monotonic() + self.rng.random() * 0.6

        def is_writing():
            seen.update(self._staged())
            return len(seen) >= files or branch.read_bytes() != old

        has_come = {
            "objects": is_writing,
            "branch": lambda: os.path.exists(f"{branch}.lock") or branch.read_bytes() != old,
            "work tree": lambda: branch.read_bytes() != old,
            "acknowledgement": lambda: False,
            "any time": lambda: time.monotonic() > deadline,
        }[self.aim]
        while client.poll() is None and not has_come():
            time.sleep(0.00005)
        if self.aim == "work tree":
            left = self.rng.randint(0, len(self._staged()))
            while len(self._staged()) > left and client.poll() is None:
                pass

    def _kill(self, server):
        """Returns whether the signature was acknowledged."""
        key = self.team.home / self.action.who
        command = ("asfetch-admin", *self.action.command, "--mirror", self.team.mirror, "--key", key)
        with self.scene.user.start(*command) as client:
            self._wait_for_the_moment(client)
            (server or client).kill()
            (server or client).wait()
            client.kill()
            err = client.communicate()[1]
        assert client.returncode <= 0, f"the command failed by itself: {err}"
        return client.returncode == 0

    def _written(self):
        return {*self.team.folder.glob(".git/objects/*/*"), *self._staged()}

    def _landing(self, before, head, written):
        if head == before:
            return _BEFORE if self._written() - written else "before the write"
        return _AFTER if (self.state / "checked-out").read_text() == head else _AMID

    def run(self):
        """Returns where the kill landed."""
        scene, team = self.scene, self.team
        scene.reset()
        with scene.running(self.served) as server:
            for action in self.acknowledged:
                team.run(action.who, *action.command).expect(0)
            before, old, written = team.head(), scene.verdicts(), self._written()
            self.acknowledged += [self.action] * self._kill(server)
        head, interrupted = team.head(), scene.verdicts()
        landing = self._landing(before, head, written)
        assert before in (head, git(team.folder, "rev-parse", "HEAD~1")), "the change is not one commit"

        with scene.running(self.served):
            team.lines("status", team.url)
            assert team.head() == head, "the next start moved the branch"
            check_repository(team.folder)
            assert not list(team.folder.glob(".git/refs/heads/*.lock")), "a lock is left that would block git"
            assert not self._staged(), "temporary files are left"
            assert all(map(scene.has, self.acknowledged)), "an acknowledged signature is lost"
            assert scene.has(self.action) == (head != before), "the commit is not the signature"
            for url, was, then, now in zip(scene.releases, old, interrupted, scene.verdicts(), strict=True):
                assert then in (was, now), f"a reader of {url} got {then}, between {was} and {now}"
                assert head != before or now == was, f"{url} changed with no commit"
            team.run(self.action.who, *self.action.command).expect(0)
            assert scene.has(self.action), "repeating the command did not finish it"
        check_repository(team.folder)
        admin_here("audit", team.folder, "--trust", scene.anchor).expect(0, "all legal")
        return landing


def stress(seed, numbers):
    """Returns a tally by victim, action and landing, and a line for each broken promise."""
    tally, broken = Counter(), []
    with tempfile.TemporaryDirectory() as name, Site() as origin:
        user = User(Path(name))
        with _environment(user.env):
            scene = Scene(Path(name), origin, user)
            for one in (Round(scene, seed, number) for number in numbers):
                try:
                    landing = one.run()
                except AssertionError as error:
                    landing = "BROKEN"
                    broken.append(f"{one}: {error}")
                tally[landing, one.victim, one.action.name] += 1
    return tally, broken


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.stress.crashes", description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000))
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER", help="repeat just these rounds")
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
    tally, broken = stress(options.seed, options.only or range(options.rounds))
    print(*broken, *(f"{count:6} {': '.join(what)}" for what, count in sorted(tally.items())), sep="\n")
    inside = sum(count for (landing, *_), count in tally.items() if landing in (_BEFORE, _AMID))
    print(f"{tally.total()} kills, {inside} inside a write, {len(broken)} broken promises")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
