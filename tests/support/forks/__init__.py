"""Commands that start at once: each is a process of its own, forked from a server that has imported its modules."""

import compileall
import shutil
import socket
import subprocess
import sys
import tempfile
import venv
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

_HERE = Path(__file__).parent
_LAUNCHER = """#!{interpreter}
import sys
sys.path.insert(0, {folder!r})
from launcher import launch
launch({address!r}, {script!r})
"""


def _python_with_only_pip(folder):
    """After each install, pip reads the requirements of every package beside it."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    pip = Path(find_spec("pip").origin).parent
    for source in (pip, *pip.parent.glob("pip-*.dist-info")):
        (packages / source.name).symlink_to(source)
    return folder / "bin" / "python"


@contextmanager
def _serving(script, python, flags, folder, environment):
    address, launcher = str(folder / f"{script.name}.socket"), folder / "bin" / script.name
    fields = {"interpreter": f"{python}{flags}", "folder": str(folder), "address": address, "script": str(script)}
    launcher.write_text(_LAUNCHER.format(**fields))
    launcher.chmod(0o755)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(128)
        command = [python, _HERE / "server.py", str(listener.fileno()), script.name]
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "pass_fds": [listener.fileno()]}
        server = subprocess.Popen(command, cwd=folder, env=environment, **streams)
    with server:
        yield


@contextmanager
def launchers(installed, environment):
    """Gives a folder for PATH, whose commands stand for those in the folder `installed`."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="forks")))  # Short, for the sockets.
        (folder / "bin").mkdir()
        compileall.compile_file(shutil.copy(_HERE / "launcher.py", folder), quiet=1)
        for name in ("asfetch", "asfetch-admin"):
            stack.enter_context(_serving(installed / name, sys.executable, " -IS", folder, environment))
        if (installed / "pip").exists():
            # With no flags: asfetch finds pip's interpreter by a plain first line.
            python = _python_with_only_pip(folder / "venv")
            stack.enter_context(_serving(installed / "pip", python, "", folder, environment))
        yield folder / "bin"
