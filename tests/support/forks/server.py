"""A script that imports a command's modules once, and forks a process for each launcher that connects.

Its arguments are a listening socket's descriptor and the command's name. It ends with its standard input.
"""

import atexit
import gc
import io
import marshal
import os
import pkgutil
import select
import signal
import socket
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module

from launcher import UNBUFFERED, circumstances

_PIP_LIBRARIES = """
    pkg_resources requests cachecontrol.caches distlib.scripts distro packaging.requirements packaging.tags
    platformdirs pyproject_hooks resolvelib rich.console rich.logging rich.progress tenacity tomli
"""
_LOADED_ON_USE = "encodings.idna encodings.cp437 netrc socksio tqdm"
_SERVER_LIBRARIES = """
    anyio._backends._asyncio uvicorn.lifespan.off uvicorn.lifespan.on uvicorn.loops.auto uvicorn.loops.asyncio
    uvicorn.protocols.http.auto uvicorn.protocols.http.h11_impl uvicorn.protocols.websockets.auto
"""


def _own_modules(folder, package, but):
    for found in pkgutil.iter_modules([folder], f"{package}."):
        if not found.name.endswith(("__main__", *but)):
            yield found.name
            if found.ispkg:
                yield from _own_modules(os.path.join(folder, found.name.rpartition(".")[2]), found.name, but)


def _preload(command):
    """A module that is missed costs only time. Pip's own are left out: they read the environment as they load."""
    if command == "pip":
        names = [f"pip._vendor.{name}" for name in _PIP_LIBRARIES.split()]
    else:
        is_admin = command == "asfetch-admin"
        but = (".sigstore", ".demo", ".shims" if is_admin else ".admin")
        names = [*_own_modules(import_module("fetcher").__path__[0], "fetcher", but), *_LOADED_ON_USE.split()]
        names += _SERVER_LIBRARIES.split() * is_admin
    for name in names:
        with suppress(ImportError):
            import_module(name)
    assert threading.active_count() == 1, "a fork would lose the other threads"
    gc.freeze()


def _take_over(descriptors, arguments, environment, umask):
    *streams, folder = descriptors
    os.fchdir(folder)
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
    os.closerange(3, os.sysconf("SC_OPEN_MAX"))
    os.umask(umask)
    os.environb.clear()
    os.environb.update(environment)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old, is_direct = getattr(sys, name), name != "stdin" and bool(os.environ.get(UNBUFFERED))
        file = open(number, old.mode + "b", 0 if is_direct else -1, closefd=False)  # noqa: SIM115
        new = io.TextIOWrapper(file, old.encoding, old.errors, "\n", name == "stderr", write_through=is_direct)
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    tempfile.tempdir = None
    sys.argv, sys.path[0] = arguments, os.path.dirname(arguments[0])


def _run_script():
    """As the interpreter does, but for freeing every module at the end."""
    code = 0
    try:
        with open(sys.argv[0], "rb") as file:
            script = compile(file.read(), sys.argv[0], "exec")
        exec(script, {"__name__": "__main__", "__file__": sys.argv[0]})
    except SystemExit as stop:
        code = stop.code or 0
        if not isinstance(code, int):
            print(code, file=sys.stderr)
            code = 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
        code = 1
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    return code


class ForkServer:
    def __init__(self, listener):
        self._listener, self._circumstances = listener, circumstances()
        self._launchers = {}
        """The process of each connection."""
        self._ended, wake = socket.socketpair()
        wake.setblocking(False)
        signal.set_wakeup_fd(wake.detach())
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def serve(self):
        while sys.stdin not in (ready := select.select(self._watched(), [], [])[0]):
            for launcher in self._launchers.keys() & ready:
                self._pass_on_signal(launcher)
            if self._ended in ready:
                self._report_endings()
            if self._listener in ready:
                with suppress(ConnectionError, EOFError):  # The launcher was killed.
                    self._fork(self._listener.accept()[0])
        for process in self._launchers.values():
            os.kill(process, signal.SIGKILL)

    def _watched(self):
        return [sys.stdin, self._listener, self._ended, *self._launchers]

    def _pass_on_signal(self, launcher):
        number = b""
        with suppress(ConnectionError):
            number = launcher.recv(1)
        if number:
            os.kill(self._launchers[launcher], number[0])
        else:  # The launcher was killed.
            os.kill(self._launchers.pop(launcher), signal.SIGKILL)
            launcher.close()

    def _report_endings(self):
        self._ended.recv(4096)
        with suppress(ChildProcessError):
            while (ending := os.waitpid(-1, os.WNOHANG))[0]:
                for launcher in [launcher for launcher, process in self._launchers.items() if process == ending[0]]:
                    del self._launchers[launcher]
                    with launcher, suppress(ConnectionError):
                        launcher.sendall(b"%d" % os.waitstatus_to_exitcode(ending[1]))

    def _fork(self, launcher):
        descriptors = socket.recv_fds(launcher, 1, 4)[1]
        try:
            with launcher.makefile("rb") as file:
                theirs, *request = marshal.load(file)
            is_alike = theirs == self._circumstances
            launcher.sendall(b"y" if is_alike else b"n")
            if is_alike:
                self._launchers[launcher] = os.fork() or self._be_the_command(descriptors, request)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)

    @staticmethod
    def _be_the_command(descriptors, request):
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            _take_over(descriptors, *request)
            os._exit(_run_script())
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(120)


if __name__ == "__main__":
    listener = socket.socket(fileno=int(sys.argv[1]))
    server = ForkServer(listener)
    if sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        _preload(sys.argv[2])
        server.serve()
