"""Writes fixtures/ again, byte for byte: `python -m tests.support.make_fixtures`."""

import shutil
from pathlib import Path
from types import SimpleNamespace

from nacl.signing import SigningKey

from tests.support.mirrors import CONTENT, Key, Project, Release, digest, rewrite_history, to_json

FIXTURES = Path(__file__).parents[2] / "fixtures"
ALICE, BOB, MALLORY = (Key(name, SigningKey(name.encode().ljust(32))) for name in ("alice", "bob", "mallory"))
BOTH, FAKE = [ALICE, BOB], b"the fake release file\n"


def release(project, signed_by, content=CONTENT, **options):
    return Release(project, "v1", {"file": content}, **options).sign(signed_by)


def good(project):
    """Nothing: both signers signed."""
    release(project, BOTH)
    return 0


def short(project):
    """The threshold: one of two signatures."""
    release(project, [ALICE])
    return 4


def swapped(project):
    """The checksum: the file is not the one in the signed index."""
    release(project, BOTH).host("file", FAKE)
    return 5


def moved(project):
    """The releaseUrl: the signed index is that of another release."""
    release(project, BOTH, releaseUrl=f"{project.url}/v0")
    return 5


def prefixed(project):
    """Backward trust: a made-up signers file stands before the anchor, and signs the release."""
    fake = project.signers_file(1, [MALLORY], mirrors=None)
    rewrite_history(project, (fake, [MALLORY]), (project.active, [*BOTH, MALLORY]))
    release(project, [MALLORY], FAKE, signers=fake)
    return 5


def takeover(project):
    """The transition: only one of the two current admins signed the new signers file."""
    project.activate(project.update(1, [MALLORY], mirrors=None), [ALICE, MALLORY])
    release(project, [MALLORY], FAKE)
    return 5


def unsealed(project):
    """The seal: replaced keys signed a release that their successor does not list."""
    release(project, BOTH, FAKE)
    project.activate(project.update(1, [ALICE], mirrors=None), BOTH)
    return 5


def revoked(project):
    """Nothing on the mirror's part: the maintainers revoked the release."""
    project.revoke(release(project, BOTH), BOTH)
    return 6


def build():
    """Every file of every case, by its path under fixtures/."""
    files = {}
    for case in (good, short, swapped, moved, prefixed, takeover, unsealed, revoked):
        origin, mirror = SimpleNamespace(url="https://a.test", files={}), SimpleNamespace(url=None, files={})
        project = Project(origin, mirror, "p")
        anchor = project.activate(project.signers_file(2, BOTH, mirrors=None), BOTH)
        code = case(project)
        about = {"url": f"{project.url}/v1/file", "trust": digest(anchor), "exit_code": code, "breaks": case.__doc__}
        files[f"{case.__name__}/case.json"] = to_json(about) + b"\n"
        files[f"{case.__name__}/file"] = origin.files["p/v1/file"]
        files.update({f"{case.__name__}/mirror/{path}": data for path, data in mirror.files.items()})
    return files


if __name__ == "__main__":
    for old in FIXTURES.glob("*/case.json"):
        shutil.rmtree(old.parent)
    for path, data in build().items():
        (FIXTURES / path).parent.mkdir(parents=True, exist_ok=True)
        (FIXTURES / path).write_bytes(data)
