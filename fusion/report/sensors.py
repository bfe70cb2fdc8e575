"""Which sensors were reporting when, and what they were."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fusion.record.queries import SensorReports
from fusion.report.definitions import Definition
from fusion.report.spans import Spans, count_holding
from rdz.arrays import FloatArray

_BY_KIND = {"sim": "simulated", "replay": "replayed"}
_BY_SERIAL = {"sim-": "simulated", "emulated-": "emulated"}


@dataclass
class Sensor:
    name: str
    expected: Spans = field(default_factory=Spans)
    """When it was in the zone file and fusion was recording."""
    reporting: Spans = field(default_factory=Spans)
    """The part of that in which it sent reports and had no `silent` alert."""
    stored: SensorReports | None = None
    silences: int = 0
    silent: Spans = field(default_factory=Spans)
    equipment: list[Mapping[str, Any]] = field(default_factory=list)
    healths: list[Mapping[str, Any]] = field(default_factory=list)

    @property
    def share(self) -> float:
        return self.reporting.seconds / self.expected.seconds if self.expected else 0.0

    @property
    def kinds(self) -> list[str]:
        return sorted({one["radio"] for one in self.equipment} - {None})

    @property
    def serials(self) -> list[str]:
        return sorted({one["serial"] for one in self.healths} - {""})

    @property
    def not_real(self) -> list[str]:
        """In what ways it was no real radio for some of the range, by the zone file or by the serial that it gave."""
        ways = {_BY_KIND.get(one["radio"], "simulated") for one in self.equipment if one["live"] is False}
        ways |= {way for start, way in _BY_SERIAL.items() for serial in self.serials if serial.startswith(start)}
        return sorted(ways)

    @property
    def is_unidentified(self) -> bool:
        """Whether nothing in the record says what its radio was."""
        return not (self.kinds or self.serials)


def sensors_of(
    definitions: Sequence[Definition],
    recorded: Spans,
    stored: Mapping[str, SensorReports],
    pruned: Spans,
    silences: Mapping[str, tuple[int, Spans]],
    healths: Iterable[sqlite3.Row],
) -> dict[str, Sensor]:
    """`pruned` is the time whose readings are no longer kept. There, only the `silent` alerts tell.

    Readings alone would flatter a sensor: what it spools during an outage is stored later, too late to be used.
    """
    sensors: dict[str, Sensor] = {}
    for definition in definitions:
        running = definition.in_force & recorded
        for name in definition.content["sensors"]:
            sensor = sensors.setdefault(name, Sensor(name))
            sensor.expected |= running
            if equipment := definition.content.get("equipment", {}).get(name):
                sensor.equipment.append(equipment)
    for name, sensor in sensors.items():
        sensor.stored = stored.get(name)
        sensor.silences, sensor.silent = silences.get(name, (0, Spans()))
        heard = Spans(sensor.stored.spans if sensor.stored else ()) | pruned
        sensor.reporting = (sensor.expected & heard) - sensor.silent
    for row in healths:
        if row["sensor"] in sensors:
            sensors[row["sensor"]].healths.append(json.loads(row["message"]))
    return sensors


@dataclass(frozen=True, eq=False)
class Coverage:
    """The time for which the record lists the sensors, in parts within which no sensor came or went."""

    seconds: FloatArray
    reporting: FloatArray
    expected: FloatArray

    @classmethod
    def of(cls, sensors: Collection[Sensor], recorded: Spans) -> "Coverage":
        reporting, expected = [one.reporting for one in sensors], [one.expected for one in sensors]
        edges_s = np.unique(np.concatenate([one.edges_s for one in (recorded, *reporting, *expected)]))
        kept = recorded.holds(edges_s[:-1]) > 0
        starts_s = edges_s[:-1][kept]
        return cls(np.diff(edges_s)[kept], count_holding(reporting, starts_s), count_holding(expected, starts_s))

    @property
    def total_s(self) -> float:
        return float(self.seconds.sum())

    @property
    def mean_reporting(self) -> float | None:
        return float(self.seconds @ self.reporting) / self.total_s if self.total_s else None

    @property
    def share(self) -> float:
        """Of all the time that all sensors should have reported."""
        expected_s = self.seconds @ self.expected
        return float(self.seconds @ self.reporting / expected_s) if expected_s else 0.0

    def seconds_by_level(self) -> dict[str, float]:
        shares = self.reporting / np.maximum(self.expected, 1)
        levels = {
            "all": shares == 1,
            "at least three quarters": (shares >= 0.75) & (shares < 1),
            "at least half": (shares >= 0.5) & (shares < 0.75),
            "under half": (shares > 0) & (shares < 0.5),
            "none": shares == 0,
        }
        return {level: float(self.seconds[chosen].sum()) for level, chosen in levels.items()}
