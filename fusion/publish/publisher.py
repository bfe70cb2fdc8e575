"""All that fusion tells the broker and the log."""

import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

from fusion.diagnosis.owners import OwnerSearch
from fusion.diagnosis.status import Status
from fusion.ingest.observations import Observations
from fusion.kernel.stops import Orders
from fusion.publish.cleared_alerts import ClearedAlerts
from fusion.publish.leftovers import Leftovers
from fusion.publish.map_grid import MapGrid
from fusion.publish.powers import measured_power
from fusion.publish.tables import Tables
from fusion.publish.trend import LastHour
from rdz.clock import Moment
from rdz.messages import Alert, Order, Permit, ReceiverEstimate, StopsInForce
from rdz.messages.emitters import Stranger
from rdz.mqtt import Publish
from rdz.topics import Topic, Topics
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_MOST_LOGGED_ALERTS = 10
_SENSOR_ROWS_PER_S = 200


class Publisher:
    def __init__(self, zone: Zone, publish: Publish, limits: list[str], remembered: Mapping[str, Any]) -> None:
        self._topics, self._publish, self._tables = Topics(zone.name), publish, Tables(zone)
        self.map_grid = MapGrid(zone)
        self._trend = LastHour(limits, zone.period_s, remembered.get("trend", {}))
        self._cleared = ClearedAlerts(remembered.get("cleared_alerts", ()))
        self.leftovers = Leftovers(zone, publish, limits, remembered)
        self._transmitters = list(zone.transmitters)
        self._actions: dict[str, str] = {}
        self._stops: dict[str, Order] | None = None
        self._sensors_every_s = len(zone.sensors) / _SENSOR_ROWS_PER_S
        self._trend_s = self._sensors_s = -math.inf

    def stored(self) -> dict[str, Any]:
        return {"trend": self._trend.stored(), "cleared_alerts": self._cleared.stored()}

    def start(self, alerts: Iterable[Alert], now: Moment) -> None:
        """Publish the layout and the alerts that are still active. Withdraw limits that the zone file has lost."""
        self._publish(self._topics.layout, self._tables.layout(now.wall_s))
        self._alerts((), alerts)
        self.leftovers.withdraw_remembered()

    def withdraw_emitters(self) -> None:
        self._publish(self._topics.stranger, b"")
        for name in self._transmitters:
            self._publish(self._topics.power(name), b"")

    def permits(self, permits: Mapping[str, Permit], orders: Orders, now: Moment) -> None:
        """With fusion's own copy of the stops, unless they are only presumed."""
        for name, permit in permits.items():
            self._publish(self._topics.permit(name), permit)
        stops = {name: Order(time=one.time, stop=True, reason=one.reason) for name, one in orders.items() if one.stop}
        if stops != self._stops and not any(one.is_presumed for one in orders.values()):
            self._stops = stops
            self._publish(self._topics.stops, StopsInForce(time=now.wall_s, stops=stops))
        for name, permit in permits.items():
            if self._actions.get(name) != permit.action:
                self._actions[name] = permit.action
                log.info("%s: %s (%.200r)", name, permit.action, permit.reason)

    def status(self, status: Status) -> None:
        self._alerts(status.events, status.revised)
        for name, estimate in status.limits.items():
            self._publish(self._topic_of(name), estimate)
        self._publish(self._topics.model, status.model)
        self._publish(self._topics.summary, status.summary)
        if status.model.state == "none":
            self.maps(self.map_grid.encode(None))

    def overview(
        self,
        observations: Observations,
        owners: OwnerSearch,
        offsets_db: Mapping[str, tuple[float, float]],
        permits: Mapping[str, Permit],
        status: Status,
    ) -> None:
        """The tables and the trend, for dashboards. The large ones do not go out in every period."""
        now, topics = observations.now, self._topics
        self._trend.add(status.limits)
        powers = {
            name: measured_power(name, observations, owners.measured.get(name)) for name in observations.emissions
        }
        self._publish(topics.transmitters, self._tables.transmitters(observations, permits, powers))
        for name, power in powers.items():
            self._publish(topics.power(name), power)
        stranger = owners.stranger or Stranger(state="none")
        self._publish(topics.stranger, stranger.model_copy(update={"time": now.wall_s}))
        if now.steady_s >= self._sensors_s + self._sensors_every_s:
            self._sensors_s = now.steady_s
            self._publish(topics.sensors, self._tables.sensors(observations, status.alerts, offsets_db))
        if self._cleared.add(status.events) or now.steady_s >= self._trend_s + self._trend.step_s / 2:
            self._trend_s = now.steady_s
            self._publish(topics.trend, self._trend.message(now.wall_s, self._cleared.newest_first))
        self.leftovers.withdraw_found(status.alerts, now)

    def maps(self, payloads: list[bytes]) -> None:
        """The encoded boundary profile and leakage map, if there are any."""
        if payloads:
            self._publish(self._topics.boundary, payloads[0])
            self._publish(self._topics.map, payloads[1])

    def _topic_of(self, limit: str) -> Topic[ReceiverEstimate]:
        return self._topics.boundary_limit if limit == BOUNDARY else self._topics.receiver(limit)

    def _alerts(self, events: tuple[Alert, ...], revised: Iterable[Alert]) -> None:
        for alert in (*events, *revised):
            self._publish(self._topics.alert(alert.id), alert if alert.state == "raised" else b"")
        for number, alert in enumerate(events):
            self._publish(self._topics.event, alert)
            if number < _MOST_LOGGED_ALERTS:
                level = logging.WARNING if alert.state == "raised" else logging.INFO
                log.log(level, "alert %s: %s", alert.state, alert.text)
