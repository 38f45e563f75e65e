"""A private clone of a mirror's branch. It moves only to commits that the remote has, and that are lawful."""

from __future__ import annotations

import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from fetcher.admin.auditing.audit import BadCommitError
from fetcher.admin.remotes.address import GitAddress
from fetcher.admin.remotes.logins import login_for
from fetcher.admin.remotes.program import Git, Result, Setting, find_git
from fetcher.admin.store.objects import Changes
from fetcher.admin.store.store import Store
from fetcher.disk import user_folder
from fetcher.errors import NetworkError, VerificationError, local_io, printable
from fetcher.formats import layout
from fetcher.formats.digests import digest_of

Check = Callable[[str | None, str], None]
"""Audits the commits after the first one named, up to the second."""

_SETTINGS = (
    # Upkeep in the background would outlive the clone's lock.
    ("gc.auto", "0"),
    ("maintenance.auto", "false"),
    ("core.fsync", "loose-object"),
    ("core.ignoreCase", "false"),
)


class PushError(NetworkError):
    """Git reported a failure. The remote may have taken the commit all the same."""

    def __init__(self, address: GitAddress, commit: str, result: Result) -> None:
        super().__init__(
            f"cannot push to {address}",
            "git must be able to push there, and no rule of the repository may bar the branch; then run this again",
        )
        self.details = tuple(map(printable, result.complaints))
        self.commit = commit


def _folder_for(address: GitAddress) -> Path:
    clones = user_folder("cache") / "mirrors"
    with local_io(f"create {clones}"):
        clones.mkdir(mode=0o700, parents=True, exist_ok=True)
    return clones / layout.digest_name(digest_of(str(address).encode(errors="replace")))[:32]


def _data(content: bytes) -> bytes:
    return b"data %d\n%s\n" % (len(content), content)


def _quoted(path: str) -> bytes:
    return b'"%s"' % b"".join(b"\\%03o" % byte for byte in path.encode())


