"""The transition rule, against a model that knows only sets of numbers."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fetcher.errors import VerificationError
from fetcher.formats.history import parse_envelope
from fetcher.formats.locations import parse_url
from fetcher.trust.transition import lawful_entries, parse_entries
from tests.support.mirrors import Key, envelope, group, to_json

KEYS = [Key(str(number)) for number in range(6)]
EVERYONE = frozenset(range(6))
PROJECT = parse_url("https://example.com/acme/tool")


def groups(numbers):
    members = st.sets(st.sampled_from(numbers), min_size=1, max_size=3)
    return members.flatmap(lambda chosen: st.tuples(st.integers(1, len(chosen)), st.just(chosen)))


EVERYDAY = groups([0, 1, 2, 3])
FILES = st.fixed_dictionaries(
    {"signers": EVERYDAY},
    optional={"admin_keys": EVERYDAY, "revocation_keys": EVERYDAY, "extra": EVERYDAY, "master_keys": groups([4, 5])},
)
SIGNED = st.sets(st.integers(0, 5), max_size=4).map(lambda absent: EVERYONE - absent)


def members(file):
    return set().union(*(keys for _, keys in file.values()))


def approves(file, signed):
    deciders = [file.get("admin_keys", file["signers"]), *([file["master_keys"]] if "master_keys" in file else [])]
    return any(len(keys & signed) >= threshold for threshold, keys in deciders)


def entry(file, label, signed, forged=()):
    roles = {role: group(threshold, [KEYS[n] for n in sorted(keys)]) for role, (threshold, keys) in file.items()}
    extra = [roles.pop("extra")] if "extra" in roles else []
    data = to_json({**roles.pop("signers"), **roles, "also_required": extra, "x-label": label})
    served = envelope(data, [KEYS[n] for n in signed])
    served["signatures"].update(envelope(b"other bytes", [KEYS[n] for n in forged])["signatures"])
    return parse_envelope(to_json(served), "it")


def lawful(*entries):
    try:
        lawful_entries(PROJECT, parse_entries(entries), entries)
    except VerificationError as error:
        assert "never lawfully activated" in str(error)
        return False
    return True


@given(FILES, SIGNED)
def test_a_first_file_needs_all_its_keys(file, signed):
    assert lawful(entry(file, "first", signed)) == (members(file) <= signed)


@pytest.mark.long
@settings(max_examples=400)
@given(FILES, FILES, SIGNED, st.booleans())
def test_a_transition_needs_the_three_conditions(old, new, signed, forge):
    expected = approves(old, signed) and approves(new, signed) and members(new) - members(old) <= signed
    assert (
        lawful(entry(old, "old", EVERYONE), entry(new, "new", signed, EVERYONE - signed if forge else ())) == expected
    )
