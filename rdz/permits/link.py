"""One transmitter's connection to fusion: permits and stops come in, and its state goes out."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from rdz import clock
from rdz.errors import InputError
from rdz.messages import Permit, TransmitterState, read_order
from rdz.messages.transmitters import could_mean_stop, read_stop_in_force
from rdz.mqtt import Connection, Delivery
from rdz.permits.gate import Gate, Grant
from rdz.topics import Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPEATS = 30.0
"""An unchanged state is sent again with a new date, which settles any doubt that fusion has of its age."""
_START_WAIT_S = 2.0
"""For the broker's retained stops. MQTT does not mark the last of them, so only a permit cuts the wait short."""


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
        self._topics, self._permit_topic = topics, topics.permit(transmitter_id)
        # An advisory transmitter sends without fusion, so it must also learn of stops without fusion.
        self.gate.is_starting = is_advisory = zone.transmitters[transmitter_id].advisory
        stops = (topics.order_for_all, topics.order(transmitter_id), topics.stops) if is_advisory else ()
        # Permits are last, so that what is retained comes before the first of them.
        self.connection = Connection(zone.broker, tuple(topic.name for topic in (*stops, self._permit_topic)))
        self._start_ends_s = math.inf
        self.position = zone.transmitters[transmitter_id].position
        self.bandwidth_hz = bandwidth_hz
        """None leaves the zone file's."""
        self._id = transmitter_id
        self._said: dict[str, Any] = {}
        self._sending: Grant | None = None
        self._complained_s = self._said_s = -math.inf

    def __enter__(self) -> Self:
        self._start_ends_s = clock.now().steady_s + _START_WAIT_S
        self.connection.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.__exit__(None, None, None)

    def next_grant(self, timeout_s: float) -> Grant | None:
        """Waits until a permit or a stop comes, a permit lapses, or the time is up."""
        left_s = (self._start_ends_s if self.gate.is_starting else self.gate.expires_s) - clock.now().steady_s
        delivery = self.connection.receive(min(timeout_s, left_s) if left_s > 0 else timeout_s)
        for _ in range(1000):
            if delivery is None:
                break
            self._take(delivery, clock.now())
            delivery = self.connection.receive(0)
        if delivery:
            # It has left the queue, and may be a stop.
            self._take(delivery, clock.now())
        elif clock.now().steady_s >= self._start_ends_s:
            self.gate.is_starting = False
        return self.gate.grant(clock.now())

    def _take(self, delivery: Delivery, now: clock.Moment) -> None:
        is_permit = delivery.topic == self._permit_topic.name
        try:
            if is_permit:
                self._take_permit(delivery, now)
            elif delivery.topic == self._topics.stops.name:
                self.gate.follow(delivery.topic, read_stop_in_force(delivery.payload, self._id), now)
            else:
                self.gate.follow(delivery.topic, read_order(delivery.payload), now)
        except InputError as error:
            if now.steady_s > self._complained_s + 60:
                self._complained_s = now.steady_s
                what = "a permit" if is_permit else f"a message on {delivery.topic}"
                log.warning("%s ignored %s: %s.", self._id, what, error)

    def _take_permit(self, delivery: Delivery, now: clock.Moment) -> None:
        try:
            permit = Permit.decode(delivery.payload)
        except InputError as error:
            if not could_mean_stop(delivery.payload):
                raise
            self.gate.stop(f"a permit that cannot be read may be a stop: {error}", now)
        else:
            self.gate.offer(permit, delivery.retained, now)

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
