"""Honest maintainers and their mirror, in memory, through the real steps. Everything they ever make is public."""

from collections import defaultdict
from datetime import datetime, timedelta, timezone
from functools import cache

from nacl.signing import SigningKey

from fetcher.admin.releases.additions import Wanted, place_files
from fetcher.admin.steps import proposing, signing
from fetcher.admin.steps.admission import admit
from fetcher.admin.steps.replay import replay
from fetcher.admin.steps.state import Project
from fetcher.admin.store.objects import Commit, View
from fetcher.errors import AsfetchError
from fetcher.formats.addresses import Listed
from fetcher.formats.digests import Checksum
from fetcher.formats.documents import Revocation, Skip
from fetcher.formats.history import Envelope
from fetcher.formats.keys import parse_key
from fetcher.formats.locations import parse_url
from fetcher.formats.signers import parse_signers
from tests.support.mirrors import Key, digest, group, to_json

PROJECT = parse_url("https://example.com/tool")
STABLE = PROJECT.join("stable.txt")
KEYS = {name: Key(name, SigningKey(name.encode() * 32)) for name in "abcdefghijkl"}
PUBLIC = {name: parse_key(key.text) for name, key in KEYS.items()}
NAMES = {key: name for name, key in PUBLIC.items()}


@cache
def signature(name, data):
    return KEYS[name].sign(data)


def names_in(file):
    return [NAMES[key] for key in file.keys]


def signers_file(threshold, names, **fields):
    return parse_signers(to_json(group(threshold, [KEYS[name] for name in names], project=PROJECT.url, **fields)))


def checksum(name, content):
    return Checksum(name, "sha256", digest(content.encode())[7:])


class Maintainers:
    def __init__(self):
        self.view = View.in_memory()
        self.clock = datetime(2026, 1, 1, tzinfo=timezone.utc)
        self.files, self.indexes, self.revocations = [], {}, {}
        self.signatures = defaultdict(dict)
        """Of each document, whether or not the mirror took them or kept them."""
        self.meant = defaultdict(set)
        """For each address, the hashes that were ever proposed."""

    @property
    def project(self):
        return Project(self.view, PROJECT)

    @property
    def history(self):
        return [parse_signers(entry.file) for entry in self.project.history.signers]

    @property
    def origin(self):
        return self.project.proposed or self.project.active

    def take(self, decide):
        """A step may be refused. One that is committed must pass the audit."""
        try:
            changes = admit(self.view, decide(self.view))
        except AsfetchError as error:
            assert "audit would refuse" not in str(error), error
            return
        before, self.view = self.view, self.view.after(changes) if changes else self.view
        if changes:
            assert replay(before, Commit("", self.view.tree, (), 0, None, None)).effective(before) == changes

    def envelope(self, name, data):
        self.signatures[data][name] = signature(name, data)
        return Envelope(data, {PUBLIC[name]: signature(name, data)})

    def propose(self, file):
        self.files += [file] * (file not in self.files)
        self.take(lambda view: proposing.propose_signers(view, PROJECT, file.raw))

    def propose_update(self, leaving):
        """These keys go, and as many that were never used come."""
        project, used = self.project, {name for file in self.files for name in names_in(file)}
        fresh = [name for name in KEYS if name not in used][: len(leaving)]
        if len(fresh) == len(leaving):
            names = [name for name in names_in(project.active) if name not in leaving] + fresh
            current = (one for one in project.releases() if project.release_signers(one.place) == project.active)
            sealed = sorted(one.digest for one in current if one.state == "complete")
            self.propose(signers_file(2, names, previous=project.active.digest, sealed=sealed))

    def release(self, tag, content, *, late=False, stable=False):
        release, self.clock = PROJECT.join(tag), self.clock + timedelta(minutes=1)
        files = [checksum("tool", f"{tag} {content}"), *[checksum("late", tag)] * late]
        addresses = [Listed(STABLE, checksum(STABLE.name, tag), rolling=True)] * stable
        for address, entry in [*((release.join(one.name), one) for one in files), *(one[:2] for one in addresses)]:
            self.meant[address].add(entry.hash)

        def decide(view):
            place, index, _ = place_files(self.project, release, Wanted(files, addresses), self.clock)
            if index is None:
                raise AsfetchError("nothing is new")
            self.indexes[index] = place
            return proposing.propose_release(view, place, index, {})

        self.take(decide)

    def pending(self):
        project = self.project
        if not (project.active or project.proposed):
            return []
        places = [PROJECT, *(one.place for one in project.releases() if project.active)]
        found = [one for place in places for one in project.subjects_at(place)]
        return [one for one in found if one.state == "pending" and one.kind != "rejection"]

    def sign(self, subject, name):
        envelope = self.envelope(name, subject.envelope.file)
        if subject.kind == "revocation":
            self.take(lambda view: signing.revoke(view, envelope))
        else:
            self.take(lambda view: signing.sign(view, subject.path, PUBLIC[name], envelope.signatures[PUBLIC[name]]))

    def finish(self, subject):
        for key in subject.tally.useful:
            if any(one.digest == subject.digest for one in self.pending()):
                self.sign(subject, NAMES[key])

    def skip(self, subject, name, *, reject):
        document = Skip(subject.place, subject.digest, None if reject else PUBLIC[name], "").write()
        self.take(lambda view: signing.skip(view, self.envelope(name, document)))

    def revoke(self, release, name):
        document = Revocation(release.place, release.digest, "bad", "").write()
        self.revocations[document] = release.place
        self.take(lambda view: signing.revoke(view, self.envelope(name, document)))
