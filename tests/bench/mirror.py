"""What signing, `pending` and the audit cost as a mirror grows. The sizes take turns.

The target is for a signature only, in projects of 100 releases.
"""

import argparse
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

from fetcher.admin.auditing.audit import Audit
from fetcher.admin.backends.server import ServerBackend
from fetcher.admin.origins import Origins
from fetcher.admin.signing.signer import Signer
from fetcher.admin.steps import proposing, signing
from fetcher.admin.store.repository import Repository
from fetcher.admin.store.store import Store
from fetcher.formats import layout
from fetcher.formats.digests import Checksum
from fetcher.formats.index import write_index
from fetcher.formats.locations import parse_url
from tests.support.commands import User
from tests.support.mirrors import CONTENT, Key, digest, group, to_json
from tests.support.servers import Site
from tests.support.team import signing_server

_PER_PROJECT = 100
_FILE = Checksum("tool.tar.gz", "sha256", digest(CONTENT)[7:], "SHA256SUMS", len(CONTENT))
_SHAPES = {"many": f"Projects of {_PER_PROJECT} releases each", "one": "One project with all the releases"}
_SERVER_TURNS = 3
_TARGET = 2


class Rig:
    """One maintainer, who signs alone: that halves the time that a large mirror takes to build."""

    def __init__(self, folder, origin):
        self.folder, self.origin, self.user = folder, origin, User(folder)
        self.key_file = (key := Key("alice")).save(self.user.home)
        self.signers, self.signer = group(1, [key]), Signer.load(str(self.key_file), str)
        (self.user.cwd / _FILE.name).write_bytes(CONTENT)

    def project(self, number):
        return parse_url(f"{self.origin.url}/owner{number}/tool")

    def signing(self, path, data):
        return partial(signing.sign, path=path, key=self.signer.key, signature=self.signer.minisig(data))

    def founding(self, project):
        data = to_json({**self.signers, "project": project.url})
        self.origin.files["/".join((*project.parts, layout.SIGNERS))] = data
        propose = partial(proposing.propose_signers, location=project, data=data)
        return propose, self.signing(layout.path(project, layout.PROPOSAL), data)

    def releasing(self, release):
        index = write_index(release, [_FILE], datetime.now(timezone.utc), None)
        sums = {_FILE.source: f"{_FILE.hash}  {_FILE.name}\n".encode()}
        propose = partial(proposing.propose_release, release=release, data=index, attachments=sums)
        return propose, self.signing(layout.path(release, layout.INDEX), index)


def _commit(store, commits):
    """Each commit is made of one or more steps. The branch and the work tree move once, as on a replica."""
    with store.locked() as head, store.stages.new() as stage:
        for decisions in commits:
            view = store.view(head)
            steps = [decide(view) for decide in decisions]
            changes = {path: data for step in steps for path, data in step.effective(view).items()}
            head = store.write_commit(head, changes, steps[0].message, stage)
        store.move_to(head)


def _release(project, tag):
    return project.join("releases", "download", tag)


