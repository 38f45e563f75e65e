"""Whatever a parser is given, it answers or refuses. What we write, we read back."""

import json
from contextlib import nullcontext, suppress
from datetime import datetime, timezone
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fetcher.errors import AsfetchError, FormatError
from fetcher.formats import jsondoc
from fetcher.formats.checksums import parse_checksums
from fetcher.formats.digests import Checksum
from fetcher.formats.history import Envelope, parse_envelope, write_envelope
from fetcher.formats.index import parse_index, write_index
from fetcher.formats.keys import PublicKey
from fetcher.formats.locations import from_folder, parse_url
from tests.support.parsers import PARSERS

TEXT = st.text(st.sampled_from('"\\,]}[{ a\n\u00e9\ud800'), max_size=6)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)
HASHES = st.binary(min_size=32, max_size=32).map(bytes.hex)
NAMES = st.from_regex(r"[x-z][a-z0-9_+-]{0,8}( [x-z]{1,4})?\.(zip|tar\.gz|7z)", fullmatch=True)
EDITS = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 8), st.binary(max_size=4)), min_size=1, max_size=3)


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


@pytest.mark.parametrize("name", PARSERS)
def test_the_sample_is_accepted(name):
    parse, sample = PARSERS[name]
    parse(sample)


@pytest.mark.parametrize("name", PARSERS)
@given(edits=EDITS)
def test_damaged_bytes_never_crash(name, edits):
    parse, data = PARSERS[name]
    for position, cut, inserted in edits:
        at = position % (len(data) + 1)
        data = data[:at] + inserted + data[at + cut :]
    with suppress(AsfetchError):
        parse(data)


@pytest.mark.parametrize("name", [name for name, (_, sample) in PARSERS.items() if sample.startswith(b"{")])
@given(position=st.integers(0, 100), value=JSON)
def test_any_value_in_any_field_never_crashes(name, position, value):
    parse, sample = PARSERS[name]
    document = json.loads(sample)
    places = list(slots(document))
    holder, key = places[position % len(places)]
    holder[key] = value
    with suppress(FormatError):
        parse(json.dumps(document).encode())


@given(JSON, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_trailing_commas_change_no_value(value, encoding):
    lines = json.dumps([value], indent=0).split("\n")
    text = "\n".join(",\n" + line if line[0] in "]}" else line for line in lines)
    assert jsondoc.load(text.encode(encoding), "it", 10**6, trailing_commas=True) == [value]


@given(st.integers(1, 40), TEXT)
def test_nesting_is_measured_whatever_strings_hold(depth, text):
    data = (f"[{json.dumps(text)}," * depth + "0" + "]" * depth).encode()
    with pytest.raises(FormatError, match="nesting") if depth > 32 else nullcontext():
        jsondoc.load(data, "it", 10**6)


@given(st.lists(st.text("aB.%+ é?#:@", min_size=1, max_size=5).filter(lambda part: part.strip(".")), max_size=4))
def test_a_place_has_one_spelling(parts):
    place = parse_url("/".join(["https://example.com", *(quote(part, safe="") for part in parts)]))
    assert place.parts == tuple(parts)
    assert parse_url(place.url) == from_folder(place.folder) == place


@given(st.dictionaries(NAMES, st.tuples(HASHES, st.none() | st.integers(0)), max_size=4))
def test_an_index_reads_back(files):
    entries = sorted(Checksum(name, "sha256", value, "s", size) for name, (value, size) in files.items())
    release = parse_url("https://example.com/a/v1")
    index = parse_index(write_index(release, entries, datetime.now(timezone.utc), None))
    assert (index.release, list(index.files)) == (release, entries)


@given(st.binary(), st.dictionaries(st.binary(min_size=32, max_size=32).map(PublicKey), st.text().map(str.encode)))
def test_an_envelope_reads_back(file, signatures):
    assert parse_envelope(write_envelope(Envelope(file, signatures)), "it") == (file, signatures)


FORMS = ["{h}  {n}", "{n}  {h}", "SHA256 ({n}) = {h}", "{n}\n{h}", "{h}\n{n}", "Hash : {h}\nPath : C:\\{n}"]


@given(st.dictionaries(NAMES, HASHES, max_size=5), st.sampled_from(FORMS), st.sampled_from(["\n", "\r\n\r\n"]))
def test_checksums_read_back(files, form, between):
    text = between.join(form.format(n=name, h=value) for name, value in files.items())
    entries, problems = parse_checksums(text.encode(), "SUMS")
    assert ([(entry.name, entry.hash) for entry in entries], problems) == (list(files.items()), [])


WORDS = st.sampled_from([*"|#*`():= -\\", "a.zip", "SHA256", "Path : ", "hash of ", "-----", "       "])


@given(st.lists(st.tuples(st.lists(WORDS, max_size=3), st.booleans(), st.lists(WORDS, max_size=3)), max_size=5))
def test_no_hash_is_dropped_in_silence(lines):
    value = "ab" * 32
    text = "\n".join("".join(before) + f" {value} " * hashed + "".join(after) for before, hashed, after in lines)
    entries, problems = parse_checksums(text.encode(), "SUMS")
    assert len(entries) + len(problems) == text.count(value)
