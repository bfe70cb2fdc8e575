"""The sensor agent: capture, measure, report."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import cycle

from node.receiver.tracker import Receiver
from rdz.errors import InputError
from rdz.messages import Health, Report
from rdz.mqtt import Connection, Publish
from rdz.radio import Capture, Radio, RadioError
from rdz.topics import Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)


class Agent:
    """A radio that fails is reopened at the next step. Until it works, `health` says why and no report goes out."""

    def __init__(self, zone: Zone, sensor_id: str, publish: Publish) -> None:
        self._sensor = zone.sensor(sensor_id)
        if self._sensor.radio is None:
            raise InputError(f"{zone.path}: sensors.{sensor_id} has no radio. Add one, such as `radio: {{kind: sim}}`.")
        self._setup = self._sensor.radio
        self._zone, self._id, self._publish = zone, sensor_id, publish
        self._topics = Topics(zone.name)
        self._receiver = Receiver(zone.pilots, zone.channel.sample_rate_hz, zone.channel.search_reach_hz)
        self._radio: Radio | None = None
        self._boot = secrets.token_hex(6)
        self._seq = 0
        self._faults = 0
        self._fault: str | None = None
        self._latest: Report | None = None

    def step(self) -> None:
        try:
            capture = self._capture()
            reading = self._receiver.measure(capture.samples)
        except (RadioError, OSError, InputError) as error:
            # Bad input before the first report is a mistake in the settings, which trying again will not cure.
            if isinstance(error, InputError) and self._latest is None:
                raise
            self._note_fault(str(error))
        else:
            if self._sensor.calibration:
                reading = reading.in_dbm(self._sensor.calibration.offset_db)
            self._latest = Report(time=capture.time_s, boot=self._boot, seq=self._seq, **dict(reading))
            self._seq += 1
            self._fault = None
            self._publish(self._topics.report(self._id), self._latest)
        self._publish(self._topics.health(self._id), self._health())

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio:
            with suppress(RadioError, OSError):
                radio.close()

    def _capture(self) -> Capture:
        if self._radio is None:
            self._radio = self._setup.driver(self._setup.settings, self._zone, self._id)
        capture = self._radio.capture(round(self._zone.capture_s * self._zone.channel.sample_rate_hz))
        # Even with no antenna there is noise. Measured, a constant would give a bound that says all is quiet.
        if (capture.samples == capture.samples[:1]).all():
            raise RadioError("every sample is the same")
        return capture

    def _note_fault(self, fault: str) -> None:
        if fault != self._fault:
            log.error("sensor %s: the radio failed: %s. It will be reopened.", self._id, fault.rstrip("."))
        self._fault = fault
        self._faults += 1
        self.close()

    def _health(self) -> Health:
        clipped = bool(self._latest and self._latest.clipped)
        return Health(
            state="fault" if self._fault else "clipping" if clipped else "ok",
            last_capture=self._latest.time if self._latest else None,
            clipped=clipped,
            calibrated=self._sensor.calibration is not None,
            radio_faults=self._faults,
            fault=self._fault,
        )


def run_nodes(
    zone: Zone, sensor_ids: Sequence[str], stop: threading.Event, clock: Callable[[], float] = time.monotonic
) -> None:
    """Report every period until `stop` is set. Several sensors take turns, each on a connection of its own."""
    connections = [Connection(zone.broker, status=Topics(zone.name).node_status(name)) for name in sensor_ids]
    agents = [Agent(zone, name, connection.publish) for name, connection in zip(sensor_ids, connections, strict=True)]
    with ExitStack() as stack:
        for agent, connection in zip(agents, connections, strict=True):
            stack.enter_context(connection)
            stack.callback(agent.close)
        due_s = clock()
        for agent in cycle(agents):
            if stop.wait(due_s - clock()):
                return
            agent.step()
            if agent is agents[-1]:
                # After an overrun, start afresh rather than catch up.
                due_s = max(due_s + zone.period_s, clock())
