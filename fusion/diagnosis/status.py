"""A decision as people read it: each limit with its basis, the zone's summary, and the alerts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.diagnosis import conditions
from fusion.diagnosis.alerts import Alerts
from fusion.diagnosis.owners import OwnerSearch
from fusion.estimation.estimator import Estimator
from fusion.ingest.observations import Observations
from fusion.kernel.decision import Decision
from fusion.kernel.limits import unknown
from fusion.kernel.site import Site
from rdz.clock import Moment
from rdz.messages import Alert, ModelSummary, ReceiverEstimate, ZoneSummary

_SEVERITY = ("ok", "warning", "unknown", "violation")


@dataclass(frozen=True)
class Status:
    limits: Mapping[str, ReceiverEstimate]
    summary: ZoneSummary
    model: ModelSummary
    alerts: tuple[Alert, ...]
    """All that are active."""
    events: tuple[Alert, ...] = ()
    """The alerts that were raised or cleared just now."""
    revised: tuple[Alert, ...] = ()
    """The alerts that stay, but have new figures."""


class Diagnosis:
    def __init__(self, site: Site, estimator: Estimator, alerts: Iterable[Any], now: Moment) -> None:
        self._site, self._estimator, self._started_s, self._heard_s = site, estimator, now.steady_s, now.steady_s
        self.alerts, self.owners = Alerts(alerts, site.zone.period_s), OwnerSearch(site, estimator.physics)

    def status(self, seen: Observations, decision: Decision, further: Iterable[AlertCondition]) -> Status:
        site, model, fit = self._site, self._estimator.model, self._estimator.fit
        limits = {}
        for name, one in decision.limits.items():
            basis, is_modelless = self._estimator.bases[name], model.state == "none" and one.state == "unknown"
            reason = " ".join(filter(None, [one.reason, model.reason])) or None
            if (is_modelless and name not in decision.threats) or (one.state != "unknown" and one.power_dbm is None):
                reason = model.reason if is_modelless else one.reason
            notes = {"reason": reason, "basis": basis.basis, "basis_cost_db": basis.cost_db, "basis_note": basis.note}
            limits[name] = one.model_copy(update=notes)
        is_starting = seen.now.steady_s < self._started_s + site.policy.fresh_s
        found = [
            *conditions.at_limits(decision),
            *conditions.at_sensors(site, seen, fit.suspects if fit else (), is_starting),
            *conditions.at_transmitters(site, seen, decision, self.alerts.active),
            *conditions.at_emitters(self.owners),
            *self._deafness(seen),
            *seen.conditions,
            *further,
        ]

        def is_unsure(alert: Alert) -> bool:
            """Whether its cause may only have gone out of sight."""
            if alert.kind in ("leakage", "stray") and alert.place in limits:
                is_hidden = alert.kind == "leakage" or not decision.is_known
                return is_starting or (limits[alert.place].state == "unknown" and is_hidden)
            is_silent = alert.place in site.zone.sensors and alert.place not in seen.reports
            return is_starting or (is_silent and alert.kind in ("clock", "duplicate", "zone"))

        return self._status(limits, model, decision.is_known, *self.alerts.update(found, is_unsure, seen.now))

    def unknown(self, reason: str, time_s: float) -> Status:
        """The status when nothing supports a figure."""
        limits = {target.name: unknown(target, reason, time_s) for target in self._site.targets.all}
        return self._status(limits, self._estimator.no_model(reason, 0, time_s), False, [], [])

    def _deafness(self, seen: Observations) -> Iterator[AlertCondition]:
        """Whether no sensor hears any pilot that it should. Silence and turning pilots down do not end that."""
        policy, transmitters = self._site.policy, seen.state.control.transmitters
        hearings = [transmitters[name].hearing for name, one in seen.emissions.items() if one.pilot_on_channel]
        is_heard = any(source.detected for report in seen.reports.values() for source in report.sources.values())
        if is_heard or seen.evidence.has_seen or not (hearings and seen.reports):
            self._heard_s = seen.now.steady_s
        known = [one.is_lost(policy) for one in hearings if one.heard_s]
        is_deaf = (known and all(known)) or policy.has_lasted(seen.now.steady_s - self._heard_s, 2 * policy.fresh_s)
        if is_deaf or ("deaf.sensors" in self.alerts.active and not is_heard):
            text = "No sensor hears any pilot. Check the sensors' antennas and supply, and the pilots' power."
            yield AlertCondition("deaf", "sensors", text)

    def _status(
        self,
        limits: Mapping[str, ReceiverEstimate],
        model: ModelSummary,
        is_known: bool,
        events: list[Alert],
        revised: list[Alert],
    ) -> Status:
        margins_db = {
            name: one.margin_db for name, one in limits.items() if one.protected and one.margin_db is not None
        }
        place, states = min(margins_db, key=margins_db.__getitem__, default=None), [o.state for o in limits.values()]
        summary = ZoneSummary(
            time=model.time,
            state=max(states, key=_SEVERITY.index, default="ok" if is_known else "unknown"),
            margin_db=margins_db[place] if place else None,
            place=place,
            reason=next((one.reason for one in limits.values() if one.state == "unknown"), model.reason),
            sensors=model.sensors,
            alerts=len(self.alerts.active),
        )
        return Status(limits, summary, model, tuple(self.alerts.active.values()), tuple(events), tuple(revised))
