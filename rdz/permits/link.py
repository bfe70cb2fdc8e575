"""One transmitter's connection to fusion: permits come in, and its state goes out."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from rdz import clock
from rdz.errors import InputError
from rdz.messages import Permit, TransmitterState
from rdz.mqtt import Connection
from rdz.permits.gate import Gate, Grant
from rdz.topics import Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPEATS = 30.0
"""An unchanged state is sent again with a new date, which settles any doubt that fusion has of its age."""


def check_bandwidth(bandwidth_hz: float | None) -> float | None:
    if bandwidth_hz is not None and not 100 <= bandwidth_hz <= 1e11:
        raise ValueError(f"{bandwidth_hz:g} is no bandwidth in Hz. Give one from 100 to 1e11, such as 20e6.")
    return bandwidth_hz


class PermitLink:
    def __init__(self, zone: Zone, transmitter_id: str, is_beacon: bool, bandwidth_hz: float | None = None) -> None:
        topics, self.gate = Topics(zone.name), Gate(zone, transmitter_id)
        # Where a beacon sends the pilot, the experiment beside it speaks on a topic of its own.
        beside_beacon = zone.transmitters[transmitter_id].radio and not is_beacon
        self._topic = (topics.experiment if beside_beacon else topics.transmitter_state)(transmitter_id)
        self.connection = Connection(zone.broker, (topics.permit(transmitter_id).name,))
        self.position = zone.transmitters[transmitter_id].position
        self.bandwidth_hz = bandwidth_hz
        """None leaves the zone file's."""
        self._id = transmitter_id
        self._said: dict[str, Any] = {}
        self._sending: Grant | None = None
        self._complained_s = self._said_s = -math.inf

    def __enter__(self) -> Self:
        self.connection.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.__exit__(None, None, None)

    def next_grant(self, timeout_s: float) -> Grant | None:
        """Waits until a permit comes or lapses, or the time is up."""
        left_s = self.gate.expires_s - clock.now().steady_s
        delivery = self.connection.receive(min(timeout_s, left_s) if left_s > 0 else timeout_s)
        for _ in range(1000):
            if delivery is None:
                break
            now = clock.now()
            try:
                self.gate.offer(Permit.decode(delivery.payload), delivery.retained, now)
            except InputError as error:
                if now.steady_s > self._complained_s + 60:
                    self._complained_s = now.steady_s
                    log.warning("%s ignored a permit: %s.", self._id, error)
            delivery = self.connection.receive(0)
        return self.gate.grant(clock.now())

    @contextmanager
    def changing_to(self, grant: Grant | None) -> Iterator[None]:
        """Around the change itself. More power is announced before it, and less after, so that we never understate."""
        if grant and (self._sending is None or grant.power_dbm > self._sending.power_dbm):
            self._announce(grant, None)
        yield
        self._announce(grant, None)

    def report_fault(self, fault: str) -> None:
        """The state stays as it was: a radio that does not answer may still be sending."""
        if self._said:
            self._announce(self._sending, fault)

    def _announce(self, grant: Grant | None, fault: str | None) -> None:
        # Another thread may set the position, so it is read once.
        at = self.position
        state: dict[str, Any] = {"on": bool(grant), "wanted_dbm": self.gate.wanted_dbm, "fault": fault}
        state |= {"x": at.x_m, "y": at.y_m, "height_m": at.height_m, "bandwidth_hz": self.bandwidth_hz}
        state |= vars(grant) if grant else {}
        if state != self._said or clock.now().steady_s >= self._said_s + _SECONDS_BETWEEN_REPEATS:
            self._said_s = clock.now().steady_s
            self.connection.publish(self._topic, TransmitterState.model_validate(state))
        self._said, self._sending = state, grant
