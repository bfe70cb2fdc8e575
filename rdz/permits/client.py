"""Obeying permits from Python."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from typing import Self

from rdz.permits.gate import Grant
from rdz.permits.link import PermitLink
from rdz.zone.loading import load_zone


class PermitClient:
    """Keeps an experimenter's own transmitter within its permit, for as long as the `with` block lasts.

    `apply` is called on another thread with each new `Grant`, and with None for silence: at the start, when the permit
    lapses or says stop, and at the end. It must return once the radio has changed. If it raises, it is asked for
    silence, and the error comes out of the block at its end.
    """

    def __init__(self, zone: str | PathLike[str], transmitter_id: str, apply: Callable[[Grant | None], None]) -> None:
        self._link, self._apply = PermitLink(load_zone(zone), transmitter_id, is_beacon=False), apply
        self._stop = threading.Event()
        self.grant: Grant | None = None
        """What was last applied."""

    def want(self, power_dbm: float) -> None:
        """Ask for another power than the zone file's. The grant follows as far as the permit allows."""
        if not -300 <= power_dbm <= 300:
            raise ValueError(f"{power_dbm} is no power in dBm")
        self._link.gate.wanted_dbm = power_dbm

    def __enter__(self) -> Self:
        self._thread = ThreadPoolExecutor(1, "permits")
        self._running = self._thread.submit(self._run)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.shutdown()
        self._running.result()

    def _run(self) -> None:
        with self._link:
            try:
                self._change(None)
                while not self._stop.is_set():
                    grant = self._link.next_grant(0.1)
                    with self._link.changing_to(grant):
                        if grant != self.grant:
                            self._apply(grant)
                    self.grant = grant
            finally:
                self._change(None)

    def _change(self, grant: Grant | None) -> None:
        with self._link.changing_to(grant):
            self._apply(grant)
        self.grant = grant