class Clone:
    """Whoever reads it, at any moment and after any kill, sees only what was published."""

    def __init__(self, address: GitAddress, logins: Sequence[Setting], stall_time: float) -> None:
        find_git()
        self.store = Store(_folder_for(address))
        self.address = address
        stall = (("http.lowSpeedLimit", "1"), ("http.lowSpeedTime", f"{stall_time:.0f}"))
        self._url, settings, variables = login_for(address.url)
        self._git = Git(self.store.folder, (*stall, *logins, *settings, *_SETTINGS), variables)
        self._ref = address.branch and f"refs/heads/{address.branch}"

    def _unreachable(self, result: Result) -> NetworkError:
        hint = f"check the address and your login with: git ls-remote {shlex.quote(self.address.public_url)}"
        error = NetworkError(f"cannot fetch from {self.address}", hint, fault="connect")
        error.details = tuple(map(printable, result.complaints))
        return error

    def _default_ref(self) -> str:
        result = self._git.attempt("ls-remote", "--symref", "--", self._url, "HEAD")
        if not result.ok:
            raise self._unreachable(result)
        named = (line.split() for line in result.output.splitlines() if line.startswith("ref: refs/heads/"))
        ref = next((words[1] for words in named if words[2:] == ["HEAD"]), "refs/heads/main")
        return f"refs/heads/{GitAddress.parse(f'{self.address.url}#{ref}').branch}"

    def _fetch(self) -> str | None:
        """The remote's last commit. It is fetched into no ref, so that a kill leaves no lock of git's behind."""
        self._ref = self._ref or self._default_ref()
        result = self._git.attempt("fetch", "-q", "--no-tags", "--no-recurse-submodules", "--", self._url, self._ref)
        if result.ok:
            return self._git.run("rev-parse", "--verify", "FETCH_HEAD^{commit}")
        if f"fatal: couldn't find remote ref {self._ref}" in result.complaints:
            return None
        raise self._unreachable(result)

    def _descends(self, commit: str | None, ancestor: str) -> bool:
        return commit is not None and self._git.attempt("merge-base", "--is-ancestor", ancestor, commit).ok

    def has_published(self, commit: str) -> bool:
        return self._descends(self.store.head(), commit)

    def _restoring(self, good: str, tip: str | None) -> str:
        """The command that puts the branch back, and that fails if someone has pushed to it since."""
        lease = f"--force-with-lease={self._ref}:{tip or ''}"
        command = ("git", "-C", str(self.store.folder), "push", lease, self.address.public_url, f"{good}:{self._ref}")
        return shlex.join(command)

    def _last_lawful(self, head: str | None, tip: str, error: VerificationError, audit: Check) -> str | None:
        """Not what this clone last saw: others may have signed or revoked since."""
        bad = error.commit if isinstance(error, BadCommitError) else None
        good = (bad and self._git.answer("rev-parse", "--verify", "-q", f"{bad}^")) or head
        # After a `git pull`, the lawful commits are on the other side of a merge.
        merges = self._git.answer("rev-list", "--merges", "--parents", f"{good}..{tip}") if good else None
        for commit in (merges or "").split():
            with suppress(VerificationError):
                if good and self._descends(commit, good):
                    audit(good, commit)
                    good = commit
        return good

    def _check(self, head: str | None, tip: str | None, audit: Check) -> None:
        if head and not self._descends(tip, head):
            folder = shlex.quote(str(self.store.folder))
            raise VerificationError(
                f"the mirror {self.address} was {'rewritten or rolled back' if tip else 'deleted'}",
                f"to put back what you last saw, and drop what came since: {self._restoring(head, tip)}",
                [
                    f"it no longer holds commit {head[:12]}, so signatures or revocations may be gone",
                    "the maintainer who used the mirror last should put it back, since the others saw less",
                    f"if the maintainers meant that, forget the old branch: rm -rf {folder}",
                ],
            )
        if tip is None:
            return
        try:
            audit(head, tip)
        except VerificationError as error:
            hint = "a mirror needs a branch of its own (URL#BRANCH) that only asfetch-admin writes to"
            if good := self._last_lawful(head, tip, error, audit):
                hint = f"to go back to its last lawful commit: {self._restoring(good, tip)}"
            raise VerificationError(
                f"the mirror {self.address} fails its audit: {error}", hint, error.details
            ) from None

    def update(self, audit: Check) -> None:
        # Locked from before the fetch: beside another command's push, what we fetched would look like a rollback.
        with self.store.locked() as head:
            tip = self._fetch()
            if tip != head:
                self._check(head, tip, audit)
                assert tip
                self.store.move_to(tip)

    def _draft(self, parent: str | None, changes: Changes, message: str) -> str:
        """Store a commit that no branch holds."""
        stream = [
            b"commit refs/draft\nmark :1\ncommitter asfetch-admin <> %d +0000\n" % time.time(),
            _data(printable(message).encode() + b"\n"),
            b"from %s\n" % parent.encode() if parent else b"",
        ]
        for path, data in sorted(changes.items(), key=lambda change: change[1] is not None):
            name = _quoted(path)
            stream.append(b"D %s\n" % name if data is None else b"M 644 inline %s\n%s" % (name, _data(data)))
        stream.append(b"\nget-mark :1\nreset refs/draft\n\ndone\n")
        return self._git.run("fast-import", "--quiet", "--done", input=b"".join(stream))

    def push(self, parent: str | None, changes: Changes, message: str) -> bool:
        """Publish one commit. With no force, the remote takes it only while it has nothing newer than `parent`.

        False if another command that shares the clone has moved it on.
        """
        with self.store.locked() as head:
            if head != parent:
                return False
            commit = self._draft(parent, changes, message)
            options = ("-q", "--no-follow-tags", "--recurse-submodules=no")
            result = self._git.attempt("push", *options, "--", self._url, f"{commit}:{self._ref}")
            if not result.ok:
                raise PushError(self.address, commit, result)
            self.store.move_to(commit)
        return True
