import itertools
import json
import os

import pytest

import fetcher
from tests.support.hosted import DATA, Hosted
from tests.support.mirrors import CONTENT, Project, digest
from tests.support.servers import status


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


def test_an_output_that_already_matches_is_not_fetched_again(user, project, keys):
    release, output = project.release(keys[:2]), user.cwd / "tool.tar.gz"
    output.write_bytes(CONTENT)
    release.host("tool.tar.gz", status(500))
    user.asfetch(release.file_url).expect(0, "signed by")
    output.write_bytes(CONTENT.upper())
    user.refused(3, release.file_url, says="HTTP 500")


def test_an_output_that_already_matches_still_needs_an_authentic_release(user, project, keys):
    release = project.release(keys[:2])
    (user.cwd / "tool.tar.gz").write_bytes(CONTENT)
    project.revoke(release, keys[:2])
    user.refused(6, release.file_url)


@pytest.mark.parametrize("size", [10, 1000], ids=["longer than signed", "shorter"])
@pytest.mark.parametrize("headers", [{}, {"Content-Length": None}])
def test_an_html_page_in_place_of_the_file_is_named(user, project, keys, size, headers):
    release = project.release(keys[:2], files={"file": DATA[:size]})
    release.host("file", status(200, {"Content-Type": "text/html", **headers}, b"<!DOCTYPE html><p>Please log in"))
    user.refused(5, release.file_url, says="checksum mismatch").expect(5, "HTML page")


def endless(handler):
    handler.reply(200, headers={"Content-Length": None})
    handler.send_raw(itertools.repeat(DATA))


@pytest.mark.parametrize("answer", [CONTENT + b"!", endless], ids=["announced", "endless"])
def test_a_file_stops_at_its_signed_size(user, project, keys, answer):
    release = project.release(keys[:2])
    release.host("tool.tar.gz", answer)
    user.refused(5, release.file_url, says="longer than its signed size")


def test_a_file_stops_at_max_filesize(user, new_site):
    file = Hosted(user, new_site())
    file.arrives("--max-filesize", len(DATA))
    file.refused(5, "--max-filesize", len(DATA) - 1, says="larger than --max-filesize")
    file.serve(endless).refused(5, "--max-filesize", "5M", says="larger than --max-filesize")


def test_a_file_signed_as_over_max_filesize_is_not_requested(user, project, keys):
    user.refused(5, project.release(keys[:2]).file_url, "--max-filesize", 5, says="larger than --max-filesize")
    assert not any(path.endswith("tool.tar.gz") for path in project.origin.paths)
