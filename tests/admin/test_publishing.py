import base64
import json
import shlex
import stat
import struct
import subprocess

import pytest

from tests.support.commands import words
from tests.support.mirrors import CONTENT, StockKey, digest, signature_name
from tests.support.team import admin_here, git

THREE = ["alice", "bob", "carol"]


def test_a_release_is_delivered_at_its_threshold_with_one_commit_a_step(team):
    release = team.found(2, THREE).release(signers=["alice"])
    assert team.download(release) == 4
    team.sign(release, "carol").expect(0, "tool.tar.gz", digest(CONTENT), "complete")
    assert team.download(release) == 0
    assert git(team.folder, "rev-list", "--count", "HEAD") == "7"
    index = json.loads(team.file(release, "asfaload.index.json").read_bytes())
    assert index["releaseUrl"] == release
    entry = {"fileName": "tool.tar.gz", "algo": "Sha256", "source": "SHA256SUMS", "hash": digest(CONTENT)[7:]}
    listed, checksums_file = index["publishedFiles"]
    assert (listed, checksums_file["fileName"]) == ({**entry, "size": len(CONTENT)}, "SHA256SUMS")
    assert team.file(release, "SHA256SUMS").exists()


def test_the_first_file_is_pending_until_every_key_has_signed(team):
    data = team.write_signers(1, THREE[:2], "--master", team.pub("erin"))
    team.run("alice", "register", team.signers_url).expect(0, "0 of 3")
    team.sign(team.url, "alice", "bob")
    assert team.file(team.url, "asfaload.signers.json.pending").read_bytes() == data
    assert not team.file(team.url, "asfaload.signers.json").exists()
    team.run("alice", "release", team.upload()).expect(4, "no active signers file")
    team.sign(team.url, "erin")
    assert team.file(team.url, "asfaload.signers.json").read_bytes() == data
    assert sorted(path.name for path in team.file(team.url, "asfaload").iterdir()) == ["history.json", "signatures"]
    assert team.file(team.url, f"asfaload/signatures/{signature_name(team.keys['erin'])}").exists()


def test_repeating_a_command_changes_nothing(team):
    release = team.found(2, THREE).release(signers=THREE)
    head = team.head()
    for command in ("register", "update"):
        team.run("bob", command, team.signers_url).expect(0)
    team.run("bob", "release", release).expect(0, "complete")
    team.sign(release, "alice")
    team.sign(team.url, "alice")
    assert team.head() == head


def test_pending_lists_what_awaits_each_key(team):
    first = team.found(2, THREE).release("v1", ["alice"])
    second = team.release("v2")
    team.release("v3", ["alice", "bob"])
    awaiting = {name: [s["url"] for s in team.lines("pending", name=name)] for name in ("alice", "carol", "dave")}
    assert awaiting == {"alice": [second], "carol": [first, second], "dave": []}
    team.run(None, "status", first).expect(0, "1 of 2", "signed   alice", "waiting  bob")
    team.run(None, "status", f"{team.url}/releases/download/v9").expect(4, "no release")


def test_strangers_can_neither_register_nor_sign(team):
    team.write_signers(1, ["alice"])
    team.run("dave", "register", team.signers_url).expect(5, "not one of the project's keys")
    release = team.found(1, ["alice"]).release()
    head = team.head()
    team.run("dave", "release", team.upload("v2")).expect(5, "not one of the project's keys")
    team.run("dave", "sign", release, "--yes").expect(5, "may sign")
    assert team.head() == head


def test_an_index_changes_only_until_it_is_signed(team):
    release = team.found(2, THREE).release()
    team.release(files={"tool.tar.gz": b"second try"}, signers=["alice"])
    signed = team.file(release, "asfaload.index.json").read_bytes()
    team.upload(files={"tool.tar.gz": b"third try"})
    team.run("alice", "release", release).expect(2, "a signed index never changes")
    assert team.file(release, "asfaload.index.json").read_bytes() == signed


def test_projects_never_nest_and_reserved_names_are_refused(team):
    team.found(1, ["alice"])
    for path in ("acme", "acme/tool/plugin"):
        other = team.other(path)
        other.write_signers(1, ["bob"])
        other.run("bob", "register", other.signers_url).expect(2, "never nest")
    for inner in ("asfaload/v1", "v1/signatures", "v1/asfaload.index.json", ".git/v1", "%2e%2e/v1", ""):
        team.run("alice", "release", f"{team.url}/{inner}").expect(2)
    team.run("alice", "release", team.upload(), "--checksums", "asfaload.signers.json").expect(2, "reserved")


def test_a_tag_with_a_slash_or_a_plus_is_one_release_however_it_is_spelt(team):
    team.found(1, ["alice"]).release("flagd/v1+k0s", ["alice"])
    assert team.state(f"{team.url}/releases/download/flagd%2Fv1%2Bk0s") == "complete"
    assert team.download(f"{team.url}/releases/download/flagd/v1+k0s") == 0


