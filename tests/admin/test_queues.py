"""One project's slow requests hold up nobody else."""

import http.client
import select
import threading
from urllib.parse import urlsplit

import pytest

from fetcher.admin.server.queues import MOST_IN_LINE, PROJECT_THREADS
from tests.admin.calls import auth, send
from tests.admin.pages import path_of, visit
from tests.support.mirrors import to_json

MORE_THAN_A_POOL = 60


class Stall:
    """Below a path, the origin sends blanks, just enough that nobody gives up on it, until the test lets it go."""

    def __init__(self, origin, prefix):
        self._prefix, self._answer, self.seen = prefix, origin.answer, []
        self._arrived, self._leave = threading.Semaphore(0), threading.Semaphore(0)
        origin.answer = self._hold

    def _hold(self, handler):
        if not handler.path.startswith(self._prefix) or self._leave.acquire(blocking=False):
            return self._answer(handler)
        self.seen.append(handler.path)
        self._arrived.release()
        handler.reply(headers={"Content-Length": None})
        while not (self._leave.acquire(timeout=0.5) or handler.server.stopping.is_set()):
            handler.wfile.write(b" " * 4096)
        return None

    def wait_for(self, count):
        assert all(self._arrived.acquire(timeout=120) for _ in range(count))

    def let_go(self, count=100_000):
        self._leave.release(count)


@pytest.fixture
def begin(server, crew, cleanup):
    """Send a request, and leave its answer for later."""

    def begin(route, fields, address="192.0.2.1"):
        body, connection = to_json(fields), http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=120)
        cleanup.callback(connection.close)
        # As a proxy on loopback names its client.
        connection.request("POST", f"/v1/{route}", body, {**auth(crew.keys["alice"], body), "X-Forwarded-For": address})
        return connection

    return begin


def proposal(crew, url):
    return {"signers_file_url": f"{url}/asfaload.signers.json", "public_key": crew.keys["alice"].text}


@pytest.mark.long
@pytest.mark.parametrize("route", ["assets", "register_repo"])
def test_a_stalled_origin_holds_up_only_its_own_requests(server, crew, begin, route):
    release, other = crew.found(1, ["alice"]).release(), crew.other("acme/other").found(1, ["alice"])
    stall = Stall(crew.origin, "/acme/tool/releases/download/slow" if route == "assets" else "/slow")
    waiting = []
    for number in range(MORE_THAN_A_POOL):
        slow = {"release_url": f"{crew.url}/releases/download/slow{number}"}
        # Neither a field that the route ignores nor a new name or address opens another queue.
        decoy = proposal(crew, other.url if route == "assets" else f"{crew.origin.url}/slow{number}")
        waiting.append(begin(route, {**slow, **decoy}, f"192.0.2.{number}"))
    stall.wait_for(PROJECT_THREADS)

    assert other.download(other.release(signers=["alice"])) == 0
    crew.sign(release, "alice")
    crew.run("alice", "revoke", release, "--reason", "bad").expect(0, "complete")
    for path in ("/", path_of(crew.url), path_of(other.url)):
        visit(server, path)
    assert send(server, "/health").status == 200
    assert len({path.split("slow")[1].split("/")[0] for path in stall.seen}) <= PROJECT_THREADS

    stall.let_go()
    assert {connection.getresponse().status for connection in waiting} == {400 if route == "assets" else 500}


@pytest.mark.long
def test_one_address_has_a_line_of_bounded_length_that_others_do_not_join(server, crew, begin):
    crew.found(1, ["alice"])
    stall = Stall(crew.origin, "/acme/tool/asfaload")
    waiting = [begin("update_signers", proposal(crew, crew.url)) for _ in range(MOST_IN_LINE + 1)]
    (refused,), _, _ = select.select([connection.sock for connection in waiting], [], [], 120)
    (refused,) = (connection for connection in waiting if connection.sock is refused)
    assert refused.getresponse().status == 429
    newcomer = begin("update_signers", proposal(crew, crew.url), "192.0.2.2")
    stall.let_go(MOST_IN_LINE // 2)
    assert newcomer.getresponse().status == 200
    stall.let_go()
    assert 429 not in {connection.getresponse().status for connection in waiting if connection is not refused}
