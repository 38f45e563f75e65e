import json

import pytest

from tests.support.make_fixtures import FIXTURES, build

CAUSES = {
    "good": "signed by alice",
    "short": "1 of 2 signatures",
    "swapped": "checksum mismatch",
    "moved": "for another release",
    "prefixed": "not a trusted signers file",
    "takeover": "from the current admins",
    "unsealed": "has not sealed it",
    "revoked": "was revoked",
}


@pytest.mark.parametrize("name", sorted(path.parent.name for path in FIXTURES.glob("*/case.json")))
def test_each_case_gets_its_exit_code_for_its_own_cause(user, internet, name):
    folder = FIXTURES / name
    case = json.loads((folder / "case.json").read_bytes())
    options = ("--url", case["url"], "--trust", case["trust"], "--mirror", folder / "mirror")
    user.asfetch("verify", folder / "file", *options).expect(case["exit_code"], CAUSES[name])
    assert internet.proxy.requests == []


def test_the_script_makes_exactly_these_files():
    found = (path for path in FIXTURES.glob("*/**/*") if path.is_file())
    assert {path.relative_to(FIXTURES).as_posix(): path.read_bytes() for path in found} == build()