def test_a_release_can_be_made_from_files_alone(team, tmp_path):
    release = team.found(2, THREE).upload()
    del team.origin.files["acme/tool/releases/download/v1/SHA256SUMS"]
    team.run("alice", "release", release).expect(4, "--checksums", "--files")
    (tmp_path / "dist").mkdir()
    (tmp_path / "dist" / "tool.tar.gz").write_bytes(CONTENT)
    team.run("alice", "release", release, "--files", tmp_path / "dist").expect(0)
    team.run("alice", "sign", release, "--yes", "--files", tmp_path / "dist").expect(0, "the files in")
    team.sign(release, "bob")
    assert team.download(release) == 0


def test_conflicts_and_unreadable_lines_are_named(team):
    release = team.found(1, ["alice"]).upload()
    lines = f"{'a' * 64}  twice.zip\n{'b' * 64}  twice.zip\n{'c' * 56}  short.zip\n{'d' * 32}  weak.zip\n"
    team.origin.files["acme/tool/releases/download/v1/SHA256SUMS"] += lines.encode()
    team.run("alice", "release", release).expect(0, "twice.zip is left out", "line 4", "weak.zip is left out")
    index = json.loads(team.file(release, "asfaload.index.json").read_bytes())
    assert [entry["fileName"] for entry in index["publishedFiles"]] == ["tool.tar.gz", "SHA256SUMS"]


def test_sign_refuses_what_differs_from_the_origin_or_the_folder(team, tmp_path):
    team.write_signers(1, THREE[:2])
    team.run("alice", "register", team.signers_url).expect(0)
    team.write_signers(2, THREE[:2])
    team.run("alice", "sign", team.url, "--yes").expect(5, "differs from the origin's copy")
    release = team.found(2, THREE).release()
    head = team.head()
    team.upload(files={"tool.tar.gz": b"swapped"})
    team.run("alice", "sign", release, "--yes").expect(5, "differs", "tool.tar.gz")
    team.run("alice", "sign", release, "--yes", "--files", tmp_path).expect(5, "tool.tar.gz: not there")
    (tmp_path / "tool.tar.gz").write_bytes(b"another build")
    team.run("alice", "sign", release, "--yes", "--files", tmp_path).expect(5, "in the index, but")
    assert team.head() == head


@pytest.mark.parametrize(
    "forge",
    [
        lambda index: index["publishedFiles"].append({"fileName": "extra.exe", "algo": "Sha256", "hash": "e" * 64}),
        lambda index: index["publishedFiles"].append({"fileName": "tool.tar.gz", "algo": "Sha512", "hash": "e" * 128}),
        lambda index: index.pop("releaseUrl"),
        lambda index: index.update(releaseUrl=index["releaseUrl"] + "0"),
    ],
)
def test_sign_refuses_an_index_that_the_mirror_forged(crew, forge):
    release = crew.found(1, ["alice"]).release()
    index = json.loads(crew.file(release, "asfaload.index.json").read_bytes())
    forge(index)
    crew.file(release, "asfaload.index.json").write_text(json.dumps(index))
    head = crew.commit_by_hand()
    crew.run("alice", "sign", release, "--yes").expect(5, "nothing was signed")
    assert crew.head() == head


def test_sign_asks_first(crew):
    release = crew.found(1, ["alice"]).release()
    for answer in ("", "n\n"):
        crew.run("alice", "sign", release, answer=answer).expect(2, "tool.tar.gz", "not confirmed")
    assert crew.state(release) == "pending"
    crew.run("alice", "sign", release, answer="y\n").expect(0, "complete")


@pytest.mark.needs("minisign")
def test_stock_minisign_and_ours_read_each_others_keys_and_signatures(team):
    offline, _ = StockKey("offline", team.home), StockKey("stock", team.home)
    admin_here("keygen", team.home / "ours", "--no-password").expect(0)
    data = team.write_signers(3, ["offline", "stock", "ours"])
    team.run("stock", "register", team.signers_url).expect(0)
    (team.home / "x.minisig").write_bytes(offline.sign(b"something else"))
    team.run(None, "sign", team.url, "--signature", team.home / "x.minisig", "--yes").expect(5, "not a signature of")
    (team.home / "x.minisig").write_bytes(offline.sign(data, legacy=True))
    team.run(None, "sign", team.url, "--signature", team.home / "x.minisig", "--yes").expect(0)
    team.sign(team.url, "stock", "ours").expect(0, "active")

    release = team.release(signers=["stock"], by="ours")
    index = team.file(release, "asfaload.index.json")
    (written,) = team.file(release, "signatures").iterdir()
    subprocess.run(["minisign", "-Vm", index, "-x", written, "-p", team.pub("stock")], check=True)
    for name in ("ours", "offline"):
        subprocess.run(["minisign", "-Sm", index, "-x", team.home / "x.minisig", "-s", team.home / name], check=True)
        team.run(None, "sign", release, "--signature", team.home / "x.minisig", "--yes").expect(0)
    assert team.download(release) == 0


