"""A slow file on several connections."""

import itertools
import re
import threading

import pytest

from tests.support.hosted import DATA, Hosted
from tests.support.servers import Handler, basic, status

# At this rate the file takes six seconds on one connection, and a quarter of it takes one and a half.
SLOW, RATE = DATA * 10, 500_000
OTHER = SLOW[::-1]


def slowly(handler, data=SLOW, **options):
    handler.reply_file(data, rate=RATE, **options)


class Host:
    """Slow on the first request. `further` answers the ranges, and `again` any later request with no end."""

    def __init__(self, further=lambda handler: handler.reply_file(SLOW), again=lambda h: h.reply_file(SLOW)):
        self.further, self.again, self.count = further, again, itertools.count()

    def __call__(self, handler):
        (self.further if handler.is_further else self.again if next(self.count) else slowly)(handler)


def hurried_after(answer, requests=3):
    """A host whose first answer speeds up once this many ranges have met with `answer`."""
    asked, met = itertools.count(1), threading.Event()

    def host(handler):
        if handler.is_further:
            if next(asked) >= requests:
                met.set()
            return answer(handler)
        handler.reply_file(SLOW, cut_at=0)
        for at in range(0, len(SLOW), RATE // 20):
            handler.wfile.write(SLOW[at : at + RATE // 20])
            met.wait(0.05)
        return None

    return host


@pytest.fixture
def file(user, new_site):
    return Hosted(user, new_site(), Host(), SLOW)


def ranges(site):
    found = (re.fullmatch(r"bytes=(\d+)-(\d+)", seen.headers.get("Range", "")) for seen in site.requests)
    return sorted((int(span[1]), int(span[2]) + 1) for span in found if span)


@pytest.mark.parametrize(("flags", "most"), [((), 4), (("--connections", 2), 2)])
def test_the_rest_comes_in_ranges_that_join_up(user, new_site, ca_file, flags, most):
    file = Hosted(user, new_site(tls=True), Host(), SLOW)
    assert "starting over" not in file.arrives("--cacert", ca_file, "-#", *flags).err
    starts, ends = zip(*ranges(file.site), strict=True)
    assert (*starts[1:], len(SLOW)) == ends
    assert len(starts) == len(file.site.requests) - 1 >= most - 1
    assert len({seen.connection for seen in file.site.requests}) <= most + 1  # One follows the first.
    assert None not in file.sent("If-Range")[1:]


def test_standard_output_gets_them_in_order(file):
    assert file.run("-o", "-").expect(0).stdout == SLOW
    assert ranges(file.site)


@pytest.mark.parametrize(("flags", "headers"), [(("--connections", 1), {}), ((), {"Accept-Ranges": "none"})])
def test_one_connection_on_request(file, flags, headers):
    file.serve(lambda handler: slowly(handler, headers=headers)).refused(3, "-m", 1, *flags, says="over the limit")
    assert len(file.site.requests) == 1


@pytest.mark.parametrize("number", [0, 17, "many"])
def test_a_senseless_number_of_connections(file, number):
    file.refused(2, "--connections", number, says="connections")


@pytest.mark.parametrize(
    "answer",
    [
        status(200, body=SLOW),
        status(503),
        status(206, {"Content-Range": f"bytes 0-9/{len(SLOW)}"}, SLOW[:10]),
        lambda handler: handler.reply_file(OTHER),
        lambda handler: handler.send_raw([]),
        Handler.stall,
    ],
    ids=["ignored", "refused", "another range", "changed", "hung up", "stalled"],
)
def test_the_first_connection_is_kept_when_no_other_brings_bytes(file, answer):
    file.serve(hurried_after(answer)).arrives()
    assert len(file.site.requests) == 4


def test_ranges_of_other_bytes_cost_a_second_try_on_one_connection(file):
    def lie(handler):
        del handler.headers["If-Range"]
        handler.reply_file(OTHER)

    file.serve(Host(lie)).arrives(says="starting over")
    assert file.sent("Range")[-1] is None


def test_a_range_that_runs_on_is_cut_to_size(file):
    def to_the_end(handler):
        handler.headers.replace_header("Range", handler.headers["Range"].partition("-")[0] + "-")
        handler.reply_file(SLOW)

    assert "starting over" not in file.serve(Host(to_the_end)).arrives().err


@pytest.mark.parametrize(
    "mishap",
    [status(503), lambda h: h.reply_file(SLOW, cut_at=1000), lambda h: h.reply_file(SLOW, rate=1000)],
    ids=["refused", "cut", "crawling"],
)
def test_the_other_connections_take_over_a_range(file, mishap):
    turns = iter([mishap])
    file.serve(Host(lambda handler: next(turns, lambda h: h.reply_file(SLOW))(handler))).arrives()
    assert not any(asked.endswith("-") for asked in file.sent("Range")[1:])


def test_one_connection_finishes_what_the_others_have_left_once_the_host_lets_it_in(file):
    turns, refusals = iter([None] * 3), iter([status(503)])

    def further(handler):
        if next(turns, "refused"):
            return handler.reply(503)
        return handler.reply_file(SLOW, cut_at=500_000, rate=200_000)

    file.serve(Host(further, lambda handler: next(refusals, lambda h: h.reply_file(SLOW))(handler)))
    file.arrives(says="HTTP 503 Service Unavailable; resuming")
    assert file.sent("Range")[-1].endswith("-")


@pytest.mark.long
def test_ranges_carry_what_the_last_hop_carried_and_no_more(file, new_site):
    other = Hosted(file.user, new_site(), Host(), SLOW)
    file.arrives("-u", "me:secret")
    assert set(file.sent("Authorization")) == {basic("me:secret")}
    file.site.requests.clear()
    file.serve(status(302, {"Location": other.url, "Set-Cookie": "a=1"})).arrives("-u", "me:secret")
    assert len(file.site.requests) == 1 < len(other.site.requests)
    assert (set(other.sent("Authorization")), set(other.sent("Cookie"))) == ({None}, {"a=1"})


def test_max_time_ends_them_all_and_a_later_run_resumes(file):
    file.serve(Host(lambda handler: handler.reply_file(SLOW, rate=100_000)))
    file.refused(3, "-m", 2.5, "-C", "-", says="over the limit of 2.5 seconds")
    kept = next(file.user.home.rglob("*.part")).read_bytes()
    assert kept == SLOW[: len(kept)]
    file.serve(SLOW).arrives("-C", "-")
    assert file.sent("Range")[-1] == f"bytes={len(kept)}-"
