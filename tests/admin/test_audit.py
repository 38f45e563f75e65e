import json
import random
import re
import shutil
import subprocess

import pytest

from tests.support.mirrors import envelope, group, signature_name, to_json
from tests.support.team import admin_here, check_repository, git

THREE = ["alice", "bob", "carol"]
INDEX, SIGNERS, HISTORY = "asfaload.index.json", "asfaload.signers.json", "asfaload/history.json"


@pytest.fixture
def lived(crew):
    """A project with a finished, a revoked and a pending release, and a pending update."""
    crew.done = crew.found(2, THREE).release("v1", THREE[:2])
    revoked = crew.release("v2", THREE[:2])
    for name in THREE[:2]:
        crew.run(name, "revoke", revoked, "--reason", "broken").expect(0)
    crew.waiting = crew.release("v3", ["alice"])
    crew.propose_update("alice", 2, [*THREE, "dave"])
    crew.sign(crew.url, "alice")
    return crew


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def add_signature(team, release, name, by=None, data=None):
    signature = team.keys[by or name].sign(data or team.file(release, INDEX).read_bytes())
    write(team.file(release, f"signatures/{signature_name(team.keys[name])}"), signature)


def edit_history(team, change):
    history = json.loads(team.file(team.url, HISTORY).read_bytes())
    change(history)
    write(team.file(team.url, HISTORY), to_json(history))


def activate(team, names):
    data = team.file(team.url, f"{SIGNERS}.pending").read_bytes()
    team.file(team.url, f"{SIGNERS}.pending").replace(team.file(team.url, SIGNERS))
    edit_history(team, lambda history: history["signers"].append(envelope(data, [team.keys[n] for n in names])))


def forge_revocation(team):
    index = team.lines("status", team.done)[0]["digest"]
    document = to_json({"type": "revocation", "releaseUrl": team.done, "index": index, "reason": "x"})
    edit_history(team, lambda history: history["revocations"].append(envelope(document, [team.keys["alice"]])))


def copy_release(team):
    shutil.copytree(team.file(team.done), team.file(team.done + "0"))


CRIMES = {
    "a forged signature": (lambda t: add_signature(t, t.waiting, "bob", by="erin"), "is not"),
    "a signature of other bytes": (lambda t: add_signature(t, t.waiting, "bob", data=b"other"), "is not"),
    "a stranger's signature": (lambda t: add_signature(t, t.waiting, "erin"), "may sign"),
    "a changed index": (
        lambda t: write(t.file(t.done, INDEX), t.file(t.done, INDEX).read_bytes() + b" "),
        "never change",
    ),
    "a changed snapshot": (
        lambda t: write(t.file(t.done, SIGNERS), to_json(group(1, [t.keys["erin"]]))),
        "never change",
    ),
    "changed checksums": (lambda t: write(t.file(t.done, "SHA256SUMS"), b"other"), "never change"),
    "a removed signature": (lambda t: shutil.rmtree(t.file(t.waiting, "signatures")), "removed"),
    "a removed release": (lambda t: shutil.rmtree(t.file(t.done)), "removed"),
    "a release copied to another tag": (copy_release, "another release"),
    "a dropped revocation": (lambda t: edit_history(t, lambda h: h["revocations"].clear()), "only grows"),
    "a revocation short of its threshold": (forge_revocation, "only grows"),
    "an early activation": (lambda t: activate(t, ["alice", "bob"]), "unlawful activation"),
    "swapped keys": (lambda t: write(t.file(t.url, SIGNERS), to_json(group(1, [t.keys["erin"]]))), "never change"),
    "a nested project": (
        lambda t: write(t.file(t.url, f"sub/{SIGNERS}.pending"), to_json(group(1, [t.keys["erin"]]))),
        "nest",
    ),
    "a link": (lambda t: t.file(t.done, "link").symlink_to("/etc/passwd"), "no links"),
    "a stray file": (lambda t: write(t.folder / "index.html", b"<html>"), "stray"),
    "a stray file in a release": (lambda t: write(t.file(t.done, "tool.exe"), b"MZ"), "stray"),
    "a stray file beside a good signature": (
        lambda t: (add_signature(t, t.waiting, "bob"), write(t.folder / "x", b"")),
        "stray",
    ),
}


def test_each_illegal_commit_is_named_with_its_rule(lived, tmp_path):
    good = lived.head()
    admin_here("audit", lived.folder).expect(0, "all legal", "1 project(s) anchored")
    admin_here("sync", lived.folder, tmp_path / "replica").expect(0)
    for title, (crime, rule) in CRIMES.items():
        crime(lived)
        bad = lived.commit_by_hand(title)
        git(lived.folder, "revert", "--no-edit", "HEAD")
        for command in (
            ("audit", lived.folder),
            ("audit", lived.folder, "--since", good),
            ("sync", lived.folder, tmp_path / "replica"),
        ):
            outcome = admin_here(*command)
            assert (outcome.code, bad in outcome.err, rule in outcome.err) == (5, True, True), (title, outcome.err)
        assert git(tmp_path / "replica", "rev-parse", "HEAD") == good
        git(lived.folder, "reset", "-q", "--hard", good)
    check_repository(tmp_path / "replica")


