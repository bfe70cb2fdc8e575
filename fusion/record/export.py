"""Stored readings as the rows of a survey."""

import json
import sqlite3
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from fusion.record.blocks import StoredReading
from fusion.record.series import readings
from rdz.geometry import Frame
from rdz.messages import format_time


class Export:
    """Each reading goes with the places and the pilot's power that held when it was taken."""

    def __init__(self, record: sqlite3.Connection, unit: str, every_s: float) -> None:
        self._record, self._unit, self._every_s = record, unit, every_s
        self._zones = [
            (row[0], json.loads(row[1])) for row in record.execute("SELECT time, description FROM zones ORDER BY time")
        ]
        self._emissions = defaultdict(list)
        for row in record.execute("SELECT * FROM emissions ORDER BY time, rowid"):
            self._emissions[row["transmitter"]].append((row["time"], row))
        self._in_degrees = all(description["origin"] for _, description in self._zones)
        self._cells = lru_cache(8192)(self._cells_of)
        self.counts: Counter[str] = Counter()
        """Of the rows written, and of the readings left out for each reason."""

    @property
    def header(self) -> list[str]:
        keys = ("id", *(("lat", "lon") if self._in_degrees else "xy"), "z")
        ends = [f"{end}_{key}" for end in ("tx", "rx") for key in keys]
        return [*ends, "power_db", "tx_power_dbm", "sigma_db", "detected", "clipped", "unit", "time"]

    def rows(self, start_s: float, end_s: float) -> Iterator[list[str]]:
        written: dict[str, float] = {}
        for reading in readings(self._record, start_s, end_s):
            time_s, sensor = reading.time, reading.sensor
            if reading.unit != self._unit:
                self.counts["other_unit"] += 1
            elif time_s >= written.get(sensor, -np.inf) + self._every_s:
                written[sensor] = time_s
                yield from self._rows_of(reading)

    def _rows_of(self, reading: StoredReading) -> Iterator[list[str]]:
        time_s, sensor, reads_low = reading.time, reading.sensor, reading.clipped or reading.lost_samples
        zone = _holding(self._zones, time_s)
        if sensor not in zone["sensors"]:
            zone = next(description for _, description in self._zones[::-1] if sensor in description["sensors"])
        origin = tuple(zone["origin"] or ())
        for name, (detected, power_db, sigma_db, _) in json.loads(reading.sources).items():
            sent = _holding(self._emissions[name], time_s) if name in self._emissions else None
            if not (sent and sent["sounds"]):
                self.counts["not_sending"] += 1
                continue
            self.counts["rows"] += 1
            ends = (
                name,
                *self._cells(origin, sent["x"], sent["y"], sent["z"]),
                sensor,
                *self._cells(origin, *zone["sensors"][sensor]),
            )
            levels = f"{power_db:.2f}", f"{sent['pilot_dbm']:.2f}", "" if sigma_db is None else f"{sigma_db:.3f}"
            yield [*ends, *levels, _word(detected), _word(reads_low), self._unit, format_time(time_s)]

    def _cells_of(self, origin: tuple[float, ...], x_m: float, y_m: float, z_m: float) -> list[str]:
        if not self._in_degrees:
            return [f"{value:.2f}" for value in (x_m, y_m, z_m)]
        return [*(f"{value:.8f}" for value in Frame(*origin).to_degrees(np.array([x_m, y_m]))), f"{z_m:.2f}"]


def _holding(history: list[tuple[float, Any]], time_s: float) -> Any:
    """Before the first entry, that one."""
    return history[max(bisect_right(history, time_s, key=lambda entry: entry[0]) - 1, 0)][1]


def _word(flag: object) -> str:
    return "true" if flag else "false"
