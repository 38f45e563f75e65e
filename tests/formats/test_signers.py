import json
import re
from fnmatch import fnmatchcase

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fetcher.errors import FormatError
from fetcher.formats.signers import Group, parse_signers
from tests.support.mirrors import Key, b64, digest, group, to_json

A, B, C = KEYS = [Key(name) for name in "abc"]
ALIAS = b64(b"Ed" + B.key_id + bytes(A.secret.verify_key))
TEXT = to_json(group(2, KEYS)).decode()


def texts(keys):
    return [key.text for key in keys]


def changed(**fields):
    return to_json({**group(1, [A, B]), **fields})


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace(": 2", ": 2,").replace("}\n ]", "},\n ],").encode(),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        b"\xfe\xff" + TEXT.encode("utf-16-be"),
        TEXT.replace("{", '{"x-note": [",]"], ').encode(),
    ],
)
def test_forms_that_people_type(data):
    file = parse_signers(data)
    assert (file.signers.threshold, texts(file.signers.keys)) == (2, texts(KEYS))
    assert (file.raw, file.digest) == (data, digest(data))


@pytest.mark.parametrize("name", ["a,]", 'a\\",}', "a\\", "[" * 40])
def test_text_inside_strings_is_left_alone(name):
    assert parse_signers(changed(signers=[{"pubkey": A.text, "name": name}])).signers.keys[0].name == name


@pytest.mark.parametrize(
    ("data", "says"),
    [
        (TEXT.replace("{", '{"signers": [],', 1).encode(), "'signers' is repeated"),
        (TEXT.replace("{", '{"\\u0073igners": [],', 1).encode(), "'signers' is repeated"),
        (TEXT.replace(": 2", ': 2, "signatures_required": 1').encode(), "is repeated"),
        (TEXT.replace(": 2", ": NaN").encode(), "not valid JSON"),
        (TEXT.replace('"a"', '"é"').encode("latin-1"), "not valid UTF-8"),
        (TEXT.encode() + b"{}", "not valid JSON"),
        (changed(seeled=[]), "unknown field 'seeled'"),
        (changed(threshold={"signatures_required": 1, "of": 2}), "unknown field 'of'"),
        (changed(signers=[{"pubkey": A.text, "weight": 2}]), "unknown field 'weight'"),
        (changed(admin_keys=group(1, [C], files=["*"])), "unknown field 'files'"),
        *((to_json(group(value, [A, B])), "integer from 1") for value in (0, -1, 3, 1.0, "1", True, None)),
        (to_json(group(1, [])), "integer from 1"),
        (changed(revocation_keys=group(2, [C])), "integer from 1"),
        (changed(also_required=[group(0, [C])]), "integer from 1"),
        (to_json(group(2, [A, A])), "same key twice"),
        (changed(signers=[{"pubkey": A.text}, {"pubkey": ALIAS}]), "same key twice"),
        (changed(master_keys=group(1, [A])), "another role"),
        (changed(master_keys={**group(1, []), "signers": [{"pubkey": ALIAS}]}), "another role"),
        (changed(master_keys=group(1, [C]), also_required=[group(1, [C])]), "another role"),
        (changed(signers=[{"format": "gpg", "pubkey": A.text}]), '"minisign"'),
        (changed(signers=[{"pubkey": A.text[:-4]}]), "not a minisign public key"),
        (changed(also_required=[group(1, [C], files=[])]), "patterns"),
        (changed(also_required=[group(1, [C], files=["dist/*"])]), "patterns"),
        (changed(admin_keys=None), "must be an object"),
        (changed(previous="abc"), "sha256:"),
        (changed(sealed=["md5:" + "0" * 32]), "sha256:"),
        (changed(project="ftp://example.com/a"), "https://"),
        (changed(mirrors="https://example.com"), "must be a list"),
        (json.dumps({"signers": []}).encode(), "threshold"),
        (b"<!DOCTYPE html>", "HTML"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(data, says):
    with pytest.raises(FormatError, match=says):
        parse_signers(data)


def test_defaults():
    plain = parse_signers(changed())
    assert plain.admins == plain.revokers == plain.signers
    assert (plain.masters, plain.project, plain.previous, plain.sealed) == (None, None, None, None)
    assert texts(parse_signers(changed(admin_keys=group(1, [C]))).revokers.keys) == [C.text]
    assert parse_signers(changed(sealed=[])).sealed == frozenset()


@pytest.mark.parametrize(
    ("pattern", "covered", "not_covered"),
    [
        ("*.msi", "TOOL.MSI", "tool.msi.txt"),
        ("tool-?.*", "tool-1.", "tool-12.zip"),
        ("*a*a*b", "aab", "a" * 255),
        ("[a-c]x[!0-9]", "bxy", "bx1"),
        ("[]-]", "]", "a"),
        ("[!]]", "!", "]"),
        ("[!]", "[!]", "a"),
        ("[a", "[a", "a"),
    ],
)
def test_patterns(pattern, covered, not_covered):
    extra = Group(1, (), ("other", pattern, "last"))
    assert (extra.covers(covered), extra.covers(not_covered)) == (True, False)


_PIECES = st.sampled_from([*"ab*?[]!-^.é", "[a-b]", "[!a]", "[b-a]", "[!-a]"])


@pytest.mark.long
@settings(max_examples=1000)
@given(
    st.lists(st.lists(_PIECES, min_size=1, max_size=6).map("".join), min_size=1, max_size=3),
    st.text("ab[]!-É", max_size=4),
)
def test_patterns_mean_what_they_mean_to_fnmatch(patterns, name):
    # fnmatch removes an empty range, and then mistakes a `!` that followed it for a negation.
    assume(not any(re.search(r"\[(.-.)+!", pattern) for pattern in patterns))
    assert Group(1, (), tuple(patterns)).covers(name) == any(fnmatchcase(name.lower(), p) for p in patterns)
