"""What the client remembers, and what a mirror can do about it."""

import copy
import json
import threading

import pytest

from tests.support.library import anchor_file, delivered, records, refused_unasked
from tests.support.mirrors import Key, digest, drop_history, envelope, rewrite_history

pytestmark = pytest.mark.usefixtures("as_user")


@pytest.mark.parametrize("stale", ["shorter", "missing"])
def test_a_stale_mirror_does_not_bring_back_removed_keys(project, keys, stale):
    first, old = project.active, project.release(keys[:2])
    project.activate(project.update(1, keys[3:4], sealed=[old]), keys[:4], at_origin=False)
    new = project.release(keys[3:4], "v2")
    delivered(old.file_url)
    rewrite_history(project, (first, keys[:3])) if stale == "shorter" else drop_history(project)
    refused_unasked(5, project.release(keys[:2], "v3", signers=first), "has not sealed it")
    delivered(old.file_url)
    delivered(new.file_url)


def test_a_different_history_is_refused_until_the_user_forgets(user, project, keys):
    first, fork = project.active, project.update(1, keys[4:5])
    project.activate(project.update(1, keys[3:4]), keys[:4], at_origin=False)
    delivered(project.release(keys[3:4]).file_url)
    rewrite_history(project, (first, keys[:3]), (fork, keys))
    release = project.release(keys[4:5], "v2", signers=fork)
    refused_unasked(5, release, f"asfetch trust forget {project.url}")
    refused_unasked(5, release, "different history", trust=digest(fork))
    user.asfetch("trust", "forget", project.url).expect(0)
    delivered(release.file_url)


def test_a_chain_is_remembered_even_when_the_download_fails(project, keys):
    first = project.active
    project.activate(project.update(1, keys[3:4]), keys[:4], at_origin=False)
    refused_unasked(4, project.release([]))
    rewrite_history(project, (first, keys[:3]))
    refused_unasked(5, project.release(keys[:2], signers=first), "has not sealed it")


def test_a_made_up_start_does_not_lock_honest_mirrors_out(project, keys):
    real, release = project.active, project.release(keys[:2])
    rewrite_history(project, (project.signers_file(1, keys[3:4]), keys[3:4]), (real, keys[:4]))
    delivered(release.file_url)
    rewrite_history(project, (real, keys[:3]))
    project.activate(project.update(1, keys[4:5]), keys)
    delivered(project.release(keys[4:5], "v2").file_url)


def test_a_file_remembered_before_the_anchor_cannot_return_after_it(project, keys):
    first = project.active
    second = project.activate(project.update(2, keys[:2], previous=None, sealed=None), keys[:2])
    delivered(project.release(keys[:2]).file_url)
    rewrite_history(project, (second, keys[:2]), (first, keys[:3]))
    refused_unasked(5, project.release([keys[0], keys[2]], "v2", signers=first), "different history")


@pytest.mark.parametrize("then", ["dropped", "unsigned", "no history", "no mirror"])
def test_a_revocation_once_seen_is_never_forgotten(project, keys, then):
    bad, good = project.release(keys[:2]), project.release(keys[:2], "v2")
    project.revoke(bad, keys[:2])
    delivered(good.file_url)
    project.history["revocations"].clear()
    project.activate(project.update(2, keys[:2], sealed=[bad, good]), keys[:2])
    delivered(good.file_url)
    {
        "dropped": lambda: None,
        "unsigned": lambda: project.revoke(bad, []),
        "no history": lambda: drop_history(project),
        "no mirror": project.mirror.stop,
    }[then]()
    refused_unasked(6, bad)
    refused_unasked(6, bad, trust=digest(project.active))


def test_a_stale_mirrors_revocation_counts(project, keys):
    first, release = project.active, project.release(keys[:2])
    project.activate(project.update(2, keys[:2], sealed=[release]), keys[:2])
    delivered(release.file_url)
    rewrite_history(project, (first, keys[:3]))
    project.revoke(release, keys[:2])
    refused_unasked(6, release)


