"""Where trust starts, and how far it runs from there."""

import pytest

from tests.support.library import anchor_file, delivered, records, refused_unasked
from tests.support.mirrors import Project, digest, drop_history, rewrite_history
from tests.support.servers import redirect, status

pytestmark = pytest.mark.usefixtures("as_user")


@pytest.fixture(params=["file", "digest"])
def given(request, user):
    """A signers file as --trust takes it."""
    return lambda data: anchor_file(user, data) if request.param == "file" else digest(data)


def test_a_whole_made_up_mirror_is_refused_and_not_remembered(user, project, keys):
    fake = project.signers_file(1, keys[3:4])
    rewrite_history(project, (fake, keys[3:4]))
    release = project.release(keys[3:4], signers=fake)
    refused_unasked(5, release, "is not in the history")
    assert records(user) == []
    drop_history(project)
    refused_unasked(5, release, "not a trusted signers file")


@pytest.mark.parametrize("history", [True, False])
def test_a_given_anchor_outranks_the_origin(project, keys, given, history):
    release, real = project.release(keys[:2]), project.active
    other = project.signers_file(1, keys[3:4])
    project.publish_at_origin(other)
    if not history:
        drop_history(project)
    delivered(release.file_url, trust=given(real), mirrors=project.mirror.url)
    assert project.origin.paths == [f"/{release.path}/tool.tar.gz"]
    refused_unasked(5, release, trust=given(other))


def test_a_configured_anchor_outranks_the_origin_and_no_flag_removes_it(user, project, keys):
    release = project.release(keys[:2])
    user.configure(f'[projects."{project.url}"]\ntrust = "{digest(b"another file")}"')
    refused_unasked(5, release, "is not in the history")
    refused_unasked(5, release, "is not in the history", trust=digest(project.active))


def test_the_remembered_anchor_outranks_the_origin(project, keys):
    delivered(project.release(keys[:2]).file_url)
    fake = project.signers_file(1, keys[3:4])
    project.publish_at_origin(fake)
    drop_history(project)
    refused_unasked(5, project.release(keys[3:4], "v2", signers=fake), "not a trusted signers file")


def test_with_no_anchor_the_mirror_cannot_vouch_for_itself(project, keys):
    release = project.release(keys[:2])
    project.publish_at_origin(None)
    refused_unasked(5, release, "--trust", mirrors=project.mirror.url)
    project.mirror.files.clear()
    refused_unasked(4, release, "does not sign", mirrors=project.mirror.url)


@pytest.mark.parametrize(("answer", "code"), [(status(500), 3), (status(403), 3), (b"{", 5), (b"<html>", 5)])
def test_an_origin_that_fails_gives_no_anchor(project, keys, answer, code):
    project.publish_at_origin(answer)
    refused_unasked(code, project.release(keys[:2]), mirrors=project.mirror.url)


def test_the_origins_copy_must_be_this_projects(project, keys):
    project.history["signers"].clear()
    project.activate(project.signers_file(2, keys[:2], project=f"{project.origin.url}/acme/other"), keys[:2])
    refused_unasked(5, project.release(keys[:2]), "is for the project")


def test_the_origin_may_redirect_only_inside_the_project(project, keys, new_site):
    release, elsewhere = project.release(keys[:2]), new_site()
    for site, path in ((elsewhere, "acme/tool/s"), (project.origin, "acme/tool2/s"), (project.origin, "acme/s")):
        site.files[path] = project.active
        project.publish_at_origin(redirect(f"{site.url}/{path}"))
        refused_unasked(5, release, "redirects out of the project")
        assert f"/{path}" not in site.paths
    project.origin.files["acme/tool/main/s"] = project.active
    project.publish_at_origin(redirect("/acme/tool/main/s"))
    delivered(release.file_url)


def test_plain_http_off_this_machine_gives_no_anchor(user, internet, new_site, keys):
    origin = internet("downloads.test")
    origin.url, user.env["http_proxy"] = "http://downloads.test", internet.proxy.url
    project = Project(origin, new_site())
    project.activate(project.signers_file(1, keys[:1]), keys[:1])
    release = project.release(keys[:1])
    user.refused(5, release.file_url, says="no trust anchor")
    user.asfetch(release.file_url, "--trust", digest(project.active)).expect(0)


def test_trust_runs_forward_and_back_through_previous(project, keys, given):
    old = project.release(keys[:2])
    middle = project.activate(project.update(1, keys[3:4], sealed=[old]), keys[:4])
    project.activate(project.update(1, keys[4:5]), keys[3:5])
    for release in (old, project.release(keys[4:5], "v3")):
        delivered(release.file_url, trust=given(middle))


def test_a_made_up_file_before_the_real_one_gains_nothing(project, keys):
    mallory, real = keys[3:4], project.active
    fake = project.signers_file(1, mallory)
    rewrite_history(project, (fake, mallory), (real, [*keys[:3], *mallory]))
    refused_unasked(5, project.release(mallory, signers=fake), "not a trusted signers file")
    release = project.release(keys[:2], "v2")
    delivered(release.file_url)
    project.revoke(release, mallory)
    refused_unasked(5, release, "do not verify")


def test_a_history_cannot_start_in_the_middle(project, keys):
    """Cut off there, it could go on with the replaced first file, which the remaining keys once signed."""
    first = project.active
    second = project.activate(project.update(2, keys[:2]), keys[:2])
    rewrite_history(project, (second, keys[:2]), (first, keys[:3]))
    refused_unasked(5, project.release([keys[0], keys[2]], signers=first), "follows no file")


def test_an_update_being_signed_anchors_the_last_file_and_already_seals(project, keys, given):
    old = project.release(keys[:2])
    update = project.update(1, keys[3:4], sealed=[old])
    project.mirror.files[f"{project.folder}/asfaload.signers.json.pending"] = update
    options = {"trust": given(update), "mirrors": project.mirror.url}
    delivered(old.file_url, **options)
    del project.mirror.files[f"{project.folder}/asfaload.signers.json.pending"]
    delivered(old.file_url, **options)
    refused_unasked(5, project.release(keys[:2], "v2"), "has not sealed it", **options)
    early = project.release(keys[3:4], "v3", signers=update)
    refused_unasked(5, early, "not a trusted signers file", **options)
    project.activate(update, keys[:4])
    delivered(early.file_url, **options)


def test_a_stale_mirror_cannot_hide_an_update_that_the_origin_shows(project, keys):
    project.publish_at_origin(project.update(1, keys[3:4]))
    refused_unasked(5, project.release(keys[:2]), "has not sealed it")


def test_an_update_that_does_not_follow_the_last_file_anchors_nothing(project, keys):
    update = project.update(1, keys[3:4], sealed=None)
    project.activate(project.update(2, keys[:2]), keys[:2])
    project.publish_at_origin(update)
    refused_unasked(5, project.release(keys[:2]), "is not in the history")


def test_with_no_history_the_anchor_is_all_of_it(project, keys):
    old = project.release(keys[:2])
    project.activate(project.update(1, keys[3:4], sealed=[old]), keys[:4])
    drop_history(project)
    delivered(project.release(keys[3:4], "v2").file_url)
    refused_unasked(5, old, "not a trusted signers file")


def test_with_no_history_a_given_successor_moves_the_anchor(user, project, keys):
    drop_history(project)
    old = project.release(keys[:2])
    delivered(old.file_url)
    update = project.update(1, keys[3:4])
    new = project.release(keys[3:4], "v2", signers=update)
    refused_unasked(5, new, "not a trusted signers file")
    delivered(new.file_url, trust=anchor_file(user, update))
    delivered(new.file_url)
    refused_unasked(5, old)
