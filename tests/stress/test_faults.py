import pytest

from tests.stress.faults import stress


@pytest.mark.long
def test_a_short_run_breaks_no_promise():
    tally, broken = stress(seed=1, numbers=range(40))
    assert broken == []
    assert tally["delivered"] not in (0, 40)
