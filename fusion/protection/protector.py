"""One period's decisions: first the permits, and then each limit's state and the alerts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.alert_condition import AlertCondition
from fusion.estimation.path_gains import PathGains
from fusion.estimation.real_power import Suspect
from fusion.ingest.observations import Observations
from fusion.ingest.sensors import FRESH_PERIODS
from fusion.model import summed
from fusion.protection import conditions
from fusion.protection.alerts import Alerts
from fusion.protection.compliance import Compliance
from fusion.protection.evidence import Doubts, EvidenceWatch
from fusion.protection.exposure import Exposure, Plan
from fusion.protection.governor import Governor, PermitInputs
from fusion.protection.limit_state import LimitState, summary_of
from fusion.protection.mutes import Mutes
from fusion.protection.schedule_watch import ScheduleWatch
from fusion.targets import Targets
from rdz.arrays import BoolArray
from rdz.clock import Moment
from rdz.messages import Alert, ModelSummary, Permit, ReceiverEstimate, ZoneSummary
from rdz.zone.values import Zone


@dataclass(frozen=True)
class Status:
    """What protection hands to the later stages, beside the permits."""

    limits: Mapping[str, ReceiverEstimate]
    summary: ZoneSummary
    model: ModelSummary
    alerts: tuple[Alert, ...]
    """All that are active."""
    events: tuple[Alert, ...] = ()
    """The alerts that were raised or cleared in this period."""
    revised: tuple[Alert, ...] = ()
    """The alerts that stay, but have new figures."""


class Protector:
    def __init__(self, zone: Zone, remembered: Mapping[str, Any], now: Moment) -> None:
        self._zone, self._started_s = zone, now.steady_s
        self.targets = Targets(zone)
        summed.prepare(len(zone.transmitters))
        self.governor = Governor(zone, remembered.get("permits", {}))
        self.alerts = Alerts(remembered.get("alerts", ()), zone.period_s)
        self._limits = {target.name: LimitState(target) for target in self.targets.all}
        self._compliance = Compliance(zone)
        self.test_mute = Mutes(zone, remembered.get("mutes", {}), now)
        self._schedules = ScheduleWatch(zone, now)
        self._evidence, self._doubts = EvidenceWatch(zone, self.targets, "deaf.sensors" in self.alerts.active), Doubts()

    def memory(self) -> dict[str, Any]:
        return {"permits": self.governor.memory(), "alerts": self.alerts.memory(), "mutes": self.test_mute.memory()}

    def permits(self, observations: Observations, gains: PathGains) -> dict[str, Permit]:
        zone, now = self._zone, observations.now
        self._schedules.refresh(now, {*self.alerts.active, *(c.id for c in observations.conditions if c.periods == 1)})
        # A permit must not outlast the start of a receiver's hours, or of a window.
        protected = self._protected(now.wall_s, self.governor.valid_for_s + zone.period_s)
        self._doubts = self._evidence.doubts(observations, gains, protected)
        # A permit is on the declared power, so what a transmitter sends beyond that counts as gain.
        overs, real = gains.real.overs, Plan.of(gains.real.emissions.values())
        over_db = np.array([overs[name].over_db if name in overs else 0.0 for name in zone.transmitters])
        disobedient = {name for name, over in overs.items() if over.ignores_cuts}
        disobedient |= {n for n, t in zone.transmitters.items() if t.advisory or f"permit.{n}" in self.alerts.active}
        inputs = PermitInputs(
            exposure=Exposure.of(self.targets, gains, observations.emissions, gains.reserve_db + over_db),
            places=np.flatnonzero(protected[self.targets.owner]),
            actual=Plan(real.power_dbm - over_db, real.center_hz),
            wanted_dbm={name: emission.wanted_dbm for name, emission in observations.emissions.items()},
            measured=gains.measured,
            is_prior=gains.is_prior,
            has_sensors=bool(observations.reports),
            uncontrolled=disobedient,
            stops=observations.stops,
            holds=self._doubts.holds,
        )

        def is_at_stake(suspect: Suspect) -> bool:
            is_theirs = np.array([name == suspect.name for name in zone.transmitters])
            plan = Plan(np.where(is_theirs, suspect.measured.power_dbm, real.power_dbm), real.center_hz)
            return bool(
                (Exposure.of(self.targets, gains, observations.emissions).excess_db(plan, inputs.places) > 0).any()
            )

        return self.test_mute.apply(self.governor.permits(inputs, now.wall_s), gains.real.suspect, is_at_stake, now)

    def status(
        self,
        observations: Observations,
        gains: PathGains,
        permits: Mapping[str, Permit],
        further: Iterable[AlertCondition],
    ) -> Status:
        now = observations.now
        # With every transmitter off and the sensors hearing none, there is nothing that a model is needed for.
        is_known = not gains.is_prior or bool(observations.reports and not (observations.radiating or gains.real.overs))
        limits = self._judged(observations, gains) if is_known else self._unjudged(gains.model, now.wall_s)
        limits = {name: self._qualified(name, one, gains) for name, one in limits.items()}
        is_starting = now.steady_s < self._started_s + FRESH_PERIODS * self._zone.period_s
        found = [
            *conditions.at_limits(limits),
            *conditions.at_sensors(self._zone, observations, gains, is_starting),
            *self._compliance.conditions(observations.emissions, permits, observations.level_db),
            *conditions.at_transmitters(self._zone, observations),
            *conditions.at_emitters(self._zone, observations, gains.real),
            *self.test_mute.conditions(),
            *self._doubts.conditions,
            *self._schedules.conditions(now.wall_s),
            *observations.conditions,
            *further,
        ]

        def is_unsure(alert: Alert) -> bool:
            """Whether its cause may only have gone out of sight."""
            if alert.kind in ("leakage", "stray") and alert.place in limits:
                return is_starting or (
                    limits[alert.place].state == "unknown" and (alert.kind == "leakage" or not is_known)
                )
            is_silent = alert.place in self._zone.sensors and alert.place not in observations.reports
            return is_starting or (is_silent and alert.kind in ("clock", "duplicate", "zone"))

        events, revised = self.alerts.update(found, is_unsure, now.wall_s)
        return replace(self._status(limits, gains.model, is_known), events=tuple(events), revised=tuple(revised))

    def unknown(self, model: ModelSummary) -> Status:
        """The status when nothing supports a figure."""
        limits = {name: limit.unknown(model.reason, model.time) for name, limit in self._limits.items()}
        return self._status(limits, model, is_known=False)

    def _protected(self, time_s: float, ahead_s: float = 0.0) -> BoolArray:
        return self.targets.protected(time_s, ahead_s, self._schedules.free(time_s, ahead_s))

    def _unjudged(self, model: ModelSummary, time_s: float) -> Mapping[str, ReceiverEstimate]:
        """Whether a limit is in force is known even when the power is not."""
        limits = zip(self.unknown(model).limits.items(), self._protected(time_s).tolist(), strict=True)
        return {name: one.model_copy(update={"protected": protected}) for (name, one), protected in limits}

    def _judged(self, observations: Observations, gains: PathGains) -> Mapping[str, ReceiverEstimate]:
        exposure, actual = (
            Exposure.of(self.targets, gains, observations.emissions),
            Plan.of(gains.real.emissions.values()),
        )
        time_s = observations.now.wall_s
        return {
            name: limit.update(exposure.assess(limit.target, actual), protected, gains.model.reason, time_s)
            for (name, limit), protected in zip(self._limits.items(), self._protected(time_s).tolist(), strict=True)
        }

    def _qualified(self, name: str, estimate: ReceiverEstimate, gains: PathGains) -> ReceiverEstimate:
        """With its basis, and not shown as kept while the evidence is in doubt."""
        if name in self._doubts.unknown and estimate.protected and estimate.state != "violation":
            estimate = self._limits[name].unknown(self._doubts.unknown[name], estimate.time)
        one = gains.bases[name]
        return estimate.model_copy(update={"basis": one.basis, "basis_cost_db": one.cost_db, "basis_note": one.note})

    def _status(self, limits: Mapping[str, ReceiverEstimate], model: ModelSummary, is_known: bool) -> Status:
        alerts = tuple(self.alerts.active.values())
        return Status(limits, summary_of(limits, model, is_known, len(alerts)), model, alerts)
