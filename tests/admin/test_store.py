import hashlib
import os
import shutil
import sqlite3
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from fetcher.admin.refusals import ConflictError
from fetcher.admin.store.objects import View
from fetcher.admin.store.store import Store
from fetcher.admin.store.worktree import WorkTree
from fetcher.errors import FormatError, LocalFileError, UsageError, VerificationError
from tests.support.team import check_repository, git

pytestmark = pytest.mark.needs("git")

SIGNERS, OTHER = "example.org/tool/asfaload.signers.json", "example.org/tool/v1/file"


def commit(store, changes):
    with store.locked() as head:
        return store.commit(head, changes, "a change")


def commit_once(folder, changes):
    with closing(Store(folder)) as store:
        commit(store, changes)
        store.update_git_index()


def reopen(folder):
    Store(folder).close()


def commit_by_hand(folder):
    git(folder, "add", "-A")
    git(folder, "commit", "-qm", "by hand")


def strays(store):
    return sorted(file.read_bytes() for file in (store.state / "strays").rglob("*") if file.is_file())


def framed(kind, data):
    return b"%s %d\0%s" % (kind, len(data), data)


def plant(store, kind, data, *, in_place_of=None):
    id = hashlib.sha1(framed(kind, in_place_of or data)).hexdigest()
    path = Path(store.common, "objects", id[:2], id[2:])
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    path.write_bytes(zlib.compress(framed(kind, data)))
    return bytes.fromhex(id)


def litter(store):
    return [*store.state.glob("staging/*"), *store.common.rglob("*.lock")]


@pytest.fixture
def store(as_user, tmp_path):
    with closing(Store(tmp_path / "mirror")) as store:
        commit(store, {SIGNERS: b"one\n"})
        store.update_git_index()
        yield store


@pytest.fixture
def outside(tmp_path):
    """A folder that must stay as it is."""
    (folder := tmp_path / "outside").mkdir()
    (folder / "file").write_text("mine")
    yield folder
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"file": "mine"}


def test_many_create_one_mirror_at_once(as_user, tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: commit_once(tmp_path / "mirror", {f"{SIGNERS}.{n}": b"x"}), range(8)))
    assert git(tmp_path / "mirror", "rev-list", "--count", "HEAD") == "8"
    check_repository(tmp_path / "mirror")


def test_a_killed_creation_is_cleared_away(as_user, tmp_path):
    (tmp_path / "mirror" / ".git-draft-x" / ".git").mkdir(parents=True)
    reopen(tmp_path / "mirror")
    assert os.listdir(tmp_path / "mirror") == [".git"]


@pytest.mark.parametrize("name", ["src/main.c", "asfaload.signers.json"])
def test_a_checkout_of_something_else_is_left_alone(as_user, tmp_path, name):
    (tmp_path / "code" / "src").mkdir(parents=True)
    (file := tmp_path / "code" / name).write_text("old")
    git(tmp_path / "code", "init", "-q")
    commit_by_hand(tmp_path / "code")
    file.write_text("a day's work")
    with pytest.raises(UsageError, match="not a mirror"):
        Store(tmp_path / "code")
    assert file.read_text() == "a day's work"


def test_a_clone_gets_its_exact_bytes_back(store, tmp_path):
    git(tmp_path, "clone", "-qc", "core.autocrlf=true", store.folder, clone := tmp_path / "clone")
    assert (clone / SIGNERS).read_bytes() == b"one\r\n"
    commit_once(clone, {OTHER: b"two\r\n"})
    assert (clone / SIGNERS).read_bytes() == b"one\n"
    check_repository(clone)


def test_commits_and_resets_by_hand_are_followed(store):
    (store.folder / SIGNERS).write_bytes(b"by hand")
    commit_by_hand(store.folder)
    commit(store, {OTHER: b"two"})
    assert store.view(store.head()).read(SIGNERS) == b"by hand"
    git(store.folder, "update-ref", "HEAD", "HEAD~2")
    reopen(store.folder)
    check_repository(store.folder)


