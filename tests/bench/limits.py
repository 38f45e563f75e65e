"""What the worst input for each limit costs a mirror: at a tenth of the limit, at the limit, and at ten times it.

One run takes a step through admission to its commit, and then asks what is pending, with nothing cached.
"""

import argparse
import os
import statistics
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.origins import Origins
from fetcher.admin.steps import proposing, signing
from fetcher.admin.store.store import Store
from fetcher.errors import AsfetchError
from fetcher.formats import layout
from fetcher.formats.digests import Checksum
from fetcher.formats.documents import Revocation
from fetcher.formats.history import Envelope
from fetcher.formats.index import write_index
from fetcher.formats.keys import parse_key
from fetcher.formats.locations import parse_url
from fetcher.limits import LIMITS
from tests.support.mirrors import Key, digest, envelope, group, to_json

PROJECT = parse_url("https://bench.invalid/acme/tool")
RELEASE = PROJECT.join("v1")
LONGEST_NAME = LIMITS.path_segment
# A key change must always be possible, so the releases that it reopens have no limit.
SIZES = {**LIMITS._asdict(), "reopened": 1000}


class TimedStore(Store):
    held = 0

    @contextmanager
    def locked(self):
        with super().locked() as head:
            began = time.perf_counter()
            yield head
            self.held += time.perf_counter() - began


