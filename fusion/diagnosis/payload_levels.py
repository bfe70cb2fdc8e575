"""The sensors' newest reports as the levels and gains that the regression of payloads needs."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fusion.emission import Emission
from fusion.ingest.observations import Observations
from fusion.ingest.reports import band_of
from fusion.links import AT_MOST, MEASURED, Links
from fusion.model.payloads.bands import payload_ripple_db
from fusion.model.payloads.regression import NOTHING_DB, PayloadLevels
from fusion.model.payloads.stranger_likelihood import Geometry
from rdz.arrays import BoolArray, FloatArray
from rdz.decibels import sum_db
from rdz.messages import Report
from rdz.messages.spectrum import BANDS
from rdz.zone.values import Zone

_MOST_SENSORS = 32
_OVER_THE_FLOOR_DB = 4.0
_PERIODS = 6
"""Fading in time is averaged over this many periods, as far as they are alike."""
_ALIKE_DB = 2.5
_PEAK_PER_FADING_SIGMA, _MOST_FADING_PEAK_DB = 0.85, 8.0
_SAME_GAIN_DB = 1.0
_UNSTEADY_DB, _BURSTY_DB, _MISSED_BURST_DB = 1.0, 10.0, 8.0
_BRIEF_DB = 3.0


@dataclass(frozen=True, eq=False)
class PayloadReport:
    """A new report that can show what is sent beside the pilots."""

    report: Report
    gains_db: Mapping[str, float]
    loudest_db: float
    floor_db: float


@dataclass(frozen=True, eq=False)
class SensorLevels:
    sensor_ids: list[str]
    levels: PayloadLevels
    geometry: Geometry
    peak_doubt_db: float
    """By how much the levels are low, if peaks that were put down to fading were bursts."""
    has_bursts: bool

    def shortfall_db(self, powers_db: FloatArray) -> float:
        """How far under the sum of these payloads the levels may lie. Bursts may never have been heard together."""
        received_db = self.levels.most_gain_db + powers_db
        apart_db = np.median(sum_db(received_db) - received_db.max(axis=1)) if self.has_bursts else 0
        return self.peak_doubt_db + float(apart_db)


@dataclass(frozen=True, eq=False)
class _Period:
    """NaN where a sensor gave nothing."""

    level_db: FloatArray
    gains_db: FloatArray
    declared_db: FloatArray
    is_bursty: bool


class LevelWindow:
    """In a large zone it uses some of the sensors. The choice ignores what they read, since that would be a bias."""

    def __init__(self, zone: Zone) -> None:
        self._zone, names = zone, list(zone.sensors)
        places_m = np.array([one.position.xyz for one in zone.sensors.values()]).reshape(-1, 3)
        chosen = np.arange(len(names))
        if len(names) > _MOST_SENSORS:
            nearest = cdist([one.position.xyz for one in zone.transmitters.values()], places_m).argmin(axis=1)
            chosen = np.union1d(nearest, np.linspace(0, len(names) - 1, _MOST_SENSORS).astype(int))
        self._names, self._places_m = [names[k] for k in chosen], places_m[chosen]
        self._periods: deque[_Period] = deque(maxlen=_PERIODS)
        self._used: dict[str, Report] = {}

    def levels(
        self, observations: Observations, recent: Mapping[str, list[Emission]], declared_db: FloatArray
    ) -> SensorLevels | None:
        """None until most sensors have a new report. `recent` is what was declared while those may have been taken."""
        alive = {name: observations.reports[name] for name in self._names if name in observations.reports}
        unused = (name for name, report in alive.items() if report is not self._used.get(name))
        new = {name: one for name in unused if (one := _payload_report(observations, name))}
        if 2 * len(new) <= len(alive):
            return None
        self._used, reports = alive, [new.get(name) for name in self._names]
        floor_db = np.array([one.floor_db if one else np.nan for one in reports])
        least_db, most_db = link_gains_db(observations.evidence.links, self._names)
        unmeasured = [np.nan] * len(declared_db)
        sources = self._zone.transmitters
        gains_db = np.array([[one.gains_db.get(n, np.nan) for n in sources] if one else unmeasured for one in reports])
        most_db = np.where(most_db > NOTHING_DB, most_db, _unheard_gains_db(reports, recent))
        level_db, peak_doubt_db = self._levels_db(reports, gains_db)
        self._periods.append(_Period(level_db, gains_db, declared_db, _is_bursty(new.values())))
        has = np.isfinite(level_db)
        level_db, gains_db = (values[has] for values in self._means())
        floor_db, least_db, most_db = floor_db[has], least_db[has], most_db[has]
        # A pilot that has just faded or weakened may not have taken its payload with it, so either gain may hold.
        is_same = (np.abs(gains_db - most_db) < _SAME_GAIN_DB) | (least_db == NOTHING_DB)
        least_db, most_db = (
            np.where(is_same & np.isfinite(gains_db), gains_db, pick(gains_db, known_db))
            for pick, known_db in ((np.fmin, least_db), (np.fmax, most_db))
        )
        is_bound = level_db < floor_db + _OVER_THE_FLOOR_DB
        level_db += 10 * np.log10(1 - ~is_bound * 10 ** (np.minimum(floor_db - level_db, -1) / 10))
        used = [one for one in reports if one]
        ripple_db = self._ripple_db(used, floor_db, most_db, is_bound)
        least_db, most_db = (np.where(one > NOTHING_DB, one + ripple_db, NOTHING_DB) for one in (least_db, most_db))
        # A payload whose path to a sensor is not known at all could be all that the sensor hears.
        is_unknown = (most_db == NOTHING_DB) & (declared_db > NOTHING_DB)
        most_db = np.where(is_unknown, level_db[:, None] - declared_db, most_db)
        is_calibrated = np.array([one.report.unit == "dBm" for one in used])
        return SensorLevels(
            sensor_ids=[name for name in self._names if name in new],
            levels=PayloadLevels(level_db, is_bound, least_db, most_db),
            geometry=Geometry(self._places_m[has], observations.evidence.links.sources.positions_m, is_calibrated),
            peak_doubt_db=peak_doubt_db,
            has_bursts=_median_duty_db(used) < -_UNSTEADY_DB,
        )

    def _levels_db(self, reports: list[PayloadReport | None], gains_db: FloatArray) -> tuple[FloatArray, float]:
        """Each sensor's level while bursts are on. Fading within a period makes peaks too, and shows in the pilots."""
        peak_db = np.array([one.loudest_db if one else np.nan for one in reports])
        changes_db = gains_db - self._periods[-1].gains_db if self._periods else np.empty(0)
        changes_db = changes_db[np.isfinite(changes_db)]
        sigma_db = 1.48 * np.median(np.abs(changes_db)) if len(changes_db) else 0.0
        if sigma_db < _SAME_GAIN_DB:
            return peak_db, 0.0
        spectra = [one and one.report.spectrum for one in reports]
        over_mean_db = np.array([-one.duty_db if one else 0 for one in spectra])
        fading_db = np.clip(over_mean_db, 0, min(_PEAK_PER_FADING_SIGMA * sigma_db, _MOST_FADING_PEAK_DB))
        return peak_db - fading_db, float(np.median(fading_db[np.isfinite(peak_db)]))

    def _means(self) -> tuple[FloatArray, FloatArray]:
        """The levels and gains, over the last periods that were like this one."""
        now, alike = self._periods[-1], []
        periods = [one for one in self._periods if np.abs(one.declared_db - now.declared_db).max() < _SAME_GAIN_DB]
        if any(one.is_bursty for one in periods):
            # Each sensor misses some bursts, and a transmitter may have had none in a period.
            levels_db = np.array([one.level_db for one in periods])
            levels_db[levels_db < np.fmax.reduce(levels_db) - _MISSED_BURST_DB] = np.nan
            return _mean_db(list(levels_db)), _mean_db([one.gains_db for one in periods])
        for one in periods:
            changes_db = one.level_db - now.level_db
            changes_db = changes_db[np.isfinite(changes_db)]
            if len(changes_db) and _are_alike(changes_db):
                alike.append(one)
        return _mean_db([one.level_db for one in alike]), _mean_db([one.gains_db for one in alike])

    def _ripple_db(
        self, reports: list[PayloadReport], floor_db: FloatArray, gains_db: FloatArray, is_bound: BoolArray
    ) -> FloatArray:
        spectra, found_db = [one.report.spectrum for one in reports], np.zeros_like(gains_db)
        if is_bound.all() or not any(one and one.ripple_db for one in spectra):
            return found_db
        has, flat = np.array([one is not None for one in spectra]), [0] * BANDS
        ripple_db = [[one.ripple_db.get(name, flat) for name in self._zone.transmitters] for one in spectra if one]
        levels_db = [one.peak_db for one in spectra if one]
        levels, floor, gains, ripple = (
            10 ** (np.clip(values_db, NOTHING_DB, -NOTHING_DB) / 10)
            for values_db in (levels_db, floor_db[has, None], gains_db[has], ripple_db)
        )
        noise = np.minimum(floor / BANDS, np.median(levels, axis=1, keepdims=True))
        found_db[has] = payload_ripple_db(levels, noise, gains, ripple)
        return found_db


