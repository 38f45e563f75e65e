"""The examples of docs/signatures.md, on the real releases' signatures. The corpus lacks the files themselves."""

import shlex
import shutil
from urllib.parse import urlsplit

import pytest

from tests.support.here import command_here
from tests.test_docs import examples

SAMPLES = (
    "terraform-1.6.6",
    "terraform-1.6.6",
    "node-20.11.0",
    "debian-11.2-cd",
    "bitcoin-core-27.0",
    "cpython-3.13.1",
    "rules_lint-1.3.1",
)


@pytest.mark.needs("gpgv")
@pytest.mark.parametrize(
    ("example", "sample"), list(zip(examples("docs/signatures.md"), SAMPLES, strict=True)), ids=SAMPLES
)
def test_an_example(corpus, as_user, internet, monkeypatch, example, sample):
    _, *arguments = shlex.split(example.command.replace("\\\n", ""))
    samples, url = corpus / "signatures", urlsplit(arguments[-1])
    internet("raw.githubusercontent.com")
    for path in (samples / sample / "release").iterdir():
        internet(url.hostname).files[f"{url.path[1:].rpartition('/')[0]}/{path.name}"] = path.read_bytes()
    shutil.copy(samples / "terraform-1.6.6/keys/hashicorp-pgp-key.txt", "hashicorp.asc")
    shutil.copytree(samples / "bitcoin-core-27.0/keys", "builder-keys")
    shutil.copytree(samples / "node-20.11.0/keys", "node-keys")
    shutil.copy(samples / "debian-11.2-cd/keys/debian-cd.asc", ".")
    for name, value in as_user.env.items():
        monkeypatch.setenv(name, value)
    outcome = command_here(*arguments, "--trusted-root", samples / "trusted_root.json").expect(example.code)
    example.check(outcome.out + outcome.err, varying=r" \(key expired on \S+, after it signed\)")
