"""Honest documents, put together by a hostile mirror; and demands that meet on one download."""

import json

import pytest

from tests.support.here import command_here
from tests.support.library import anchor_file, delivered, records, refused, refused_unasked
from tests.support.mirrors import (
    CONTENT,
    Key,
    Project,
    Release,
    b64,
    digest,
    drop_history,
    envelope,
    rewrite_history,
    to_json,
)
from tests.support.servers import status

pytestmark = pytest.mark.usefixtures("as_user")
FIRST = {"x-first": True}
HAND_WRITTEN = {"previous": None, "sealed": None}


@pytest.mark.parametrize("client", ["new", "remembering", "pinned"])
@pytest.mark.parametrize("marked", [{}, FIRST], ids=["unmarked", "marked"])
def test_a_first_draft_does_not_pass_for_an_update(project, keys, client, marked):
    real, draft = project.active, project.signers_file(1, keys[:3], **marked)
    if client == "remembering":
        delivered(project.release(keys[:2]).file_url)
    options = {"trust": digest(real), "mirrors": project.mirror.url} if client == "pinned" else {}
    rewrite_history(project, (real, keys[:3]), (draft, keys[:2]))
    forged = project.release(keys[2:3], "v2", signers=draft)
    refused_unasked(5, forged, "passing off a draft" if marked else "does not confirm", **options)
    rewrite_history(project, (real, keys[:3]))
    project.activate(project.update(2, keys[:2]), keys[:2])
    delivered(project.release(keys[:2], "v3").file_url, **options)


@pytest.mark.parametrize("during_an_update", [False, True])
def test_not_even_the_origin_can_make_a_first_file_an_update(project, keys, during_an_update):
    old = project.release(keys[:2])
    if during_an_update:
        project.publish_at_origin(project.update(2, keys[:4], sealed=[old]))
    delivered(old.file_url)
    project.activate(project.signers_file(1, keys[:3], **FIRST), keys[:2])
    refused_unasked(5, project.release(keys[2:3], "v2"), "in the place of an update")


@pytest.mark.filterwarnings("ignore:.*no `sealed` list")
@pytest.mark.parametrize("witness", ["origin", "pin"])
def test_an_update_with_no_previous_is_confirmed_once(project, keys, witness):
    old = project.release(keys[:2])
    delivered(old.file_url)
    update = project.activate(project.update(1, keys[3:4], **HAND_WRITTEN), keys[:4], at_origin=False)
    new = project.release(keys[3:4], "v2")
    refused_unasked(5, new, "does not confirm")
    project.publish_at_origin(status(500))
    refused_unasked(3, new)
    delivered(old.file_url)
    project.publish_at_origin(update if witness == "origin" else None)
    delivered(new.file_url, trust=digest(update) if witness == "pin" else None)
    project.publish_at_origin(status(500))
    delivered(new.file_url)


@pytest.mark.filterwarnings("ignore:.*no `sealed` list")
def test_a_draft_between_two_confirmed_files_signs_nothing_and_lifts_no_seal(project, keys):
    real, old, draft = project.active, project.release(keys[:2]), project.signers_file(1, keys[:3])
    delivered(old.file_url)
    update = project.update(2, keys[:2], sealed=[old], previous=None)
    project.publish_at_origin(update)
    rewrite_history(project, (real, keys[:3]), (draft, keys[:2]), (update, keys[:2]))
    for _ in ("when it is served", "when it is remembered"):
        refused_unasked(5, project.release(keys[2:3], "v2", signers=draft), "does not confirm")
    refused_unasked(5, project.release(keys[1:3], "v3"), "has not sealed it")
    honest = ((real, keys[:3]), (update, keys[:2]))
    for steps in (honest, honest, (*honest, (draft, keys)), (*honest, (draft, keys))):
        rewrite_history(project, *steps)
        refused_unasked(5, project.release(keys[2:3], "v2", signers=draft))
        delivered(old.file_url)


