"""A simulated experimenter, who obeys permits except when told to be careless."""

import threading
import time
from contextlib import closing
from dataclasses import replace

from rdz.permits.link import PermitLink
from rdz.zone.values import Zone
from sim_backend.medium import Emitter, Signal

_CARELESS_PERIODS = 2


class Experimenter:
    def __init__(self, zone: Zone, transmitter_id: str) -> None:
        self._zone, self._id = zone, transmitter_id
        self.link = PermitLink(zone, transmitter_id, is_beacon=True)
        self._careless_until_s = 0.0

    def set_power(self, power_dbm: float) -> None:
        """At once, without waiting to be permitted."""
        self.link.gate.wanted_dbm = power_dbm
        self._careless_until_s = time.monotonic() + _CARELESS_PERIODS * self._zone.period_s

    def run(self, stop: threading.Event) -> None:
        with self.link as link, closing(Emitter(self._zone, self._id)) as emitter:
            sent = None
            while not stop.is_set():
                grant = link.next_grant(0.1)
                if grant and time.monotonic() < self._careless_until_s:
                    grant = replace(grant, power_dbm=link.gate.wanted_dbm, pilot_dbm=link.gate.wanted_dbm)
                signal = Signal(grant.center_hz, grant.pilot_dbm, link.position) if grant else None
                with link.changing_to(grant):
                    if signal != sent:
                        emitter.emit(sent := signal)
