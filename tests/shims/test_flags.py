import pytest

from fetcher.cli.flags import parse
from fetcher.errors import UsageError
from fetcher.shims.curl import outputs as curl


@pytest.mark.parametrize("line", ["-so F U", "-soF U", "U --output=F -s", "--silent --output F -- U"])
def test_spellings_of_one_command(line):
    invocation = parse(line.split(), curl.FLAGS)
    assert (invocation.operands, invocation.own) == (["U"], {"quiet": True, "outputs": ("F",)})


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("U -o", "-o needs a value"),
        ("--silent=yes", "takes no value"),
        ("--allow-unsig", "unknown or unsupported option --allow-unsig"),
        ("--retry many -k", "--retry takes a whole number"),
        ("-m nan", "a number of seconds"),
        ("-C 100", "only '-'"),
    ],
)
def test_the_first_mistake_is_named(line, says):
    with pytest.raises(UsageError, match=says):
        parse(line.split(), curl.FLAGS)


def test_what_follows_an_operand_can_be_left_alone():
    assert parse(["-s", "script", "-k", "--"], curl.FLAGS, stop_at_operand=True).operands == ["script", "-k", "--"]
