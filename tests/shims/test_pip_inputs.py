"""Command lines and requirements files, read as pip reads them."""

import pytest

from fetcher.cli.flags import parse
from fetcher.client.pypi.requirements import parse_requirement
from fetcher.errors import UsageError
from fetcher.shims.pip.inputs import Inputs
from fetcher.shims.pip.options import PIP_FLAGS, Options
from fetcher.shims.pip.tool import checked

URL = "https://example.test/t-1.tar.gz"


def read(*arguments):
    parsed = parse(arguments, PIP_FLAGS)
    return Inputs(parsed.operands, Options(parsed.own.get("options", ())), lambda url: None, {})


@pytest.mark.parametrize(
    ("text", "name", "extras", "url", "marker"),
    [
        (URL, "", set(), URL, False),
        (f"{URL};x=1", "", set(), f"{URL};x=1", False),
        (f"{URL}; os_name == 'a'", "", set(), URL, True),
        (f"{URL}#egg=T.x[A]&subdirectory=s", "t-x", {"a"}, URL, False),
        (f"{URL}#egg=t[a,b]", "t", {"a", "b"}, URL, False),
        (f"t[a]@{URL} ; os_name == 'a'", "t", {"a"}, URL, True),
        ("git+ssh://git@example.test/t@v1#egg=t", "t", set(), "git+ssh://git@example.test/t@v1", False),
        ("T_x[a]>=1;os_name=='a'", "t-x", {"a"}, None, True),
    ],
)
def test_forms(text, name, extras, url, marker):
    wanted = parse_requirement(text, "here")
    assert (wanted.name, wanted.extras, wanted.source and wanted.source.url) == (name, extras, url)
    assert bool(wanted.marker) == marker


@pytest.mark.parametrize("text", [".[a]", "t-1-py3-none-any.whl[a]", "some folder/t[a]"])
def test_paths(as_user, text):
    wanted = parse_requirement(text, "here")
    assert (wanted.source.path, wanted.extras) == (as_user.cwd / text[:-3], {"a"})


@pytest.mark.parametrize("words", ["-r r", "-rr", "-qUr r", "--requirement=r", "--requirement r", "--constr r -rr"])
def test_spellings(as_user, words):
    (as_user.cwd / "r").write_text("t")
    assert [wanted.name for wanted in read(*words.split()).requirements] == ["t"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings(as_user, encoding, end):
    (as_user.cwd / "r").write_bytes(end.join(["# café \\", "a\\", "==1\t# one", "", " b\\"]).encode(encoding))
    assert [f"{w} {w.origin}" for w in read("-rr").requirements] == ["a==1 r line 2", "b r line 5"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("-r ./r", "includes itself"),
        ("a\n--target x", "r line 2: unknown"),
        ("a b", "r line 1: 'a b' is not a valid requirement"),
        ("-r pyproject.toml", "not a requirements file"),
        ("-i 'open", "No closing quotation"),
    ],
)
def test_bad_files(as_user, text, says):
    (as_user.cwd / "r").write_text(text)
    with pytest.raises(UsageError, match=says):
        read("-rr")


@pytest.mark.parametrize("line", ["a @ git+https://h/\n-e x", "a @ git+https://h/${TOKEN}", "a\x1cb", "a\\"])
def test_metadata_cannot_write_lines_of_its_own(line):
    with pytest.raises(UsageError):
        checked(line)
