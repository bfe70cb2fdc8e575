"""The real fusion code and a simulated zone, on a clock that waits. It stands in for the broker too."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from fusion.daemon.monitor import Monitor
from fusion.estimation.worker import InlineWorker, StartWorker
from fusion.model.methods import Method
from fusion.record.journal import Journal
from fusion.record.store import Row
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.messages import Message, Permit, Report, TransmitterState
from rdz.mqtt import Delivery
from rdz.permits.gate import Gate, Grant
from rdz.topics import ANY, Topic, Topics
from rdz.zone.values import Zone
from sim_backend.events import Event, OperatorEvent, orders_of
from sim_backend.scene import Scene
from sim_backend.sensors import BudgetSensors, IqSensors, Sensors

START_S = 1.8e9


class ClosedLoop:
    """Transmitters are silent until their first permit. The truth reaches fusion only as reports."""

    def __init__(
        self,
        zone: Zone,
        method: Method = "joint",
        *,
        iq: bool = False,
        noise_db: float = 0.1,
        maps: bool = False,
        journal: Journal | None = None,
        remembered: Mapping[str, Any] | None = None,
        start_worker: StartWorker = InlineWorker,
        start_s: float = START_S,
    ) -> None:
        self.zone, self.scene, self.topics = zone, Scene(zone), Topics(zone.name)
        self.now = Moment(start_s, 0.0)
        self.gates = {name: Gate(zone, name) for name in zone.transmitters}
        """Of the transmitters that the loop drives."""
        self.published: dict[str, Message | bytes] = {}
        """The last message on each topic, named from under the zone's root."""
        self.is_down = False
        """Whether fusion is away."""
        self._sensors: Sensors = IqSensors(self.scene) if iq else BudgetSensors(self.scene, noise_db)
        self._method, self._start_worker, self._maps, self._journal = method, start_worker, maps, journal
        self._stored = {key: json.dumps(value) for key, value in (remembered or {}).items()}
        self._retained: dict[str, bytes] = {}
        self._announced: dict[str, dict[str, Any]] = {}
        self._boot = f"simulated at {start_s}"
        self.start_fusion(zone)

    def start_fusion(self, zone: Zone) -> None:
        """It resumes from what the last one stored, and is sent what the broker has retained."""
        remembered = {key: json.loads(text) for key, text in self._stored.items()}
        journal = self._journal or Journal(self._store)
        self.monitor = Monitor(
            zone, self._method, self.publish, self._start_worker, journal, remembered, self.now, self._maps, self._boot
        )
        self.is_down = False
        for topic, payload in self._retained.items():
            self.monitor.inbox.handle(Delivery(topic, payload, retained=True), self.now)

    def stop_fusion(self, is_crash: bool) -> None:
        if not (is_crash or self.is_down):
            self.monitor.close("fusion has stopped.", self.now)
        self.is_down = True

    def publish(self, topic: Topic[Any], message: Message | bytes) -> None:
        self.published[topic.name.removeprefix(f"{self.topics.root}/")] = message
        if isinstance(message, Permit) and (name := self.topics.permit(ANY).id_in(topic.name)) in self.gates:
            with suppress(InputError):
                self.gates[name].offer(message, False, self.now)

    def deliver(self, topic: Topic[Any], message: Message) -> None:
        payload = message.encode()
        if topic.retained:
            self._retained[topic.name] = payload
        if not self.is_down:
            self.monitor.inbox.handle(Delivery(topic.name, payload, False), self.now)

    def apply(self, event: Event) -> None:
        self.scene.apply(event, self.now.wall_s)
        if isinstance(event, OperatorEvent):
            for topic, order in orders_of(event, self.zone, self.now.wall_s):
                self.deliver(topic, order)

    def wait(self, seconds: float) -> None:
        self.now = Moment(self.now.wall_s + seconds, self.now.steady_s + seconds)

    def run(self, periods: int = 1, sensors: Iterable[str] | None = None) -> None:
        reporting = list(self.zone.sensors if sensors is None else sensors)
        for _ in range(periods):
            self.listen(reporting)
            self.decide()
            self.obey()

    def listen(self, sensors: Iterable[str]) -> None:
        """The sensors' turn, which takes one period."""
        self.wait(self.zone.period_s / 2)
        for name in sensors:
            if report := self.report(name):
                self.deliver(self.topics.report(name), report)
        self.wait(self.zone.period_s / 2)

    def report(self, sensor_id: str) -> Report | None:
        return self._sensors.report(sensor_id, self.now.wall_s)

    def decide(self) -> None:
        """Fusion's turn. As in the daemon, the first fit is put to use as soon as it is ready."""
        if self.is_down:
            return
        self.monitor.tick(self.now)
        if self.monitor.estimator.has_first_fit:
            self.wait(0.002)
            self.monitor.tick(self.now)
        self.monitor.publish_maps()

    def obey(self) -> None:
        """The transmitters' turn."""
        for name, gate in self.gates.items():
            behaviour = self.scene.behaviours[name]
            gate.wanted_dbm = behaviour.power_dbm
            self.send(name, behaviour.setting(gate.grant(self.now)), gate.wanted_dbm)

    def send(self, transmitter_id: str, setting: Grant | None, wanted_dbm: float | None = None) -> None:
        """Set a transmitter's radio, and announce that if it is news."""
        self.scene.settings[transmitter_id] = setting
        at = self.scene.behaviours[transmitter_id].announced_position
        state = {"on": bool(setting), "wanted_dbm": wanted_dbm, "x": at.x_m, "y": at.y_m, "height_m": at.height_m}
        state |= vars(setting) if setting else {}
        if state != self._announced.get(transmitter_id):
            self._announced[transmitter_id] = state
            message = TransmitterState.model_validate(state | {"time": self.now.wall_s})
            self.deliver(self.topics.transmitter_state(transmitter_id), message)

    def _store(self, table: str, row: Row) -> None:
        if table == "memory":
            self._stored[row[0]] = row[1]
