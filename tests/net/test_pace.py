import itertools
import socket
from email.utils import formatdate

import pytest

from tests.support.hosted import DATA, Hosted
from tests.support.servers import Handler, in_turn, status

SOON = ("--retry-delay", "0.01")


@pytest.fixture
def file(user, new_site):
    return Hosted(user, new_site())


def dribble(size, pause):
    """A server that honours ranges, and never stops sending this slowly."""

    def answer(handler):
        handler.reply_file(DATA, cut_at=0)
        start = int(handler.headers.get("Range", "bytes=0-")[6:-1])
        handler.send_raw((DATA[at : at + size] for at in range(start, len(DATA), size)), pause)

    return answer


@pytest.mark.parametrize("when", ["0", formatdate(0, usegmt=True)])
@pytest.mark.parametrize("code", [403, 429, 503])
def test_a_short_retry_after_is_honoured_unasked(file, code, when):
    file.serve(in_turn(status(code, {"Retry-After": when}), DATA)).arrives()


@pytest.mark.parametrize(
    ("code", "headers", "says"),
    [
        (429, {"Retry-After": 3600}, "try again in 3600 seconds"),
        (429, {"Retry-After": "soon"}, "try again later"),
        (403, {"X-RateLimit-Remaining": 0, "X-GitHub-Request-Id": 1}, "GITHUB_TOKEN"),
    ],
)
def test_a_rate_limit_is_named_and_a_long_wait_is_not_sat_out(file, code, headers, says):
    file.serve(status(code, headers)).refused(3, says="rate limit").expect(3, says)
    assert len(file.site.requests) == 1


def test_whoever_sent_a_token_is_not_told_to_get_one(file):
    file.serve(status(403, {"X-RateLimit-Remaining": 0, "X-GitHub-Request-Id": 1}))
    assert "GITHUB_TOKEN" not in file.refused(3, "-H", "Authorization: Bearer x", says="rate limit").err


def test_an_endless_retry_after_ends(file):
    file.serve(status(429, {"Retry-After": 0})).refused(3, "--retry", 2, says="rate limit")
    assert len(file.site.requests) == 4


@pytest.mark.parametrize(
    ("code", "flags", "requests"),
    [(500, (), 1), (503, ("--retry", 2), 3), (404, ("--retry", 2), 1), (404, ("--retry", 2, "--retry-all-errors"), 3)],
)
def test_retry_repeats_only_what_may_pass(file, code, flags, requests):
    file.serve(status(code)).refused(3, *flags, *SOON, says=f"HTTP {code}")
    assert len(file.site.requests) == requests


def test_retry_covers_the_mirror_too(user, project, keys):
    release = project.release(keys[:2])
    release.put("asfaload.index.json", in_turn(status(502), release.index))
    user.asfetch(release.file_url, "--retry", 1, *SOON).expect(0)


def test_a_refused_connection_is_retried_only_on_request(file):
    file.site.stop()
    assert "trying again" not in file.refused(3, "--retry", 1, *SOON, says="cannot connect").err
    file.refused(3, "--retry", 1, "--retry-connrefused", *SOON, says="trying again")


def test_each_retry_has_its_own_max_time(file):
    file.serve(in_turn(Handler.stall, DATA)).arrives("-m", 1, "--retry", 1, *SOON, says="over the limit of 1 seconds")


def test_a_time_out_may_be_as_good_as_endless(file):
    file.arrives("--connect-timeout", 99_999_999, "-y", 99_999_999)


def test_max_time_ends_a_transfer_that_is_going_well(file):
    file.serve(dribble(1000, 0.05)).refused(3, "-m", 0.5, says="over the limit of 0.5 seconds")


def test_connect_timeout_covers_the_tls_handshake(user):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"https://127.0.0.1:{silent.getsockname()[1]}/file"
        user.refused(3, url, "--hash", "sha256:" + "0" * 64, "--connect-timeout", 0.3, says="for 0.3 seconds")


def test_a_server_that_says_nothing_is_given_up(file):
    file.serve(Handler.stall).refused(3, "-y", 0.3, says="stalled")


def test_trickling_headers_buy_no_time(file):
    head = itertools.chain([b"HTTP/1.1 200 OK\r\n"], itertools.repeat(b"X-More: more\r\n"))
    file.serve(lambda handler: handler.send_raw(head, 0.02)).refused(3, "-y", 0.3, says="timed out")


def test_a_trickle_is_not_kept_alive_by_resuming(file):
    file.serve(dribble(1000, 0.05)).refused(3, "-y", 0.5, "-Y", 100_000, says="trickles")
    assert len(file.site.requests) == 1


def test_a_slow_transfer_above_the_limit_goes_on(file):
    file.serve(dribble(20_000, 0.1)).arrives("-y", 1)
