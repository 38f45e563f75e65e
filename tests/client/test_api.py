import io
import sys
from pathlib import Path

import pytest

import fetcher
from tests.support.mirrors import CONTENT, digest

CODES = {
    "UsageError": 2,
    "NetworkError": 3,
    "NotSignedError": 4,
    "VerificationError": 5,
    "RevokedError": 6,
    "LocalFileError": 7,
}


def test_the_exported_names():
    assert fetcher.__all__ == sorted([*CODES, "AsfetchError", "Result", "fetch", "verify"], key=str)
    assert all(getattr(fetcher, name) for name in fetcher.__all__)
    assert not hasattr(fetcher, "Client")
    assert Path(fetcher.__file__).with_name("py.typed").exists()


def test_each_error_owns_its_exit_code():
    assert {name: getattr(fetcher, name).exit_code for name in CODES} == CODES
    assert all(issubclass(getattr(fetcher, name), fetcher.AsfetchError) for name in CODES)


def test_importing_the_package_loads_no_http_code(user):
    user.run(sys.executable, "-c", "import fetcher, sys; sys.exit('httpx' in sys.modules)").expect(0)


def test_a_stream_gets_the_file_or_nothing(as_user, project, keys):
    release, stream = project.release(keys[:2]), io.BytesIO()
    signers = (keys[0].text, keys[1].text)
    assert fetcher.fetch(release.file_url, stream) == fetcher.Result(
        release.file_url, None, "signed", project.url, signers, "sha256", digest(CONTENT)[7:], len(CONTENT)
    )
    release.host("tool.tar.gz", CONTENT.upper())
    with pytest.raises(fetcher.VerificationError):
        fetcher.fetch(release.file_url, stream)
    assert (stream.getvalue(), as_user.files()) == (CONTENT, {})


def test_a_password_in_the_url_is_not_in_the_result(as_user, project, keys):
    url = project.release(keys[:2]).file_url
    assert fetcher.fetch(url.replace("://", "://me:secret@")).url == url
