"""The messages that come to fusion: checking and dating them, and telling the kernel."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fusion.ingest.acks import Acknowledger
from fusion.ingest.freshness import Freshness
from fusion.ingest.identities import Identities
from fusion.ingest.observations import Observations
from fusion.ingest.reports import reading_of
from fusion.ingest.states import States
from fusion.ingest.throttle import Throttle
from fusion.kernel.events import Accept, Command, StopsRecalled
from fusion.kernel.state import dump
from fusion.kernel.step import Kernel
from fusion.kernel.stops import EVERYONE, Orders
from fusion.record.journal import Journal
from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.errors import InputError
from rdz.messages import Acceptance, Accepted, Health, Order, Report, StopsInForce, read_order
from rdz.mqtt import Delivery, Publish
from rdz.topics import ANY, Topic, Topics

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
        self, kernel: Kernel, journal: Journal, remembered: Mapping[str, Any], now: Moment, publish: Publish
    ) -> None:
        self._kernel, self._journal, zone = kernel, journal, kernel.site.zone
        topics = Topics(zone.name)
        self.acks = Acknowledger(zone, publish)
        self.healths: dict[str, Health] = {}
        self.reports = 0
        self.refused: Counter[str] = Counter()
        self.skipped = 0
        """Fresh reports that were stored but not used, in order to catch up."""
        self.waiting = 0
        """Messages that have come and are not yet handled. The loop keeps it up to date."""
        self._latest: dict[str, Report] = {}
        self._freshness, self._identities = Freshness(zone.period_s), Identities(zone)
        self._any_reports = Throttle(_BACKLOG_PER_S + 10 / zone.period_s, 1000)
        self._fresh_reports, self._others = Throttle(10 / zone.period_s, 50), Throttle(10 + 2 / zone.period_s, 50)
        self._held: dict[str, Delivery] = {}
        """The last of each state or release that came too often. Unlike a report, it may not be followed by another."""
        self._complaints = Throttle(1 / _SECONDS_BETWEEN_COMPLAINTS, 1)
        self._all_complaints = Throttle(_MOST_COMPLAINTS / _SECONDS_BETWEEN_COMPLAINTS, _MOST_COMPLAINTS)
        self.states = States(zone, remembered)
        for name in zone.transmitters:
            kernel.step(now, declaration := self.states.declaration(name, now))
            journal.emission(name, declaration.emission, now.wall_s)
        self._zone, self._topics, self._publish = zone, topics, publish
        self._acceptance: Acceptance | None = None
        self.acceptances = 0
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
        *self.subscriptions, for_one = (topic.name for topic, _, _ in by_id)
        self.orders = (*self._routes, for_one)
        """The operators' subscriptions, which must not wait behind the others."""
        for topic, names, take in by_id:
            before, _, after = topic.name.partition(ANY)
            self._routes |= {f"{before}{name}{after}": (name, take, topic.retained) for name in names}

    @property
    def streams(self) -> tuple[str, ...]:
        """The subscriptions on which nearly all messages come."""
        return self._topics.report(ANY).name, self._topics.health(ANY).name

    def knows(self, topic_name: str) -> bool:
        return topic_name in self._routes

    @property
    def is_urgent(self) -> bool:
        """Whether something has come that should not wait for the next period."""
        return self._kernel.state.is_urgent

    def handle(self, delivery: Delivery, now: Moment) -> None:
        sender = ""
        try:
            name, take, is_state = self._route(delivery.topic)
            sender = delivery.topic
            is_stop = take == self._take_order and (order := read_order(delivery.payload)) and order.stop
            if len(delivery.payload) > MOST_BYTES and not is_stop:
                raise _Refusal("oversized", f"it is over the limit of {MOST_BYTES:,} bytes")
            if not (is_stop or (self._others if is_state else self._any_reports).allows(sender, now.steady_s)):
                self._held |= {sender: delivery} if is_state else {}
                raise _Refusal("frequent", "its sender sends too often")
            self._held.pop(sender, None)
            take(name, delivery, now)
        except InputError as error:
            self.refused[error.kind if isinstance(error, _Refusal) else "malformed"] += 1
            if self._complaints.allows(sender, now.steady_s) and self._all_complaints.allows("", now.steady_s):
                log.warning("refused a message on %.120r: %s.", delivery.topic, error)

    def observe(self, now: Moment) -> Observations:
        state, evidence, home_hz = self._kernel.state, self._kernel.evidence, self._zone.channel.center_hz
        reports = {
            name: self._latest[name] for name in self._zone.sensors if name in evidence.alive and name in self._latest
        }
        emissions = {name: state.control.transmitters[name].emission(home_hz) for name in self._zone.transmitters}
        wrong = *self._freshness.conditions(now), *self._identities.conditions(now), *self.states.conditions.values()
        return Observations(now, state, evidence, reports, self._latest, self.healths, emissions, wrong)

    def is_clock_disputed(self, now: Moment) -> bool:
        return 2 * self._freshness.wrong_clocks(now) > len(self._zone.sensors)

    def take_held(self, now: Moment) -> None:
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
            self._use(sensor_id, dated, report_time.age_s, now)

    def _use(self, sensor_id: str, report: Report, age_s: float, now: Moment) -> None:
        """A report that is doubled or overtaken proves nothing new."""
        latest = self._latest.get(sensor_id)
        after_s = report.time - latest.time if latest else math.inf
        if latest and (
            report == latest if after_s == 0 else after_s < 0 and latest.time <= now.wall_s + CLOCK_TOLERANCE_S
        ):
            return
        # A queue that grew until its reports were stale would leave fusion with no sensor at all.
        if self.waiting > len(self._zone.sensors) + _SPARE_MESSAGES and 0 <= after_s < 1.5 * self._zone.period_s:
            self.skipped += 1
            return
        self._latest[sensor_id] = report
        self._kernel.step(now, reading_of(self._zone, sensor_id, report, age_s))

    def _take_health(self, sensor_id: str, delivery: Delivery, now: Moment) -> None:
        if delivery.payload:
            self.healths[sensor_id] = Health.decode(delivery.payload)
            self._journal.health(sensor_id, self.healths[sensor_id], now.wall_s)

    def _take_state(self, transmitter_id: str, delivery: Delivery, now: Moment) -> None:
        if refusal_reason := self.states.take(transmitter_id, delivery, now):
            raise _Refusal("stale", refusal_reason)
        declaration = self.states.declaration(transmitter_id, now)
        if declaration.emission != self._kernel.state.control.transmitters[transmitter_id].declared:
            age_s = declaration.age_s if delivery.payload and not delivery.retained else 0.0
            self._kernel.step(now, replace(declaration, age_s=age_s))
            self._journal.emission(transmitter_id, declaration.emission, now.wall_s - age_s)
            self._journal.remember(self.states.stored())

    def _take_order(self, target: str, delivery: Delivery, now: Moment) -> None:
        # Withdrawing a retained stop does not lift it: only a release does.
        if order := read_order(delivery.payload):
            self._order(_command(target, order, delivery.retained), now)

    def _take_own_stops(self, _: str, delivery: Delivery, now: Moment) -> None:
        """A live one is only this run's echo."""
        if delivery.retained and delivery.payload:
            stops = StopsInForce.decode(delivery.payload).stops.items()
            self._order(StopsRecalled(tuple(_command(target, one, True) for target, one in stops if one.stop)), now)

    def _order(self, event: Command | StopsRecalled, now: Moment) -> None:
        before = _in_force(self._kernel.state.orders)
        self._kernel.step(now, event)
        for target, order in _in_force(self._kernel.state.orders).items():
            if order != before.get(target):
                log.info("an operator %s %s", "stops" if order.stop else "releases", target.replace(EVERYONE, "all"))
                self._journal.order(target, order, now.wall_s)
        self._journal.remember({"orders": dump(self._kernel.state, "orders")})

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
        self._kernel.step(now, Accept(acceptance.sensor, acceptance.transmitter))
        self._acceptance, (links, backgrounds) = acceptance, self._kernel.state.accepted
        self.acceptances += 1
        log.info("an operator accepts %d changed links, and the background at %d sensors", links, backgrounds)
        self._journal.acceptance(acceptance, now.wall_s)
        answer = Accepted(time=now.wall_s, acceptance=acceptance, links=links, backgrounds=backgrounds)
        self._publish(self._topics.accepted, answer)


def _command(target: str, order: Order, is_retained: bool) -> Command:
    return Command(target, order.stop, order.reason, order.time if order.is_dated else None, is_retained)


def _in_force(orders: Orders) -> dict[str, Order]:
    return {target: Order(time=one.time, stop=one.stop, reason=one.reason) for target, one in orders.items()}
