"""The power at each sensor that neither its noise nor any known transmitter explains.

A narrow or brief signal shows as `unexplained_db` in a report. One that fills the band shows only as a raised floor.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rdz.decibels import to_db
from rdz.messages import Report
from rdz.noise import noise_dbm
from rdz.zone.values import Zone

_SLACK_DB = 6.0
"""Power is unexplained when it lies this far over the floor, the payloads, or what an operator has accepted."""
_SLACK_PER_FADING_SIGMA = 1.3
"""A payload need not fade as its pilot does."""
_UNDER_THE_PILOTS_DB, _UNDER_CLIPPED_PILOTS_DB = 25.0, 0.0
"""The fit of strong pilots leaves about this much."""
_WORST_NOISE_FIGURE_DB = 30.0
"""A floor above this is not taken for noise, even if it was there from the start."""
_FLOOR_CREEP_DB, _MOST_CREEP_DB = 0.0005, 3.0
_LEAST_HOLD, _MOST_HOLD, _HOLD_PER_GAP = 5, 300, 6
"""For how many quiet reports the power still counts. That grows with the longest gap between its bursts."""


@dataclass(frozen=True)
class Unexplained:
    """At one sensor, in the unit of its reports."""

    power_db: float | None
    """None if there is none."""
    threshold_db: float
    """Anything weaker would not be noticed."""
    is_dbm: bool
    floor_db: float = 0.0
    """The most that noise, an accepted background and the leftovers of pilots give."""

    @property
    def excess_db(self) -> float:
        """How far the power lies over what is expected."""
        return 0.0 if self.power_db is None else self.power_db - self.threshold_db + _SLACK_DB


@dataclass
class _Background:
    is_dbm: bool
    floors_db: dict[str, list[float]] = field(default_factory=dict)
    """For each gain: the floor, the lowest that it has been, and the last noise reading."""
    accepted_db: float | None = None
    threshold_db: float = 0.0
    floor_db: float = 0.0
    power_db: float | None = None
    peak_db: float | None = None
    """Since the power first showed."""
    quiet: int = _MOST_HOLD
    hold: int = 0


class UnexplainedPower:
    def __init__(self, zone: Zone, remembered: Mapping[str, Any]) -> None:
        self._worst_floor_dbm = noise_dbm(zone.channel.sample_rate_hz, _WORST_NOISE_FIGURE_DB)
        self._sensors = {name: _Background(**kept) for name, kept in remembered.items() if name in zone.sensors}

    def memory(self) -> dict[str, Any]:
        return {name: vars(one) | {"floors_db": dict(one.floors_db)} for name, one in self._sensors.items()}

    def now(self) -> dict[str, Unexplained]:
        """A sensor that falls silent keeps its last figure."""
        return {
            name: Unexplained(one.power_db, one.threshold_db, one.is_dbm, one.floor_db)
            for name, one in self._sensors.items()
        }

    def record(
        self, sensor_id: str, report: Report, others: float, others_in_capture: float, fading: float, can_hear: bool
    ) -> None:
        """`others` is the most linear power that the transmitters should give beside the pilots that were found.

        A sensor that has lost its links cannot show that the power has gone.
        """
        if report.noise_db is None or report.total_db is None or report.lost_samples:
            return
        one = self._sensors.get(sensor_id)
        if one is None or one.is_dbm != (report.unit == "dBm"):
            if one and one.power_db is not None and not can_hear:
                return
            one = self._sensors[sensor_id] = _Background(report.unit == "dBm")
        pilots_db = to_db(_pilots(report))
        noise_db = self._floor_db(one, report, report.noise_db)
        accepted_db = -math.inf if one.accepted_db is None else one.accepted_db
        one.floor_db = max(noise_db, accepted_db, pilots_db - _UNDER_THE_PILOTS_DB)
        least_db = max(
            noise_db + _SLACK_DB,
            pilots_db - (_UNDER_CLIPPED_PILOTS_DB if report.clipped else _UNDER_THE_PILOTS_DB),
            accepted_db + _SLACK_DB / 2,
        )
        slack_db = _SLACK_DB + _SLACK_PER_FADING_SIGMA * math.sqrt(fading)
        rest_db, one.threshold_db = beside_the_pilots_db(report), max(least_db, to_db(others) + slack_db)
        if rest_db <= one.threshold_db and others_in_capture < others:
            # What was sent earlier in the period explains the spectrum, but not a capture that came after the change.
            capture_db, threshold_db = _in_the_capture_db(report), max(least_db, to_db(others_in_capture) + slack_db)
            if capture_db > threshold_db:
                rest_db, one.threshold_db = capture_db, threshold_db
        if rest_db > one.threshold_db:
            if one.quiet < _MOST_HOLD:
                one.hold = min(max(one.hold, _LEAST_HOLD + _HOLD_PER_GAP * one.quiet), _MOST_HOLD)
            else:
                one.hold, one.peak_db = 1, rest_db
            is_steady = one.hold <= _LEAST_HOLD and can_hear
            one.power_db = rest_db if one.power_db is None or is_steady else max(one.power_db, rest_db)
            one.peak_db, one.quiet = max(rest_db, one.peak_db or rest_db), 0
        elif can_hear and not report.clipped:
            one.quiet = min(one.quiet + 1, _MOST_HOLD)
            one.power_db = None if one.quiet >= one.hold else one.power_db

    def judge_afresh(self) -> None:
        """Let each sensor's next sound report decide, however long its power was to be held."""
        for one in self._sensors.values():
            one.hold, one.quiet = min(one.hold, 1), _MOST_HOLD if one.power_db is None else 0

    def accept(self, sensor_ids: Iterable[str]) -> int:
        """Take what these sensors hear as their background. Give the number that heard any."""
        heard = [one for name in sensor_ids if (one := self._sensors.get(name)) and one.quiet < _MOST_HOLD]
        for one in heard:
            one.accepted_db, one.power_db, one.quiet = one.peak_db, None, _MOST_HOLD
        return len(heard)

    def _floor_db(self, one: _Background, report: Report, noise_db: float) -> float:
        """The lowest noise that two reports in a row have shown. It may creep up a little, as with the temperature."""
        first_db = min(noise_db, self._worst_floor_dbm) if one.is_dbm else noise_db
        floor_db, lowest_db, last_db = one.floors_db.get(str(report.gain_db), (first_db, first_db, noise_db))
        floor_db = min(floor_db + _FLOOR_CREEP_DB, lowest_db + _MOST_CREEP_DB, max(noise_db, last_db))
        one.floors_db[str(report.gain_db)] = [round(floor_db, 4), round(min(lowest_db, floor_db), 4), noise_db]
        return floor_db


def beside_the_pilots_db(report: Report) -> float:
    """All but the pilots, at its loudest. Without a spectrum, that is its mean over the capture."""
    return report.spectrum.loudest_db if report.spectrum else _in_the_capture_db(report)


def _in_the_capture_db(report: Report) -> float:
    assert report.noise_db is not None and report.total_db is not None
    rest = 10 ** (report.noise_db / 10) + (0 if report.unexplained_db is None else 10 ** (report.unexplained_db / 10))
    # A report from another program may give only the total.
    total, pilots = 10 ** (report.total_db / 10), _pilots(report)
    if "unexplained_db" not in report.model_fields_set and total > 2 * pilots:
        rest = max(rest, total - pilots)
    return to_db(rest)


def _pilots(report: Report) -> float:
    return sum([10.0 ** (one.power_db / 10) * (one.present or 1) for one in report.sources.values() if one.detected])
