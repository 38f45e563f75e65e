"""Downloads through the library, for tests that use the `as_user` fixture."""

import os
from pathlib import Path

import pytest

import fetcher
from tests.support.mirrors import CONTENT


def delivered(url, **options):
    result = fetcher.fetch(url, "out", **options)
    assert Path("out").read_bytes() == CONTENT
    os.remove("out")
    return result


def refused(code, url, says="", **options):
    """Check that the download fails this way and leaves nothing in the working folder."""
    before = os.listdir()
    with pytest.raises(fetcher.AsfetchError) as caught:
        fetcher.fetch(url, "out", **options)
    error = caught.value
    text = "\n".join((str(error), *error.details, error.hint))
    assert (error.exit_code, says in text) == (code, True), text
    assert os.listdir() == before
    return error


def refused_unasked(code, release, says="", **options):
    """The same for a release's file, which must not even be requested."""
    origin = release.project.origin
    origin.requests.clear()
    error = refused(code, release.file_url, says, **options)
    assert not [path for path in origin.paths if path.endswith(tuple(release.files))]
    return error


def anchor_file(user, data):
    path = user.home / "anchor.json"
    path.write_bytes(data)
    return path


def records(user):
    return sorted((user.home / "state" / "asfetch" / "trust").glob("*.json"))
