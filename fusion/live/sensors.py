"""The sensors' recent reports, as links."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fusion.links import MEASURED, Links, Sources
from fusion.live.link_filter import LinkFilter
from fusion.live.transmitters import Emission, TransmitterLog
from rdz.errors import InputError
from rdz.messages import Report, SourceReading
from rdz.zone.schema import DEFAULT_CALIBRATION_SIGMA_DB
from rdz.zone.values import Zone

FRESH_PERIODS = 5
CLOCK_TOLERANCE_S = 2.0
_UNSTATED_SIGMA_DB = 0.5
_LEAST_MOVE_M = 1.0


@dataclass(frozen=True)
class Moment:
    """Reports are dated by the wall clock. They expire by the steady one, which no correction can turn back."""

    wall_s: float
    steady_s: float


@dataclass
class _Sensor:
    latest: Report
    expires_s: float
    links: dict[str, LinkFilter] = field(default_factory=dict)


class SensorBook:
    def __init__(self, zone: Zone, transmitters: TransmitterLog) -> None:
        self._zone, self._transmitters = zone, transmitters
        self._sensors: dict[str, _Sensor] = {}
        self._heard_while_off: dict[str, float] = {}

    def record(self, sensor_id: str, report: Report, now: Moment) -> None:
        if sensor_id not in self._zone.sensors:
            raise InputError("the zone file has no such sensor")
        age_s, life_s = now.wall_s - report.time, FRESH_PERIODS * self._zone.period_s
        if not -CLOCK_TOLERANCE_S <= age_s < life_s + CLOCK_TOLERANCE_S:
            raise InputError(f"it is dated {abs(age_s):,.0f} s {'ago' if age_s > 0 else 'ahead'}. Check both clocks")
        sensor = self._sensors.get(sensor_id)
        expires_s = now.steady_s + life_s - max(age_s - CLOCK_TOLERANCE_S, 0)
        if sensor is None or sensor.expires_s < now.steady_s or sensor.latest.unit != report.unit:
            sensor = self._sensors[sensor_id] = _Sensor(report, expires_s)
        elif report.time < sensor.latest.time or report == sensor.latest:
            return
        sensor.latest, sensor.expires_s = report, expires_s
        for name in report.sources.keys() & self._zone.transmitters.keys():
            source, emission = report.sources[name], self._transmitters.at(name, report.time)
            if emission.on:
                self._update(sensor, name, source, emission, report.clipped or report.lost_samples)
            elif (
                source.detected
                and not self._transmitters.at(name, report.time - self._zone.period_s - CLOCK_TOLERANCE_S).on
            ):
                self._heard_while_off[name] = expires_s
                self._update(sensor, name, source, emission, report.clipped or report.lost_samples)

    def _update(self, sensor: _Sensor, name: str, source: SourceReading, emission: Emission, reads_low: bool) -> None:
        link = sensor.links.get(name)
        if link is None or math.dist(link.tx_position.xyz, emission.position.xyz) > _LEAST_MOVE_M:
            link = sensor.links[name] = LinkFilter(emission.position)
        gain_db = source.power_db - emission.pilot_dbm
        match source.detected, reads_low:
            case True, False:
                link.measured(gain_db, (_UNSTATED_SIGMA_DB if source.sigma_db is None else source.sigma_db) ** 2)
            case True, True:
                link.at_least(gain_db)
            case False, False:
                link.at_most(gain_db)
            case _:
                link.blinded()

    def emissions(self, now: Moment) -> dict[str, Emission]:
        """A transmitter that is heard counts as on, whatever it says."""
        return {
            name: replace(emission, on=emission.on or self._heard_while_off.get(name, -math.inf) >= now.steady_s)
            for name, emission in self._transmitters.now().items()
        }

    def links(self, now: Moment) -> Links:
        """Of the sensors that are alive.

        A source that none of them hears gets no links. Its bounds alone would pass for silence, though it may be
        sending the wrong pilot.
        """
        emissions = self._transmitters.now()
        alive = {
            name: s for name in self._zone.sensors if (s := self._sensors.get(name)) and s.expires_s >= now.steady_s
        }
        known = [
            (k, i, link)
            for k, sensor in enumerate(alive.values())
            for i, name in enumerate(emissions)
            if (link := sensor.links.get(name)) and link.bound is not None
        ]
        heard = {i for _, i, link in known if link.bound is not None and link.bound >= MEASURED}
        rows = [
            (k, i, link.bound, link.gain_db, link.variance, link.reading_variance, *link.tx_position.xyz)
            for k, i, link in known
            if i in heard
        ]
        table = np.array(rows, float).reshape(-1, 9)
        sensor, source, bound = table[:, :3].T.astype(int)
        powers_dbm = np.array([emission.power_dbm for emission in emissions.values()])
        return Links(
            sources=Sources(tuple(emissions), np.array([e.position.xyz for e in emissions.values()]), powers_dbm),
            sensor_ids=tuple(alive),
            calibration_sigma_db=np.array([self._calibration_sigma_db(name) for name in alive]),
            source=source,
            sensor=sensor,
            tx_m=table[:, 6:],
            rx_m=np.array([self._zone.sensors[name].position.xyz for name in alive]).reshape(-1, 3)[sensor],
            gain_db=table[:, 3],
            variance=table[:, 4],
            reading_variance=table[:, 5],
            bound=bound,
            shared_sigma_db=np.zeros(len(table)),
        )

    def _calibration_sigma_db(self, sensor_id: str) -> float:
        report = self._sensors[sensor_id].latest
        if report.unit != "dBm":
            return math.inf
        if report.calibration_sigma_db is not None:
            return report.calibration_sigma_db
        calibration = self._zone.sensors[sensor_id].calibration
        return calibration.sigma_db if calibration else DEFAULT_CALIBRATION_SIGMA_DB
