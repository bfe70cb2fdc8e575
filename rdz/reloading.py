"""`rdz reload`, and the socket on which a daemon answers it. SIGHUP reloads too, but cannot say whether it worked."""

import logging
import os
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from rdz.errors import InputError

log = logging.getLogger(__name__)

_DONE = "reloaded"
_PATIENCE_S = 280.0
"""Just under the units' own timeout."""


def reload(pid: int, /) -> None:
    """Make a running daemon read its zone file again. Fails if the daemon finds a fault, and so keeps its old zone.

    Example: `rdz reload 1234`

    Parameters
    ----------
    pid
        The process id of the node, beacon, fusion or dashboard.
    """
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_PATIENCE_S)
        try:
            link.connect(_address(pid))
            is_daemon = _peer(link)[0] == pid
        except OSError:
            is_daemon = False
        if not is_daemon:
            raise InputError(f"process {pid} takes no request to reload. If it is a daemon of release 0.1, restart it.")
        answer = ""
        with suppress(OSError), link.makefile(encoding="utf-8") as stream:
            # A driver's process that is forked meanwhile holds the socket open, so its end is never awaited.
            answer = stream.readline().rstrip("\n").replace("\0", "\n")
    if answer != _DONE:
        raise InputError(answer or f"process {pid} has not said whether it reloaded. Check its log.")
    print(f"Process {pid} has reloaded its zone file.")


def answer_reloads(reload_zone: Callable[[], str | None]) -> None:
    """In the background, for the life of this process. `reload_zone` gives the fault that it found, if any."""
    if sys.platform != "linux":
        return
    server = socket.socket(socket.AF_UNIX)
    try:
        server.bind(_address(os.getpid()))
        server.listen()
    except OSError as error:
        server.close()
        return log.warning("`rdz reload` cannot reach this process (%s). Use SIGHUP.", error.strerror)
    threading.Thread(target=_answer_forever, args=(server, reload_zone), name="reloads", daemon=True).start()


def _answer_forever(server: socket.socket, reload_zone: Callable[[], str | None]) -> None:
    while True:
        link, _ = server.accept()
        with link, suppress(OSError):
            # The same accounts as could send it a signal.
            is_allowed = _peer(link)[1] in (0, os.geteuid())
            answer = (reload_zone() or _DONE) if is_allowed else "the daemon runs under another account. Use sudo."
            link.sendall(answer.replace("\n", "\0").encode(errors="backslashreplace") + b"\n")


def _address(pid: int) -> str:
    """In Linux's abstract namespace, which needs no writable folder and leaves no file behind."""
    return f"\0rdz-reload-{pid}"


def _peer(link: socket.socket) -> tuple[int, int]:
    """The process id and user id at the other end."""
    pid, uid, _ = struct.unpack("iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return pid, uid
