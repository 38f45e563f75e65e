import json
import time
from datetime import datetime, timezone

import pytest

from fetcher.admin.origins import is_allowed
from fetcher.admin.server.guard import RateLimit
from fetcher.formats.locations import parse_url
from tests.admin.calls import auth, post, send
from tests.support.mirrors import b64, digest, envelope, mirror_folder, to_json
from tests.support.servers import redirect
from tests.support.team import signing_server

THREE = ["alice", "bob", "carol"]


def propose(server, crew, route, name="alice", **fields):
    key = crew.keys[name]
    return post(server, route, key, {"signers_file_url": crew.signers_url, "public_key": key.text, **fields})


def test_register_and_update_answer_as_asfaload_documents(server, crew):
    project_id, texts = mirror_folder(crew.url), [key.text for key in crew.keys.values()]
    crew.write_signers(2, THREE)
    error = f"Project '{project_id}' is not registered. Register the repo first."
    assert propose(server, crew, "update_signers") == (400, {"error": error})
    common = {"success": True, "project_id": project_id, "signature_submission_url": "/v1/signatures"}
    message = "Project registered successfully. Collect signatures to activate."
    assert propose(server, crew, "register_repo") == (
        200,
        {**common, "message": message, "required_signers": texts[:3]},
    )
    assert propose(server, crew, "update_signers")[0] == 400
    crew.sign(crew.url, *THREE)
    crew.write_signers(3, [*THREE, "dave"], "--update")
    assert propose(server, crew, "register_repo")[0] == 409
    message = "Signers update proposed successfully. Collect signatures to activate."
    assert propose(server, crew, "update_signers") == (
        200,
        {**common, "message": message, "required_signers": texts[:4]},
    )
    for fields in ({"public_key": "nonsense"}, {"public_key": texts[1]}, {"signers_file_url": "file:///etc/passwd"}):
        assert propose(server, crew, "update_signers", **fields)[0] == 400
    assert propose(server, crew, "update_signers", "erin")[0] == 400
    for broken in (b"{", None):
        crew.publish_signers(broken)
        assert propose(server, crew, "update_signers")[0] == 500


def test_a_release_is_registered_and_signed_over_http(server, crew):
    alice, bob, carol, dave, _ = crew.keys.values()
    release = crew.found(2, THREE).upload()
    assert post(server, "assets", dave, {"release_url": release})[0] == 403
    _, answer = post(server, "assets", alice, {"release_url": release, "checksums": ["SHA256SUMS"]})
    path = answer["index_file_path"]
    assert (path, len(answer["required_signers"])) == (f"{mirror_folder(release)}/asfaload.index.json", 3)
    assert json.loads(send(server, "/v1/pending_signatures", headers=auth(bob)).body)["file_paths"] == [path]
    index = send(server, f"/{path}").body

    def sign(key, data=index, at=path):
        return post(
            server, "signatures", key, {"file_path": at, "public_key": key.text, "signature": key.sign(data).decode()}
        )

    assert [sign(dave)[0], sign(bob, b"other")[0], sign(bob, at="../x")[0], sign(bob, at=".git/config")[0]] == [
        403,
        400,
        404,
        404,
    ]
    _, answer = sign(bob)
    assert (answer["is_complete"], answer["required_signers"]) == (False, [alice.text, carol.text])
    _, answer = sign(alice)
    assert (answer["is_complete"], answer["required_signers"]) == (True, [])
    assert json.loads(send(server, f"/v1/signatures/{path}").body)["is_complete"] is True


def test_signed_documents_serve_one_purpose(server, crew):
    alice, bob, *_ = crew.keys.values()
    release = crew.found(2, THREE).release("v1", ["alice"])
    index = digest(crew.file(release, "asfaload.index.json").read_bytes())
    head, skip = crew.head(), to_json({"type": "skip", "url": release, "subject": index, "key": alice.text})
    assert post(server, "skip", bob, envelope(skip, [bob]))[0] == 403
    assert post(server, "revoke", alice, envelope(skip, [alice]))[0] == 400
    other = to_json({"type": "revocation", "releaseUrl": release, "index": digest(b"other"), "reason": "x"})
    assert post(server, "revoke", alice, envelope(other, [alice]))[0] == 409
    assert crew.head() == head
    assert post(server, "skip", bob, envelope(skip, [alice]))[0] == 200