@pytest.mark.parametrize("anchor", [None, "old", "fork"])
@pytest.mark.parametrize("how", ["trust add", "--trust"])
def test_an_update_that_the_user_gave_is_not_overtaken(user, project, keys, how, anchor):
    old, update = project.active, anchor_file(user, project.update(1, keys[:1], sealed=[project.release(keys[:2])]))
    if how == "trust add":
        command_here("trust", "add", project.url, update).expect(0)
    else:
        delivered(project.release(keys[:2]).file_url, trust=update)
    before = records(user)[0].read_bytes()
    fork = project.activate(project.update(1, keys[1:3]), keys[1:3])
    trust = {None: None, "old": digest(old), "fork": digest(fork)}[anchor]
    refused_unasked(5, project.release(keys[1:2], "v2"), "lacks the remembered", trust=trust)
    assert records(user)[0].read_bytes() == before


def test_an_old_pin_does_not_take_back_a_remembered_update(user, project, keys):
    old, sealed = project.active, project.release(keys[:2])
    project.publish_at_origin(project.update(1, keys[:1], sealed=[sealed]))
    delivered(sealed.file_url)
    delivered(sealed.file_url, trust=digest(old))
    refused_unasked(5, project.release(keys[1:3], "v2"), "has not sealed it", trust=digest(old))
    project.activate(project.update(1, keys[1:3]), keys[1:3], at_origin=False)
    project.publish_at_origin(old)
    refused_unasked(5, project.release(keys[1:2], "v3"), "lacks the remembered", trust=digest(old))


def test_an_update_that_the_origin_takes_back_is_forgotten(project, keys):
    old, sealed = project.active, project.release(keys[:2])
    project.publish_at_origin(project.update(1, keys[3:4], sealed=[sealed]))
    delivered(sealed.file_url)
    later = project.release(keys[:2], "v2")
    refused_unasked(5, later, "has not sealed it")
    project.publish_at_origin(old)
    delivered(later.file_url)


@pytest.mark.parametrize("trick", ["no history", "a revocation by its new key"])
def test_an_update_that_is_taken_back_leaves_no_trace(project, keys, trick):
    real, old = project.active, project.release(keys[:2])
    project.publish_at_origin(project.update(1, keys[4:], sealed=[old]))
    drop_history(project) if trick == "no history" else project.revoke(old, keys[4:])
    refused_unasked(5, old)
    project.history["revocations"].clear()
    project.write_history()
    project.publish_at_origin(real)
    delivered(project.release(keys[:2], "v2").file_url)
    delivered(old.file_url)


def test_an_update_whose_keys_have_signed_is_not_taken_back(project, keys):
    old = project.active
    project.activate(project.update(1, keys[3:4]), keys[:4])
    drop_history(project)
    delivered(project.release(keys[3:4]).file_url)
    project.publish_at_origin(old)
    rewrite_history(project, (old, keys[:3]))
    refused_unasked(5, project.release(keys[:2], "v2", signers=old), "has not sealed it")


def test_the_second_mirror_is_tried_when_the_first_is_behind(project, keys, new_site):
    old, stale = project.release(keys[:2]), new_site()
    stale.files = dict(project.mirror.files)
    project.activate(project.update(2, keys[:2], sealed=[old]), keys[:2])
    project.activate(project.update(1, keys[:1]), keys[:2])
    refused_unasked(5, old, "is not in the history", mirrors=stale.url)
    with pytest.warns(UserWarning, match="was passed over"):
        delivered(old.file_url, mirrors=[stale.url, project.mirror.url])


def test_only_signatures_that_count_are_stored(user, project, keys):
    padding = {Key(str(n)).text: "padding\u00e9" * 800 for n in range(300)}
    project.history["signers"][0]["signatures"].update(padding)
    project.write_history()
    delivered(project.release(keys[:2]).file_url)
    assert records(user)[0].stat().st_size < 5000


def test_a_history_has_a_limit_of_signatures(project, keys):
    junk = {"file": b64(b"{}"), "signatures": {Key(str(n)).text: "" for n in range(500)}}
    project.history["revocations"] = [junk] * 25
    project.write_history()
    refused_unasked(5, project.release(keys[:2]), "8192 signatures of revocations")


def test_many_revokers_and_many_unsigned_revocations(project, keys):
    release = project.release(keys[:2])
    project.activate(project.update(2, keys[:2], sealed=[release]), keys[:2])
    about = {"type": "revocation", "index": digest(b"")}
    project.history["revocations"] = [
        envelope(to_json({**about, "releaseUrl": f"{release.url}{n}"}), []) for n in range(2000)
    ]
    project.write_history()
    delivered(release.file_url)


