import subprocess
import sys
from contextlib import ExitStack, nullcontext

import pytest

from tests.stress.crashes import stress
from tests.support.mirrors import Key, signature_name
from tests.support.team import Team, admin_here, check_repository, git, signing_server

pytestmark = [pytest.mark.long, pytest.mark.needs("git")]

# Each thread opens the mirror for itself, as a command does. All wait until every process is ready.
_SIGNERS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from fetcher.admin.store.store import Store
from fetcher.admin.backends.folder import FolderBackend
from fetcher.admin.origins import Origins
from fetcher.admin.backends.server import ServerBackend
from fetcher.admin.signing.signer import Signer

mirror, path, file, *keys = sys.argv[1:]
data = Path(file).read_bytes()

def sign(key):
    signer = Signer.load(key, str)
    backend = ServerBackend(mirror, signer) if "://" in mirror else FolderBackend(Store(Path(mirror)), Origins({}))
    with closing(backend):
        assert signer.key in backend.sign(path, signer.key, signer.minisig(data)).signed

print("ready", flush=True)
sys.stdin.read()
with ThreadPoolExecutor(len(keys)) as pool:
    list(pool.map(sign, keys))
"""


def test_a_few_kills_break_no_promise():
    # A command and a server, each in a revocation and in an activation.
    tally, broken = stress(seed=1, numbers=range(4, 8))
    assert broken == []
    assert tally.total() == 4


def sign_at_once(user, team, file):
    keys = [team.home / name for name in team.keys]
    command = (sys.executable, "-c", _SIGNERS, team.mirror, file.relative_to(team.folder).as_posix(), file)
    with ExitStack() as stack:
        processes = [stack.enter_context(user.start(*command, *keys[n::5], stdin=subprocess.PIPE)) for n in range(5)]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.close()
        assert [(process.stderr.read(), process.wait()) for process in processes] == [(b"", 0)] * 5


@pytest.mark.parametrize("served", [False, True], ids=["folder", "server"])
def test_fifty_signers_at_once_lose_nothing(as_user, new_site, tmp_path, served):
    keys = [Key(f"signer{number}") for number in range(50)]
    team = Team(new_site(), tmp_path / "mirror", keys, as_user.home)
    with signing_server(as_user, team.folder, "--allow-origin", team.origin.url) if served else nullcontext() as server:
        team.mirror = server.url if served else team.mirror
        team.write_signers(50, list(team.keys))
        team.run("signer0", "register", team.signers_url).expect(0)
        sign_at_once(as_user, team, team.file(team.url, "asfaload.signers.json.pending"))
        url = team.release(by="signer0")
        sign_at_once(as_user, team, team.file(url, "asfaload.index.json"))
        assert team.lines("pending", name="signer0") == []
    assert {file.name for file in team.file(url, "signatures").iterdir()} == set(map(signature_name, keys))
    assert git(team.folder, "rev-list", "--count", "HEAD") == "102"
    assert team.download(url, mirrors=str(team.folder)) == 0
    check_repository(team.folder)
    admin_here("audit", team.folder).expect(0, "all legal")
