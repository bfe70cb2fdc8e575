"""The messages that come to fusion: checking them, and passing them on."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from fusion.live.freshness import Freshness
from fusion.live.sensors import SensorBook
from fusion.live.transmitters import TransmitterLog
from fusion.protection.stops import EVERYONE, Stops
from fusion.record.journal import Journal
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.messages import Health, Order, Report, TransmitterState
from rdz.mqtt import Delivery
from rdz.topics import ANY, Topic, Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_COMPLAINTS = 60


class Inbox:
    def __init__(self, zone: Zone, journal: Journal, remembered: Mapping[str, Any], now: Moment) -> None:
        self._zone, self._journal, topics = zone, journal, Topics(zone.name)
        self.transmitters = TransmitterLog(zone)
        self.sensors = SensorBook(zone, self.transmitters, remembered.get("links", {}))
        self.stops = Stops(remembered.get("orders", {}))
        self.freshness = Freshness(zone.period_s)
        self.refused: Counter[str] = Counter()
        self.is_urgent = False
        """Whether something has come that should not wait for the next period."""
        self._complained_s: dict[str, float] = {}
        self._states: dict[str, Any] = dict(remembered.get("states", {}))
        self._all_topic = topics.order_for_all.name
        self._routes: list[tuple[Topic[Any], Mapping[str, Any], Callable[[str, Delivery, Moment], None]]] = [
            (topics.report(ANY), zone.sensors, self._take_report),
            (topics.health(ANY), zone.sensors, self._take_health),
            (topics.transmitter_state(ANY), zone.transmitters, self._take_state),
            (topics.experiment(ANY), zone.transmitters, self._take_state),
            (topics.order(ANY), zone.transmitters, self._take_order),
        ]
        for name, emission in self.transmitters.now().items():
            journal.emission(name, emission, now.wall_s)
        for topic, payload in list(self._states.items()):
            self.handle(Delivery(topic, payload.encode(), retained=True), now)

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return (self._all_topic, *(topic.name for topic, _, _ in self._routes))

    def memory(self) -> dict[str, Any]:
        return {"orders": self.stops.memory(), "states": dict(self._states)}

    def handle(self, delivery: Delivery, now: Moment) -> None:
        sender = ""
        try:
            if delivery.topic == self._all_topic:
                return self._take_order(EVERYONE, delivery, now)
            for topic, known, take in self._routes:
                if name := topic.id_in(delivery.topic):
                    if name not in known:
                        raise InputError("the zone file has no such sender")
                    sender = delivery.topic
                    return take(name, delivery, now)
        except InputError as error:
            self.refused["bad" if sender else "unknown"] += 1
            if now.steady_s >= self._complained_s.get(sender, -math.inf) + _SECONDS_BETWEEN_COMPLAINTS:
                self._complained_s[sender] = now.steady_s
                log.warning("refused a message on %.120r: %s.", delivery.topic, error)

    def _take_report(self, sensor_id: str, delivery: Delivery, now: Moment) -> None:
        if delivery.retained:
            raise InputError("it was retained by the broker, and may be of any age")
        report = Report.decode(delivery.payload)
        dating = self.freshness.date(sensor_id, report, now)
        self._journal.reading(sensor_id, report, dating.time_s)
        if dating.age_s is not None:
            self.sensors.record(sensor_id, report, dating.age_s, now)
        elif dating.objection:
            raise InputError(dating.objection)

    def _take_health(self, sensor_id: str, delivery: Delivery, now: Moment) -> None:
        if delivery.payload:
            self._journal.health(sensor_id, Health.decode(delivery.payload), now.wall_s)

    def _take_state(self, transmitter_id: str, delivery: Delivery, now: Moment) -> None:
        state = TransmitterState.decode(delivery.payload) if delivery.payload else None
        since_s = self.transmitters.record(transmitter_id, state, delivery.topic.endswith("/experiment"), now.wall_s)
        self._states[delivery.topic] = state.model_dump_json() if state else ""
        if since_s is not None:
            when_s = now.wall_s if delivery.retained else since_s
            self._journal.emission(transmitter_id, self.transmitters.now()[transmitter_id], when_s)

    def _take_order(self, target: str, delivery: Delivery, now: Moment) -> None:
        # Withdrawing a retained stop does not lift it: only a release does.
        if delivery.payload and self.stops.take(target, order := Order.decode(delivery.payload), delivery.retained):
            log.info("an operator %s %s", "stops" if order.stop else "releases", target.replace(EVERYONE, "all"))
            self._journal.order(target, order, now.wall_s)
            self._journal.remember("orders", self.stops.memory())
            self.is_urgent = order.stop
