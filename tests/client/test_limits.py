"""Hostile metadata is refused by the limit's name, by a process with little memory and processor time."""

import gzip
import itertools
import zlib

import pytest

from tests.support.mirrors import CONTENT, Key, b64, envelope, group, signature_name, to_json
from tests.support.servers import redirect

resource = pytest.importorskip("resource")
KIB, MIB = 1024, 1024 * 1024


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (600 * MIB, 600 * MIB))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def endless(chunks, headers):
    def answer(handler):
        handler.reply(headers={"Content-Length": None, **headers})
        for chunk in chunks():
            handler.wfile.write(chunk)

    return answer


def gzip_bomb():
    packer = zlib.compressobj(9, wbits=31)
    yield packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH)
    yield from itertools.repeat((packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH)) * 1024)


FLOODS = {
    "endless": endless(lambda: itertools.repeat(b" " * MIB), {}),
    "gzip bomb": endless(gzip_bomb, {"Content-Encoding": "gzip"}),
    "declared": lambda handler: handler.reply(headers={"Content-Length": 1 << 50}, cut_at=0),
}
SIZES = {
    "origin": "signers file is too large: over the size limit of 1 MiB",
    "snapshot": "signers file is too large: over the size limit of 1 MiB",
    "history": "history is too large: over the size limit of 32 MiB",
    "index": "index is too large: over the size limit of 16 MiB",
    "signature": "signature is too large: over the size limit of 8 KiB",
}


@pytest.fixture
def refuse(user, project, keys):
    """Serve this in place of one of a good release's files."""
    release = project.release(keys[:2])
    places = {
        "origin": project.publish_at_origin,
        "snapshot": lambda answer: release.put("asfaload.signers.json", answer),
        "history": lambda answer: project.mirror.files.update({f"{project.folder}/asfaload/history.json": answer}),
        "index": lambda answer: release.put("asfaload.index.json", answer),
        "signature": lambda answer: release.put(f"signatures/{signature_name(keys[0])}", answer),
    }

    def check(place, answer, says, code=5):
        places[place](answer)
        user.refused(code, release.file_url, says=says, preexec_fn=cap)

    return check


@pytest.mark.parametrize("flood", FLOODS)
@pytest.mark.parametrize("place", SIZES)
def test_sizes(refuse, place, flood):
    refuse(place, FLOODS[flood], SIZES[place])


def test_a_mirror_folder_has_the_same_limits(user, project, keys, tmp_path):
    release = project.release(keys[:2])
    folder = project.mirror.save(tmp_path / "mirror")
    with open(folder / release.folder / "asfaload.index.json", "r+b") as index:
        index.truncate(1 << 32)
    user.refused(5, release.file_url, "--mirror", folder, says=SIZES["index"], preexec_fn=cap)


def test_a_compressed_file_of_exactly_the_limit_passes(user, project, keys):
    release = project.release([])
    release.index = release.index.ljust(16 * MIB)
    packed = gzip.compress(release.index, 1)
    release.put("asfaload.index.json", lambda handler: handler.reply(200, packed, {"Content-Encoding": "gzip"}))
    user.asfetch(release.sign(keys[:2]).file_url, preexec_fn=cap).expect(0)


