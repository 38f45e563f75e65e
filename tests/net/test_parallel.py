import pytest

from fetcher.net.parallel import Conveyor, Once, each


def test_a_conveyor_keeps_the_order_and_holds_few_items():
    taken = []
    conveyor = Conveyor(taken.append, 3)
    for item in range(500):
        conveyor.put(item)
        assert item - len(taken) < 3
    conveyor.finish()
    assert taken == list(range(500))


@pytest.mark.parametrize("count", [1, 10])
def test_a_failure_on_the_conveyor_reaches_the_giver(count):
    conveyor = Conveyor(lambda item: 1 / item, 3)
    with pytest.raises(ZeroDivisionError):
        for item in range(count):
            conveyor.put(item)
        conveyor.finish()


def test_once_shares_one_call_between_threads():
    once, calls = Once(), []
    tasks = each(lambda n: once.get("key", lambda: calls.append(n) or n), range(20), 5)
    assert [task.result() for task in tasks] == calls * 20
