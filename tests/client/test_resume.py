import os
import signal
import time

import pytest

from tests.support.hosted import DATA, LARGE, Hosted
from tests.support.servers import cut, in_turn, stalled, status

OTHER = DATA[::-1]
RESUME = ("-C", "-")
DATE = "Mon, 05 Jan 2026 10:00:00 GMT"


@pytest.fixture
def file(user, new_site):
    return Hosted(user, new_site())


def partials(user):
    return list(user.home.glob("cache/asfetch/partial/*.part"))


def start_and_stall(file, *flags):
    """A run that has kept the first part of the file, and waits for more."""
    file.serve(stalled(DATA, 200_000))
    process = file.user.start("asfetch", *file.arguments, *RESUME, *flags)
    while not any(path.stat().st_size for path in partials(file.user)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("data", [DATA, LARGE * 2], ids=["small", "large"])
def test_a_cut_is_told_and_resumed(user, new_site, ca_file, tls, data):
    third = len(data) // 3
    file = Hosted(user, new_site(tls=tls), in_turn(cut(data, third), cut(data, third), data), data)
    assert "mismatch" not in file.arrives("--cacert", ca_file, says="the connection was cut").err
    assert file.sent("Range") == [None, f"bytes={third}-", f"bytes={2 * third}-"]


def test_resuming_goes_on_for_as_long_as_it_pays(file):
    file.serve(cut(DATA, 30_000)).arrives()
    assert len(file.site.requests) == 10


def test_a_stall_after_progress_is_resumed(file):
    file.serve(in_turn(stalled(DATA, 100_000), DATA)).arrives("-y", 0.5, says="resuming at byte 100000")


@pytest.mark.parametrize(
    ("headers", "validator"),
    [({"ETag": '"1"'}, '"1"'), ({"ETag": 'W/"1"', "Last-Modified": DATE}, DATE), ({"ETag": None}, None)],
)
def test_if_range_carries_a_strong_validator(file, headers, validator):
    file.serve(in_turn(cut(DATA, 5000, headers), DATA)).arrives()
    assert file.sent("If-Range") == [None, validator]


@pytest.mark.parametrize(
    "answers",
    [
        (cut(DATA, 5000), status(200, body=DATA)),
        (cut(DATA, 5000), status(416), DATA),
        (cut(DATA, 5000), status(206, {"Content-Range": "bytes 7-9/10"}, b"abc"), DATA),
        (cut(DATA, 5000), status(206, {"Content-Range": "bytes 5000-299999/300000"}, DATA[:-5000]), DATA),
        (cut(OTHER, 5000), DATA),
        (cut(OTHER, 5000, {"ETag": None}), DATA),
        (cut(DATA, 5000, {"Content-Length": None}), DATA),
    ],
    ids=["200", "416", "another range", "other bytes", "changed", "changed unannounced", "no length to tell by"],
)
def test_what_cannot_be_continued_starts_over(file, answers):
    file.serve(in_turn(*answers)).arrives()


def test_a_cut_that_never_heals_is_no_mismatch(file):
    file.serve(lambda handler: handler.reply(200, DATA, cut_at=5000))
    assert "mismatch" not in file.refused(3, says="the connection was cut").err
    assert partials(file.user) == []


def test_the_signed_size_reveals_a_cut_where_there_is_no_length(user, project, keys):
    release = project.release(keys[:2], files={"file": DATA})
    release.host("file", in_turn(cut(DATA, 5000, {"Content-Length": None}), DATA))
    user.asfetch(release.file_url).expect(0, "resuming at byte 5000")


def test_a_later_run_continues_after_a_cut(file):
    file.serve(in_turn(cut(DATA, 5000), status(500))).refused(3, *RESUME)
    file.serve(DATA).arrives(*RESUME)
    assert file.sent("Range")[-1] == "bytes=5000-"
    assert partials(file.user) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_later_run_continues_after_a_signal(file, number):
    process = start_and_stall(file)
    process.send_signal(number)
    process.communicate()
    assert file.user.files() == {}
    kept = partials(file.user)[0].stat().st_size
    file.serve(DATA).arrives(*RESUME)
    assert file.sent("Range") == [None, f"bytes={kept}-"]


def test_a_partial_file_in_use_is_left_to_its_run(file):
    process = start_and_stall(file, "-o", "other")
    file.serve(DATA).arrives(*RESUME)
    assert file.sent("Range") == [None, None]
    process.kill()
    process.communicate()


@pytest.mark.parametrize(
    ("earlier", "ranges"),
    [(DATA[:5000], ["bytes=5000-"]), (OTHER[:5000], ["bytes=5000-", None]), (DATA + b"!", ["bytes=300001-", None])],
    ids=["a part", "another file", "too long"],
)
def test_like_curl_it_continues_from_the_output(file, earlier, ranges):
    (file.user.cwd / "file").write_bytes(earlier)
    file.arrives(*RESUME)
    assert file.sent("Range") == ranges


def test_a_partial_output_is_untouched_by_a_run_that_fails(file):
    (file.user.cwd / "file").write_bytes(DATA[:5000])
    file.serve(OTHER).refused(5, *RESUME, says="checksum mismatch")
    assert partials(file.user) == []


@pytest.mark.parametrize(("kept", "requests"), [(DATA, 0), (OTHER[:9000], 2)], ids=["whole", "altered"])
def test_a_kept_part_is_hashed_again(file, kept, requests):
    file.serve(in_turn(cut(DATA, 5000), status(500))).refused(3, *RESUME)
    partials(file.user)[0].write_bytes(kept)
    file.site.requests.clear()
    file.serve(DATA).arrives(*RESUME)
    assert len(file.site.requests) == requests


def test_abandoned_parts_are_removed(file):
    file.serve(in_turn(cut(DATA, 5000), status(500))).refused(3, *RESUME)
    (part,) = partials(file.user)
    os.utime(part.rename(part.with_name("old.part")), (0, 0))
    file.serve(DATA).arrives(*RESUME)
    assert partials(file.user) == []


def test_a_home_with_no_cache_still_downloads(file):
    (file.user.home / "cache").write_text("not a folder")
    file.arrives(*RESUME)
