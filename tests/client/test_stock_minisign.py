"""Mirrors made with the minisign program and none of our code."""

import base64

import pytest

from tests.support.mirrors import CONTENT, Project, StockKey, digest, mirror_folder, to_json

pytestmark = pytest.mark.needs("minisign")


@pytest.fixture
def stock(tmp_path):
    return [StockKey(name, tmp_path) for name in ("alice", "bob", "carol")]


def test_a_whole_life(user, new_site, stock):
    project = Project(new_site(), new_site())
    project.activate(project.signers_file(2, stock[:2]), stock[:2])
    old = project.release(stock[:1]).sign(stock[1:2], legacy=True)
    project.activate(project.update(2, stock[1:], sealed=[old]), stock)
    new = project.release(stock[1:], "v2")
    project.revoke(new, stock[1:])
    user.refused(6, new.file_url)
    user.asfetch(old.file_url).expect(0, "signed by alice")
    assert user.files() == {"tool.tar.gz": CONTENT}


def test_a_mirror_with_a_snapshot_an_index_and_one_signature_alone(user, new_site, stock):
    """Asfaload's own layout: no history, no `project`, no `releaseUrl`, and a trailing comma."""
    listed = ",\n".join(f'    {{ "format": "minisign", "pubkey": "{key.text}"  }}' for key in stock)
    signers = (
        f'{{\n  "threshold": {{\n   "signatures_required": 1,\n  }},\n  "signers" : [\n{listed}\n  ]\n}}\n'.encode()
    )
    index = to_json({"publishedFiles": [{"fileName": "f", "algo": "Sha256", "hash": digest(CONTENT)[7:]}]})
    origin, mirror = new_site(), new_site()
    origin.files = {"a/b/asfaload.signers.json": signers, "a/b/releases/download/v1/f": CONTENT}
    release = f"{origin.url}/a/b/releases/download/v1"
    name = base64.b64encode(f"{stock[2].text}\n".encode()).decode()
    files = {"asfaload.signers.json": signers, "asfaload.index.json": index, f"signatures/{name}": stock[2].sign(index)}
    mirror.files = {f"{mirror_folder(release)}/{path}": data for path, data in files.items()}
    assert user.asfetch(f"{release}/f", "--mirror", mirror.url, "-o", "-").expect(0).stdout == CONTENT


@pytest.mark.parametrize("legacy", [False, True])
def test_a_minisig_beside_the_file(user, new_site, stock, legacy):
    site = new_site()
    site.files = {"f": CONTENT, "f.minisig": stock[0].sign(CONTENT, legacy=legacy)}
    user.refused(5, f"{site.url}/f", "--minisign-key", f"{stock[1].path}.pub")
    user.asfetch(f"{site.url}/f", "--minisign-key", f"{stock[0].path}.pub").expect(0, "level: minisign")
