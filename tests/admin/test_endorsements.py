import email
import email.policy
import json
import socket

import pytest
from aiosmtpd.controller import Controller

from tests.support.mirrors import Key, digest, signature_name, to_json
from tests.support.team import admin_here


def endorse(team, name, target, *options):
    return team.run(name, "endorse", target, "--yes", *options)


def test_an_auditor_endorses_by_link_and_users_can_require_it(team):
    release, dave, erin = team.found(1, ["alice"]).release(signers=["alice"]), team.keys["dave"], team.keys["erin"]
    assert team.download(release, endorsed_by=dave.text) == 4
    link = team.run("alice", "request-endorsement", release).expect(0).out.strip()
    assert team.run("alice", "request-endorsement", release).expect(0).out.strip() == link
    admin_here("endorse", link, "--key", team.home / "dave", "--name", "Audits Ltd").expect(2, "not confirmed")
    admin_here("endorse", link, "--key", team.home / "dave", "--name", "Audits Ltd", "--yes").expect(0, "tool.tar.gz")
    assert (
        team.download(release, endorsed_by=dave.text),
        team.download(release, endorsed_by=[dave.text, erin.text]),
    ) == (0, 4)
    for _ in range(2):
        endorse(team, "erin", release).expect(0)
    assert team.download(release, endorsed_by=[dave.text, erin.text]) == 0
    ((version, entry),) = json.loads(team.file(release, "pki.json").read_bytes()).items()
    assert (version, entry["key"]) == ("v1+S.2", team.keys["alice"].text)
    assert entry["sha256"] == digest(team.file(release, "asfaload.index.json").read_bytes())[7:]
    assert [(list(s), s["key"]) for s in entry["signatures"]] == [
        (["signature", "name", "key"], k.text) for k in (dave, erin)
    ]
    assert entry["signatures"][0]["name"] == "Audits Ltd"


def test_a_maintainer_adds_an_endorsement_that_came_as_a_file(team, user):
    release, other = team.found(1, ["alice"]).release("v1", ["alice"]), team.release("v2", ["alice"])
    head, file = team.head(), team.home / "endorsement.json"
    endorse(team, "dave", release, "-o", file).expect(0)
    assert team.head() == head
    team.run("alice", "endorse", other, "--add", file).expect(5, "another release")
    team.run("alice", "endorse", release, "--add", file).expect(0)
    endorsers = [team.keys[name].text for name in ("carol", "dave", "erin")]
    for needed, code in ((1, 0), (2, 4)):
        user.configure(
            f'[projects."{team.url}"]\nendorsers = {json.dumps(endorsers)}\nendorsements_required = {needed}\n'
        )
        assert team.download(release) == code


def test_only_a_signed_unchanged_release_is_endorsed_and_only_by_outsiders(team):
    release = team.found(2, ["alice", "bob"]).release(signers=["alice"])
    team.run("alice", "request-endorsement", release).expect(4, "not signed yet")
    endorse(team, "dave", release).expect(4, "not signed yet")
    team.sign(release, "bob")
    team.run("dave", "request-endorsement", release).expect(5)
    team.run("alice", "request-endorsement", release).expect(0)
    endorse(team, "bob", release).expect(5, "comes from outside")
    team.upload(files={"tool.tar.gz": b"swapped"})
    endorse(team, "dave", release).expect(5, "differs")
    assert not team.file(release, "pki.json").exists()


@pytest.mark.long
def test_strangers_cannot_flood_a_release(crew, server):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    strangers = [Key(f"stranger{n}").save(crew.home).name for n in range(6)]
    endorse(crew, strangers[0], release).expect(5, "no open request")
    crew.run("alice", "request-endorsement", release).expect(0)
    assert [endorse(crew, name, release).code for name in strangers] == [0, 0, 0, 0, 5, 5]
    crew.run("alice", "request-endorsement", release, "--endorser", crew.pub("dave")).expect(0)
    endorse(crew, "dave", release).expect(0)


def test_an_endorsement_fits_no_other_release_and_is_no_signature(crew):
    release, other = crew.found(1, ["alice"]).release("v1", ["alice"]), crew.release("v2", ["alice"])
    endorse(crew, "dave", release).expect(0)
    pki = json.loads(crew.file(release, "pki.json").read_bytes())
    crew.file(other, "pki.json").write_bytes(to_json(pki))
    assert crew.download(other, endorsed_by=crew.pub("dave")) == 5
    crew.commit_by_hand()
    admin_here("audit", crew.folder).expect(5)

    crew.propose_update("alice", 1, ["dave"])
    crew.sign(crew.url, "alice", "dave")
    new = crew.release("v3", by="dave")
    crew.file(new, "signatures").mkdir()
    crew.file(new, f"signatures/{signature_name(crew.keys['dave'])}").write_text(
        pki["v1+S.1"]["signatures"][0]["signature"]
    )
    assert crew.download(new) == 5


@pytest.fixture
def inbox(user):
    class Inbox(list):
        async def handle_DATA(self, server, session, message):
            self.append(message)
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    controller = Controller(Inbox(), hostname="127.0.0.1", port=port, ready_timeout=60)
    controller.start()
    user.configure(f'[smtp]\nhost = "127.0.0.1"\nport = {port}\nfrom = "team@example.invalid"\nsecurity = "none"\n')
    yield controller.handler
    controller.stop()


def test_the_link_is_mailed(crew, inbox):
    release = crew.found(1, ["alice"]).release(signers=["alice"])
    crew.run("alice", "request-endorsement", release, "--to", "a@example.invalid\nBcc: b@example.invalid").expect(2)
    link = (
        crew.run("alice", "request-endorsement", release, "--to", "audit@example.invalid")
        .expect(0, "mailed")
        .out.strip()
    )
    (mail,) = inbox
    assert mail.rcpt_tos == ["audit@example.invalid"]
    assert link in email.message_from_bytes(mail.content, policy=email.policy.default).get_content()