def test_a_commit_by_hand_in_mid_change_is_not_overwritten(store):
    with store.locked() as head:
        git(store.folder, "commit", "--allow-empty", "-qm", "by hand")
        with pytest.raises(LocalFileError, match="at the same time"):
            store.commit(head, {OTHER: b"two"}, "a change")
    assert git(store.folder, "log", "-1", "--format=%s") == "by hand"
    check_repository(store.folder)


def test_git_gc_beside_a_writer_loses_nothing(store):
    def collect():
        for _ in range(5):
            # It gives up when it meets our lock, or a folder that is being filled.
            subprocess.run(["git", "-C", store.folder, "gc", "-q"], capture_output=True)

    commits = [store.head()]
    with ThreadPoolExecutor(1) as pool:
        collecting = pool.submit(collect)
        while not collecting.done():
            commits.append(commit(store, {OTHER: b"%d" % len(commits)}))
            assert store.view(commits[len(commits) // 2]).read(SIGNERS) == b"one\n"
    git(store.folder, "gc", "-q")
    assert not store.branch().file.exists()
    commits.append(commit(store, {OTHER: b"last"}))
    assert git(store.folder, "rev-list", "--reverse", "HEAD").split() == commits


def test_a_writer_waits_for_gits_own_lock(store):
    (lock := store.common / "refs/heads/main.lock").touch()
    os.utime(lock, (2**32, 2**32))
    before = store.head()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(commit, store, {OTHER: b"two"})
        while not (writing.done() or any(store.state.glob("staging/*/[!o]*"))):
            pass
        assert store.head() == before
        lock.unlink()
        assert writing.result() == store.head() != before


@pytest.mark.parametrize(("content", "age"), [(b"asfetch\n", None), (b"", (0, 0))], ids=["ours", "git's"])
def test_what_a_kill_leaves_blocks_nothing(store, content, age):
    (lock := store.common / "refs/heads/main.lock").write_bytes(content)
    os.utime(lock, age)
    (store.state / "staging/7/objects/ab").mkdir(parents=True)
    (store.state / "staging/7/objects/ab/cd.lock").write_text("half")
    (store.control / "index").write_text("half")
    commit_once(store.folder, {OTHER: b"two"})
    assert litter(store) == []
    check_repository(store.folder)


@pytest.mark.parametrize("place", ["objects", "refs/heads"])
def test_a_writer_killed_with_a_lock_of_dulwichs_blocks_nothing(store, place):
    script = f"""
import os, pathlib, sys
from fetcher.admin.store.store import Store
store = Store(pathlib.Path({str(store.folder)!r}))
def die(event, arguments):
    if event == "os.rename" and "/{place}/" in (name := os.fsdecode(arguments[0])) and name.endswith(".lock"):
        os.kill(os.getpid(), 9)
sys.addaudithook(die)
with store.locked() as head:
    store.commit(head, {{{OTHER!r}: b"two"}}, "a change")
"""
    before = store.head()
    assert subprocess.run([sys.executable, "-Bc", script]).returncode == -9
    assert list(store.common.rglob("*.lock"))
    reopen(store.folder)
    assert (litter(store), store.head()) == ([], before)
    commit_once(store.folder, {OTHER: b"two"})
    check_repository(store.folder)


@pytest.mark.long
def test_the_lock_of_a_live_git_is_never_taken_from_it(store):
    theirs = git(store.folder, "commit-tree", "-m", "by hand", "-p", "HEAD", "HEAD^{tree}")
    command = ["git", "-C", store.folder, "update-ref", "--stdin"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as other:
        print(f"start\nupdate refs/heads/main {theirs}\nprepare", file=other.stdin, flush=True)
        assert [other.stdout.readline() for _ in range(2)] == ["start: ok\n", "prepare: ok\n"]
        with pytest.raises(LocalFileError, match="git holds the lock"):
            commit(store, {OTHER: b"two"})
        assert other.communicate("commit\n")[0] == "commit: ok\n"
    assert store.head() == theirs


def test_a_change_is_written_out_before_the_lock_and_lands_on_a_later_head(store):
    with store.prepared(store.head(), {OTHER: b"two"}, "slow") as commit_on:
        blob = store.common / "objects" / (id := hashlib.sha1(framed(b"blob", b"two")).hexdigest())[:2] / id[2:]
        written = [blob.stat().st_ino, *(file.stat().st_ino for file in store.state.glob("staging/*/[!o]*"))]
        commit_once(store.folder, {"example.org/other/file": b"three"})
        with store.locked() as head:
            commit_on(head)
    assert [blob.stat().st_ino, (store.folder / OTHER).stat().st_ino] == written
    assert git(store.folder, "log", "--format=%s").splitlines() == ["slow", "a change", "a change"]
    store.update_git_index()
    assert git(store.folder, "ls-files").split() == ["example.org/other/file", SIGNERS, OTHER]
    check_repository(store.folder)


def test_a_view_in_memory_has_the_trees_that_git_would_make(store):
    first = view = View.in_memory().after({SIGNERS: b"one\n"})
    # The second gives one folder the contents that another has, while that one changes too.
    twins = {"example.org/a/x": b"1", "example.org/a.b": b"", "example.org/b/x": b"2"}
    for changes in (twins, {"example.org/a/x": b"2", "example.org/b/y": b"3"}, {"example.org/a/x": None, OTHER: None}):
        view = view.after(changes)
        commit(store, changes)
        git(store.folder, "add", "-A")
        assert view.tree.decode() == git(store.folder, "write-tree") == git(store.folder, "rev-parse", "HEAD^{tree}")
    assert (first.below(""), view.read("example.org/b/y")) == ([SIGNERS], b"3")
    assert view.folders("example.org") == ["example.org/b", "example.org/tool"]


@pytest.mark.parametrize("changes", [{f"{SIGNERS}/x": b""}, {"example.org/tool": b""}, {"a/b": b"", "a/b/c/d": b""}])
def test_a_name_is_a_file_or_a_folder(changes):
    with pytest.raises(ConflictError, match="both a file and a folder"):
        View.in_memory().after({SIGNERS: b""}).after(changes)


@pytest.mark.parametrize("content", [b"", b"\0" * 41])
def test_a_damaged_branch_is_not_taken_for_a_new_mirror(store, content):
    store.branch().file.write_bytes(content)
    with pytest.raises(LocalFileError, match="damaged"):
        commit(store, {OTHER: b"two"})


def test_a_full_disk_changes_nothing(store, as_user):
    # Zeros deflate well: the objects fit under the limit, and only the work tree's copy does not.
    script = f"""
import pathlib, resource
from fetcher.admin.store.store import Store
store = Store(pathlib.Path({str(store.folder)!r}))
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
with store.locked() as head:
    store.commit(head, {{{SIGNERS!r}: b"two", {OTHER!r}: bytes(100_000)}}, "a change")
"""
    before = store.head()
    done = subprocess.run([sys.executable, "-Bc", script], capture_output=True, text=True)
    assert "LocalFileError: cannot write the mirror" in done.stderr
    assert store.head() == before
    assert litter(store) == []
    check_repository(store.folder)


def test_a_thorough_repair_restores_all_and_keeps_what_it_finds(store):
    commit(store, {OTHER: b"two", f"{OTHER}2": b"three"})
    (store.folder / SIGNERS).write_bytes(b"edited")
    (store.folder / OTHER).unlink()
    (store.folder / OTHER / "empty").mkdir(parents=True)
    (store.folder / f"{OTHER}2").rename(store.folder / "example.org/stray")
    (store.control / "index").unlink()
    (store.folder / "CNAME").write_text("the operator's")
    store.repair(thorough=True)
    assert strays(store) == [b"edited", b"three"]
    (store.folder / "CNAME").unlink()
    check_repository(store.folder)


@pytest.mark.parametrize("link", ["example.org", "example.org/tool"])
@pytest.mark.parametrize("changes", [None, {"example.org/tool/file": b"two"}], ids=["repair", "commit"])
def test_no_link_is_followed(store, outside, link, changes):
    shutil.rmtree(store.folder / link)
    (store.folder / link).symlink_to(outside)
    if changes:
        commit(store, changes)
    store.repair(thorough=True)
    check_repository(store.folder)


def test_nothing_is_removed_through_a_link(store, outside):
    commit(store, {OTHER: b"two"})
    shutil.rmtree(folder := (store.folder / OTHER).parent)
    folder.symlink_to(outside)
    commit(store, {OTHER: None})


@pytest.mark.parametrize("path", ["example.org/" + "long/" * 60 + "/".join(["x" * 250] * 16), "example.org/../x"])
def test_a_path_that_no_work_tree_could_hold_is_refused_before_the_commit(store, path):
    before = store.head()
    with pytest.raises(FormatError):
        commit(store, {path: b"x"})
    assert store.head() == before


def test_a_hostile_tree_writes_nothing_outside_the_sites(store, outside):
    blob = plant(store, b"blob", os.fsencode(outside))
    files = plant(store, b"tree", b"100644 config\0%s100644 file\0%s" % (blob, blob))
    up = plant(store, b"tree", b"40000 outside\0" + files)
    tree = plant(store, b"tree", b"40000 ..\0%s40000 .git\0%s120000 link\0%s" % (up, files, blob))
    root = plant(store, b"tree", b"40000 ..\0%s40000 .git\0%s40000 example.org\0%s" % (up, files, tree))
    with store.locked():
        store.move_to(git(store.folder, "commit-tree", "-m", "hostile", root.hex()))
    store.repair(thorough=True)
    assert os.listdir(store.folder) == [".git"]
    assert b"[core]" in (store.common / "config").read_bytes()


@pytest.mark.parametrize("leaf", [b"", b"no entry"])
def test_billions_of_empty_folders_are_refused(store, leaf):
    tree = plant(store, b"tree", leaf)
    for _ in range(12):
        tree = plant(store, b"tree", b"".join(b"40000 %d\0%s" % (n, tree) for n in range(10)))
    with pytest.raises(FormatError, match="canonical"):
        list(store.objects.diff(None, tree.hex().encode()))


@pytest.mark.parametrize(("name", "depth"), [(b"x", 100), (b"x" * 250, 20), (b"x" * 5000, 1), (b"", 1), (b"a/b", 1)])
def test_endless_and_ambiguous_paths_are_refused(store, name, depth):
    tree = plant(store, b"tree", b"100644 file\0" + plant(store, b"blob", b""))
    for _ in range(depth):
        tree = plant(store, b"tree", b"40000 %s\0%s" % (name, tree))
    with pytest.raises(FormatError):
        list(store.objects.diff(None, tree.hex().encode()))


@pytest.mark.parametrize("lines", ["tree {0}\ntree {1}", "tree {1}\nx y\nparent {2}"])
def test_an_ambiguous_commit_is_read_as_git_reads_it(store, lines):
    ids = plant(store, b"tree", b"").hex(), git(store.folder, "rev-parse", "HEAD^{tree}"), store.head()
    text = f"{lines.format(*ids)}\nauthor a <> 1 +0000\ncommitter a <> 1 +0000\n\nmessage\n"
    found = store.objects.commit(plant(store, b"commit", text.encode()).hex())
    assert [found.tree.decode(), *found.parents] == git(store.folder, "log", "-1", "--format=%T %P", found.id).split()


@pytest.mark.parametrize("text", [b"", b"\n\nmessage", b"x y\n", b"tree %s\nparent x\n" % (b"0" * 40)])
def test_a_malformed_commit_is_refused(store, text):
    with pytest.raises(FormatError, match="canonical"):
        store.objects.commit(plant(store, b"commit", text).hex())


def test_a_swapped_object_is_noticed(store):
    plant(store, b"blob", b"two\n", in_place_of=b"one\n")
    with pytest.raises(VerificationError, match=r"damaged.*Checksum"):
        store.view(store.head()).read(SIGNERS)


@pytest.mark.long
def test_every_state_between_two_commits_verifies_as_one_of_them(crew, tmp_path, monkeypatch):
    """One leap, as a replica makes it, over a new index, a revocation and a key change."""
    crew.found(2, ["alice", "bob", "carol"])
    anchor = shutil.copy(crew.file(crew.url, "asfaload.signers.json"), tmp_path / "anchor")
    kept, doomed, remade = crew.release("kept", ["alice", "bob"]), crew.release("doomed", ["alice"]), crew.release()
    crew.propose_update("alice", 2, ["alice", "bob", "dave"])
    unsealed = crew.release("unsealed", ["alice", "carol"])
    shutil.copytree(crew.folder, copy := tmp_path / "copy")
    crew.sign(doomed, "bob")
    for name in ("alice", "bob"):
        crew.run(name, "revoke", doomed, "--reason", "a backdoor").expect(0)
    crew.sign(crew.url, "alice", "bob", "dave")
    crew.release(signers=["alice", "dave"], files={"tool.tar.gz": b"other bytes"})

    seen = []
    with closing(Store(crew.folder)) as store, closing(Store(copy)) as replica:
        replica.objects = store.objects
        work_tree = WorkTree(replica, replica.state, durable=False)
        plan = work_tree.plan(store.head(), tmp_path)
        for number, moves in enumerate([[], *([move] for move in plan.moves)]):
            work_tree.publish(plan._replace(moves=moves))
            monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / f"state{number}"))
            urls = (kept, doomed, remade, unsealed)
            seen.append([crew.download(url, mirrors=str(copy), trust=str(anchor)) for url in urls])
    assert (seen[0], seen[-1]) == ([0, 4, 4, 0], [0, 6, 0, 4])
    assert [set(codes) for codes in zip(*seen, strict=True)] == [{0}, {4, 6}, {4, 0}, {0, 4}]


@pytest.mark.parametrize("start", [0, 4096], ids=["header", "pages"])
def test_a_damaged_cache_of_what_is_pending_is_rebuilt(crew, start):
    url = crew.found(1, ["alice"]).release()
    data = (cache := crew.folder / ".git/asfetch/waiting.db").read_bytes()
    cache.write_bytes(data[:start].ljust(len(data), b"\xff"))
    assert [line["url"] for line in crew.lines("pending", name="alice")] == [url]


def test_a_cache_that_missed_a_signature_sees_its_withdrawal(crew):
    url = crew.found(2, ["alice", "bob", "carol"]).release()
    old = (cache := crew.folder / ".git/asfetch/waiting.db").read_bytes()
    crew.sign(url, "alice")
    crew.run("alice", "withdraw", url).expect(0)
    cache.write_bytes(old)
    assert [len(crew.lines("pending", name=name)) for name in ("alice", "bob")] == [0, 1]


def test_a_cache_that_an_earlier_release_wrote_is_carried_on(crew):
    first = crew.found(1, ["alice"]).release()
    with closing(sqlite3.connect(crew.folder / ".git/asfetch/waiting.db")) as db, db:
        db.execute("UPDATE position SET tree = ?", (bytes.fromhex(git(crew.folder, "rev-parse", "HEAD^{tree}")),))
    second = crew.release("v2")
    assert [line["url"] for line in crew.lines("pending", name="alice")] == [first, second]
