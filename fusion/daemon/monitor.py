"""One period of fusion, stage by stage. It has no clock or connection of its own."""

import math
from collections.abc import Mapping
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.estimation.estimator import Estimator
from fusion.estimation.receiver_paths import terrain_for_the_record
from fusion.estimation.worker import StartWorker
from fusion.ingest.inbox import Inbox
from fusion.ingest.observations import Observations
from fusion.model.methods import Method
from fusion.protection.protector import Protector, Status
from fusion.publish.publisher import Publisher
from fusion.record.journal import Journal
from fusion.record.setback import SetbackWatch
from rdz.blas import one_thread
from rdz.clock import Moment
from rdz.messages import Permit
from rdz.mqtt import Publish
from rdz.zone.values import Zone

_SECONDS_BETWEEN_SNAPSHOTS = 30.0
_SECONDS_BETWEEN_TRENDS = 600.0
"""The dashboard's trend is the largest part of a small zone's memory, and no decision rests on it."""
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
    ) -> None:
        """`remembered` is the `memory` of an earlier monitor, or nothing."""
        self.protector = Protector(zone, remembered, now)
        targets = self.protector.targets
        limits = [target.name for target in targets.all]
        self.publisher = Publisher(zone, publish, limits, remembered)
        map_grid = self.publisher.map_grid if maps else None
        self.estimator = Estimator(zone, method, targets, start_worker, map_grid, remembered)
        self._journal, self._snapshot_s = journal, -math.inf
        self._trend_s, self._setback = -math.inf, SetbackWatch(remembered, now)
        self._stored: tuple[object, ...] = ()
        journal.zone(zone, now.wall_s, terrain_for_the_record(zone))
        self.inbox = Inbox(zone, journal, remembered, now, publish)
        self.inbox.sensors.expect(self.estimator.real_power.named(), is_news=False)
        self.publisher.start(self.protector.alerts.active.values(), now)
        journal.remember({"limits": limits})

    @one_thread()
    def tick(self, now: Moment, further: tuple[AlertCondition, ...] = ()) -> None:
        """Ingest, estimate, decide, publish, record. Permits go out before anything that can wait."""
        observations = self.inbox.observe(now)
        gains = self.estimator.estimate(observations, self.protector.test_mute.muted)
        permits = self.protector.permits(observations, gains)
        self.publisher.permits(permits)

        self.inbox.sensors.expect(self.estimator.real_power.named())
        self.estimator.start_refit(observations)
        status = self.protector.status(observations, gains, permits, (*further, *self._setback.conditions(now)))
        self.publisher.status(status)
        self.publisher.overview(observations, gains, permits, status)
        self._record(observations, permits, status)

    def publish_maps(self) -> None:
        """Publish the maps that the worker has finished since the last call."""
        self.publisher.maps(self.estimator.new_maps())

    def close(self, reason: str, now: Moment) -> None:
        """Replace every retained figure, so that none outlives what supported it."""
        status = self.protector.unknown(self.estimator.no_model(reason, 0, now.wall_s))
        self.publisher.status(status)
        self.publisher.withdraw_emitters()
        self._journal.period(status.limits, status.summary, status.model)
        self._journal.remember(self.memory())

    def memory(self) -> dict[str, Any]:
        return self._small_memory() | self.inbox.sensors.memory() | self.publisher.memory()

    def _small_memory(self) -> dict[str, Any]:
        """The part that is cheap enough to store whenever it changes."""
        return self.inbox.memory() | self.estimator.memory() | self.protector.memory()

    def _record(self, observations: Observations, permits: Mapping[str, Permit], status: Status) -> None:
        now, links = observations.now, observations.links
        has_changed = self._journal.permits(permits)
        self._journal.alerts(status.events, status.revised)
        self._journal.period(status.limits, status.summary, status.model)
        gist = hash(links.tx_m.tobytes()), len(observations.lost_links), self.inbox.acceptances
        is_news = gist != self._stored or has_changed or bool(status.events)
        wait_s = min(len(links) // _LINKS_STORED_PER_S if is_news else math.inf, _SECONDS_BETWEEN_SNAPSHOTS)
        if now.steady_s >= self._snapshot_s + wait_s and observations.reports:
            self._snapshot_s, self._stored = now.steady_s, gist
            memory = self.memory() | {"time": now.wall_s}
            if now.steady_s >= self._trend_s + _SECONDS_BETWEEN_TRENDS:
                self._trend_s = now.steady_s
            else:
                del memory["trend"]
            self._journal.remember(memory)
        elif has_changed or status.events:
            self._journal.remember(self._small_memory())
