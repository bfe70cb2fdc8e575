"""Every MQTT topic: its name, its message type, and whether the broker keeps it."""

import re
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rdz import messages
from rdz.messages import emitters, overview

MessageT = TypeVar("MessageT", bound=messages.Message)

ANY = "+"
"""Stands for every id in a subscription."""


@dataclass(frozen=True)
class Topic(Generic[MessageT]):
    name: str
    message: type[MessageT]
    retained: bool
    superseded: bool = False
    """Whether a newer message makes one that is still waiting useless, as it does for any that is retained."""

    def id_in(self, name: str) -> str | None:
        """The id that stands for `ANY` in a received topic's name, or None if the topic is another one."""
        before, _, after = self.name.partition(ANY)
        if not (name.startswith(before) and name.endswith(after)):
            return None
        middle = name[len(before) : len(name) - len(after)]
        return middle if middle and "/" not in middle else None


class Topics:
    def __init__(self, zone_name: str) -> None:
        self.root = f"rdz/{zone_name}"
        self.fusion_status = Topic(f"{self.root}/fusion/status", messages.Status, retained=True)
        self.fusion_health = Topic(f"{self.root}/fusion/health", messages.FusionHealth, retained=True)
        self.claim = Topic(f"{self.root}/fusion/claim", messages.Claim, retained=False)
        self.summary = Topic(f"{self.root}/fusion/summary", messages.ZoneSummary, retained=True)
        self.boundary_limit = Topic(f"{self.root}/boundary", messages.ReceiverEstimate, retained=True)
        self.event = Topic(f"{self.root}/event", messages.Alert, retained=False)
        self.order_for_all = Topic(f"{self.root}/operator/all", messages.Order, retained=True)
        self.stops = Topic(f"{self.root}/fusion/stops", messages.StopsInForce, retained=True)
        self.acceptance = Topic(f"{self.root}/operator/accept", messages.Acceptance, retained=False)
        self.accepted = Topic(f"{self.root}/fusion/accepted", messages.Accepted, retained=False)
        self.model = Topic(f"{self.root}/fusion/model", messages.ModelSummary, retained=True)
        self.boundary = Topic(f"{self.root}/fusion/boundary", overview.BoundaryProfile, retained=True)
        self.map = Topic(f"{self.root}/fusion/map", overview.LeakageMap, retained=True)
        self.trend = Topic(f"{self.root}/fusion/trend", overview.Trend, retained=True)
        self.layout = Topic(f"{self.root}/fusion/zone", overview.Layout, retained=True)
        self.sensors = Topic(f"{self.root}/fusion/sensors", overview.SensorTable, retained=True)
        self.transmitters = Topic(f"{self.root}/fusion/transmitters", overview.TransmitterTable, retained=True)
        self.stranger = Topic(f"{self.root}/fusion/stranger", emitters.Stranger, retained=True)
        slug = zone_name.encode().hex() if re.search("[^A-Za-z0-9_-]", zone_name) else zone_name
        self.discovery = f"homeassistant/sensor/rdz_{slug}/{ANY}/config"
        """Home Assistant's own topics, whose names take fewer characters than our ids."""

    def every(self) -> list[Topic[Any]]:
        """With `ANY` for each id."""
        of_nodes = self.node_status, self.report, self.health, self.ack, self.probe
        others = self.receiver, self.alert, self.transmitter_state, self.experiment, self.permit, self.order
        with_ids = (*of_nodes, *others, self.power)
        return [*(t for t in vars(self).values() if isinstance(t, Topic)), *(make(ANY) for make in with_ids)]

    def node_status(self, sensor_id: str) -> Topic[messages.Status]:
        return Topic(f"{self.root}/node/{sensor_id}/status", messages.Status, retained=True)

    def report(self, sensor_id: str) -> Topic[messages.Report]:
        return Topic(f"{self.root}/node/{sensor_id}/report", messages.Report, retained=False)

    def ack(self, sensor_id: str) -> Topic[messages.Ack]:
        return Topic(f"{self.root}/node/{sensor_id}/ack", messages.Ack, retained=False)

    def health(self, sensor_id: str) -> Topic[messages.Health]:
        return Topic(f"{self.root}/node/{sensor_id}/health", messages.Health, retained=True)

    def probe(self, sensor_id: str) -> Topic[messages.Message]:
        return Topic(f"{self.root}/node/{sensor_id}/probe", messages.Message, retained=False)

    def receiver(self, receiver_id: str) -> Topic[messages.ReceiverEstimate]:
        return Topic(f"{self.root}/receiver/{receiver_id}", messages.ReceiverEstimate, retained=True)

    def transmitter_state(self, transmitter_id: str) -> Topic[messages.TransmitterState]:
        return Topic(f"{self.root}/tx/{transmitter_id}/state", messages.TransmitterState, retained=True)

    def experiment(self, transmitter_id: str) -> Topic[messages.TransmitterState]:
        return Topic(f"{self.root}/tx/{transmitter_id}/experiment", messages.TransmitterState, retained=True)

    def permit(self, transmitter_id: str) -> Topic[messages.Permit]:
        return Topic(f"{self.root}/tx/{transmitter_id}/permit", messages.Permit, retained=False, superseded=True)

    def power(self, transmitter_id: str) -> Topic[emitters.MeasuredPower]:
        # Under `fusion/`, which an access list from release 0.1 already lets fusion write.
        return Topic(f"{self.root}/fusion/power/{transmitter_id}", emitters.MeasuredPower, retained=True)

    def order(self, transmitter_id: str) -> Topic[messages.Order]:
        return Topic(f"{self.root}/operator/tx/{transmitter_id}", messages.Order, retained=True)

    def alert(self, alert_id: str) -> Topic[messages.Alert]:
        return Topic(f"{self.root}/alert/{alert_id}", messages.Alert, retained=True)
