"""What a mirror refuses to commit: what its audit would refuse, what is over a limit, what its operator bars."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.origins import Origins
from fetcher.admin.refusals import ConflictError
from fetcher.admin.steps import proposing
from fetcher.admin.steps.step import Step
from fetcher.admin.store.store import Store
from fetcher.errors import FormatError
from fetcher.formats.digests import Checksum
from fetcher.formats.locations import parse_url
from fetcher.limits import LIMITS
from tests.admin.calls import post
from tests.support.mirrors import Key, b64, digest, group, mirror_folder, to_json
from tests.support.team import admin_here, check_repository, git, signing_server

KEY = Key("key")


@pytest.fixture
def backend(crew):
    with closing(FolderBackend(Store(crew.folder), Origins({}))) as backend:
        yield backend


def proposal(url, **fields):
    return partial(proposing.propose_signers, location=parse_url(url), data=to_json({**group(1, [KEY]), **fields}))


def labelled(length):
    return {**group(1, []), "signers": [{"pubkey": KEY.text, "name": "x" * length}]}


FILES_OF_SIZE = {
    "label": labelled,
    "groups": lambda n: {"also_required": [group(1, [KEY])] * n},
    "patterns": lambda n: {"also_required": [group(1, [KEY], files=["*"] * m) for m in (1, n - 1)]},
    "pattern_text": lambda n: {"also_required": [group(1, [KEY], files=["?" * m]) for m in (1, n - 1)]},
    "mirrors": lambda n: {"mirrors": ["https://m.invalid"] * n},
    "url": lambda n: {"mirrors": ["m" * n]},
    "sealed": lambda n: {"sealed": [digest(b"%d" % m) for m in range(n)]},
}


@pytest.mark.parametrize("name", FILES_OF_SIZE)
def test_a_signers_file_is_taken_at_each_limit_and_refused_above_it(crew, backend, name):
    limit, make = getattr(LIMITS, name), FILES_OF_SIZE[name]
    backend.apply(proposal(crew.url, **make(limit)))
    with pytest.raises(FormatError, match=f"over the limit of {limit} "):
        backend.apply(proposal(crew.url, **make(limit + 1)))
    assert git(crew.folder, "rev-list", "--count", "HEAD") == "1"


def test_a_long_label_cannot_hide_in_a_keys_second_role(crew, backend):
    with pytest.raises(FormatError, match="the label of the key"):
        backend.apply(proposal(crew.url, admin_keys=labelled(LIMITS.label + 1)))


def test_forty_thousand_patterns_are_refused_where_they_are_written_and_where_they_are_proposed(team):
    patterns = [f"*.{n}" for n in range(40_000)]
    extra = ("--also-required", f"1:{team.pub('bob')}:{','.join(patterns)}")
    team.run(None, "signers", "--project", team.url, "--threshold", 1, team.pub("bob"), *extra).expect(
        2, "256 patterns"
    )
    bob = team.keys["bob"]
    team.publish_signers(to_json(group(1, [bob], also_required=[group(1, [bob], files=patterns)])))
    team.run("bob", "register", team.signers_url).expect(5, "limit of 256 patterns")


def test_file_names_are_limited_only_where_patterns_must_match_them(crew, backend):
    files = [Checksum(f"{n:0255}", "sha256", "0" * 64) for n in range(LIMITS.matched_names // 255 + 1)]
    assert backend.release(crew.found(1, ["alice"]).url + "/v1", None, (), files).state == "pending"
    other = crew.other("acme/other").found(1, ["bob"], "--also-required", f"1:{crew.pub('bob')}:*.msi")
    with pytest.raises(FormatError, match="characters of file names"):
        backend.release(other.url + "/v1", None, (), files)
    assert backend.release(other.url + "/v1", None, (), files[1:]).state == "pending"


@pytest.mark.parametrize("command", ["withdraw", "reject", "revoke"])
def test_a_reason_has_a_limit(crew, command):
    release = crew.found(2, ["alice", "bob"]).release("v1", ["alice"])
    crew.run("alice", command, release, "--reason", "x" * (LIMITS.reason + 1)).expect(5, "the reason is over the limit")
    crew.run("alice", command, release, "--reason", "x" * LIMITS.reason).expect(0)


def test_revocations_have_a_limit(crew, monkeypatch):
    monkeypatch.setattr("fetcher.admin.steps.bounds.LIMITS", LIMITS._replace(revocations=1))
    first, second = crew.found(1, ["alice"]).release("v1"), crew.release("v2")
    crew.run("alice", "revoke", first, "--reason", "bad").expect(0)
    crew.run("alice", "revoke", first, "--reason", "bad").expect(0)
    crew.run("alice", "revoke", second, "--reason", "bad").expect(5, "limit of 1 revocations")


@pytest.mark.long
def test_padded_signatures_cannot_swell_a_rejection_past_what_can_be_read(crew, server, tmp_path):
    keys = [Key(f"k{n}") for n in range(24)]
    data = crew.publish_signers(to_json(group(24, keys)))
    assert post(server, "register_repo", keys[0], {"signers_file_url": crew.url, "public_key": keys[0].text})[0] == 200
    skip = to_json({"type": "skip", "url": crew.url, "subject": digest(data)})
    for key in keys:
        for padding, status in ((7800, 400), (280, 200)):
            signature = key.sign(skip, comment=b"\1" * padding).decode()
            assert post(server, "skip", key, {"file": b64(skip), "signatures": {key.text: signature}})[0] == status
    assert crew.lines("log")[0]["state"] == "rejected"
    admin_here("sync", crew.folder, tmp_path / "replica").expect(0)


def test_a_release_on_what_a_rejected_project_left_is_never_committed(team, tmp_path):
    inner = team.other("acme/tool/inner")
    data = inner.write_signers(1, ["erin"])
    inner.run("erin", "register", inner.signers_url).expect(0)
    inner.run("erin", "reject", inner.url).expect(0)
    head = team.found(1, ["alice"]).head()
    (dist := tmp_path / "dist").mkdir()
    (dist / "tool").write_bytes(b"tool")
    url = f"{inner.url}/asfaload/skips/{digest(data)[7:]}"
    team.run("alice", "release", url, "--files", dist).expect(2, "the audit would refuse it")
    assert team.head() == head


def test_no_step_gets_past_the_audits_rules(crew, backend):
    head = crew.found(1, ["alice"]).head()
    with pytest.raises(ConflictError, match="no stray files"):
        backend.apply(lambda view: Step("A slip", {f"{mirror_folder(crew.url)}/stray": b""}))
    assert crew.head() == head


@pytest.mark.parametrize("inner", ["asfaload/freshness.json", "asfaload/history.json/x", "Asfaload/Skips"])
def test_a_project_cannot_lie_where_another_keeps_its_files(crew, backend, inner):
    with pytest.raises(FormatError, match="reserved"):
        backend.apply(proposal(f"{crew.url}/{inner}"))
    backend.apply(proposal("https://github.com/asfaload/asfald"))


def test_a_slow_step_holds_up_no_other_project_and_is_decided_again_if_its_ground_moved(crew, backend):
    def race(slow_url, quick_url):
        deciding, overtaken = threading.Event(), threading.Event()

        def slow(view):
            deciding.set()
            assert overtaken.wait(60)
            return proposal(slow_url)(view)

        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(backend.apply, slow)
            deciding.wait()
            backend.apply(proposal(quick_url))
            overtaken.set()
            return outcome.exception()

    assert race("https://a.invalid/one", "https://a.invalid/two") is None
    assert "never nest" in str(race("https://b.invalid/outer", "https://b.invalid/outer/inner"))
    assert "never nest" in str(race("https://c.invalid/outer/inner", "https://c.invalid/outer"))
    admin_here("audit", crew.folder).expect(0, "4 commit(s)")


def register(team, name, **fields):
    team.publish_signers(to_json(group(1, [team.keys[name]], **fields)))
    return team.run(name, "register", team.signers_url)


def test_an_operator_chooses_who_may_register(crew, as_user):
    old = crew.other("before/tool").found(1, ["bob"])
    options = ("--allow-origin", crew.origin.url, "--allow-project", f"{crew.origin.url}/acme")
    with signing_server(as_user, crew.folder, *options) as server:
        crew.mirror = old.mirror = server.url
        crew.origin.requests.clear()
        register(crew.other("acme-evil/tool"), "erin").expect(5, "does not register", "--allow-project")
        assert crew.origin.requests == []
        crew.found(1, ["alice"])
        old.release(signers=["bob"], by="bob")
        old.propose_update("bob", 1, ["carol"])


def test_an_operator_caps_what_unfinished_projects_store(crew, as_user):
    options = ("--allow-origin", crew.origin.url, "--max-unfinished", 1, "--unfinished-size", "4K")
    padding = {"x-padding": "x" * 5000}
    with signing_server(as_user, crew.folder, *options) as server:
        crew.mirror = server.url
        other = crew.other("acme/other")
        register(crew, "alice", **padding).expect(2, "limit of 4 KiB")
        register(crew, "bob").expect(0)
        register(crew, "alice").expect(0)
        register(other, "erin").expect(2, "limit of 1 project(s)")
        crew.sign(crew.url, "alice").expect(0, "active")
        register(other, "erin").expect(0)
        crew.publish_signers(to_json(group(1, [crew.keys["alice"]], **padding)))
        crew.run("alice", "update", crew.signers_url).expect(0)
        crew.run(None, "drop", other.url).expect(2, "must be its folder")
    for flag in ("--max-unfinished", "--unfinished-size"):
        admin_here("serve", flag, "lots").expect(2, flag)


def test_an_operator_drops_a_squatter_in_a_step_that_the_audit_accepts(crew, tmp_path):
    squatter = crew.other("acme")
    squatter.write_signers(2, ["dave", "erin"])
    squatter.run("erin", "register", squatter.signers_url).expect(0)
    squatter.sign(squatter.url, "erin")
    squatter.run("erin", "reject", squatter.url).expect(0, "pending")
    register(crew, "alice").expect(2, "never nest")
    crew.run(None, "drop", squatter.url, "--reason", "not theirs").expect(0, "dropped")
    check_repository(crew.folder)
    assert (git(crew.folder, "ls-files"), crew.lines("pending", name="dave")) == ("", [])
    assert git(crew.folder, "log", "-1", "--format=%s").endswith("not theirs")
    assert [subject["state"] for subject in crew.lines("log")] == ["dropped", "dropped"]
    admin_here("sync", crew.folder, tmp_path / "replica").expect(0)
    crew.run(None, "drop", squatter.url).expect(4, "no proposal")
    crew.found(1, ["alice"]).propose_update("alice", 1, ["bob"])
    crew.run(None, "drop", crew.url).expect(2, "is active")
    admin_here("sync", crew.folder, tmp_path / "replica").expect(0, "1 project(s) anchored")
    assert json.loads(crew.file(crew.url, "asfaload.signers.json.pending").read_bytes())["previous"]
    crew.file(crew.url, "asfaload.signers.json.pending").unlink()
    crew.commit_by_hand()
    admin_here("audit", crew.folder).expect(5, "was removed")


@pytest.mark.long
def test_checksums_files_over_the_limit_are_indexed_and_not_copied(crew):
    release = crew.found(1, ["alice"]).upload()
    crew.origin.files["acme/tool/releases/download/v1/SHA256SUMS"] += (b" " * 1000 + b"\n") * (
        LIMITS.copied_size // 1000
    )
    crew.run("alice", "release", release).expect(0, "1 checksums file(s) are indexed but not copied")
    crew.sign(release, "alice")
    assert (crew.download(release), crew.file(release, "SHA256SUMS").exists()) == (0, False)
