"""A daemon's life: signals, reloading the zone file, and what systemd is told."""

import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from rdz.errors import InputError, StartError
from rdz.reloading import answer_reloads
from rdz.terminal import stop_on_signals
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

Progress = Callable[[], None]
"""A daemon's own loop calls this each time round, so that the watchdog starves when the loop is stuck."""
Run = Callable[[Zone, threading.Event, Progress], None]

_KEPT = "the zone file is not reloaded, and the old one stays in use:\n%s"


def load_at_start(path: Path, check: Callable[[Zone], object] = lambda _: None) -> Zone:
    try:
        zone = load_zone(path)
        check(zone)
    except InputError as error:
        raise StartError(str(error)) from error
    return zone


def serve(path: Path, run: Run, check: Callable[[Zone], object] = lambda _: None) -> None:
    """Run until SIGTERM or SIGINT.

    On SIGHUP or `rdz reload`, run again with the new zone, unless reading it, `check` or that run finds a fault.
    """
    _Service(path, check).serve(run)


class _Service:
    def __init__(self, path: Path, check: Callable[[Zone], object]) -> None:
        self._path, self._check = path, check
        self._stop, self._end_run, self._reloading = stop_on_signals(), threading.Event(), threading.Lock()
        self._next: Zone | None = None
        self._starting: list[Future[str | None]] = []
        """Reloads whose zone is being started. Each gets its fault, or None once the daemon is ready."""
        self._waiting: list[Future[str | None]] = []
        """Reloads whose zone is next."""
        self._is_ready, self._fed_s = False, -math.inf
        self._feed_every_s = min(float(os.environ.get("WATCHDOG_USEC") or "inf") / 4e6, 1.0)
        # A large file takes a while to read, and the old zone is served meanwhile.
        signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=self._reload, daemon=True).start())
        threading.Thread(target=self._await_stop, daemon=True).start()
        answer_reloads(lambda: self._reload().result())

    def serve(self, run: Run) -> None:
        zone, proven = load_at_start(self._path, self._check), None
        while not self._stop.is_set():
            self._is_ready = False
            try:
                run(zone, self._end_run, self._progress)
            except InputError as error:
                if proven is None or self._is_ready:
                    raise
                log.error(_KEPT, error)
                self._answer(_KEPT % error)
                zone, proven = proven, None
                continue
            with self._reloading:
                self._end_run.clear()
                zone, proven, self._next = self._next or zone, zone, None
                self._starting, self._waiting = self._starting + self._waiting, []

    def _reload(self) -> Future[str | None]:
        fault: Future[str | None] = Future()
        with self._reloading:
            try:
                self._next = load_at_start(self._path, self._check)
            except Exception as error:
                # Even a bug that the new file meets must be answered, and must leave the old zone running.
                log.error(_KEPT, error, exc_info=not isinstance(error, InputError))
                fault.set_result(_KEPT % error)
                return fault
            self._waiting.append(fault)
            log.info("reloading %s", self._path)
            _notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            self._end_run.set()
        return fault

    def _answer(self, fault: str | None) -> None:
        while self._starting:
            self._starting.pop().set_result(fault)

    def _await_stop(self) -> None:
        self._stop.wait()
        _notify("STOPPING=1")
        with self._reloading:
            self._end_run.set()

    def _progress(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            _notify("READY=1")
            self._answer(None)
        if time.monotonic() >= self._fed_s + self._feed_every_s:
            self._fed_s = time.monotonic()
            _notify("WATCHDOG=1")


def _notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as link:
            link.sendto(state.encode(), f"\0{address[1:]}" if address.startswith("@") else address)
