import hashlib
import os
import resource
import shutil
import signal
import stat
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from fetcher.client.staging.target import Target
from fetcher.client.staging.unnamed import give_name
from fetcher.client.staging.windows_names import checked_output
from fetcher.errors import UsageError
from tests.support.containers import AS_NOBODY, with_files
from tests.support.hosted import DATA, LARGE, Hosted
from tests.support.servers import stalled


@pytest.fixture
def file(user, new_site):
    return Hosted(user, new_site())


def disk_of(size, **env):
    # Under this limit Python would cache its modules cut short, and break every later run.
    env["PYTHONDONTWRITEBYTECODE"] = "1"
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)), "env": env}


@pytest.mark.parametrize("flags", [(), ("-C", "-")])
def test_an_output_on_another_file_system(file, flags):
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as folder:
        file.run("-o", f"{folder}/out", *flags).expect(0)
        assert [(path.name, path.read_bytes()) for path in Path(folder).iterdir()] == [("out", DATA)]


def test_a_file_that_cannot_be_linked_is_copied_and_renamed(tmp_path):
    with tempfile.TemporaryFile() as staged:
        staged.write(DATA)
        give_name(staged, tmp_path / "file", linkable=True)
        (tmp_path / "folder").mkdir()
        with pytest.raises(IsADirectoryError):
            give_name(staged, tmp_path / "folder", linkable=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder"]
    assert (tmp_path / "file").read_bytes() == DATA


@pytest.mark.needs("cat")
def test_a_running_program_is_replaced_and_runs_on(file):
    program = shutil.copy(shutil.which("cat"), file.user.cwd / "cat")
    with subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as running:
        file.run("-o", "cat").expect(0)
        assert running.communicate(b"alive")[0] == b"alive"
    assert file.user.files() == {"cat": DATA}


def test_dev_null_is_written_to_and_still_verified(file):
    file.run("-o", os.devnull).expect(0)
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)
    file.serve(b"wrong").refused(5, "-o", os.devnull)


@pytest.mark.parametrize("output", ["-", "/dev/stdout", "/dev/fd/1", "../link"])
def test_standard_output_is_appended_to_and_only_when_verified(file, tmp_path, output):
    (file.user.cwd.parent / "link").symlink_to("/dev/stdout")
    log = tmp_path / "log"
    log.write_bytes(b"earlier")
    for answer, code in ((DATA[::-1], 5), (DATA, 0)):
        with open(log, "ab") as stdout:
            process = file.user.start("asfetch", *file.serve(answer).arguments, "-o", output, stdout=stdout)
        process.communicate()
        assert process.returncode == code
    assert log.read_bytes() == b"earlier" + DATA


def test_a_descriptor_that_is_not_open_is_refused(file):
    file.refused(7, "-o", "/dev/fd/3", says="cannot write /dev/fd/3")


def test_a_large_wrong_file_puts_no_byte_in_the_pipe(user, new_site):
    Hosted(user, new_site(), LARGE[:-1] + b"?", LARGE).refused(5, "-o", "-", says="checksum mismatch")


def test_a_buffer_is_not_lent_again_while_its_bytes_are_being_kept(tmp_path):
    target, expected = Target(tmp_path / "file"), hashlib.sha512()
    with target.stage(["sha512"]) as stage:
        for number in range(60):
            stage.buffer()  # As when a connection is cut before anything is read.
            buffer = stage.buffer()
            buffer[:] = bytes([number]) * len(buffer)
            stage.write(buffer)
        target.deliver(stage)
    for number in range(60):
        expected.update(bytes([number]) * len(buffer))
    assert stage.hashes["sha512"].digest() == hashlib.sha512(target.path.read_bytes()).digest() == expected.digest()


def test_a_fifo_is_written_to_and_stays_one(file):
    fifo = file.user.cwd / "fifo"
    os.mkfifo(fifo)
    file.serve(b"wrong").refused(5, "-o", fifo)  # With no reader, opening it would hang.
    process = file.user.start("asfetch", *file.serve(DATA).arguments, "-o", fifo)
    assert fifo.read_bytes() == DATA
    process.communicate()
    assert process.returncode == 0
    assert fifo.is_fifo()