def _growth(rig, shape, numbers):
    """Each commit rewrites a wide folder's tree, so that shape's steps are gathered into two commits."""
    gathered = []
    for number in numbers:
        project = rig.project(number // _PER_PROJECT if shape == "many" else 0)
        if number == 0 or (shape == "many" and number % _PER_PROJECT == 0):
            yield from ([decide] for decide in rig.founding(project))
        steps = rig.releasing(_release(project, f"v{number}"))
        if shape == "one":
            gathered.append(steps)
        else:
            yield from ([decide] for decide in steps)
    yield from zip(*gathered, strict=True)


def build(rig, shape, sizes):
    """A mirror of each size. The smaller ones are copies of the largest, taken as it grows."""
    began, sizes = time.perf_counter(), sorted(sizes)
    folders = {size: rig.folder / f"{shape}-{size}" for size in sizes}
    with closing(Store(folders[sizes[-1]], durable=False)) as store:
        for done, size in zip([0, *sizes], sizes, strict=False):
            _commit(store, _growth(rig, shape, range(done, size)))
            if size != sizes[-1]:
                shutil.copytree(store.folder, folders[size])
    print(f"\n{_SHAPES[shape]} (built in {time.perf_counter() - began:.0f} s)", flush=True)
    return folders


class Mirror:
    """Each method prepares one measurement, and returns the call to time."""

    def __init__(self, rig, folder):
        self.rig, self.folder, self.count, self.server = rig, folder, 0, None
        self.options = ("--mirror", folder, "--key", rig.key_file)

    def _propose(self):
        self.count += 1
        release = _release(self.rig.project(0), f"v5.{self.count}")
        propose, sign = self.rig.releasing(release)
        with closing(Store(self.folder)) as store:
            _commit(store, [[propose]])
            store.update_git_index()
        return release, sign.keywords

    def _command(self, *arguments, says):
        return lambda: self.rig.user.admin(*arguments, timeout=None).expect(0, says)

    @contextmanager
    def served(self):
        with (
            signing_server(self.rig.user, self.folder, "--rate-limit", 0) as server,
            closing(ServerBackend(server.url, self.rig.signer)) as self.backend,
        ):
            self.server = server
            yield
            self.server = None

    def processor_time(self):
        """Of this process, of the commands that it ran, and, on Linux, of the server's threads."""
        commands = resource.getrusage(resource.RUSAGE_CHILDREN)
        spent = time.process_time() + commands.ru_utime + commands.ru_stime
        if self.server and sys.platform == "linux":
            spent += time.clock_gettime(~self.server.pid << 3 | 2)  # The id that clock_getcpuclockid(3) gives.
        return spent

    def sign_on_server(self):
        return partial(self.backend.sign, **self._propose()[1])

    def pending_on_server(self):
        return partial(self.backend.pending, self.rig.signer.key)

    def sign(self):
        url = self._propose()[0].url
        return self._command("sign", url, "--yes", "--files", self.rig.user.cwd, *self.options, says=url)

    def pending(self):
        return self._command("pending", *self.options, says="v5.")

    def since(self):
        return self._command("audit", self.folder, "--since", "HEAD~1", says="all legal")

    def since_in_process(self):
        def run():
            with closing(Repository(self.folder)) as repository, closing(Origins({})) as origins:
                head = repository.objects.commit(repository.head())
                assert Audit(repository, [], origins).run(head.parents[0], head.id).commits == 1

        return run

    def audit(self):
        return self._command("audit", self.folder, says="all legal")

    def leave_pending(self, count):
        for _ in range(count):
            self._propose()


def race(mirrors, measures, rounds, *, has_target=False, warm_up=1):
    """`mirrors` is the small one and the large one, by size."""
    samples = defaultdict(list)
    for turn in range(warm_up + rounds):
        for name, prepare in measures.items():
            for size in sorted(mirrors, reverse=turn % 2):
                call = prepare(mirror := mirrors[size])
                began, spent = time.perf_counter(), mirror.processor_time()
                call()
                samples[name, size].append((time.perf_counter() - began, mirror.processor_time() - spent))
    for name in measures:
        small, large = (map(statistics.median, zip(*samples[name, size][warm_up:], strict=True)) for size in mirrors)
        pairs = list(zip(small, large, strict=True))
        figures = "".join(f"{a * 1e3:10.1f}{b * 1e3:10.1f}{b / a:7.2f}" for a, b in pairs)
        verdict = "met" if all(b / a <= _TARGET for a, b in pairs) else "MISSED"
        judged = has_target and name.startswith("signature")
        print(f"{name:28}{' : '.join(map(str, mirrors)):>14}{figures}  {verdict * judged}", flush=True)


def measure(rig, shape, parts, options):
    is_audited = "audit" in parts and shape == "many"
    folders = build(rig, shape, {options.small, options.large, *[options.middle] * is_audited})
    mirrors = {size: Mirror(rig, folder) for size, folder in folders.items()}
    for mirror in mirrors.values():
        mirror.leave_pending(3)
    columns = "".join(f"{clock:>10}{'large':>10}{'ratio':>7}" for clock in ("elapsed", "CPU"))
    print(f"{'median ms':28}{'releases':>14}{columns}")
    if is_audited:
        pair = {n: mirrors[n] for n in (options.middle, options.large)}
        race(pair, {"full audit, command": Mirror.audit}, options.audit_rounds, warm_up=0)
    pair = {size: mirrors[size] for size in (options.small, options.large)}
    if "server" in parts:
        with ExitStack() as stack:
            for mirror in pair.values():
                stack.enter_context(mirror.served())
            measures = {"signature, server": Mirror.sign_on_server, "pending, server": Mirror.pending_on_server}
            race(pair, measures, _SERVER_TURNS * options.rounds, has_target=shape == "many")
    if "local" in parts:
        measures = {"signature, command": Mirror.sign, "pending, command": Mirror.pending}
        race(pair, measures, options.rounds, has_target=shape == "many")
    if "since" in parts:
        measures = {"audit --since, command": Mirror.since, "audit --since, no start-up": Mirror.since_in_process}
        race(pair, measures, options.rounds)


def main():
    parts = ("server", "local", "since", "audit")
    parser = argparse.ArgumentParser(prog="python -m tests.bench.mirror", description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="repeatable; all by default")
    parser.add_argument("--shape", action="append", choices=_SHAPES, help="repeatable; both by default")
    parser.add_argument("--small", type=int, default=100, help="releases on the small mirror")
    parser.add_argument("--middle", type=int, default=1000, help="releases on the small mirror of the full audit")
    parser.add_argument("--large", type=int, default=10_000, help="releases on the large mirror")
    parser.add_argument("--rounds", type=int, default=7, help=f"the server gets {_SERVER_TURNS} times as many")
    parser.add_argument("--audit-rounds", type=int, default=1)
    options = parser.parse_args()
    if not 0 < min(options.small, options.middle) <= max(options.small, options.middle) < options.large:
        parser.error("--small and --middle must lie between 0 and --large")
    for shape in dict.fromkeys(options.shape or _SHAPES):
        with tempfile.TemporaryDirectory() as folder, Site() as origin:
            measure(Rig(Path(folder), origin), shape, options.part or parts, options)


if __name__ == "__main__":
    main()
