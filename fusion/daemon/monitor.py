"""One decision of fusion, stage by stage. It has no clock or connection of its own."""

import json
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.diagnosis.status import Diagnosis, Status
from fusion.estimation.estimator import Estimator, site_of
from fusion.estimation.receiver_paths import terrain_for_the_record
from fusion.estimation.worker import StartWorker
from fusion.ingest.observations import Observations
from fusion.ingest.resumption import resume
from fusion.ingest.schedule_watch import ScheduleWatch
from fusion.kernel.decision import Decision
from fusion.kernel.events import Calendar, Decide, Tick
from fusion.kernel.state import dump
from fusion.model import summed
from fusion.model.methods import Method
from fusion.publish.publisher import Publisher
from fusion.record.journal import Journal
from fusion.record.setback import SetbackWatch
from fusion.record.upgrade import OLD_KEYS
from rdz.blas import one_thread
from rdz.clock import Moment
from rdz.mqtt import Publish
from rdz.zone.values import Zone

_SECONDS_BETWEEN_SNAPSHOTS = 30.0
_SECONDS_BETWEEN_FITS = 600.0
"""The fit and the dashboard's trend are the largest parts of a small zone's memory, and old ones are safe."""
_LINKS_STORED_PER_S = 300
"""When links come, go or are lost, all are stored at once, unless that would be more than this."""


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
        boot: str = "",
    ) -> None:
        """`remembered` is the `memory` of an earlier monitor, or nothing. `boot` names the steady clock of `now`."""
        self.site = site = site_of(zone)
        summed.prepare(len(zone.transmitters))
        self.publisher = Publisher(zone, publish, list(zone.limits), remembered)
        self.estimator = Estimator(site, method, start_worker, self.publisher.map_grid if maps else None)
        self.diagnosis = Diagnosis(site, self.estimator, remembered.get("alerts", ()), now)
        self._schedules, self._setback = ScheduleWatch(zone, now), SetbackWatch(remembered, now)
        self._journal, self._snapshot_s, self._fit_s = journal, -math.inf, -math.inf
        self._stored: tuple[object, ...] = ()
        self._acceptances = 0
        journal.zone(zone, now.wall_s, terrain_for_the_record(zone))
        self.kernel, self.inbox = resume(site, journal, remembered, now, publish, boot)
        self.estimator.resume(self.inbox.observe(now))
        self.publisher.start(self.diagnosis.alerts.active.values(), now)
        journal.remember({"limits": list(zone.limits), "transmitters": site.names} | self._parts("orders"))
        if any(map(remembered.get, OLD_KEYS)):
            journal.remember(self._parts("control", "air") | {key: {} for key in OLD_KEYS})

    @one_thread()
    def tick(self, now: Moment, further: tuple[AlertCondition, ...] = ()) -> None:
        """Weigh, estimate, decide, publish, record. Permits go out before anything that can wait."""
        tell = partial(self.kernel.step, now)
        self.inbox.take_held(now)
        tell(Tick())
        seen, is_period = self.inbox.observe(now), self.kernel.state.control.is_period_open
        for event in self.estimator.estimate(seen):
            tell(event)
        if self._acceptances != self.inbox.acceptances:
            self._acceptances = self.inbox.acceptances
            self.diagnosis.owners.forget()
        if is_period:
            self.diagnosis.owners.follow(seen, tell)
        if is_period or not self.kernel.state.calendar.schedules:
            tell(Calendar(self._schedules.schedules(now), self.inbox.is_clock_disputed(now)))
        decision = tell(Decide())
        assert decision
        self.publisher.permits(decision.permits, self.kernel.state.orders, now)

        if is_period:
            self.estimator.start_refit(seen)
        further = (*further, *self._schedules.conditions(now.wall_s), *self._setback.conditions(now))
        status = self.diagnosis.status(seen, decision, further)
        self.publisher.status(status)
        offsets_db = self.estimator.fit.sensor_offsets_db if self.estimator.fit else {}
        self.publisher.overview(seen, self.diagnosis.owners, offsets_db, decision.permits, status)
        self._record(seen, decision, status)

    def seconds_until_due(self, now: Moment) -> float:
        """Until the next period begins."""
        clock = self.kernel.state.control.clock
        return clock.due_s - clock.now_s - (now.steady_s - clock.last.steady_s if clock.last else 0)

    def publish_maps(self) -> None:
        """Publish the maps that the worker has finished since the last call."""
        self.publisher.maps(self.estimator.new_maps())

    def close(self, reason: str, now: Moment) -> None:
        """Replace every retained figure, so that none outlives what supported it."""
        status = self.diagnosis.unknown(reason, now.wall_s)
        self.publisher.status(status)
        self.publisher.withdraw_emitters()
        self._journal.period(status.limits, status.summary, status.model)
        self._journal.remember(self._small_memory() | self._parts("air", "fit") | self.publisher.stored())

    def memory(self) -> dict[str, Any]:
        """All that a restart resumes from, as the record would give it."""
        whole = self._small_memory() | self._parts("air", "fit") | self.publisher.stored()
        return {key: json.loads(value) if isinstance(value, bytes) else value for key, value in whole.items()}

    def _small_memory(self) -> dict[str, Any]:
        """The part that is cheap enough to store whenever it changes."""
        return (
            self._parts("control", "orders") | self.inbox.states.stored() | {"alerts": self.diagnosis.alerts.stored()}
        )

    def _parts(self, *parts: str) -> dict[str, Any]:
        return {part: dump(self.kernel.state, part) for part in parts}

    def _record(self, seen: Observations, decision: Decision, status: Status) -> None:
        now, links = seen.now, seen.evidence.links
        has_changed = self._journal.permits(decision.permits)
        self._journal.alerts(status.events, status.revised)
        self._journal.period(status.limits, status.summary, status.model)
        outline = hash(links.tx_m.tobytes()), len(seen.evidence.lost), self.inbox.acceptances, seen.state.fit is None
        is_news = outline != self._stored or has_changed or bool(status.events)
        wait_s = min(len(links) // _LINKS_STORED_PER_S if is_news else math.inf, _SECONDS_BETWEEN_SNAPSHOTS)
        if now.steady_s >= self._snapshot_s + wait_s and (seen.reports or is_news):
            memory = self._small_memory() | self._parts("air") | self.publisher.stored() | {"time": now.wall_s}
            if now.steady_s >= self._fit_s + _SECONDS_BETWEEN_FITS or outline[-1:] != self._stored[-1:]:
                self._fit_s, memory = now.steady_s, memory | self._parts("fit")
            else:
                del memory["trend"]
            self._snapshot_s, self._stored = now.steady_s, outline
            self._journal.remember(memory)
        elif has_changed or status.events:
            self._journal.remember(self._small_memory())
