"""Reading the record, whatever its version. A range runs from `start_s` up to, but not including, `end_s`.

A clock that is set back makes two runs of fusion claim the same times. The order of writing tells them apart.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from fusion.record import series
from fusion.record.schema import TIMED, ZONE
from fusion.record.timelines import LimitHistory, Timeline

_MOST_PERIODS_HELD = 3
_SETBACK_SLACK_S = 60.0
"""A run writes some rows before its first period."""


@dataclass(frozen=True)
class Setback:
    """Fusion's clock read `from_s` in one period, and the earlier `to_s` in the next, with or without a restart."""

    from_s: float
    to_s: float


@dataclass(frozen=True)
class SensorReports:
    reports: int
    calibrated: int
    clipped: int
    sigma_db: float | None
    """The largest uncertainty of its calibration."""
    spans: list[tuple[float, float]]
    """When it reported. A report counts for three periods."""


def span(record: sqlite3.Connection, table: str) -> tuple[float, float] | None:
    """The earliest and the latest time in a table. Readings are kept for less long than the rest."""
    if table in series.SERIES:
        times_s = series.edge_times(record, table)
    else:
        times_s = [row[0] for edge in ("min", "max") for row in record.execute(f"SELECT {edge}(time) FROM {table}")]
    return (min(times_s), max(times_s)) if times_s and times_s[0] is not None else None


def hold_s(record: sqlite3.Connection, start_s: float, end_s: float) -> float:
    """For how long an estimate or a report counts, if no other follows."""
    periods_s = [json.loads(row["description"])["period_s"] for row in rows_in_force(record, "zones", start_s, end_s)]
    return float(_MOST_PERIODS_HELD * max([*periods_s, 1.0]))


def limit_histories(record: sqlite3.Connection, start_s: float, end_s: float, buckets: int) -> dict[str, LimitHistory]:
    """Each limit that has an estimate in the range, and always the whole zone, as `ZONE`."""
    held_s = hold_s(record, start_s, end_s)
    lines: defaultdict[str, Timeline] = defaultdict(lambda: Timeline(start_s, end_s, held_s, buckets))
    lines[ZONE] = Timeline(start_s, end_s, held_s, buckets)
    for part in series.estimates(record, start_s - held_s, end_s):
        for place, rows in part.items():
            lines[place].add(rows)
    return {place: line.history() for place, line in lines.items()}


def setbacks(record: sqlite3.Connection, start_s: float, end_s: float) -> list[Setback]:
    """Each time that the clock went back over some of the range, in the order in which it happened."""
    return [Setback(a, b) for a, b in series.backward_steps(record, start_s, end_s) if b < end_s and a >= start_s]


def rows_in_force(record: sqlite3.Connection, table: str, start_s: float, end_s: float) -> list[sqlite3.Row]:
    """The rows of a small table that lie in the range or still hold at its start, in the order of writing.

    That is the order in which things happened. After a setback it is not the order of `time`, so an alert may be
    cleared at a time before it was raised. It then lasted until the setback's `from_s`, and again from its `to_s`.
    """
    query = f"""SELECT * FROM (
        SELECT rowid, time, lead(time) OVER (PARTITION BY {TIMED[table]} ORDER BY rowid) AS next FROM {table}
    ) WHERE time < :end AND (time >= :start OR next IS NULL OR next >= :start OR next < time)"""
    rowids, steps_back = [], cache(lambda: setbacks(record, start_s, end_s))
    for rowid, time_s, next_s in record.execute(query, {"start": start_s, "end": end_s}).fetchall():
        has_ended = next_s is not None and max(time_s, next_s) < start_s
        if not has_ended or any(one.to_s - _SETBACK_SLACK_S <= next_s for one in steps_back()):
            rowids.append(rowid)
    query = f"SELECT * FROM {table} WHERE rowid IN (SELECT value FROM json_each(?)) ORDER BY rowid"
    return record.execute(query, (json.dumps(rowids),)).fetchall()


def model_summaries(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[tuple[float, dict[str, Any]]]:
    """The time and content of each summary, in the order of writing.

    There is one a minute while fusion runs, and one whenever the model's state or a limit's basis changes. `sensors`
    is how many were in use. `limits`, which the oldest records lack, has each limit's basis.
    """
    query = "SELECT time, summary FROM models WHERE time >= ? AND time < ? ORDER BY rowid"
    for time_s, summary in record.execute(query, (start_s, end_s)):
        yield time_s, json.loads(summary)


def sensor_reports(record: sqlite3.Connection, start_s: float, end_s: float) -> dict[str, SensorReports]:
    """Each sensor that has a reading in the range. Outside `span(record, "readings")`, nothing is known of them."""
    held_s = hold_s(record, start_s, end_s)
    spans: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    counts: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0, 0])
    sigmas_db: dict[str, float] = {}
    for one in series.readings(record, start_s - held_s, end_s):
        its = spans[one.sensor]
        since_s = its.pop()[0] if its and one.time <= its[-1][1] else max(one.time, start_s)
        its.append((since_s, min(one.time + held_s, end_s)))
        if one.time >= start_s:
            reports, calibrated, clipped = counts[one.sensor]
            counts[one.sensor] = [reports + 1, calibrated + (one.unit == "dBm"), clipped + bool(one.clipped)]
            if one.calibration_sigma_db is not None:
                sigmas_db[one.sensor] = max(sigmas_db.get(one.sensor, 0.0), one.calibration_sigma_db)
    return {
        sensor: SensorReports(reports, calibrated, clipped, sigmas_db.get(sensor), spans[sensor])
        for sensor, (reports, calibrated, clipped) in sorted(counts.items())
    }
