"""Which first signers file `init` and `publish` write and sign, and the hints that they end with."""

import json
import re

import pytest

from tests.support.forge import BRANCH, NAME
from tests.support.mirrors import group, to_json
from tests.support.team import git

pytestmark = pytest.mark.needs("git")

RAW = f"https://raw.githubusercontent.com/acme/tool/refs/heads/{BRANCH}"


def write(one, forge, keys, threshold=1, **more):
    data = to_json({**group(threshold, keys), "project": forge.url, "mirrors": [RAW], **more})
    (one.cwd / NAME).write_bytes(data)
    return data


def written(one):
    return json.loads((one.cwd / NAME).read_bytes())


def run_hint(one, outcome, start):
    return one.run("sh", "-c", re.search(f"{start} .*", outcome.out + outcome.err)[0]).expect(0)


@pytest.mark.long
def test_init_again_changes_only_what_is_given(alice, keys):
    alice.here("init", keys[1].text, "--key", alice.key, "--yes").expect(0)
    for flags, field in (
        (("--recovery-key", alice.home / "r.key"), "master_keys"),
        (("--threshold", 1), "threshold"),
        (("--mirror-url", "https://m.example/x"), "mirrors"),
        ((keys[2].text,), "signers"),
    ):
        before = written(alice)
        said = alice.here("init", *flags, "--no-password", "--yes").expect(0, "pending")
        assert [name for name, value in written(alice).items() if before.get(name) != value] == [field]
        assert bool(re.search(f"removes the key .*{re.escape(keys[1].text)}", said.err)) == (field == "signers")


def test_a_hand_written_file_is_revised_once_the_origin_serves_it(forge, alice, keys):
    data = write(alice, forge, keys[:1], revocation_keys=group(1, [keys[2]]))
    command = ("init", "--key", alice.key, "--recovery-key", alice.home / "r.key", "--no-password", "--yes")
    alice.here(*command).expect(2, keys[2].text, "without --yes")
    assert ((alice.cwd / NAME).read_bytes(), forge.commits()) == (data, [])
    alice.push_signers()
    alice.here(*command).expect(0, "2 of 3 signatures")
    assert {"revocation_keys", "master_keys"} <= written(alice).keys()


@pytest.mark.parametrize("field", ["master_keys", "admin_keys", "revocation_keys", "also_required", "mirrors"])
def test_a_list_of_keys_describes_no_other_role_or_mirror(forge, alice, keys, field):
    dave = group(1, [keys[3]])
    value = {"mirrors": [RAW, "https://m.example/dave"], "also_required": [dave]}.get(field, dave)
    write(alice, forge, keys[:2], 2, **{field: value})
    alice.push_signers()
    for flags in ((), ("--threshold", 1)):
        alice.here("init", keys[1].text, *flags, "--key", alice.key, "--yes").expect(
            2, "more than this command", "dave"
        )
    assert forge.commits() == []


def test_a_file_that_only_the_checkout_has_is_signed_once_it_is_described(forge, alice, keys):
    write(alice, forge, [keys[0], keys[3]], **{"x-first": True})
    for flags in ((), ("--threshold", 2)):
        alice.here("init", *flags, "--key", alice.key, "--yes").expect(2, "does not name", keys[3].text)
    assert forge.commits() == []
    alice.here("init", keys[3].text, "--key", alice.key, "--yes").expect(0, "1 of 2")


def test_the_checkout_is_a_witness_only_after_a_404_and_for_someone_who_reads(forge, alice, clone, keys, internet):
    alice.here("init", keys[1].text, "--key", alice.key, "--yes").expect(0)
    bob, raw, before = clone("bob"), internet("raw.githubusercontent.com"), forge.commits()
    (bob.cwd / NAME).write_bytes((alice.cwd / NAME).read_bytes())
    forge.upload()
    for command in (("publish", "v1"), ("init",)):
        bob.here(*command, "--key", bob.key, "--yes").expect(4, "without --yes")
    honest, raw.answer = raw.answer, lambda handler: handler.reply(403)
    bob.here("publish", "v1", "--key", bob.key, answer="y\n").expect(3, "403", "nothing was signed")
    assert forge.commits() == before
    raw.answer = honest
    bob.here("init", "--key", bob.key, answer="y\n").expect(0, "active")


def test_the_recovery_key_signs_after_a_refused_push(forge, alice):
    command = ("init", "--yes", "--no-password", "--recovery-key", alice.home / "r.key")
    forge.hook("pre-receive", "exit 1")
    alice.here(*command).expect(3)
    forge.hook("pre-receive", "")
    alice.here(*command).expect(0, "active")


def test_beginning_again_after_the_only_key_is_lost(forge, alice):
    alice.here("init", "--yes", "--no-password").expect(0)
    alice.push_signers()
    next(alice.home.rglob("tool.key")).unlink()
    alice.run("sh", "-c", f"git rm -q {NAME} && git commit -qm x && git push -q origin main :{BRANCH}").expect(0)
    run_hint(alice, alice.here("init", "--yes", "--no-password").expect(5, "deleted"), "rm -rf")
    alice.here("init", "--yes", "--no-password").expect(0, "is gone", "active")


@pytest.mark.long
def test_a_recovery_counts_the_masters(alice, keys):
    recovery, bob = alice.home / "r.key", keys[1].save(alice.home)
    alice.here("init", "--yes", "--no-password", "--recovery-key", recovery).expect(0)
    alice.push_signers()
    alice.here("signers", "--update", keys[1].text, "-o", NAME).expect(0)
    alice.push_signers()
    alice.here("update", ".", "--key", bob).expect(0)
    alice.here("sign", ".", "--key", recovery, "--yes").expect(0)
    alice.here("sign", ".", "--key", bob, "--yes").expect(0, "active, 1 of 1 signatures from the masters")


@pytest.mark.parametrize("state", ["on a branch", "detached", "detached and committed"])
def test_the_hint_pushes_the_signers_file_and_nothing_else(forge, alice, state):
    if state != "on a branch":
        alice.git("checkout", "-q", "--detach")
        alice.git("commit", "--allow-empty", "-qm", "A pull request")
    said = alice.here("init", "--yes", "--key", alice.key).expect(0)
    if state.endswith("committed"):
        alice.git("add", NAME)
        alice.git("commit", "-qm", "x")
        said = alice.here("init", "--yes").expect(0)
    (alice.cwd / "unfinished").write_text("x")
    alice.git("add", "unfinished")
    run_hint(alice, said, "  git")
    assert git(forge.repository, "ls-tree", "--name-only", "main") == NAME
    assert git(forge.repository, "rev-list", "--count", "main") == "2"


def test_the_hints_for_a_file_server_work(forge, alice, clone, keys, new_site):
    site = new_site()
    alice.git("remote", "set-url", "origin", forge.repository.as_uri())
    flags = ("--project", f"{site.url}/tool", "--mirror-url", f"{site.url}/mirror")
    said = alice.here("init", keys[1].text, "--key", alice.key, "--yes", *flags).expect(0, f"{site.url}/tool/{NAME}")
    assert "git push" not in said.out
    site.files[f"tool/{NAME}"], bob = (alice.cwd / NAME).read_bytes(), clone("bob")
    bob.git("remote", "set-url", "origin", forge.repository.as_uri())
    hint = re.search("asfetch-admin sign .*", said.out)[0].replace("THEIR_KEY", str(bob.key))
    bob.run("sh", "-c", hint, input=b"y\n").expect(0, "active")
    assert "served at" not in alice.here("init").expect(0).out
