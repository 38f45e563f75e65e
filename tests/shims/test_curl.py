import pytest

from tests.support.commands import words
from tests.support.mirrors import CONTENT, digest
from tests.support.servers import redirect, status

NAME = "tool.tar.gz"
CIPHERS = "TLS_AES_128_GCM_SHA256:ECDHE-ECDSA-AES128-GCM-SHA256"


@pytest.fixture
def release(project, keys):
    return project.release(keys[:2], files={NAME: CONTENT, "b+c": b"second\n"})


@pytest.mark.parametrize(
    ("line", "stdout", "saved"),
    [
        ("-fsSL U", CONTENT, None),
        ("-sSfL U -o F --header 'Authorization: Bearer T'", b"", "F"),
        ("-o F -sfL U", b"", "F"),
        ("--fail --location --progress-bar --output F U", b"", "F"),
        ("-#fLo F U", b"", "F"),
        ("--compressed -q --fail -L -C - --progress-bar U -o F", b"", "F"),
        ("-fsSLO --compressed U", b"", NAME),
        ("-w '%{http_code}' -sL -o F U", b"200", "F"),
        ("-X GET --url U --output-dir a/b --create-dirs -O", b"", f"a/b/{NAME}"),
    ],
)
def test_lines_of_real_scripts_deliver_the_signed_file_and_no_other(user, release, line, stdout, saved):
    release.host(NAME, CONTENT.upper())
    refusal = user.asfetch("curl", *words(line, release.file_url)).expect(5, "checksum mismatch")
    assert (refusal.stdout, user.files()) == (b"000" if "-w" in line else b"", {})
    release.host(NAME, CONTENT)
    assert user.asfetch("curl", *words(line, release.file_url)).expect(0).stdout == stdout
    assert user.files() == ({saved: CONTENT} if saved else {})


def test_the_line_of_rustup(user, new_site, ca_file, release):
    site = new_site(tls=True)
    site.files[NAME] = CONTENT
    line = f"--retry 3 -C - --proto '=https' --tlsv1.2 --ciphers {CIPHERS} --silent --show-error --fail --location U"
    line += " --output F"
    user.refused(2, "curl", *words(line, release.file_url), says="only HTTPS")
    arguments = (*words(line, f"{site.url}/{NAME}"), "--cacert", ca_file, "--hash", digest(CONTENT))
    assert user.asfetch("curl", *arguments).expect(0).err == ""
    assert user.files() == {"F": CONTENT}


def test_probes(user):
    assert user.asfetch("curl", "--version").expect(0, "asfetch", "https", "SSL/").out.startswith("curl 7.")
    text = user.asfetch("curl", "--help", "all").expect(0, "--proto", "--tlsv1.2", "--ciphers", "--retry", "-C").out
    assert "--insecure" not in text


@pytest.mark.needs("curl")
@pytest.mark.parametrize(
    ("answer", "line"),
    [
        (CONTENT, r"-s U -w '|%{http_code} %{size_download} %{url_effective} %{exitcode}%%\n\q%{onerror}never'"),
        (CONTENT, "-s U U -o F -w '[%{filename_effective}]'"),
        (CONTENT, "-s -o missing/F U"),
        (CONTENT, "-s --max-filesize 5 U"),
        (redirect("/moved"), "-sL U -w '%{url_effective}'"),
        (status(404), "-sf -o F U -w '%{http_code} %{exitcode}'"),
        (status(503), "-sf U"),
        (redirect(NAME), "-sL --max-redirs 2 U"),
        (lambda handler: handler.server.stopping.wait(), "-s -m 1 U"),
    ],
)
def test_we_answer_as_the_real_curl_does(user, release, answer, line):
    release.host(NAME, answer)
    release.project.origin.files["moved"] = CONTENT
    ours, files = user.asfetch("curl", *words(line, release.file_url)), user.files()
    (user.cwd / "F").unlink(missing_ok=True)
    real = user.run("curl", *words(line, release.file_url))
    assert (ours.code, ours.stdout, files) == (real.code, real.stdout, user.files())


def test_exit_codes_of_the_network(user, new_site, release):
    untrusted, plain, closed = new_site(tls=True), new_site(), new_site()
    closed.stop()
    plain.files["cut"] = lambda handler: handler.reply(200, CONTENT, cut_at=3)
    for code, url in ((60, f"{untrusted.url}/f"), (7, f"{closed.url}/f"), (18, f"{plain.url}/cut")):
        user.refused(code, "curl", url, "--hash", digest(CONTENT))


def test_an_error_page_is_never_delivered(user, release):
    release.host(NAME, status(404, body=b"echo gotcha"))
    assert user.refused(22, "curl", "-s", release.file_url).err == ""
    user.refused(22, "curl", "-sS", release.file_url, says="404")


def test_verdicts_keep_their_codes_and_are_never_silent(user, project, release, keys):
    user.refused(4, "curl", "-s", project.release(keys[:1], tag="v2").file_url, says="1 of 2")
    user.refused(4, "curl", "-s", project.origin.url, says="names no file")
    project.revoke(release, keys[:2])
    user.refused(6, "curl", "-s", release.file_url, says="revoked")


def test_a_later_url_hides_no_failure(user, release):
    release.host(NAME, CONTENT.upper())
    assert user.asfetch("curl", release.file_url, release.url_of("b+c")).expect(5).stdout == b"second\n"
    release.host("b+c", status(404))
    user.refused(5, "curl", release.file_url, release.url_of("b+c"))


def test_remote_names_keep_their_escapes_and_the_scheme_may_be_left_out(user, release):
    user.asfetch("curl", "--remote-name-all", release.url_of("b+c"), release.file_url[len("http://") :]).expect(0)
    assert user.files() == {"b%2Bc": b"second\n", NAME: CONTENT}


@pytest.mark.parametrize(
    "flag",
    [
        "-k",
        "--insecure",
        "-d x",
        "-T x",
        "-F x",
        "-X POST",
        "-K x",
        "--config x",
        "-J",
        "-r 1-",
        "--json x",
        "-R",
    ],
)
def test_flags_that_cannot_be_honoured_are_refused_by_name(user, release, flag):
    user.refused(2, "curl", "-s", *flag.split(), release.file_url, says=flag.split()[0])
    assert release.project.origin.requests == []


def test_a_variable_that_we_lack_is_refused(user, release):
    user.refused(2, "curl", "-w", "%{remote_ip}", release.file_url, says="%{remote_ip}")


def test_netrc_is_read_only_when_asked(user, release):
    (user.home / ".netrc").write_text("machine 127.0.0.1 login me password secret\n")
    for flags, sent in (((), False), (("-n",), True)):
        user.asfetch("curl", *flags, release.file_url).expect(0)
        assert ("Authorization" in release.project.origin.requests[-1].headers) == sent


def test_trust_flags_apply(user, release):
    user.refused(5, "curl", "--trust", digest(b"other"), "--mirror", release.project.mirror.url, release.file_url)