def filled(start, item, end, size):
    return start + item * ((size - len(start) - len(end)) // len(item)) + end


def many_keys(count, first=0):
    return [{"pubkey": b64(b"Ed" + number.to_bytes(40, "big"))} for number in range(first, first + count)]


def signers_with(signers, **fields):
    return to_json({**group(1, []), "signers": signers, **fields})


HOSTILE = {
    "keys": ("origin", lambda: signers_with(many_keys(257)), "limit of 256"),
    "keys of all roles": (
        "origin",
        lambda: signers_with(many_keys(200), admin_keys={**group(1, []), "signers": many_keys(57, 200)}),
        "limit of 256",
    ),
    "signers files": ("history", lambda: to_json({"signers": [envelope(b"", [])] * 1025}), "limit of 1024"),
    "a file in the history": ("history", lambda: to_json({"signers": [envelope(b" " * (MIB + 1), [])]}), "1 MiB"),
    "a signature in the history": (
        "history",
        lambda: to_json({"signers": [{"file": "", "signatures": {Key("a").text: "x" * (8 * KIB + 1)}}]}),
        "8 KiB",
    ),
    "nesting": ("index", lambda: b'{"x":' + b"[" * 32 + b"]" * 32 + b"}", "nesting limit of 32"),
    "brackets": ("history", lambda: b"[" * 32 * MIB, "nesting limit of 32"),
    "values": ("history", lambda: filled(b"[", b"{},", b"0]", 32 * MIB), "JSON values"),
    "most values": (
        "history",
        lambda: filled('{"signers":[],"\U0001f600":0,"revocations":['.encode(), b"{}," + b" " * 31, b"{}]}", 32 * MIB),
        "lacks the field",
    ),
    "escapes": ("origin", lambda: filled(b'"', b'\\"', b"", MIB), "not valid JSON"),
    "commas": ("origin", lambda: filled(b"[", b"," + b" " * 9999, b"", MIB), "not valid JSON"),
    "digits": ("index", lambda: filled(b'{"version":', b"9", b"}", 16 * MIB), "not valid JSON"),
    "host": (
        "index",
        lambda: filled(b'{"publishedFiles":[],"releaseUrl":"http://a', "\u0301\u0316".encode(), b'"}', 16 * MIB),
        "limit",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("case", HOSTILE)
def test_hostile_json_within_the_sizes(refuse, case):
    place, make, says = HOSTILE[case]
    refuse(place, make(), says)


def test_redirects(refuse):
    refuse("index", redirect("asfaload.index.json"), "limit of 20", code=3)


@pytest.mark.parametrize("how", ["stalled", "trickles"])
def test_a_mirror_that_stalls_or_trickles(user, project, keys, how):
    def answer(handler):
        handler.reply(headers={"Content-Length": MIB})
        while not handler.server.stopping.wait(0.05):
            handler.wfile.write(b" " * (how == "trickles"))

    release = project.release(keys[:2])
    release.put("asfaload.index.json", answer)
    user.refused(3, release.file_url, "--speed-time", "1", says="timed out", preexec_fn=cap)


def test_the_most_keys_and_signers_files_verify(user, project, keys):
    crowd = [*keys, *(Key(str(number)) for number in range(251))]
    project.activate(project.update(1, crowd), crowd)
    for _ in range(1022):
        project.active = project.update(1, keys[:1])
        project.history["signers"].append(envelope(project.active, keys[:1]))
    project.write_history()
    user.asfetch(project.release(keys[:1]).file_url, preexec_fn=cap).expect(0)


def test_an_endless_checksums_file(user, new_site):
    site = new_site()
    site.files = {"v1/f": CONTENT, "v1/SHA256SUMS": FLOODS["gzip bomb"]}
    user.refused(5, f"{site.url}/v1/f", "--allow-unsigned", says="size limit of 16 MiB", preexec_fn=cap)


def test_a_checksums_file_of_too_many_lines(user, new_site):
    site = new_site()
    site.files = {"v1/f": CONTENT, "v1/SHA256SUMS": b"a\n" * 8 * MIB}
    user.refused(5, f"{site.url}/v1/f", "--allow-unsigned", says="lines", preexec_fn=cap)


@pytest.mark.long
def test_checksums_lines_made_to_backtrack(user, new_site):
    runs = (b"a_", b" ", b"a.", b".a1", b"(", b"[", b"`", b"*", b"a ", b"ab ", b"0", b"|", b"sha1", b"a - ", b"1,")
    lines = [b"x" + (run * 960)[:960] + end for run in runs for end in (b"!\n", b"! " + b"0" * 32 + b" !\n")]
    site = new_site()
    site.files = {"v1/f": CONTENT, "v1/SHA256SUMS": filled(b"", b"".join(lines), b"", 4 * MIB)}
    user.refused(4, f"{site.url}/v1/f", "--allow-unsigned", preexec_fn=cap)