@pytest.mark.long
def test_a_legal_step_made_with_stock_git_passes_and_counts(lived):
    add_signature(lived, lived.waiting, "carol")
    lived.commit_by_hand()
    git(lived.folder, "gc", "-q")
    admin_here("audit", lived.folder, "--since", "HEAD~2").expect(0, "2 commit(s)")
    assert lived.state(lived.waiting) == "complete"
    lived.sign(lived.url, "bob", "dave").expect(0, "active")
    admin_here("audit", lived.folder).expect(0)


def test_a_commit_with_an_absurd_time_is_still_an_entry(lived):
    add_signature(lived, lived.waiting, "carol")
    lived.commit_by_hand()
    text = re.sub(r"> \d+ ", f"> {10**30} ", git(lived.folder, "cat-file", "commit", "HEAD"))
    command = ["git", "-C", lived.folder, "hash-object", "-w", "-t", "commit", "--literally", "--stdin"]
    commit = subprocess.run(command, input=text + "\n", capture_output=True, text=True).stdout
    (lived.folder / ".git/refs/heads/main").write_text(commit)
    assert len(lived.lines("log", lived.waiting)[0]["entries"]) == 2


def test_a_tree_that_hides_a_second_entry_is_refused(lived):
    raw = subprocess.run(["git", "-C", lived.folder, "cat-file", "tree", "HEAD^{tree}"], capture_output=True).stdout
    command = ["git", "-C", lived.folder, "hash-object", "-w", "-t", "tree", "--literally", "--stdin"]
    tree = subprocess.run(command, input=raw + raw, capture_output=True).stdout.decode().strip()
    git(lived.folder, "update-ref", "HEAD", git(lived.folder, "commit-tree", tree, "-p", "HEAD", "-m", "twice"))
    admin_here("audit", lived.folder).expect(5, "canonical")


@pytest.mark.long
def test_anchors_come_from_the_origins_or_from_trust(lived, tmp_path):
    other = lived.other("acme/other").found(1, ["erin"])
    (tmp_path / "anchor").write_bytes(lived.file(lived.url, SIGNERS).read_bytes())
    other.publish_signers(None)
    admin_here("audit", lived.folder).expect(0, "1 project(s) anchored", f"could not anchor {other.url}")
    other.write_signers(1, ["dave"])
    admin_here("audit", lived.folder).expect(5, other.head(), "is not in the history")
    lived.origin.requests.clear()
    admin_here("audit", lived.folder, "--trust", tmp_path / "anchor").expect(0, f"could not anchor {other.url}")
    admin_here("audit", lived.folder, "--trust", "sha256:" + "0" * 64).expect(5, "fits no project")
    assert lived.origin.requests == []
    admin_here("audit", tmp_path / "nowhere").expect(7, "not a git repository")
    admin_here("audit", lived.folder, "--since", "nonsense").expect(2, "names no commit")


@pytest.mark.long
def test_a_replica_follows_its_source_and_refuses_a_rewrite(lived, tmp_path):
    replica, bare = tmp_path / "replica", tmp_path / "bare.git"
    git(tmp_path, "clone", "-q", "--bare", lived.folder, bare)
    admin_here("sync", bare.as_uri(), replica).expect(0)
    assert lived.download(lived.done, mirrors=replica) == 0
    lived.sign(lived.url, "bob", "dave")
    lived.sign(lived.waiting, "carol", "dave")
    admin_here("sync", lived.folder, replica).expect(0, "4 commit(s)")
    admin_here("sync", lived.folder, replica).expect(0, "0 commit(s)")
    assert lived.download(lived.waiting, mirrors=replica) == 0
    head = lived.head()
    admin_here("sync", bare, replica).expect(5, "rewritten or rolled back")
    git(lived.folder, "commit", "-q", "--amend", "-m", "rewritten")
    admin_here("sync", lived.folder, replica).expect(5, "rewritten or rolled back")
    admin_here("sync", tmp_path / "nowhere", replica).expect(3, "cannot fetch")
    assert git(replica, "rev-parse", "HEAD") == head
    check_repository(replica)


def act(team, chance, releases):
    """One command of a project's life. Many are refused, which changes nothing."""
    name = chance.choice([*THREE, "dave"])
    url = chance.choice([*releases, team.url])
    action = chance.choice(["sign"] * 6 + ["release", "update", "revoke", "withdraw", "reject"])
    if action == "release":
        releases.append(team.upload(f"v{chance.randrange(4)}", {"tool": chance.randbytes(4)}))
        url = releases[-1]
    elif action == "update":
        team.write_signers(2, chance.sample([*THREE, "dave"], 3), "--update")
        url = team.signers_url
    options = {"sign": ["--yes"], "revoke": ["--reason", "why"]}.get(action, [])
    team.run(name, action, url, *options)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_an_audit_since_any_good_commit_agrees_with_the_full_one(crew, seed):
    chance, releases = random.Random(seed), [crew.found(2, THREE).release()]
    for _ in range(50):
        act(crew, chance, releases)
    crew.publish_signers(None)
    good = git(crew.folder, "rev-list", "HEAD").split()
    assert len(good) > 10
    for corrupt in (False, True):
        if corrupt:
            victim = crew.folder / chance.choice(git(crew.folder, "ls-files").splitlines())
            victim.unlink() if chance.random() < 0.5 else victim.write_bytes(b"x" + victim.read_bytes())
            crew.commit_by_hand()
        full = admin_here("audit", crew.folder).expect(5 * corrupt)
        for since in good:
            assert admin_here("audit", crew.folder, "--since", since).expect(5 * corrupt).err == full.err