def _payload_report(observations: Observations, name: str) -> PayloadReport | None:
    report, sensor = observations.reports[name], observations.state.air.sensors[name]
    # A capture can miss every pilot that comes in bursts, while the rest of the period shows that the sensor hears.
    has_bursts = report.spectrum and report.spectrum.duty_db < -_BRIEF_DB and not (sensor.gains_db or sensor.is_deaf)
    is_sound = sensor.hears_fully or (has_bursts and sensor.proved_s == sensor.reported_s)
    band = band_of(report) if is_sound else None
    return (
        PayloadReport(report, sensor.gains_db, band.loudest_db, sensor.excess.floor_db)
        if band and sensor.excess
        else None
    )


def link_gains_db(links: Links, sensor_ids: list[str]) -> tuple[FloatArray, FloatArray]:
    """Sensors by transmitters: the least and the most gain that the links allow."""
    number = {name: k for k, name in enumerate(sensor_ids)}
    row = np.array([number.get(name, -1) for name in links.sensor_ids], int)[links.sensor]
    least_db, most_db = np.full((2, len(sensor_ids), len(links.sources.ids)), NOTHING_DB)
    for gains_db, use in (
        (least_db, (row >= 0) & (links.bound >= MEASURED)),
        (most_db, (row >= 0) & (links.bound >= AT_MOST)),
    ):
        gains_db[row[use], links.source[use]] = links.gain_db[use]
    return least_db, most_db


