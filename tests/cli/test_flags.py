import json
import os
import subprocess
import sys
import threading
from contextlib import suppress

import pytest

from tests.support.mirrors import CONTENT

NAME = "tool.tar.gz"


@pytest.fixture
def release(project, keys):
    return project.release(keys[:2], files={NAME: CONTENT, "b": b"second\n"})


@pytest.mark.parametrize(
    ("line", "saved"),
    [
        ("-fsSL", NAME),
        ("-fsSLO", NAME),
        ("-#fLo F", "F"),
        ("--output-dir a/b", f"a/b/{NAME}"),
        ("--create-dirs -o a/F", "a/F"),
        ("-C - --retry 2 -m 60 --connect-timeout 30 --max-filesize 1M -A x", NAME),
    ],
)
def test_curls_everyday_flags(user, release, line, saved):
    outcome = user.asfetch(*line.split(), release.file_url).expect(0)
    assert (outcome.stdout, user.files()) == (b"", {saved: CONTENT})
    assert ("signed by" in outcome.err) != line.startswith("-fs")
    assert ("%|" in outcome.err) == ("#" in line)


def test_outputs_pair_with_urls(user, release):
    user.asfetch("-o", "F", release.file_url, release.url_of("b"), "-O").expect(0)
    assert user.files() == {"F": CONTENT, "b": b"second\n"}


def test_several_urls_go_side_by_side_and_come_out_in_order(user, project, release):
    second_sent = threading.Event()
    release.host(NAME, lambda handler: handler.reply(200 if second_sent.wait(60) else 500, CONTENT))
    release.host("b", lambda handler: (handler.reply(200, b"second\n"), second_sent.set()))
    assert user.asfetch("-o-", release.file_url, release.url_of("b")).expect(0).stdout == CONTENT + b"second\n"
    assert len(project.mirror.paths) == len(set(project.mirror.paths))


@pytest.mark.parametrize(
    ("code", "line", "says"),
    [
        (2, "-k U", "--insecure"),
        (2, "-d x U", "--data"),
        (2, "--mirrror x U", "did you mean --mirror?"),
        (2, "-o F U V", "each URL needs"),
        (2, "-o F -o F U V", "two URLs would be saved"),
        (2, f"--hash sha256:{'0' * 64} U V", "one file"),
        (2, "-s", "no URL"),
        (7, "-o missing/F U", "make the folder first"),
    ],
)
def test_refusals(user, release, code, line, says):
    urls = {"U": release.file_url, "V": release.url_of("b")}
    user.refused(code, *(urls.get(word, word) for word in line.split()), says=says)


def test_json_has_a_line_for_each_url_and_the_gravest_code_wins(user, release):
    release.host("b", b"SECOND\n")
    urls = [release.url_of("unlisted"), release.url_of("b"), release.file_url]
    lines = [json.loads(line) for line in user.asfetch("--json", *urls).expect(5).out.splitlines()]
    assert [(line["url"], line.get("exit_code")) for line in lines] == list(zip(urls, (4, 5, None), strict=True))


@pytest.mark.parametrize("flags", ["--json -k", "--nonsense secret --json", "--json --retry x", "--json -o -"])
def test_json_tells_of_a_usage_error(user, release, flags):
    line = json.loads(user.asfetch(*flags.split(), release.file_url).expect(2).out)
    assert (line["url"], line["exit_code"], user.files()) == (release.file_url, 2, {})


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("flags", "drawn"), [((), True), (("-s",), False), (("--no-progress-meter",), False)])
def test_a_terminal_gets_a_bar(user, release, flags, drawn):
    import fcntl
    import struct
    import termios

    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    shown = b""
    with user.start("asfetch", *flags, release.file_url, stderr=theirs, stdout=subprocess.DEVNULL) as process:
        os.close(theirs)
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while data := terminal.read(4096):
                shown += data
    assert (process.returncode, b"%|" in shown) == (0, drawn)


@pytest.mark.parametrize("line", ["--help", "completion bash"])
def test_help_and_completion_import_no_http_code(user, line):
    outcome = user.run(sys.executable, "-X", "importtime", "-m", "fetcher", *line.split()).expect(0, "--mirror")
    imported = {line.rpartition("|")[2].strip() for line in outcome.err.splitlines()}
    assert "fetcher.cli.usage" in imported
    assert not imported & {"httpx", "httpcore", "ssl", "nacl", "tqdm"}