@pytest.mark.parametrize("dangling", [False, True])
def test_a_symbolic_link_is_written_through(file, dangling):
    real, link = file.user.home / "real", file.user.cwd / "link"
    link.symlink_to("../home/real")
    if not dangling:
        real.write_bytes(b"old")
    file.run("-o", link).expect(0)
    assert link.is_symlink()
    assert real.read_bytes() == DATA


@pytest.mark.parametrize("flags", [(), ("-C", "-")])
@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_the_mode_follows_the_umask(file, umask, flags):
    file.run(*flags, umask=umask).expect(0)
    assert stat.S_IMODE((file.user.cwd / "file").stat().st_mode) == 0o666 & ~umask


def test_an_output_that_cannot_be_written_is_refused_before_any_request(file):
    file.refused(7, "-o", ".", says="is a directory")
    file.refused(7, "-o", "absent/file", says="make the folder first")
    assert file.site.requests == []


def test_folders_are_made_only_for_a_verified_file(file):
    file.serve(b"wrong").refused(5, "-o", "a/b/file", "--create-dirs")
    assert list(file.user.cwd.iterdir()) == []
    file.serve(DATA).run("-o", "a/b/file", "--create-dirs").expect(0)
    assert file.user.files() == {"a/b/file": DATA}


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_leaves_the_target_untouched_and_nothing_beside_it(user, project, keys, number, code, several):
    release, under_way = project.release(keys[:2], files={"a": LARGE, "b": LARGE}), threading.Event()

    def answer(handler):
        handler.reply_file(LARGE, cut_at=len(LARGE) - 1)
        under_way.set()
        handler.stall()

    release.host("a", answer)
    release.host("b", stalled(LARGE, 1000))
    (user.cwd / "a").write_bytes(b"old")
    process = user.start("asfetch", *map(release.url_of, "ab" if several else "a"))
    assert under_way.wait(60)
    assert user.files() == {"a": b"old"}
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert user.files() == {"a": b"old"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_whose_reader_has_stopped_reading(file, number):
    with file.user.start("asfetch", *file.arguments, "-o", "-", bufsize=0) as process:
        process.stdout.read(1)
        process.send_signal(number)
        assert process.wait(60) == 128 + number


@pytest.mark.parametrize("flags", [(), ("-C", "-"), ("-o", "-")])
@pytest.mark.parametrize("room", [1000, len(LARGE) - 1])
def test_a_full_disk_leaves_the_target_untouched_and_nothing_beside_it(user, new_site, room, flags):
    (user.cwd / "file").write_bytes(b"old")
    Hosted(user, new_site(), data=LARGE).refused(7, *flags, says="cannot write", **disk_of(room))
    assert list(user.home.rglob("*.part")) == []


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_standard_output_that_takes_only_a_part_is_a_failure(file, tmp_path, unbuffered):
    with open(tmp_path / "out", "wb") as stdout:
        options = disk_of(len(DATA) - 1, PYTHONUNBUFFERED=unbuffered)
        process = file.user.start("asfetch", *file.arguments, "-o", "-", stdout=stdout, **options)
    assert b"cannot write" in process.communicate()[1]
    assert process.returncode == 7


@pytest.mark.parametrize("flags", [(), ("-C", "-")])
def test_several_runs_at_once_share_one_output_and_one_store(user, project, keys, flags):
    release, together = project.release(keys[:2], files={"file": DATA}), threading.Barrier(4)
    release.host("file", lambda handler: (together.wait(60), handler.reply_file(DATA)))
    for process in [user.start("asfetch", "-q", release.file_url, *flags) for _ in range(together.parties)]:
        assert process.communicate() == (b"", b"")
        assert process.returncode == 0
    assert user.files() == {"file": DATA}
    user.asfetch("trust", "list").expect(0, project.url)


def written_by_both(file, output, prepare, under=()):
    """Real curl, then asfetch, writes over what `prepare` leaves. Yields after each."""
    for command in (("curl", "-fsS", file.url), ("asfetch", *file.arguments)):
        prepare()
        file.user.run(*under, *command, "-o", output).expect(0)
        yield


@pytest.mark.needs("curl")
@pytest.mark.parametrize("mode", [0o755, 0o600, 0o666])
def test_an_existing_output_keeps_its_mode_and_owner(file, mode):
    path = file.user.cwd / "file"
    owner = (54321, 54322) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    for _ in written_by_both(file, path, lambda: (path.write_bytes(b"old"), os.chown(path, *owner), path.chmod(mode))):
        found = path.stat()
        assert (path.read_bytes(), stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid) == (DATA, mode, *owner)


@pytest.mark.parametrize("flags", [(), ("-C", "-")])
def test_set_user_id_does_not_pass_to_new_bytes(file, flags):
    path = file.user.cwd / "file"
    path.write_bytes(b"old")
    path.chmod(0o6750)
    file.run(*flags).expect(0)
    assert stat.S_IMODE(path.stat().st_mode) == 0o750


def test_a_file_planted_in_a_shared_folder_passes_on_nothing(file):
    path = file.user.cwd / "file"
    file.user.cwd.chmod(0o1777)
    path.write_bytes(b"planted")
    path.chmod(0o666)
    with suppress(PermissionError):  # Only root can stand in for a stranger.
        os.chown(path, 54321, 54321)
    is_planted = path.stat().st_uid != os.geteuid()
    file.run(umask=0o022).expect(0)
    assert (path.stat().st_uid, stat.S_IMODE(path.stat().st_mode)) == (os.geteuid(), 0o644 if is_planted else 0o666)


@pytest.fixture
def closed_folder(file):
    path = file.user.cwd / "file"
    path.write_bytes(b"old")
    file.user.cwd.chmod(0o555)
    yield path
    file.user.cwd.chmod(0o755)


@pytest.mark.needs("curl", "unshare")
@pytest.mark.parametrize("old", [b"short", DATA * 2], ids=["shorter", "longer"])
def test_a_writable_file_in_a_folder_that_is_not(file, closed_folder, old):
    for _ in written_by_both(file, "file", lambda: closed_folder.write_bytes(old), AS_NOBODY):
        assert file.user.files() == {"file": DATA}


@pytest.mark.needs("unshare")
def test_a_file_that_is_written_in_place_is_untouched_by_a_refusal_or_a_full_disk(file, closed_folder):
    command = (*AS_NOBODY, "asfetch", *file.arguments)
    file.user.run(*command, **disk_of(1000)).expect(7, "cannot write file")
    file.user.run(*command, "-o", "new").expect(7, "cannot write new")
    file.serve(b"wrong").user.run(*command).expect(5)
    assert file.user.files() == {"file": b"old"}


@pytest.mark.needs("curl", "unshare", "mount")
def test_a_file_that_is_mounted_by_itself(file):
    outside = file.user.home / "outside"
    (file.user.cwd / "file").touch()
    for _ in written_by_both(file, "file", lambda: outside.write_bytes(b"old"), with_files({"file": outside})):
        assert (outside.read_bytes(), file.user.files()) == (DATA, {"file": b""})


@pytest.mark.parametrize(
    "name",
    [
        *("NUL", "nul.txt", "out/Con .tar.gz", "COM1", "lpt\xb9", "CONOUT$", "aux\\file", "\\\\.\\PhysicalDrive0"),
        *("C:x", "a:b", "out/tool.exe:stream", "C:\\out\\a:b", "tool.exe.", "tool.exe "),
    ],
)
def test_a_name_that_means_something_else_on_windows_is_refused_there(name):
    with pytest.raises(UsageError, match="on Windows that means"):
        checked_output(name, "win32")
    assert checked_output(name, "linux") == name


@pytest.mark.parametrize(
    "name", ["null", "com10", "a.nul", "C:\\x", "c:/x", "..\\.\\x", "\\\\host\\share\\x", "\\\\?\\C:\\x"]
)
def test_other_names_are_fine_on_windows(name):
    assert checked_output(name, "win32") == name
