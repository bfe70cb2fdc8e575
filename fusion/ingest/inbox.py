"""The messages that come to fusion: checking them, and passing them on."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from fusion.ingest.acks import Acknowledger
from fusion.ingest.freshness import Freshness
from fusion.ingest.identities import Identities
from fusion.ingest.observations import Observations
from fusion.ingest.sensors import Sensors
from fusion.ingest.states import States
from fusion.ingest.stops import EVERYONE, Stops
from fusion.ingest.throttle import Throttle
from fusion.ingest.transmitters import TransmitterLog
from fusion.record.journal import Journal
from fusion.record.memory import LOST
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.messages import Acceptance, Accepted, Health, Order, Report, StopsInForce
from rdz.mqtt import Delivery, Publish
from rdz.topics import ANY, Topic, Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

MOST_BYTES = 32 * 2**10
_SECONDS_BETWEEN_COMPLAINTS = 60
_MOST_COMPLAINTS = 20
_BACKLOG_PER_S = 150
_ACCEPTANCE_LIFE_S = 60
_SPARE_MESSAGES = 500


_Take = Callable[[str, Delivery, Moment], None]


class _Refusal(InputError):
    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


class Inbox:
    def __init__(
        self,
        zone: Zone,
        journal: Journal,
        remembered: Mapping[str, Any],
        now: Moment,
        publish: Publish = lambda *_: None,
    ) -> None:
        self._journal, topics = journal, Topics(zone.name)
        self.transmitters = TransmitterLog(zone)
        self.sensors = Sensors(zone, self.transmitters, remembered)
        self.stops = Stops(remembered.get("orders", {}))
        self._published_stops: dict[str, Order] | None = None
        if remembered.get(LOST):
            self.stops.presume_a_stop(now.wall_s)
            journal.remember({"orders": self.stops.memory()})
        self.acks = Acknowledger(zone, publish)
        self.healths: dict[str, Health] = {}
        self.reports = 0
        self.refused: Counter[str] = Counter()
        self.skipped = 0
        """Fresh reports that were stored but not used, in order to catch up."""
        self.waiting = 0
        """Messages that have come and are not yet handled. The loop keeps it up to date."""
        self.is_urgent = False
        """Whether something has come that should not wait for the next period."""
        self._freshness, self._identities = Freshness(zone.period_s), Identities(zone)
        self._any_reports = Throttle(_BACKLOG_PER_S + 10 / zone.period_s, 1000)
        self._fresh_reports, self._others = Throttle(10 / zone.period_s, 50), Throttle(10 + 2 / zone.period_s, 50)
        self._held: dict[str, Delivery] = {}
        """The last of each state or order that came too often. Unlike a report, it may not be followed by another."""
        self._complaints = Throttle(1 / _SECONDS_BETWEEN_COMPLAINTS, 1)
        self._all_complaints = Throttle(_MOST_COMPLAINTS / _SECONDS_BETWEEN_COMPLAINTS, _MOST_COMPLAINTS)
        self._states = States(zone, self.transmitters, journal, remembered, now)
        self._zone, self._topics, self._publish = zone, topics, publish
        self._acceptance: Acceptance | None = None
        self.acceptances = 0
        self._accepted_transmitters: frozenset[str] = frozenset()
        by_id: list[tuple[Topic[Any], Mapping[str, Any], _Take]] = [
            (topics.report(ANY), zone.sensors, self._take_report),
            (topics.health(ANY), zone.sensors, self._take_health),
            (topics.transmitter_state(ANY), zone.transmitters, self._take_state),
            (topics.experiment(ANY), zone.transmitters, self._take_state),
            (topics.order(ANY), zone.transmitters, self._take_order),
        ]
        self._routes: dict[str, tuple[str, _Take, bool]] = {
            topics.order_for_all.name: (EVERYONE, self._take_order, True),
            topics.stops.name: (EVERYONE, self._take_own_stops, True),
            topics.acceptance.name: (EVERYONE, self._take_acceptance, False),
        }
        """For each topic: whom it is about, what takes it, and whether it holds a state."""
        self.subscriptions = (*self._routes, *(topic.name for topic, _, _ in by_id))
        for topic, names, take in by_id:
            before, _, after = topic.name.partition(ANY)
            self._routes |= {f"{before}{name}{after}": (name, take, topic.retained) for name in names}

    @property
    def streams(self) -> tuple[str, ...]:
        """The subscriptions on which nearly all messages come."""
        return self._topics.report(ANY).name, self._topics.health(ANY).name

    def knows(self, topic_name: str) -> bool:
        return topic_name in self._routes

    def memory(self) -> dict[str, Any]:
        return {"orders": self.stops.memory()} | self._states.memory()

    def handle(self, delivery: Delivery, now: Moment) -> None:
        sender = ""
        try:
            name, take, is_state = self._route(delivery.topic)
            sender = delivery.topic
            if len(delivery.payload) > MOST_BYTES:
                raise _Refusal("oversized", f"it is over the limit of {MOST_BYTES:,} bytes")
            if not (self._others if is_state else self._any_reports).allows(sender, now.steady_s):
                self._held |= {sender: delivery} if is_state else {}
                raise _Refusal("frequent", "its sender sends too often")
            self._held.pop(sender, None)
            take(name, delivery, now)
        except InputError as error:
            self.refused[error.kind if isinstance(error, _Refusal) else "malformed"] += 1
            if self._complaints.allows(sender, now.steady_s) and self._all_complaints.allows("", now.steady_s):
                log.warning("refused a message on %.120r: %s.", delivery.topic, error)

    def observe(self, now: Moment) -> Observations:
        """The observations for the later stages. Call this once a period."""
        self._take_held(now)
        self.is_urgent = False
        if (stops := self.stops.in_force()) is not None and stops != self._published_stops:
            self._published_stops = stops
            self._publish(self._topics.stops, StopsInForce(time=now.wall_s, stops=stops))
        reports, emissions = self.sensors.alive(now), self.sensors.emissions()
        (table := self.sensors.table).pool(reports)
        links, sag_db = table.links(emissions, reports)
        payload_reports, recent_emissions = self.sensors.take_payload_reports(now)
        accepted, self._accepted_transmitters = self._accepted_transmitters, frozenset()
        return Observations(
            now=now,
            reports=reports,
            last_reports=self.sensors.last_reports(),
            healths=self.healths,
            emissions=emissions,
            links=links,
            sag_db=sag_db,
            lost_links=tuple(table.lost()),
            level_db=dict(table.level_db),
            unexplained=self.sensors.unexplained.now(),
            payload_reports=payload_reports,
            recent_emissions=recent_emissions,
            stops=self.stops.of(emissions),
            accepted_transmitters=accepted,
            conditions=(
                *self._freshness.conditions(now),
                *self._identities.conditions(now),
                *self._states.conditions(),
            ),
        )

    def _take_held(self, now: Moment) -> None:
        held, self._held = self._held, {}
        for topic, delivery in held.items():
            name, take, _ = self._route(topic)
            with suppress(InputError):
                take(name, delivery, now)

    def _route(self, topic_name: str) -> tuple[str, _Take, bool]:
        if route := self._routes.get(topic_name):
            return route
        raise _Refusal("unknown", "the zone file has no such sender")

    def _take_report(self, sensor_id: str, delivery: Delivery, now: Moment) -> None:
        if delivery.retained:
            raise _Refusal("stale", "it was retained by the broker, and may be of any age")
        report = Report.decode(delivery.payload)
        report_time = self._freshness.date(sensor_id, report, now, delivery.arrived_s)
        if report_time.age_s is not None and not self._fresh_reports.allows(sensor_id, now.steady_s):
            raise _Refusal("frequent", "its sender reports too often")
        self.reports += 1
        if report.backlog:
            self.acks.note_backlog(sensor_id, now)
        if report_time.time_s is None:
            self.acks.tell_the_time(sensor_id)
        else:
            self._journal.reading(sensor_id, report, report_time.time_s)
        if report_time.refusal_reason:
            raise _Refusal("stale", report_time.refusal_reason)
        if report_time.age_s is not None:
            if refusal_reason := self._identities.refusal_reason(sensor_id, report, now):
                raise _Refusal("conflict", refusal_reason)
            dated = (
                report if report_time.time_s == report.time else report.model_copy(update={"time": report_time.time_s})
            )
            # A queue that grew until its reports were stale would leave fusion with no sensor at all.
            is_behind = self.waiting > len(self._zone.sensors) + _SPARE_MESSAGES
            if is_behind and self.sensors.follows_closely(sensor_id, dated):
                self.skipped += 1
            else:
                self.sensors.record(sensor_id, dated, report_time.age_s, now)

    def _take_health(self, sensor_id: str, delivery: Delivery, now: Moment) -> None:
        if delivery.payload:
            self.healths[sensor_id] = Health.decode(delivery.payload)
            self._journal.health(sensor_id, self.healths[sensor_id], now.wall_s)

    def _take_state(self, transmitter_id: str, delivery: Delivery, now: Moment) -> None:
        if refusal_reason := self._states.take(transmitter_id, delivery, now):
            raise _Refusal("stale", refusal_reason)

    def _take_order(self, target: str, delivery: Delivery, now: Moment) -> None:
        # Withdrawing a retained stop does not lift it: only a release does.
        order = Order.decode(delivery.payload) if delivery.payload else None
        if order and self.stops.take(target, order, delivery.retained, now.wall_s):
            self._record_orders({target: order}, now)

    def _take_own_stops(self, _: str, delivery: Delivery, now: Moment) -> None:
        """A live one is only this run's echo."""
        if delivery.retained and delivery.payload:
            self._record_orders(self.stops.take_copy(StopsInForce.decode(delivery.payload), now.wall_s), now)

    def _record_orders(self, orders: Mapping[str, Order], now: Moment) -> None:
        for target, order in orders.items():
            log.info("an operator %s %s", "stops" if order.stop else "releases", target.replace(EVERYONE, "all"))
            self._journal.order(target, order, now.wall_s)
            self.is_urgent |= order.stop
        self._journal.remember({"orders": self.stops.memory()})

    def _take_acceptance(self, _: str, delivery: Delivery, now: Moment) -> None:
        """An acceptance loosens, so one that may be old is refused: it could take in a fault that came later."""
        acceptance, zone = Acceptance.decode(delivery.payload), self._zone
        if (
            delivery.retained
            or abs(now.wall_s - acceptance.time) > _ACCEPTANCE_LIFE_S
            or acceptance == self._acceptance
        ):
            raise _Refusal("stale", f"it is retained, repeated, or dated over {_ACCEPTANCE_LIFE_S} s from now")
        if acceptance.sensor not in (None, *zone.sensors) or acceptance.transmitter not in (None, *zone.transmitters):
            raise _Refusal("unknown", "the zone file has no such sensor or transmitter")
        links, backgrounds = self.sensors.accept(acceptance.sensor, acceptance.transmitter, now)
        self._acceptance, self.acceptances = acceptance, self.acceptances + 1
        if acceptance.sensor is None:
            self._accepted_transmitters |= (
                {acceptance.transmitter} if acceptance.transmitter else set(zone.transmitters)
            )
        log.info("an operator accepts %d changed links, and the background at %d sensors", links, backgrounds)
        self._journal.acceptance(acceptance, now.wall_s)
        answer = Accepted(time=now.wall_s, acceptance=acceptance, links=links, backgrounds=backgrounds)
        self._publish(self._topics.accepted, answer)