def _unheard_gains_db(reports: list[PayloadReport | None], declared: Mapping[str, list[Emission]]) -> FloatArray:
    """The most gain that a path can have where a pilot is missed, if other sensors show that it was on throughout."""
    gains_db = np.full((len(reports), len(declared)), NOTHING_DB)
    for column, (name, recent) in enumerate(declared.items()):
        sources = {
            row: one.report.sources[name] for row, one in enumerate(reports) if one and name in one.report.sources
        }
        steady = sum(one.detected and one.present is None for one in sources.values())
        if 2 * steady >= len(sources) and all(one.pilot_on_channel for one in recent):
            least_dbm = min(one.pilot_dbm for one in recent)
            gains_db[list(sources), column] = [one.power_db - least_dbm for one in sources.values()]
    return gains_db


def _is_bursty(reports: Iterable[PayloadReport]) -> bool:
    """Whether bursts are so rare that a sensor may miss them all."""
    return any(one.report.spectrum.duty_db < -_BURSTY_DB for one in reports if one.report.spectrum)


def _median_duty_db(reports: Iterable[PayloadReport]) -> float:
    return float(np.median([one.report.spectrum.duty_db for one in reports if one.report.spectrum] or [0]))


def _are_alike(changes_db: FloatArray) -> bool:
    """Fading moves sensors both ways. A change of power moves them one way, and may be small in all but a few."""
    mean_db, spread_db = abs(changes_db.mean()), 1.48 * np.median(np.abs(changes_db - np.median(changes_db)))
    return bool(mean_db < min(_ALIKE_DB, 0.3 + 2.5 * spread_db / np.sqrt(len(changes_db))))


def _mean_db(values_db: list[FloatArray]) -> FloatArray:
    """Of the powers, leaving out NaN."""
    stacked_db = np.clip(values_db, NOTHING_DB, -NOTHING_DB)
    counts = np.isfinite(stacked_db).sum(axis=0)
    return 10 * np.log10(np.where(counts, np.nansum(10 ** (stacked_db / 10), axis=0) / np.maximum(counts, 1), np.nan))
