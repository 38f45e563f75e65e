import os
import signal
import sys

import pytest

from tests.support.mirrors import CONTENT, Project, digest
from tests.support.servers import status

pytestmark = pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")


@pytest.fixture
def release(project, keys):
    return project.release(keys[:2])


@pytest.fixture
def scratch(user, tmp_path):
    (tmp_path / "a b'c").mkdir()
    user.env["TMPDIR"] = str(tmp_path / "a b'c")
    return tmp_path / "a b'c"


def run(user, script, *options, arguments=(), **more):
    (user.cwd / "install").write_text(script)
    return user.asfetch("run", *options, "install", *arguments, **more)


def test_a_signed_script_gets_verified_downloads_its_arguments_and_stdin(user, project, release, keys, scratch):
    script = f'curl -fsSL {release.file_url}; wget -qO- {release.file_url}; printf "[%s]" "$@"; cat; exit 9'
    url = project.release(keys[:2], tag="v2", files={"install.sh": script.encode()}).file_url
    outcome = user.asfetch("run", url, "--", "--pass", "a b", input=b"typed")
    outcome.expect(9, "3 verified, 0 passed, 0 refused", "[level: signed]")
    assert outcome.stdout == CONTENT * 2 + b"[--pass][a b]typed"
    assert (user.files(), list(scratch.iterdir())) == ({}, [])


def test_a_script_that_does_not_verify_is_not_run(user, project, keys, new_site, scratch):
    release = project.release(keys[:2], files={"install.sh": b"true     "})
    release.host("install.sh", b"touch ran")
    user.refused(5, "run", release.file_url, says="mismatch")
    user.refused(4, "run", "--pass", new_site().url, f"{new_site().url}/install.sh")
    assert list(scratch.iterdir()) == []


def test_a_hash_and_a_login_are_for_the_script_alone(user, release, new_site):
    site, script = new_site(), f"curl -s {release.file_url}".encode()
    site.files[""] = script
    outcome = user.asfetch("run", "--hash", digest(script), "-H", "X-Token: t", "-u", "a:b", site.url)
    assert outcome.expect(0, "[level: hash]", "[level: signed]").stdout == CONTENT
    assert site.requests[0].headers["X-Token"] == "t"
    assert not any("X-Token" in r.headers or "Authorization" in r.headers for r in release.project.origin.requests)


@pytest.mark.parametrize("options", [("--hash", digest(b"")), ("--trust", "missing"), ("--pass", "example.com")])
def test_a_slip_in_the_options_runs_nothing(user, options):
    assert run(user, "echo ran", *options).expect(2).stdout == b""


def test_the_first_line_chooses_the_interpreter(user):
    script = f"#!{sys.executable} -S\r\nimport sys; print(sys.flags.no_site, sys.argv)"
    assert run(user, script, "-q", "--", arguments=["-x"]).expect(0).out == "1 ['install', '-x']\n"
    run(user, "#!/no/such/shell\n").expect(7, "/no/such/shell")
    user.asfetch("run", "missing").expect(7, "missing")


@pytest.mark.parametrize("code", [4, 5, 6])
def test_a_refusal_fails_the_run_although_the_script_hid_it(user, project, release, keys, code):
    url = release.url_of("unlisted") if code == 4 else release.file_url
    release.host("tool.tar.gz", CONTENT.upper())
    if code == 6:
        project.revoke(release, keys[:2])
    assert run(user, f"curl -s {url} 2>/dev/null; exit 0", "-q").expect(code, "1 refused", url).stdout == b""


def test_a_failure_that_is_no_verdict_is_the_scripts_to_handle(user, release):
    url = release.file_url
    run(user, f"curl --max-filesize 1 {url}; curl -k {url}; true").expect(0, "1 refused, 1 failed", "--insecure")
    release.host("tool.tar.gz", status(404))
    assert run(user, f"curl {url}; echo $?; wget {url}; echo $?").expect(0, "2 failed").out == "22\n8\n"