def test_padding_on_a_revocation_is_not_stored(user, project, keys):
    release = project.release(keys[:2])
    project.revoke(release, keys[:2])
    padding = {key.text: "padding" * 1000 for key in (keys[2], Key("mallory"))}
    project.history["revocations"][0]["signatures"].update(padding)
    project.write_history()
    refused_unasked(6, release)
    assert b"padding" not in records(user)[0].read_bytes()


def test_a_remembered_update_keeps_sealing_and_does_not_activate_by_itself(user, project, keys):
    old = project.release(keys[:2])
    update = project.update(1, keys[3:4], sealed=[old])
    early = project.release(keys[3:4], "v3", signers=update)
    delivered(old.file_url, trust=anchor_file(user, update))
    refused_unasked(5, project.release(keys[:2], "v2"), "has not sealed it")
    drop_history(project)
    refused_unasked(5, early, "not a trusted signers file")


def test_an_update_added_by_its_digest_anchors_too(user, project, keys):
    old = project.release(keys[:2])
    update = project.update(1, keys[3:4], sealed=[old])
    project.mirror.files[f"{project.folder}/asfaload.signers.json.pending"] = update
    user.asfetch("trust", "add", project.url, digest(update)).expect(0)
    delivered(old.file_url)


def test_an_overtaken_update_gives_way_only_if_the_origin_agrees(project, keys):
    old = project.release(keys[:2])
    project.publish_at_origin(project.update(1, keys[3:4], sealed=[old]))
    delivered(old.file_url)
    winner = project.activate(project.update(1, keys[4:5]), keys, at_origin=False)
    release = project.release(keys[4:5], "v2")
    refused_unasked(5, release, "lacks the remembered")
    project.publish_at_origin(winner)
    delivered(release.file_url)


DAMAGE = {
    "version": lambda record, key: record.update(version=2),
    "anchor": lambda record, key: record.update(anchor=digest(b"other")),
    "project": lambda record, key: record.update(project="https://example.com/other"),
    "signatures": lambda record, key: record["history"]["signers"][0]["signatures"].popitem(),
    "appended": lambda record, key: record["history"]["signers"].append(envelope(b"{}", [key])),
    "emptied": lambda record, key: record.clear(),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_the_store_is_checked_on_each_use(user, project, keys, damage):
    release = project.release(keys[:2])
    delivered(release.file_url)
    (path,) = records(user)
    record = json.loads(path.read_bytes())
    damage(record, keys[3])
    path.write_text(json.dumps(record))
    refused_unasked(5, release, "asfetch trust forget")


@pytest.mark.filterwarnings("ignore:.*not remembered")
def test_with_an_unwritable_store_a_run_still_learns_from_its_first_mirror(user, project, keys, new_site):
    (user.home / "state").write_text("not a folder")
    with pytest.warns(UserWarning, match="verified, but not remembered"):
        delivered(project.release(keys[:2]).file_url)
    stale, late = new_site(), project.release(keys[:2], "v2")
    stale.files = dict(project.mirror.files)
    late.put("asfaload.index.json", None)
    project.activate(project.update(1, keys[3:4]), keys[:4], at_origin=False)
    refused_unasked(5, late, "has not sealed it", mirrors=[project.mirror.url, stale.url])


def test_runs_at_once_lose_none_of_each_others_revocations(user, project, keys, new_site):
    good, revoked = project.release(keys[:2]), [project.release(keys[:2], f"bad{n}") for n in range(5)]
    honest, together, mirrors = copy.deepcopy(project.history), threading.Barrier(len(revoked)), []
    for release in revoked:
        project.revoke(release, keys[:2])
        mirrors.append(new_site())
        mirrors[-1].files = dict(project.mirror.files)
        mirrors[-1].before = lambda handler: handler.path.endswith("history.json") and together.wait(120)
        project.history = copy.deepcopy(honest)
    project.write_history()
    waiting = ("--speed-time", "150", "-o", "-")
    runs = [user.start("asfetch", good.file_url, "--mirror", mirror.url, *waiting) for mirror in mirrors]
    for run in runs:
        _, errors = run.communicate()
        assert run.returncode == 0, errors
    for release in revoked:
        refused_unasked(6, release)
    assert {path.name for path in records(user)[0].parent.iterdir()} <= {records(user)[0].name, "lock"}
