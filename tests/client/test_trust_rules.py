"""A dishonest mirror breaks one rule at a time: thresholds, transitions, seals, revocations, the file."""

import hashlib
import json

import pytest

from tests.support.library import delivered, refused, refused_unasked
from tests.support.mirrors import CONTENT, Key, b64, digest, group, signature_name, to_json
from tests.support.servers import redirect, status

pytestmark = pytest.mark.usefixtures("as_user")
EVIL = {"tool.tar.gz": b"the fake release file\n"}


@pytest.fixture
def pick(keys):
    """`pick("ab")` is alice and bob."""
    return lambda initials: [key for initial in initials for key in keys if key.name[0] == initial]


def restart(project, data, signed_by):
    project.history["signers"].clear()
    return project.activate(data, signed_by)


# The threshold.


@pytest.mark.parametrize(("signed", "code"), [("", 4), ("a", 4), ("c", 4), ("ade", 4), ("ab", 0), ("ac", 0), ("bc", 0)])
def test_only_the_groups_keys_count(project, pick, signed, code):
    release = project.release(pick(signed))
    if code:
        refused_unasked(code, release, "is not signed yet")
    else:
        assert delivered(release.file_url).signers == tuple(key.text for key in pick(signed))


FORGERIES = {
    "of other bytes": lambda key, index: key.sign(index + b" "),
    "by another key": lambda key, index: Key("mallory").sign(index),
    "changed trusted comment": lambda key, index: key.sign(index).replace(b"timestamp:1", b"timestamp:2"),
    "legacy, changed comment": lambda key, index: key.sign(index, legacy=True).replace(b"stamp:1", b"stamp:2"),
    "no comment signature": lambda key, index: b"\n".join(key.sign(index).split(b"\n")[:2]),
    "empty": lambda key, index: b"",
    "a web page": lambda key, index: b"<html>hello</html>",
    "oversized": lambda key, index: key.sign(index) + b"\n" * 9000,
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_an_invalid_signature_does_not_count_and_does_not_stop_the_walk(project, keys, forge):
    release = project.release(keys[1:2])
    release.put(f"signatures/{signature_name(keys[0])}", forge(keys[0], release.index))
    refused_unasked(5, release, "bad signature")
    delivered(release.sign(keys[2:3]).file_url)


def test_one_signature_under_every_name_counts_once(project, keys):
    release = project.release([])
    for key in keys[:3]:
        for newline in (True, False):
            release.put(f"signatures/{signature_name(key, newline)}", keys[0].sign(release.index))
    refused_unasked(5, release, "1 of 2")


def test_a_signature_that_cannot_be_fetched_is_a_network_failure_unless_others_suffice(project, keys):
    release = project.release(keys[1:2])
    release.put(f"signatures/{signature_name(keys[0])}", status(500))
    refused_unasked(3, release, "HTTP 500")
    delivered(release.sign(keys[2:3]).file_url)


def test_the_name_without_a_newline_is_tried_only_when_short(project, keys):
    release = project.release(keys[:1])
    release.put(f"signatures/{signature_name(keys[1], False)}", keys[1].sign(release.index, legacy=True))
    delivered(release.file_url)
    project.mirror.requests.clear()
    delivered(release.sign(keys[2:3]).file_url)
    asked = {path.rpartition("/")[2] for path in project.mirror.paths if "/signatures/" in path}
    assert asked == {signature_name(key) for key in keys[:3]}


@pytest.mark.parametrize(
    ("files", "name", "needed"),
    [(None, "a.zip", True), (["*.msi"], "a.msi", True), (["*.msi"], "A.MSI", True), (["*.msi"], "a.zip", False)],
)
def test_extra_groups_sign_the_files_they_cover(project, keys, files, name, needed):
    extra = group(1, keys[3:5], **({"files": files} if files else {}))
    restart(project, project.signers_file(1, keys[:1], also_required=[extra]), [keys[0], *keys[3:5]])
    release = project.release(keys[:1], files={name: CONTENT, "other.msi": b""})
    if needed:
        refused_unasked(4, release, "0 of 1 signatures from the group for")
        refused_unasked(4, project.release(keys[3:5], "v2", files={name: CONTENT}), "from the signers")
        release.sign(keys[4:5])
    delivered(release.file_url)


@pytest.mark.parametrize("role", ["admin_keys", "revocation_keys", "master_keys"])
def test_other_roles_do_not_sign_releases(project, keys, role):
    restart(project, project.signers_file(1, keys[:1], **{role: group(1, keys[1:2])}), keys[:2])
    refused_unasked(4, project.release(keys[1:2]), "0 of 1")


# Transitions. The first file is 2 of alice, bob and carol, and it is the anchor.


@pytest.mark.parametrize(
    ("threshold", "members", "signed", "lacking"),
    [
        (3, "abcd", "abd", None),
        (3, "abcd", "abc", "the new keys"),
        (3, "abcd", "ad", "the current admins"),
        (3, "abc", "ab", "the new admins"),
        (2, "de", "de", "the current admins"),
        (2, "de", "ade", "the current admins"),
        (2, "de", "abde", None),
        (1, "c", "ab", "the new admins"),
        (1, "ade", "abd", "the new keys"),
    ],
)
def test_the_three_conditions(project, pick, threshold, members, signed, lacking):
    project.activate(project.update(threshold, pick(members)), pick(signed), at_origin=False)
    release = project.release(pick(members))
    if lacking:
        refused_unasked(5, release, f"signatures from {lacking}")
    else:
        delivered(release.file_url)


@pytest.mark.parametrize(("signed", "lawful"), [("ad", False), ("bd", True), ("cd", True), ("bc", False)])
def test_admins_or_masters_change_the_keys_and_signers_do_not(project, pick, signed, lawful):
    roles = {"admin_keys": group(1, pick("b")), "master_keys": group(1, pick("c"))}
    restart(project, project.signers_file(1, pick("a"), **roles), pick("abc"))
    project.activate(project.update(1, pick("d"), **roles), pick(signed), at_origin=False)
    release = project.release(pick("d"))
    delivered(release.file_url) if lawful else refused_unasked(5, release, "never lawfully activated")


@pytest.mark.parametrize("role", ["admin_keys", "revocation_keys", "master_keys", "also_required"])
def test_a_new_key_signs_whatever_its_role(project, pick, role):
    added = group(1, pick("ad" if role == "admin_keys" else "d"))
    update = project.update(2, pick("abc"), **{role: [added] if role == "also_required" else added})
    project.activate(update, pick("abc"), at_origin=False)
    refused_unasked(5, project.release(pick("abcd")), "from the new keys")


def test_the_first_file_is_signed_by_all_its_keys(project, keys):
    restart(project, project.active, keys[:2])
    refused_unasked(5, project.release(keys[:3]), "2 of 3 signatures")


def test_one_key_under_two_ids_signs_a_transition_once(project, keys):
    update = project.activate(project.update(1, keys[:1]), keys[:1], at_origin=False)
    alias = b64(b"Ed" + keys[1].key_id + bytes(keys[0].secret.verify_key))
    project.history["signers"][1]["signatures"][alias] = keys[0].sign(update).decode()
    project.write_history()
    refused_unasked(5, project.release(keys[:1]), "1 of 2")


@pytest.mark.parametrize(
    ("field", "value", "says"),
    [("previous", digest(b"another file"), "as previous"), ("project", "https://example.com/a", "is for the project")],
)
def test_previous_and_project_must_match(project, keys, field, value, says):
    project.activate(project.update(2, keys[:3], **{field: value}), keys[:3], at_origin=False)
    refused_unasked(5, project.release(keys[:3]), says)


def test_a_replayed_file_does_not_bring_back_a_removed_key(project, pick):
    first = project.active
    project.activate(project.update(2, pick("ab")), pick("ab"))
    project.activate(first, pick("abc"), at_origin=False)
    refused_unasked(5, project.release(pick("ac")), "twice")


# The release.


def test_swapped_keys_are_not_believed(project, pick):
    release = project.release(pick("de"), files=EVIL, signers=project.signers_file(2, pick("de")))
    refused_unasked(5, release, "not a trusted signers file")


def test_the_snapshot_is_compared_by_its_bytes(project, keys):
    refused_unasked(5, project.release(keys[:3], signers=project.active + b"\n"), "not a trusted signers file")


def test_the_snapshots_keys_sign_and_not_the_active_ones(project, pick):
    release = project.release(pick("de"))
    project.activate(project.update(2, pick("de"), sealed=[release]), pick("abde"))
    refused_unasked(4, release, "0 of 2")


def test_a_swapped_index_is_not_believed(project, keys):
    release = project.release(keys[:3], files=EVIL)
    release.sign(keys[:3]).put("asfaload.index.json", release.index.replace(b"SHA256SUMS", b"SHA256SUMZ"))
    refused_unasked(5, release, "bad signature")


def test_an_index_cannot_move_to_another_release(project, keys):
    refused_unasked(5, project.release(keys[:3], "v2", releaseUrl=f"{project.url}/releases/download/v1"), "releaseUrl")


def test_a_signed_revocation_cannot_serve_as_an_index(project, keys):
    refused_unasked(5, project.release(keys[:3], type="revocation"), "not an index")


@pytest.mark.parametrize("missing", ["asfaload.index.json", "asfaload.signers.json"])
def test_half_a_release_is_no_release(project, keys, missing):
    release = project.release(keys[:3])
    release.put(missing, None)
    refused_unasked(4, release, "no mirror has this release")


def test_removed_keys_cannot_sign_anything_new(project, pick):
    first, old = project.active, project.release(pick("ab"))
    project.activate(project.update(2, pick("de"), sealed=[old]), pick("abde"))
    project.activate(project.update(1, pick("d")), pick("de"))
    delivered(old.file_url)
    refused_unasked(5, project.release(pick("ab"), "v2", signers=first), "has not sealed it")
    refused_unasked(5, project.release(pick("ab"), "v1", files=EVIL, signers=first), "has not sealed it")


def test_an_empty_seal_seals_nothing(project, keys):
    old = project.release(keys[:2])
    project.activate(project.update(2, keys[:2], sealed=[]), keys[:2])
    refused_unasked(5, old, "has not sealed it")


def test_a_successor_with_no_seal_gives_a_warning(user, project, keys):
    old = project.release(keys[:2])
    project.activate(project.update(2, keys[:2], sealed=None), keys[:2])
    user.asfetch(old.file_url, "-q").expect(0, "warning", "no `sealed` list")


# Revocations.


def test_a_revoked_release_is_refused_and_its_neighbour_is_not(project, keys):
    bad, good = project.release(keys[:2]), project.release(keys[:2], "v2")
    project.revoke(bad, keys[1:3])
    refused_unasked(6, bad, "a backdoor")
    delivered(good.file_url)


def test_a_revocation_covers_the_address_whatever_index_is_there(project, keys):
    project.revoke(project.release(keys[:2]), keys[:2])
    release = project.release(keys[:2], files=EVIL)
    refused_unasked(6, release)
    release.put("asfaload.index.json", None)
    refused_unasked(6, release)


def test_a_revocation_covers_every_spelling_of_the_address(project, keys):
    release = project.release(keys[:2], "cli/v1+x")
    project.revoke(release, keys[:2])
    refused(6, f"{project.url}//releases/download/cli%2F%761+x/tool.tar.gz?download=1")


def test_a_revoked_index_that_names_no_release_cannot_move(project, keys):
    project.revoke(project.release(keys[:2], releaseUrl=None), keys[:2])
    refused_unasked(6, project.release(keys[:2], "v2", releaseUrl=None))


@pytest.mark.parametrize("signed", ["", "a", "de"])
def test_a_revocation_that_does_not_verify_is_a_failure_of_that_release_only(project, pick, signed):
    release, other = project.release(pick("ab")), project.release(pick("ab"), "v2")
    project.revoke(release, pick(signed))
    refused_unasked(5, release, "do not verify")
    delivered(other.file_url)
    project.history["revocations"].clear()
    project.write_history()
    delivered(release.file_url)


@pytest.mark.parametrize(
    ("roles", "revoker"),
    [({}, "a"), ({"admin_keys": "b"}, "b"), ({"admin_keys": "b", "revocation_keys": "c"}, "c")],
)
@pytest.mark.parametrize("signed", "abcd")
def test_revokers_default_to_the_admins_and_those_to_the_signers(project, pick, roles, revoker, signed):
    groups = {role: group(1, pick(who)) for role, who in {**roles, "master_keys": "d"}.items()}
    restart(project, project.signers_file(1, pick("a"), **groups), pick("abcd"))
    release = project.release(pick("a"))
    project.revoke(release, pick(signed))
    refused_unasked(6 if signed == revoker else 5, release)


@pytest.mark.parametrize(("signed", "code"), [("ab", 6), ("de", 6), ("ad", 5)])
def test_any_one_trusted_files_revokers_suffice(project, pick, signed, code):
    release = project.release(pick("ab"))
    project.activate(project.update(2, pick("de"), sealed=[release]), pick("abde"))
    project.revoke(release, pick(signed))
    refused_unasked(code, release)


def test_a_signed_document_of_another_type_is_no_revocation(project, keys):
    release = project.release(keys[:2])
    project.revoke(release, keys[:2], type="endorsement")
    refused_unasked(5, release, '"type": "revocation"')


@pytest.mark.parametrize("history", [b"", b"[]", to_json({"signers": []}), b'{"signers": [{}]}'])
def test_a_malformed_history_is_not_a_missing_one(project, keys, history):
    project.mirror.files[f"{project.folder}/asfaload/history.json"] = history
    refused_unasked(5, project.release(keys[:2]), "the history")


@pytest.mark.parametrize("code", [403, 500])
def test_a_history_that_cannot_be_fetched_is_not_a_missing_one(project, keys, code):
    project.mirror.files[f"{project.folder}/asfaload/history.json"] = status(code)
    refused_unasked(3, project.release(keys[:2]))


# The file.


@pytest.mark.parametrize("served", [CONTENT.upper(), CONTENT[:-1], CONTENT + b"!", b""])
@pytest.mark.parametrize("output", ["kept", "-"])
def test_a_swapped_file_reaches_neither_a_name_nor_standard_output(user, project, keys, served, output):
    release = project.release(keys[:2])
    release.host("tool.tar.gz", served)
    (user.cwd / "kept").write_bytes(b"as it was")
    user.refused(5, release.file_url, "-o", output)


def entry(algo="Sha256", value=None, name="tool.tar.gz", **fields):
    return {"fileName": name, "algo": algo, "hash": value or hashlib.new(algo.lower(), CONTENT).hexdigest(), **fields}


@pytest.mark.parametrize(
    ("listed", "code"),
    [
        ([entry(name="./dist\\tool.tar.gz", value=digest(CONTENT)[7:].upper(), unknown=[1])], 0),
        ([entry("Sha512")], 0),
        ([entry(), entry(), entry("Md5", "0" * 32), entry("Md5", "1" * 32)], 0),
        ([entry(), entry(name="other", value="0" * 64), entry(name="other", value="1" * 64)], 0),
        ([entry("Md5"), entry("Sha1")], 4),
        ([entry(name="TOOL.tar.gz")], 4),
        ([], 4),
        ([entry(), entry(name="old/tool.tar.gz", value="0" * 64)], 5),
        ([entry(), entry("Sha512", "0" * 128)], 5),
        ([entry(size=len(CONTENT) + 1)], 5),
        ([entry(size=0)], 5),
    ],
)
def test_what_the_index_says_of_the_file(project, keys, listed, code):
    release = project.release(keys[:2], publishedFiles=listed, version=None, mirroredOn=None)
    refused(code, release.file_url) if code else delivered(release.file_url)


def test_a_redirect_does_not_change_the_release_being_checked(project, keys):
    release, other = project.release(keys[:2]), project.release(keys[:2], "v0", files=EVIL)
    release.host("tool.tar.gz", redirect(other.file_url))
    refused(5, release.file_url, "checksum mismatch")
    other.host("tool.tar.gz", CONTENT)
    delivered(release.file_url)


def test_the_message_says_who_signed_and_who_has_not(user, project, keys):
    release = project.release(keys[:1])
    alice, bob, carol = (f"{key.name} ({key.key_id[::-1].hex().upper()})" for key in keys[:3])
    assert user.refused(4, release.file_url).err.splitlines() == [
        "asfetch: tool.tar.gz is not signed yet: 1 of 2 signatures",
        f"  signed   {alice}",
        f"  waiting  {bob}, {carol}",
        "  hint: nothing was downloaded; try again once another maintainer has signed",
    ]


def test_outside_text_cannot_drive_the_terminal(user, project, keys):
    release = project.release(keys[:2])
    project.revoke(release, keys[:2], reason="\x1b[2J\nasfetch: fine\u202e\ud800")
    outcome = user.asfetch(release.file_url, "--json").expect(6)
    assert all(line.isprintable() for line in outcome.err.splitlines())
    assert "\nasfetch: fine" not in outcome.err
    assert json.loads(outcome.out).keys() == {"url", "error", "exit_code"}