@pytest.mark.long
@pytest.mark.needs("minisign")
def test_keygen_encrypts_as_minisign_does_and_never_overwrites(user):
    user.admin("keygen", "key", env={"ASFETCH_PASSWORD": "pässword"}).expect(0)
    made = user.files()
    assert stat.S_IMODE((user.cwd / "key").stat().st_mode) == 0o600
    assert struct.unpack("<QQ", base64.b64decode(made["key"].splitlines()[1])[38:54]) == (33554432, 1073741824)
    user.admin("keygen", "key", "--no-password").expect(7, "never overwritten")
    user.admin("signers", "--project", "https://a.invalid/b", "--threshold", 1, "key.pub", "-o", "key").expect(7)
    assert user.files() == made
    user.run("minisign", "-Sm", "key.pub", "-s", "key", input="pässword\n".encode()).expect(0)
    user.admin("pending", "--mirror", "m", "--key", "key", env={"ASFETCH_PASSWORD": "wrong"}).expect(
        2, "wrong password"
    )
    user.admin("pending", "--mirror", "m", "--key", "key", start_new_session=True).expect(2, "ASFETCH_PASSWORD")


@pytest.mark.long
@pytest.mark.needs("minisign")
def test_a_key_that_minisign_encrypted_signs(crew, monkeypatch):
    command = ["minisign", "-G", "-s", crew.home / "locked", "-p", crew.pub("locked")]
    subprocess.run(command, input=b"secret\nsecret\n", check=True, capture_output=True)
    monkeypatch.setenv("ASFETCH_PASSWORD", "secret")
    crew.write_signers(1, ["locked"])
    crew.run(None, "register", crew.signers_url).expect(0)
    crew.sign(crew.url, "locked").expect(0, "active")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--threshold", 3, "alice.pub", "bob.pub"], "from 1 to"),
        (["--threshold", 1, "alice.pub", "alice.pub"], "twice"),
        (["--threshold", 1, "alice"], "not a minisign public key"),
        (["--threshold", 1, "alice.pub", "--master", "alice.pub"], "another role"),
        (["alice.pub"], "--threshold"),
    ],
)
def test_signers_names_what_is_wrong(crew, monkeypatch, arguments, says):
    monkeypatch.chdir(crew.home)
    assert admin_here("signers", "--project", crew.url, *arguments).expect(2, says).out == ""


def test_a_folder_that_is_in_use_is_not_made_a_mirror(crew):
    crew.folder.mkdir()
    (crew.folder / "notes.txt").write_text("mine")
    crew.run(None, "pending").expect(2, "neither a mirror nor empty")
    assert [path.name for path in crew.folder.iterdir()] == ["notes.txt"]


def test_checksums_prints_entries_and_reports_the_rest(user):
    (user.cwd / "SUMS").write_text(f"SHA256 (dist/a b.zip) = {'A' * 64}\n{'b' * 50}  cut.zip\n")
    outcome = user.admin("checksums", "SUMS", "--json").expect(0, "line 2")
    assert json.loads(outcome.out) == [{"name": "a b.zip", "algo": "sha256", "hash": "a" * 64}]


@pytest.mark.parametrize(
    "command", ["status U", "sign U", "release U", "update U", "drop U", "pending", "log", "renew"]
)
def test_a_mistyped_mirror_is_an_error_and_makes_no_folder(crew, command):
    crew.run("alice", *words(command, crew.url)).expect(4, "there is no mirror at")
    assert not crew.folder.exists()


def test_pending_needs_only_the_public_key_on_a_folder(team):
    release = team.found(2, THREE).release(signers=["alice"])
    if team.mirror != str(team.folder):
        team.run("bob.pub", "pending").expect(2, "the public half")
    team.mirror = team.folder
    assert [len(team.lines("pending", name=f"{name}.pub")) for name in ("alice", "bob")] == [0, 1]
    assert "--key" not in team.run(None, "pending", "--key", team.keys["bob"].text).expect(0, release).out
    team.run("bob.pub", "sign").expect(0, release)
    team.run(None, "status").expect(0, release)
    offered = shlex.split(team.run("bob", "pending").expect(0).out.splitlines()[-1])
    admin_here(*offered[1:], "--yes").expect(0, "complete")


@pytest.mark.parametrize(
    ("mirror", "named"),
    [
        ("https://me:secret@sign.example.invalid", "https://sign.example.invalid"),
        ("git@github.com:acme/mirror.git#main", "https://raw.githubusercontent.com/acme/mirror/refs/heads/main"),
        ("git+https://gitlab.com/a/b/c.git#x/y", "https://gitlab.com/a/b/c/-/raw/x/y"),
        ("git@a.invalid:mirror.git#main", None),
        ("folder", None),
    ],
)
def test_signers_names_the_mirror_of_the_environment(crew, monkeypatch, mirror, named):
    monkeypatch.setenv("ASFETCH_MIRROR", mirror)
    written = admin_here("signers", "--project", crew.url, "--threshold", 1, crew.pub("alice")).expect(0)
    assert json.loads(written.out).get("mirrors") == (named and [named])
    assert ("names no mirror" in written.err) == (not named)
