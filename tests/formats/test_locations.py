import pytest

from fetcher.errors import FormatError
from fetcher.formats.keys import parse_key
from fetcher.formats.layout import signature_name
from fetcher.formats.locations import parse_url


@pytest.mark.parametrize(
    ("url", "project_id", "folder"),
    [
        ("https://github.com/acme/tool", "https/github.com/443/acme/tool", "github.com/acme/tool"),
        (
            "HTTPS://me:pw@GitHub.com.:443/Acme/Tool/V1/?q#f",
            "https/github.com/443/acme/tool/V1",
            "github.com/acme/tool/V1",
        ),
        ("https://gitlab.com/Acme/a%2Fb+c%2B%2541", "https/gitlab.com/443/Acme/a/b+c+%41", "gitlab.com/Acme/a/b+c+%41"),
        ("https://bücher.example/a", "https/xn--bcher-kva.example/443/a", "xn--bcher-kva.example/a"),
        ("http://127.0.0.1:8000/acme/tool", "http/127.0.0.1/8000/acme/tool", None),
        ("http://example.com/a", "http/example.com/80/a", None),
        ("https://[::1]:8443/a", "https/::1/8443/a", None),
    ],
)
def test_ids_and_folders(url, project_id, folder):
    place = parse_url(url)
    assert (place.id, place.folder) == (project_id, folder or project_id)


@pytest.mark.parametrize(
    "url",
    [
        *("ftp://example.com/a", "example.com/a", "https:///a", "https://../a", "https://https/a", "https://a:0/b"),
        *("https://a:99999/b", "https://a\\@b/c", "https://a/b\tc", "https://a/%E2%80%AE", "https://a/git~1"),
        *("https://a/" + "b" * 256, "https://a" + "/b" * 33, "https://" + "e\u0301" * 200 + "@a/b"),
    ],
)
def test_refused_urls(url):
    with pytest.raises(FormatError):
        parse_url(url)


def test_containment_goes_by_whole_segments_and_the_whole_site():
    project = parse_url("https://a/b/c")
    assert project.contains(parse_url("https://a/b/c/d"))
    for other in ("https://a/b/c", "https://a/b/cd/e", "http://a/b/c/d", "https://a:444/b/c/d", "https://a/b"):
        assert not project.contains(parse_url(other))


def test_a_signatures_name_ends_with_an_encoded_newline():
    key = parse_key("RWQ" + "A" * 53)
    assert signature_name(key) == signature_name(key, newline=False).replace("=", "K")