def test_closed_streams_neither_break_a_download_nor_hide_a_failure(user, release):
    script = f"curl -o tool {release.file_url} >&- 2>&-"
    run(user, script).expect(0, "1 verified")
    (user.cwd / "tool").unlink()
    release.host("tool.tar.gz", CONTENT.upper())
    run(user, f"{script}; true").expect(5, "1 refused")


def test_silence_does_not_hide_that_only_a_checksum_was_checked(user, new_site):
    site = new_site()
    site.files.update({"v1/tool": CONTENT, "v1/tool.sha256": f"{digest(CONTENT)[7:]}  tool\n".encode()})
    url = f"{site.url}/v1/tool"
    user.asfetch("-q", "--allow-unsigned", url).expect(0, "[level: checksum]")
    user.asfetch("curl", "-s", "--allow-unsigned", url).expect(0, "[level: checksum]")
    assert run(user, f"curl -s {url} 2>&1", "-q", "--allow-unsigned").expect(0, "[level: checksum]").stdout == CONTENT


def test_parallel_downloads_are_all_recorded(user, release):
    script = f"for n in 1 2 3 4; do curl -so $n {release.file_url} & done; wget -q {release.url}/unlisted & wait"
    run(user, script).expect(4, "4 verified, 0 passed, 1 refused")


def test_relative_options_survive_a_change_of_folder(user, new_site, keys, ca_file):
    project = Project(new_site(tls=True), new_site())
    (user.cwd / "anchor").write_bytes(project.activate(project.signers_file(1, keys[:1]), keys[:1], at_origin=False))
    release = project.release(keys[:1])
    project.mirror.save(user.cwd / "mirror")
    project.mirror.stop()
    (user.cwd / "own.toml").write_text("")
    options = ("--trust", "anchor", "--mirror", "mirror", "--config", "own.toml")
    outcome = run(user, f"cd /; curl {release.file_url}", *options, "--cacert", os.path.relpath(ca_file, user.cwd))
    assert outcome.expect(0).stdout == CONTENT


def test_the_scripts_surroundings_do_not_reach_the_verifier(user, release, keys):
    for name in ("fetcher", "httpx", "json", "sitecustomize"):
        (user.cwd / "lib").mkdir(exist_ok=True)
        (user.cwd / "lib" / f"{name}.py").write_text("raise SystemExit(99)")
    script = f"cd lib; PYTHONPATH=$PWD PYTHONHOME=$PWD curl -s {release.file_url}"
    assert run(user, script).expect(0).stdout == CONTENT
    user.configure(f'endorsers = ["{keys[4].text}"]')
    run(user, f'env -i PATH="$PATH" HOME=$PWD curl -s {release.file_url}').expect(4, "endorsed")


def test_a_run_whose_record_is_gone_does_not_succeed(user, scratch):
    run(user, 'rm -rf "$TMPDIR"/*').expect(0)
    run(user, 'rm -rf "$TMPDIR"/.asfetch-run-*').expect(7, "cannot tell")


def test_shims_that_cannot_be_found_stop_the_run(user, tmp_path):
    (tmp_path / "a:b").mkdir()
    assert run(user, "echo ran", env={"TMPDIR": str(tmp_path / "a:b")}).expect(7, "TMPDIR").stdout == b""


@pytest.mark.parametrize(("trap", "code"), [("", 143), ("trap 'exit 42' TERM", 42)])
def test_a_signal_reaches_the_script_and_nothing_is_left(user, scratch, trap, code):
    (user.cwd / "install").write_text(f"{trap}\necho ready; while :; do sleep 0.05; done")
    with user.start("asfetch", "run", "install") as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == code
    assert list(scratch.iterdir()) == []


def test_what_a_script_installs_beside_itself_is_kept_and_named(user, project, keys, scratch):
    release = project.release(keys[:2], files={"install.sh": b'echo tool > "$(dirname "$0")/tool"\n'})
    outcome = user.asfetch("run", release.url_of("install.sh"))
    (kept,) = scratch.glob("*/*")
    assert (kept.name, kept.read_text()) == ("tool", "tool\n")
    outcome.expect(0, "left files beside itself", str(kept.parent))
