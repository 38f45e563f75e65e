import base64

import pytest

from fetcher.formats.keys import PublicKey, key_line, parse_key
from fetcher.trust.signatures import Message
from tests.support.mirrors import Key, b64


@pytest.mark.parametrize("legacy", [False, True])
def test_every_byte_counts_but_the_key_id(legacy):
    key = Key("alice")
    public, minisig = parse_key(key.text), key.sign(b"text", legacy=legacy)
    assert Message(b"text").signed_by(public, minisig.replace(b"\n", b"\r\n"))
    assert not Message(b"text\n").signed_by(public, minisig)
    for line in (1, 3):
        lines = minisig.split(b"\n")
        raw = base64.b64decode(lines[line])
        for at in range(len(raw)):
            lines[line] = base64.b64encode(raw[:at] + bytes([raw[at] ^ 0x20]) + raw[at + 1 :])
            assert Message(b"text").signed_by(public, b"\n".join(lines)) == (line == 1 and 2 <= at < 10)


def test_a_key_of_small_order_signs_nothing():
    identity = b"\1" + bytes(31)
    signature = identity + bytes(32)
    minisig = f"untrusted comment:\n{b64(b'ED' + bytes(8) + signature)}\ntrusted comment: x\n{b64(signature)}"
    assert not Message(b"anything").signed_by(PublicKey(identity), minisig.encode())


def test_every_real_signature_verifies(corpus):
    cases = list((corpus / "minisign").glob("*/message"))
    assert cases
    for message in cases:
        key = parse_key(key_line(message.with_name("key.pub").read_bytes(), "the key"))
        minisig = message.with_name("message.minisig").read_bytes()
        assert Message(message.read_bytes()).signed_by(key, minisig), message
        assert not Message(message.read_bytes() + b"\n").signed_by(key, minisig)


@pytest.mark.parametrize("form", ["{}", "untrusted comment: a key\r\n {} \r\n\r\n", "untrusted\u00a0comment: a\n{}"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_key_files_as_people_save_them(form, encoding):
    text = Key("alice").text
    assert parse_key(key_line(form.format(text).encode(encoding), "the key")).text == text
