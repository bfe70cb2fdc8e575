"""All that the record says of a range of time. Today's zone file plays no part."""

import json
import math
import sqlite3
from collections import defaultdict
from typing import Any

from fusion.record import queries
from fusion.record.schema import ACCEPTANCE, ZONE
from fusion.record.timelines import STATES_BY_SEVERITY, UNMONITORED, LimitHistory
from fusion.report.definitions import changes_of, definitions_of
from fusion.report.incidents import Incident, incidents_of, standing
from fusion.report.limits import BUCKETS, Limit, add_bases, seconds_in_states, spans_in
from fusion.report.paths import recorded_paths
from fusion.report.sensors import Coverage, Sensor, sensors_of
from fusion.report.spans import Spans
from fusion.report.transmitters import transmitters_of

_SECONDS_BETWEEN_MODELS = 60.0
_SECONDS_TO_FIRST_ESTIMATE = 3600.0


def recorded_timezone(record: sqlite3.Connection) -> str | None:
    """The zone's time zone at fusion's last start. Release 0.1 did not record it."""
    row = record.execute("SELECT description FROM zones ORDER BY rowid DESC LIMIT 1").fetchone()
    return json.loads(row[0]).get("timezone") if row else None


class History:
    def __init__(self, record: sqlite3.Connection, start_s: float, end_s: float, name: str) -> None:
        """`name` stands for the zone's only if the record has none."""
        self.start_s, self.end_s, self._record = start_s, end_s, record
        self.hold_s = queries.hold_s(record, start_s, end_s)
        self.setbacks = queries.setbacks(record, start_s, end_s)
        zones = self._rows("zones")
        nearest = zones[-1] if zones else record.execute("SELECT * FROM zones ORDER BY time LIMIT 1").fetchone()
        self.name: str = nearest["name"] if nearest else name

        histories = queries.limit_histories(record, start_s, end_s, BUCKETS)
        self.whole = histories.pop(ZONE)
        self.seconds = seconds_in_states(self.whole)
        self.recorded = spans_in(self.whole, *STATES_BY_SEVERITY)
        self.definitions = definitions_of(zones, self.setbacks, self.recorded, start_s, end_s)
        """There are none if the range ends before the record begins."""
        self.limits = self._limits(histories, nearest)
        models = self._models()
        add_bases(self.limits, models, start_s)
        self.methods = sorted({model["method"] for _, model in models})
        self.paths = recorded_paths(self.definitions, models, start_s)
        changes = [
            *changes_of(self.definitions),
            *(c for one in self.limits.values() for c in one.unrecorded_changes()),
        ]
        self.changes = changes if self.setbacks else sorted(changes, key=lambda change: change.time_s)

        permits, emissions = self._rows("permits"), self._rows("emissions")
        self.transmitters = transmitters_of(self._transmitter_names(emissions), permits, emissions, start_s, end_s)
        self.incidents = incidents_of(self._rows("alerts"), self.setbacks, start_s, end_s)
        rows = [row for row in self._rows("orders") if row["stop"] or row["time"] >= start_s]
        self.orders = [row for row in rows if row["stop"] is not None]
        self.acceptances = [
            (row["time"], row["transmitter"].removeprefix(ACCEPTANCE), row["reason"])
            for row in rows
            if row["stop"] is None
        ]
        """The time, what was accepted, and why."""

        self.pruned = self._pruned(models)
        """The time whose readings are no longer kept."""
        self.sensors = self._sensors()
        unlisted = Spans(span for one in self.definitions if one.is_missing for span in one.in_force)
        self.coverage = Coverage.of(self.sensors.values(), self.recorded - unlisted)

    @property
    def gaps(self) -> list[tuple[float, float, str]]:
        """Start, end and state."""
        return sorted((*span, state) for state in ("unknown", UNMONITORED) for span in spans_in(self.whole, state))

    @property
    def serious_incidents(self) -> list[Incident]:
        return [one for one in self.incidents if one.is_serious]

    @property
    def worst_limits_first(self) -> list[Limit]:
        return sorted(self.limits.values(), key=lambda one: one.severity, reverse=True)

    def standing(self, incidents: list[Incident]) -> Spans:
        return standing(incidents, self.setbacks, self.start_s, self.end_s)

    def _rows(self, table: str) -> list[sqlite3.Row]:
        return queries.rows_in_force(self._record, table, self.start_s, self.end_s)

    def _limits(self, histories: dict[str, LimitHistory], nearest: sqlite3.Row | None) -> dict[str, Limit]:
        names = [name for one in self.definitions for name in one.content.get("limits", ())] + list(histories)
        if not (self.recorded or any(one.is_whole for one in self.definitions)):
            # Nothing in the range names a limit, but those of the nearest run went unwatched in it.
            since_s = nearest["time"] if nearest else (queries.span(self._record, "estimates") or (0.0,))[0]
            names = list(queries.limit_histories(self._record, since_s, since_s + _SECONDS_TO_FIRST_ESTIMATE, 1))
        blank = LimitHistory.unmonitored(self.start_s, self.end_s, BUCKETS)
        return {n: Limit(n, histories.get(n, blank), self.definitions, self.recorded) for n in names if n != ZONE}

    def _models(self) -> list[tuple[float, dict[str, Any]]]:
        """The last summary before the range counts only if fusion can still have been running."""
        lapsed_s = self.start_s - _SECONDS_BETWEEN_MODELS - self.hold_s
        models: list[tuple[float, dict[str, Any]]] = []
        for time_s, model in queries.model_summaries(self._record, lapsed_s, self.end_s):
            if time_s <= self.start_s and models and models[-1][0] <= time_s:
                models.pop()
            models.append((time_s, model))
        return models

    def _transmitter_names(self, emissions: list[sqlite3.Row]) -> list[str]:
        """Release 0.1 did not list them, but wrote an emission for each whenever it started."""
        names = [name for one in self.definitions for name in one.content.get("transmitters", ())]
        since_s = min((one.start_s for one in self.definitions if not one.is_whole), default=math.inf)
        return names + [row["transmitter"] for row in emissions if row["time"] >= since_s]

    def _pruned(self, models: list[tuple[float, dict[str, Any]]]) -> Spans:
        """Readings are missing either since they were pruned or since no sensor spoke. The models tell which."""
        first_s = (queries.span(self._record, "readings") or (math.inf,))[0]
        if any(model["sensors"] and time_s < first_s - self.hold_s for time_s, model in models):
            return Spans([(self.start_s, min(first_s, self.end_s))])
        return Spans()

    def _sensors(self) -> dict[str, Sensor]:
        alerts = defaultdict(list)
        for one in self.incidents:
            if one.kind == "silent":
                alerts[one.place].append(one)
        silences = {name: (len(its), self.standing(its) & self.recorded) for name, its in alerts.items()}
        stored = queries.sensor_reports(self._record, self.start_s, self.end_s)
        return sensors_of(self.definitions, self.recorded, stored, self.pruned, silences, self._rows("health"))
