"""Stands on PATH in a command's place, and has the fork server run it with this process's arguments and surroundings.

Where a fork would differ from a fresh start, it becomes the installed command instead.
It imports only what is built in, since its own start is paid for each command.
"""

import _signal
import _socket
import marshal
import os
import sys

_READ_AT_START = ("PYTHON", "LANG", "LC_", "TZ", "LD_", "OPENSSL_", "TQDM_")
UNBUFFERED = "PYTHONUNBUFFERED"
"""Read at the start too, but a fork makes its own streams."""


def circumstances():
    """What a fork keeps of the server's, and cannot take over from a launcher."""
    with open("/proc/self/limits", "rb") as limits, open("/proc/self/status", "rb") as status:
        return (
            limits.read(),
            [line for line in status if line.startswith((b"Uid", b"Gid", b"Groups", b"Cap", b"SigBlk", b"SigIgn"))],
            [os.readlink(f"/proc/self/ns/{kind}") for kind in ("mnt", "net", "pid", "user")],
            os.getpgrp(),
            {
                name: value
                for name, value in os.environ.items()
                if name.startswith(_READ_AT_START) and name != UNBUFFERED
            },
        )


def _has_plain_streams():
    # The listing itself takes the lowest free descriptor.
    is_just_three = sorted(os.listdir("/proc/self/fd")) == ["0", "1", "2", "3"]
    return is_just_three and all(stream and not stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def _ask_for_a_fork(address, script):
    """Gives the connection on which the server tells how the fork ended, or None if it declines."""
    umask = os.umask(0)
    os.umask(umask)
    descriptors = b"".join(number.to_bytes(4, sys.byteorder) for number in (0, 1, 2, os.open(".", os.O_PATH)))
    server = _socket.socket(_socket.AF_UNIX)
    server.connect(address)
    server.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, descriptors)])
    server.sendall(marshal.dumps((circumstances(), [script, *sys.argv[1:]], dict(os.environb), umask)))
    return server if server.recv(1) == b"y" else None


def launch(address, script):
    server = _has_plain_streams() and _ask_for_a_fork(address, script)
    if not server:
        os.execv(sys.executable, [sys.executable, script, *sys.argv[1:]])
    for number in (_signal.SIGINT, _signal.SIGTERM, _signal.SIGHUP, _signal.SIGQUIT):
        _signal.signal(number, lambda number, _: server.send(bytes([number]), _socket.MSG_NOSIGNAL))
    code = int(server.recv(16))
    if code < 0:
        if -code != _signal.SIGKILL:
            _signal.signal(-code, _signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)