def test_authentication(server, crew):
    alice, bob, *_ = crew.keys.values()
    now = int(time.time())
    good = [
        auth(alice, timestamp=now - 200),
        auth(alice, timestamp=datetime.now(timezone.utc).isoformat().replace("+00:00", "Z")),
        {**auth(alice), "X-asfld-pk": b64(bytes(alice.secret.verify_key))},
        {name: value.rstrip("=") for name, value in auth(alice).items()},
    ]
    bad = [
        *good,
        *({name: value for name, value in auth(alice).items() if name != missing} for missing in good[0]),
        auth(alice, timestamp=now - 301),
        auth(alice, timestamp=now + 120),
        auth(alice, timestamp="soon"),
        auth(alice, b"another body"),
        auth(alice, nonce="a##b"),
        {**auth(alice), "X-asfld-pk": bob.text},
        {**auth(alice), "X-asfld-sig": "\xe9"},
    ]
    statuses = [send(server, "/v1/pending_signatures", headers=headers).status for headers in (*good, *bad)]
    assert statuses == [200] * len(good) + [401] * len(bad)
    for route in ("register_repo", "update_signers", "assets", "signatures", "revoke", "skip", "endorsements"):
        answer = send(server, f"/v1/{route}", b"{}")
        assert (answer.status, list(json.loads(answer.body))) == (401, ["error"])
        for body in (b"{}", b"[", b"[" * 100, b'{"file": 1}', b"\xff"):
            assert post(server, route, alice, body)[0] == 400


def test_a_nonce_stays_used_after_a_kill(crew, as_user):
    headers = auth(crew.keys["alice"])
    for expected in (200, 401):
        with signing_server(as_user, crew.folder, fresh=True) as server:
            assert send(server, "/v1/pending_signatures", headers=headers).status == expected
            server.kill()


def test_files_have_etags_and_git_is_out_of_reach(server, crew):
    crew.found(1, ["alice"])
    path = f"/{mirror_folder(crew.url)}/asfaload.signers.json"
    answer = send(server, path)
    assert answer.body == crew.file(crew.url, "asfaload.signers.json").read_bytes()
    assert send(server, path, headers={"If-None-Match": answer.headers["ETag"]}).status == 304
    for hidden in (
        "/.git/HEAD",
        "/%2egit/config",
        "/http/../.git/HEAD",
        "/../../etc/passwd",
        "//etc/passwd",
        "/http",
        "/",
        "/%00",
    ):
        assert send(server, hidden).status == 404


def test_health_description_limits_and_log(server, crew):
    assert json.loads(send(server, "/health").body)["status"] == "ok"
    assert "post" in json.loads(send(server, "/openapi.json").body)["paths"]["/v1/update_signers"]
    status, answer = post(server, "assets", crew.keys["alice"], b" " * (1 << 20) + b"{}")
    assert (status, "1 MiB" in answer["error"]) == (413, True)
    send(server, "/forged%0Aline%1b")
    lines = server.log.read_text().splitlines()[1:]
    assert [line.split()[2:5] for line in lines] == [
        ["GET", "/health", "200"],
        ["GET", "/openapi.json", "200"],
        ["POST", "/v1/assets", "413"],
        ["GET", "/forged%0Aline%1b", "404"],
    ]


def test_the_rate_limit_answers_429(crew, as_user):
    with signing_server(as_user, crew.folder, "--rate-limit", 0.001) as server:
        first, second = (send(server, "/v1/log/") for _ in range(2))
    assert (first.status, second.status, second.headers["Retry-After"]) == (200, 429, "1")


def test_each_address_has_a_bucket_that_refills():
    limit = RateLimit(1)
    assert [limit.allows("a", 0) for _ in range(6)] == [True] * 5 + [False]
    assert [limit.allows("b", 0), limit.allows("a", 1), limit.allows("a", 1)] == [True, True, False]


def test_only_allowed_origins_are_fetched_at_every_redirect(server, crew, new_site):
    elsewhere = new_site()
    crew.found(1, ["alice"])
    status, answer = propose(server, crew, "register_repo", signers_file_url=f"{elsewhere.url}/a/asfaload.signers.json")
    assert (status, "Invalid forge URL" in answer["error"]) == (400, True)
    release = crew.upload()
    crew.origin.files["acme/tool/releases/download/v1/SHA256SUMS"] = redirect(f"{elsewhere.url}/SHA256SUMS")
    crew.run("alice", "release", release).expect(2, "does not fetch from")
    assert elsewhere.requests == []


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://github.com/a/b", True),
        ("https://files.example/team/a", True),
        ("http://github.com/a/b", False),
        ("https://github.com:8443/a", False),
        ("https://github.com.evil.example/a", False),
        ("https://github.com@evil.example/a", False),
        ("https://files.example/teammate/a", False),
        ("https://files.example/team/%2e%2e/a", False),
        ("http://169.254.169.254/latest", False),
        ("file:///etc/passwd", False),
    ],
)
def test_the_address_guard_compares_places(url, allowed):
    assert is_allowed(url, [parse_url("https://github.com"), parse_url("https://files.example/team")]) is allowed
