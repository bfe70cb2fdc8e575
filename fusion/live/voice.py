"""All that fusion says: to the broker, to the record and to the log."""

import logging
from collections.abc import Iterable, Mapping

from fusion.record.journal import Journal
from rdz.messages import Alert, ModelSummary, Permit, ReceiverEstimate, RiskState, ZoneSummary
from rdz.mqtt import Publish
from rdz.topics import Topic, Topics
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_GRAVITY: tuple[RiskState, ...] = ("ok", "warning", "unknown", "violation")
_MOST_LOGGED_ALERTS = 10


class Voice:
    def __init__(self, zone: Zone, publish: Publish, journal: Journal) -> None:
        self._topics, self._publish, self._journal = Topics(zone.name), publish, journal
        self._permits: dict[str, tuple[object, ...]] = {}

    def permits(self, permits: Mapping[str, Permit]) -> bool:
        """Says whether any differs from the last."""
        for name, permit in permits.items():
            self._publish(self._topics.permit(name), permit)
        earlier, self._permits = (
            self._permits,
            {
                n: (p.action, p.center_hz, p.by_operator, p.max_power_dbm and round(p.max_power_dbm, 2))
                for n, p in permits.items()
            },
        )
        for name, permit in permits.items():
            if earlier.get(name) != self._permits[name]:
                self._journal.permit(name, permit)
            if earlier.get(name, ())[:1] != (permit.action,):
                log.info("%s: %s (%.200r)", name, permit.action, permit.reason)
        return earlier != self._permits

    def estimates(
        self, estimates: Mapping[str, ReceiverEstimate], model: ModelSummary, is_known: bool, alerts: int
    ) -> None:
        for name, estimate in estimates.items():
            self._publish(self._topic_of(name), estimate)
        margins_db = {name: e.margin_db for name, e in estimates.items() if e.protected and e.margin_db is not None}
        place = min(margins_db, key=margins_db.__getitem__, default=None)
        summary = ZoneSummary(
            time=model.time,
            state=max(
                (e.state for e in estimates.values()), key=_GRAVITY.index, default="ok" if is_known else "unknown"
            ),
            margin_db=margins_db[place] if place else None,
            place=place,
            reason=model.reason,
            sensors=model.sensors,
            alerts=alerts,
        )
        self._publish(self._topics.model, model)
        self._publish(self._topics.summary, summary)
        self._journal.period(estimates, summary, model)

    def withdraw(self, limits: Iterable[str]) -> None:
        """Those that the zone file no longer has."""
        for name in limits:
            self._publish(self._topic_of(name), b"")

    def _topic_of(self, limit: str) -> Topic[ReceiverEstimate]:
        return self._topics.boundary_limit if limit == BOUNDARY else self._topics.receiver(limit)

    def alerts(self, events: list[Alert], revised: Iterable[Alert]) -> None:
        for alert in (*events, *revised):
            self._publish(self._topics.alert(alert.id), alert if alert.state == "raised" else b"")
        for number, alert in enumerate(events):
            self._publish(self._topics.event, alert)
            self._journal.alert(alert)
            if number < _MOST_LOGGED_ALERTS:
                log.log(
                    logging.WARNING if alert.state == "raised" else logging.INFO,
                    "alert %s: %s",
                    alert.state,
                    alert.text,
                )

    def pictures(self, payloads: list[bytes]) -> None:
        if payloads:
            self._publish(self._topics.boundary, payloads[0])
            self._publish(self._topics.map, payloads[1])