class Case:
    """Each method prepares a mirror for an input of size `n`, and returns the step to time.

    The key is new each time, so no document is one that a cache has seen.
    """

    def __init__(self, backend):
        self.backend, self.key = backend, Key("alice")
        self.public = parse_key(self.key.text)

    def _proposal(self, keys=None, **fields):
        data = to_json(group(1, keys or [self.key], **fields))
        return partial(proposing.propose_signers, location=PROJECT, data=data)

    def _signing(self, path, data, **options):
        return partial(signing.sign, path=path, key=self.public, signature=self.key.sign(data, **options))

    def _activation(self, **fields):
        self.backend.apply(proposal := self._proposal(**fields))
        return self._signing(layout.path(PROJECT, layout.PROPOSAL), proposal.keywords["data"])

    def _release(self, names=("tool",), attachments=None, release=RELEASE):
        files = [Checksum(name, "sha256", "0" * 64) for name in names]
        data = write_index(release, files, datetime.now(timezone.utc), self.key.text)
        return partial(proposing.propose_release, release=release, data=data, attachments=attachments or {})

    def _released(self):
        self.backend.apply(self._activation())
        self.backend.apply(release := self._release())
        return release.keywords["data"]

    def _revocation(self, index, reason):
        data = Revocation(RELEASE, digest(index), reason, "").write()
        return partial(signing.revoke, envelope=Envelope(data, {self.public: self.key.sign(data)}))

    def _plant(self, changes):
        """Thousands of lawful commits, as one."""
        with self.backend.store.locked() as head:
            self.backend.store.commit(head, changes, "Grow")

    def _matching(
        self, groups=LIMITS.groups, patterns=LIMITS.patterns, text=LIMITS.pattern_text, names=LIMITS.matched_names
    ):
        """Patterns that stay in the running to a name's last character, and never match."""
        width = text // patterns
        worst = [f"*{'?' * (width - 3)}{chr(0x4E00 + n)}*" for n in range(patterns)]
        proposal = self._proposal(also_required=[group(1, [self.key], files=worst[n::groups]) for n in range(groups)])
        if groups > LIMITS.groups or patterns > LIMITS.patterns or text > LIMITS.pattern_text:
            return proposal
        self.backend.apply(proposal)
        self.backend.apply(self._signing(layout.path(PROJECT, layout.PROPOSAL), proposal.keywords["data"]))
        return self._release(f"{n:0{LONGEST_NAME}}" for n in range(names // LONGEST_NAME))

    def keys(self, n):
        return self._proposal([self.key, *(Key("é" * LIMITS.label) for _ in range(n - 1))])

    def label(self, n):
        return self._proposal([self.key, *(Key("é" * n) for _ in range(LIMITS.keys - 1))])

    def mirrors(self, n):
        return self._proposal(mirrors=["https://".ljust(LIMITS.url, "m")] * n)

    def sealed(self, n):
        return self._proposal(sealed=[digest(b"%d" % number) for number in range(n)])

    def groups(self, n):
        return self._matching(groups=n)

    def patterns(self, n):
        return self._matching(patterns=n)

    def pattern_text(self, n):
        return self._matching(text=n, patterns=LIMITS.groups)

    def matched_names(self, n):
        return self._matching(names=n)

    def index_file(self, n):
        self.backend.apply(self._activation())
        return self._release(f"{number:08}" for number in range(n // 180))

    def copied_files(self, n):
        if n > LIMITS.copied_files:
            return None
        self.backend.apply(self._activation())
        size = LIMITS.copied_size // LIMITS.copied_files
        return self._release(attachments={f"{m}.sha256": os.urandom(size) for m in range(n)})

    def reopened(self, n):
        """A key change that seals none of `n` releases, and gives each a snapshot of 64 KiB."""
        if n > SIZES["reopened"]:
            return None
        self.backend.apply(self._activation())
        view = self.backend.view()
        steps = (self._release(release=PROJECT.join(f"v{m}"))(view) for m in range(n))
        self._plant({path: data for step in steps for path, data in step.changes.items()})
        return self._activation(**{"x-padding": "x" * 65_000})

    def new_signature(self, n):
        return self._signing(layout.path(RELEASE, layout.INDEX), self._released(), comment=b"x" * max(0, n - 240))

    def reason(self, n):
        return self._revocation(self._released(), "x" * n)

    def revocations(self, n):
        if n > LIMITS.revocations:
            return None
        index, path = self._released(), layout.path(PROJECT, layout.HISTORY)
        earlier = (Revocation(PROJECT.join(f"r{m}"), digest(index), "x" * LIMITS.reason, "") for m in range(n - 1))
        signers = [envelope(self.backend.read(layout.path(PROJECT, layout.SIGNERS)), [self.key])]
        self._plant(
            {path: to_json({"signers": signers, "revocations": [envelope(r.write(), [self.key]) for r in earlier]})}
        )
        return self._revocation(index, "the last")

    def signers_files(self, n):
        if n > LIMITS.signers_files:
            return None
        padding = "x" * (LIMITS.history // LIMITS.signers_files * 2 // 3)
        files = [to_json(group(1, [self.key], **{"x-padding": f"{m}{padding}"})) for m in range(n - 1)]
        history = to_json({"signers": [envelope(data, [self.key]) for data in files], "revocations": []})
        self._plant({layout.path(PROJECT, layout.HISTORY): history, layout.path(PROJECT, layout.SIGNERS): files[-1]})
        return self._activation()


NAMES = [name for name in vars(Case) if not name.startswith("_")]


def run(name, size):
    """Seconds in all and under the mirror's lock. None where no mirror can get so far."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(FolderBackend(TimedStore(Path(folder)), Origins({}))) as backend,
    ):
        case = Case(backend)
        if (decide := getattr(case, name)(size)) is None:
            return None
        backend.store.held, began = 0, time.perf_counter()
        try:
            backend.apply(decide)
        except AsfetchError:
            if size <= SIZES[name]:
                raise
            return time.perf_counter() - began, backend.store.held
        assert size <= SIZES[name], f"{name} was taken over its limit"
        backend.pending(case.public)
        return time.perf_counter() - began, backend.store.held


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.limits", description=__doc__)
    parser.add_argument("--limit", action="append", choices=NAMES, help="repeatable; all by default")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(f"{'median ms':18}{'limit':>10}{'a tenth':>9}{'at it':>8}{'ratio':>7}{'locked':>8}{'x10, refused':>14}")
    for name in options.limit or NAMES:
        limit = SIZES[name]
        rounds = [(run(name, round(limit / 10))[0], *run(name, limit)) for _ in range(options.rounds)]
        small, large, held = (1e3 * statistics.median(column) for column in zip(*rounds, strict=True))
        over = run(name, 10 * limit)
        refused = f"{over[0] * 1e3:.0f}" if over else "-"
        print(f"{name:18}{limit:10}{small:9.0f}{large:8.0f}{large / small:7.1f}{held:8.0f}{refused:>14}", flush=True)


if __name__ == "__main__":
    main()
