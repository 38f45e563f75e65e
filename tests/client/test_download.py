import json
import os

import pytest

import fetcher
from tests.support.mirrors import CONTENT, Project, digest


def test_a_bare_url_delivers_the_file_and_says_who_signed(user, project, keys):
    release = project.release(keys[:2])
    user.asfetch(release.file_url).expect(0, "signed by alice", "bob")
    assert user.files() == {"tool.tar.gz": CONTENT}


def test_json_describes_the_download(user, project, keys):
    release = project.release(keys[1:3])
    assert json.loads(user.asfetch(release.file_url, "--json", "-o", "out").expect(0).out) == {
        "url": release.file_url,
        "path": "out",
        "level": "signed",
        "project": project.url,
        "signers": [keys[1].text, keys[2].text],
        "algorithm": "sha256",
        "digest": digest(CONTENT)[7:],
        "size": len(CONTENT),
    }


@pytest.mark.parametrize("tls", [False, True])
def test_a_large_file_reaches_standard_output_whole(user, new_site, keys, ca_file, tls):
    project, data = Project(new_site(tls=tls), new_site(tls=tls)), os.urandom(9_000_001)
    project.activate(project.signers_file(1, keys[:1]), keys[:1])
    release = project.release(keys[:1], files={"big": data})
    assert user.asfetch(release.file_url, "-o", "-", "--cacert", ca_file).expect(0).stdout == data
    assert user.files() == {}


def test_the_library_fetches_and_raises(as_user, project, keys):
    release = project.release(keys[:1])
    with pytest.raises(fetcher.NotSignedError, match="1 of 2 signatures"):
        fetcher.fetch(release.file_url, "out")
    assert as_user.files() == {}
    release.sign(keys[2:3])
    assert fetcher.fetch(release.file_url, "out").path.read_bytes() == CONTENT
    assert fetcher.verify("out", release.file_url).level == "signed"
