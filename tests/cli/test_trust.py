"""`asfetch trust` and `asfetch verify`."""

import json

import pytest

from tests.support.library import anchor_file, records
from tests.support.mirrors import CONTENT, digest


def test_list_show_and_forget(user, project, keys):
    assert user.asfetch("trust", "list").expect(0).out == ""
    release, anchor = project.release(keys[:2]), digest(project.active)
    project.revoke(release, keys[:2])
    user.refused(6, release.file_url)
    assert user.asfetch("trust", "list").expect(0).out == f"{project.url}  {anchor}\n"
    user.asfetch("trust", "show", release.file_url).expect(0, "signers: 2 of 3", keys[2].text, "a backdoor")
    assert json.loads(user.asfetch("trust", "show", project.url, "--json").out) == {
        "project": project.url,
        "anchor": anchor,
        "signers": [key.text for key in keys[:3]],
        "revoked": [release.url],
    }
    user.asfetch("trust", "forget", project.url).expect(0, "forgot")
    user.asfetch("trust", "forget", project.url).expect(0, "was not remembered")
    user.refused(4, "trust", "show", project.url)


@pytest.mark.parametrize("form", ["file", "digest"])
def test_an_added_anchor_replaces_first_contact(user, project, keys, form):
    release, other = project.release(keys[:2]), project.signers_file(1, keys[3:4])
    project.publish_at_origin(other)
    anchor = anchor_file(user, project.active) if form == "file" else digest(project.active)
    user.asfetch("trust", "add", project.url, anchor).expect(0)
    user.asfetch("trust", "show", project.url).expect(0, digest(project.active))
    user.asfetch(release.file_url).expect(0)
    user.asfetch("trust", "add", project.url, anchor).expect(0)
    user.refused(5, "trust", "add", project.url, digest(other), says="trust forget")


def test_add_refuses_another_projects_file_and_nesting(user, project):
    anchor = anchor_file(user, project.active)
    user.refused(5, "trust", "add", f"{project.url}2", anchor, says="is for the project")
    user.asfetch("trust", "add", project.url, anchor).expect(0)
    for nested in (f"{project.url}/inner", project.origin.url):
        user.refused(5, "trust", "add", nested, digest(b""), says="never nest")
    assert len(records(user)) == 1


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda text: text.replace("timestamp:1", "timestamp:2")])
def test_a_damaged_record_can_be_listed_past_and_forgotten(user, project, keys, damage):
    user.asfetch(project.release(keys[:2]).file_url).expect(0)
    (path,) = records(user)
    path.write_text(damage(path.read_text()))
    user.asfetch("trust", "add", f"{project.url}2", digest(b"")).expect(0)
    user.asfetch("trust", "list").expect(0, "warning", f"{project.url}2")
    user.asfetch("trust", "forget", project.url).expect(0)
    assert not path.exists()


@pytest.mark.parametrize(
    "arguments", ["trust", "trust show", "trust show nonsense", "trust add http://127.0.0.1/a none", "verify f"]
)
def test_usage(user, arguments):
    user.refused(2, *arguments.split())


def test_verify_works_offline_with_a_mirror_folder(user, project, keys, tmp_path):
    release = project.release(keys[:2])
    command = ("verify", "renamed", "--url", release.file_url, "--mirror", project.mirror.save(tmp_path / "mirror"))
    user.refused(7, *command)
    (user.cwd / "renamed").write_bytes(CONTENT)
    user.asfetch(*command, "--trust", digest(project.active)).expect(0, "signed by alice")
    assert json.loads(user.asfetch(*command, "--json").expect(0).out)["level"] == "signed"
    (user.cwd / "renamed").write_bytes(CONTENT.upper())
    user.refused(5, *command, says="checksum mismatch")
    assert project.origin.requests == project.mirror.requests == []
