"""What fusion does in each period. It has no clock or connection of its own."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.live import concerns
from fusion.live.compliance import Compliance
from fusion.live.inbox import Inbox
from fusion.live.modeller import Knowledge, Modeller
from fusion.live.sensors import FRESH_PERIODS
from fusion.live.tables import Tables
from fusion.live.transmitters import Emission
from fusion.live.trend import LastHour
from fusion.live.voice import Voice
from fusion.live.worker import StartWorker
from fusion.methods import Method
from fusion.protection.alerts import AlertBook, Concern
from fusion.protection.exposure import Exposure, Plan
from fusion.protection.governor import Governor, Situation
from fusion.protection.judge import Judge
from fusion.protection.targets import Targets
from fusion.record.journal import Journal
from rdz.blas import one_thread
from rdz.clock import Moment
from rdz.messages import ModelSummary, Permit, ReceiverEstimate, Report
from rdz.mqtt import Publish
from rdz.topics import Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_SNAPSHOTS = 30.0
_SENSOR_ROWS_PER_S = 200


class Monitor:
    def __init__(
        self,
        zone: Zone,
        method: Method,
        publish: Publish,
        start_worker: StartWorker,
        journal: Journal,
        remembered: Mapping[str, Any],
        now: Moment,
        maps: bool = True,
    ) -> None:
        """`remembered` is the `memory` of an earlier monitor, or nothing."""
        self._zone, self._method, self._journal, self._started_s = zone, method, journal, now.steady_s
        self._targets = Targets(zone)
        self.modeller = Modeller(zone, method, self._targets.places_m, start_worker, maps)
        journal.zone(zone, now.wall_s)
        self.inbox = Inbox(zone, journal, remembered, now, publish)
        self.voice = Voice(zone, publish, journal)
        self._governor = Governor(zone, remembered.get("permits", {}))
        self._alerts = AlertBook(remembered.get("alerts", ()))
        self._limits = [target.name for target in self._targets.all]
        self._judges = [Judge(target) for target in self._targets.all]
        self._compliance, self._sensor_watch = Compliance(zone), concerns.SensorWatch(zone)
        self._tables, self._topics, self._send = Tables(zone), Topics(zone.name), publish
        self._trend = LastHour(self._limits, zone.period_s, remembered.get("trend", {}))
        self._snapshot_s = self._trend_s = self._sensors_s = -np.inf
        publish(self._topics.layout, self._tables.layout(now.wall_s))
        self.voice.alerts([], self._alerts.active.values())
        self.voice.withdraw(set(remembered.get("limits", ())) - set(self._limits))
        self._remember({"limits": self._limits})

    def memory(self) -> dict[str, Any]:
        return self._quick_memory() | {"links": self.inbox.sensors.memory(), "trend": self._trend.memory()}

    def _quick_memory(self) -> dict[str, Any]:
        return self.inbox.memory() | {"permits": self._governor.memory(), "alerts": self._alerts.memory()}

    @one_thread()
    def tick(self, now: Moment, further: tuple[Concern, ...] = ()) -> None:
        """Permits go out before anything else is done."""
        self.inbox.take_held(now)
        self.inbox.is_urgent = False
        alive, emissions = self.inbox.sensors.alive(now), self.inbox.sensors.emissions(now)
        radiating = [name for name, emission in emissions.items() if emission.on]
        knowledge = self.modeller.knowledge(self.inbox.sensors.links(alive), radiating)
        exposure, actual = Exposure(self._targets, knowledge.gains), _plan_of(emissions)
        permits = self._permits(exposure, actual, emissions, knowledge, bool(alive), now)
        has_changed = self.voice.permits(permits)
        self.modeller.advance(radiating)

        # With every transmitter off and the sensors hearing none, there is nothing that a model is needed for.
        is_known = not knowledge.is_blind or bool(alive and not radiating)
        estimates = {
            judge.target.name: judge.judge(
                exposure.verdict(judge.target, actual), protected, knowledge.reason, now.wall_s
            )
            if is_known
            else judge.unknown(knowledge.reason, now.wall_s)
            for judge, protected in zip(self._judges, self._targets.protected(now.wall_s).tolist(), strict=True)
        }
        is_starting = now.steady_s < self._started_s + FRESH_PERIODS * self._zone.period_s
        suspects = self.modeller.findings.suspects if self.modeller.findings else ()
        found = [
            *concerns.at_limits(estimates),
            *self._sensor_watch.concerns(alive, suspects, emissions, is_starting),
            *self._compliance.concerns(emissions, permits, self.modeller.levels.change_db),
            *self.inbox.concerns(now),
            *further,
        ]
        unsure = {alert.kind for alert in self._alerts.active.values() if is_starting} | (
            {"leakage"} if not is_known else set()
        )
        events, revised = self._alerts.update(found, unsure, now.wall_s)
        self.voice.alerts(events, revised)
        self._journal.revisions(revised)
        self._publish(estimates, self.modeller.summary(knowledge, len(alive), now.wall_s), is_known)
        self._trend.add(estimates)
        self._send(self._topics.transmitters, self._tables.transmitters(emissions, permits, now.wall_s))
        self._publish_overview(alive, now)
        if knowledge.is_blind:
            self.voice.pictures(self.modeller.empty_pictures())
        if now.steady_s >= self._snapshot_s + _SECONDS_BETWEEN_SNAPSHOTS and not knowledge.is_blind:
            self._snapshot_s = now.steady_s
            self._remember(self.memory() | {"time": now.wall_s})
        elif has_changed or events:
            self._remember(self._quick_memory())

    def publish_pictures(self) -> None:
        """Those that have become ready since the last call."""
        self.voice.pictures(self.modeller.new_pictures())

    def close(self, reason: str, now: Moment) -> None:
        """Replace every retained figure, so that none outlives what supported it."""
        estimates = {judge.target.name: judge.unknown(reason, now.wall_s) for judge in self._judges}
        model = ModelSummary(time=now.wall_s, method=self._method, state="none", reason=reason, sensors=0, links=0)
        self._publish(estimates, model, is_known=False)
        self.voice.pictures(self.modeller.empty_pictures())
        self._remember(self.memory() if self._snapshot_s > -np.inf else self._quick_memory())

    def _permits(
        self,
        exposure: Exposure,
        actual: Plan,
        emissions: Mapping[str, Emission],
        knowledge: Knowledge,
        has_sensors: bool,
        now: Moment,
    ) -> dict[str, Permit]:
        # A permit must not outlast the start of a receiver's hours.
        protected = self._targets.protected(now.wall_s, self._governor.valid_for_s + self._zone.period_s)
        transmitters = self._zone.transmitters
        situation = Situation(
            exposure=exposure,
            places=np.flatnonzero(protected[self._targets.owner]),
            actual=actual,
            wanted_dbm={name: emission.wanted_dbm for name, emission in emissions.items()},
            measured=knowledge.measured,
            is_blind=knowledge.is_blind,
            has_sensors=has_sensors,
            rogues=[n for n, t in transmitters.items() if t.advisory or f"permit.{n}" in self._alerts.active],
            stops=self.inbox.stops.of(transmitters),
        )
        return self._governor.permits(situation, now.wall_s)

    def _publish(self, estimates: Mapping[str, ReceiverEstimate], model: ModelSummary, is_known: bool) -> None:
        self.voice.estimates(estimates, model, is_known, len(self._alerts.active))

    def _publish_overview(self, alive: Mapping[str, Report], now: Moment) -> None:
        if now.steady_s >= self._sensors_s + len(self._zone.sensors) / _SENSOR_ROWS_PER_S:
            self._sensors_s, findings = now.steady_s, self.modeller.findings
            offsets_db = findings.sensor_offsets_db if findings else {}
            table = self._tables.sensors(self.inbox, alive, self._alerts.active.values(), offsets_db, now.wall_s)
            self._send(self._topics.sensors, table)
        if now.steady_s >= self._trend_s + self._trend.step_s / 2:
            self._trend_s = now.steady_s
            self._send(self._topics.trend, self._trend.message(now.wall_s))

    def _remember(self, memory: Mapping[str, Any]) -> None:
        for key, value in memory.items():
            self._journal.remember(key, value)


def _plan_of(emissions: Mapping[str, Emission]) -> Plan:
    rows = [(emission.power_dbm if emission.on else -np.inf, emission.center_hz) for emission in emissions.values()]
    return Plan(*np.array(rows).T)