# Demands.


def swap(release):
    forged = b"a forged release file!\n"
    release.host("tool.tar.gz", forged)
    release.host("SHA256SUMS", f"{digest(forged)[7:]}  tool.tar.gz\n".encode())
    return forged


@pytest.mark.parametrize("known", ["remembered", "signing"])
def test_a_table_for_the_owner_does_not_hide_the_project(user, project, keys, known):
    release = project.release(keys[:2])
    if known == "remembered":
        delivered(release.file_url)
        project.publish_at_origin(None)
    user.configure(f'[projects."{project.origin.url}/acme"]\nmirrors = ["{project.mirror.url}"]')
    swap(release)
    refused(5, release.file_url, allow_unsigned=True)


@pytest.mark.parametrize("demand", ["trust", "endorsers"])
def test_a_minisign_key_does_not_replace_what_is_configured(user, project, keys, demand):
    release = project.release(keys[:2])
    value = json.dumps(digest(project.active) if demand == "trust" else [keys[4].text])
    user.configure(f'[projects."{project.url}"]\n{demand} = {value}')
    release.host("tool.tar.gz.minisig", keys[3].sign(swap(release)))
    refused(5 if demand == "trust" else 4, release.file_url, minisign_key=keys[3].text)


@pytest.mark.parametrize(
    "spell",
    [lambda url: url + ".git", lambda url: url.replace("acme", "Acme"), lambda url: url.replace("http:", "https:")],
)
def test_a_pin_applies_in_any_spelling(user, project, keys, spell):
    user.configure(f'[projects."{spell(project.url)}"]\ntrust = "{digest(b"another file")}"')
    refused_unasked(5, project.release(keys[:2]), "is not in the history")


def test_a_remembered_project_is_held_to_its_signers_beside_named_keys(project, keys):
    delivered(project.release(keys[:2]).file_url)
    release = project.release(keys[:2], "v2")
    release.host("tool.tar.gz.minisig", keys[3].sign(CONTENT))
    assert delivered(release.file_url, signed_by=keys[3].text).signers == tuple(
        key.text for key in (*keys[:2], keys[3])
    )
    project.revoke(release, keys[:2])
    refused(6, release.file_url, signed_by=keys[3].text)


@pytest.fixture
def stranger(new_site, keys):
    """A download host that signs with a key of its own."""

    def host(path, inner):
        other = Project(new_site(), new_site(), path)
        other.activate(other.signers_file(1, keys[4:]), keys[4:])
        return Release(other, inner, {"tool.tar.gz": CONTENT}).sign(keys[4:]).file_url

    return host


@pytest.mark.parametrize(("answer", "code"), [("its file", 4), (status(404), 4), (status(500), 3)])
@pytest.mark.parametrize("address", [("acme/tool", "releases/download/v1"), ("dl", "1.0")])
def test_the_host_has_no_say_once_the_project_is_named(project, stranger, address, answer, code):
    if answer != "its file":
        project.publish_at_origin(answer)
    refused(code, stranger(*address), project=project.url)


def test_a_named_project_must_agree_with_what_is_known(user, project, stranger):
    url = stranger("dl", "1.0")
    delivered(url)
    refused(2, url, "belong to both", project=project.url)
    url = stranger("dl", "1.0")
    user.configure(f'[projects."{url}"]\nproject = "{project.url}"')
    refused(2, url, "belong to both", project=url.rsplit("/", 2)[0])


def test_secrets_in_addresses_are_not_printed(project, keys):
    url = project.release(keys[:2]).file_url
    mistyped = (
        "htps://me:hunter2@host/m",
        "https:/me:hunter2@host/m",
        "https//me:hunter2@host",
        "http://me:hunter2/x@host",
    )
    lines = [(url + "?token=hunter2",), (url + "x?token=hunter2",), ("inspect", url + "?token=hunter2")]
    lines += [(url, "--mirror", mirror) for mirror in mistyped]
    lines += [(url, "--signed-by", keys[0].text, "--checksums", mistyped[0] + "?token=hunter2")]
    for line in lines:
        outcome = command_here(*line, "--json")
        assert json.loads(outcome.out)["url"].startswith(url)
        assert "hunter2" not in outcome.out + outcome.err
