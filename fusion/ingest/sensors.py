"""The sensors' recent reports, turned into links and unexplained power."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fusion.emission import Emission
from fusion.ingest.link_history import LinkHistory
from fusion.ingest.link_table import LinkTable
from fusion.ingest.observations import PayloadReport
from fusion.ingest.transmitters import TransmitterLog
from fusion.ingest.unexplained import UnexplainedPower
from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.messages import Report, SourceReading
from rdz.zone.schema import DEFAULT_CALIBRATION_SIGMA_DB
from rdz.zone.values import Zone

FRESH_PERIODS = 5
_UNSTATED_SIGMA_DB = 0.5
_STEADY_SHARE = 0.95
_FAINT_DB = 3.0
"""A report in which every pilot lies this far under its link cannot show that unexplained power has gone."""
_CHANGE_TOLERANCE_S = 0.3
"""A capture this near to a change of power may have been taken on either side of it."""


@dataclass
class _Sensor:
    latest: Report
    expires_s: float = -math.inf
    hears_while_off: dict[str, int] = field(default_factory=dict)
    """For each transmitter that says it is off, how many more reports without its pilot will show that it is."""


class Sensors:
    def __init__(self, zone: Zone, transmitters: TransmitterLog, remembered: Mapping[str, Any]) -> None:
        self._zone, self._transmitters = zone, transmitters
        self._sensors: dict[str, _Sensor] = {}
        self._payload_reports: dict[str, PayloadReport] = {}
        self._real_dbm: Mapping[str, Callable[[float], float]] = {}
        self.table = LinkTable(zone, remembered.get("links", {}))
        self.unexplained = UnexplainedPower(zone, remembered.get("unexplained", {}))

    def memory(self) -> dict[str, Any]:
        return {"links": self.table.memory(), "unexplained": self.unexplained.memory()}

    def record(self, sensor_id: str, report: Report, age_s: float, now: Moment) -> None:
        """Take a report that is fresh."""
        sensor = self._sensors.setdefault(sensor_id, _Sensor(report))
        latest_s = sensor.latest.time
        is_repeat = report.time == latest_s and report == sensor.latest
        if (is_repeat or report.time < latest_s <= now.wall_s + CLOCK_TOLERANCE_S) and sensor.expires_s >= now.steady_s:
            return
        sensor.latest = report
        sensor.expires_s = now.steady_s + FRESH_PERIODS * self._zone.period_s - max(age_s - CLOCK_TOLERANCE_S, 0)
        row = self._row(sensor_id, report)
        start_s, end_s = report.time - _CHANGE_TOLERANCE_S, report.time + self._zone.capture_s + _CHANGE_TOLERANCE_S
        span_s = min(report.spectrum.span_s, 2 * self._zone.period_s) if report.spectrum else 0.0
        others, others_in_capture, shortfalls_db, gains_db = 0.0, 0.0, [], {}
        sources, is_whole = report.sources, not (report.clipped or report.lost_samples)
        steady = self._transmitters.steady_since(start_s - span_s) if is_whole and row else {}
        for name in self._zone.transmitters:
            source, link = sources.get(name), row.get(name) if row else None
            # Nearly every reading is of this kind, for which the general way below comes to the same at twice the cost.
            if source and link and source.detected and (emission := steady.get(name)) and emission.pilot_on_channel:
                sensor.hears_while_off.pop(name, None)
                gains_db[name] = gain_db = source.power_db - emission.pilot_dbm
                self._measure(link, name, source, gain_db, emission)
                if value := link.value(0):
                    shortfalls_db.append(value[1] + emission.pilot_dbm - source.power_db)
                if emission.power_dbm != emission.pilot_dbm or name in self._real_dbm:
                    others += (most := self._most_beside_the_pilot(name, [emission], source, link))
                    others_in_capture += most
                continue
            spanned = self._transmitters.between(name, start_s - span_s, end_s + span_s)
            possible = spanned if len(spanned) == 1 else self._transmitters.between(name, start_s, end_s)
            if (
                source
                and (audible := self._audible(sensor, name, source, possible, start_s, end_s))
                and row is not None
            ):
                self._update(row, name, source, audible, report)
                if row[name].filter and (value := row[name].value(0)):
                    shortfalls_db.append(value[1] + min([one.pilot_dbm for one in audible]) - source.power_db)
                if source.detected and (len(audible) == 1 or len({(e.pilot_dbm, e.position) for e in audible}) == 1):
                    gains_db[name] = source.power_db - audible[0].pilot_dbm
            link = row.get(name) if row else None
            others += (most := self._most_beside_the_pilot(name, spanned, source, link))
            is_steady = possible is spanned
            others_in_capture += most if is_steady else self._most_beside_the_pilot(name, possible, source, link)
        # It takes some reports to show that a link is lost. Until then, quiet may be deafness.
        can_hear = row is not None and _is_sound(row, report) and min(shortfalls_db, default=0) < _FAINT_DB
        self.unexplained.record(sensor_id, report, others, others_in_capture, self.table.fading, can_hear)
        # A capture can miss every pilot that comes in bursts, while the rest of the period shows that the sensor hears.
        hears_bursts = row is not None and not gains_db and _is_sound(row, report) and _has_bursts(report)
        if (can_hear or hears_bursts) and not (
            report.clipped or report.lost_samples or None in (report.noise_db, report.total_db)
        ):
            self._payload_reports[sensor_id] = PayloadReport(report, gains_db)

    def follows_closely(self, sensor_id: str, report: Report) -> bool:
        """Whether a report is of the period after the last one that was used."""
        sensor = self._sensors.get(sensor_id)
        return sensor is not None and 0 <= report.time - sensor.latest.time < 1.5 * self._zone.period_s

    def expect(self, real_dbm: Mapping[str, Callable[[float], float]], is_news: bool = True) -> None:
        """Power is explained once its sender is named. Each function gives what is sent for a declared power."""
        if is_news and real_dbm.keys() - self._real_dbm.keys():
            self.unexplained.judge_afresh()
        self._real_dbm = real_dbm

    def take_payload_reports(self, now: Moment) -> tuple[dict[str, PayloadReport], dict[str, list[Emission]]]:
        """The new ones, and what was declared while they may have been taken."""
        reports, self._payload_reports = self._payload_reports, {}
        starts_s = (
            one.report.time - (one.report.spectrum.span_s if one.report.spectrum else 0) for one in reports.values()
        )
        start_s = max(min(starts_s, default=now.wall_s), now.wall_s - FRESH_PERIODS * self._zone.period_s)
        start_s -= min(CLOCK_TOLERANCE_S, self._zone.period_s)
        return reports, {
            name: self._transmitters.between(name, start_s, now.wall_s) for name in self._zone.transmitters
        }

    def emissions(self) -> dict[str, Emission]:
        """A transmitter that is heard counts as on the zone's channel, whatever it says."""
        heard = {name for sensor in self._sensors.values() for name in sensor.hears_while_off}
        return {
            name: replace(one, on=True, center_hz=self._zone.channel.center_hz)
            if name in heard and not one.pilot_on_channel
            else one
            for name, one in self._transmitters.now().items()
        }

    def last_reports(self) -> dict[str, Report]:
        return {name: sensor.latest for name, sensor in self._sensors.items()}

    def alive(self, now: Moment) -> dict[str, Report]:
        """The latest report of each sensor that has a fresh one."""
        sensors = ((name, self._sensors.get(name)) for name in self._zone.sensors)
        return {name: sensor.latest for name, sensor in sensors if sensor and sensor.expires_s >= now.steady_s}

    def accept(self, sensor_id: str | None, transmitter_id: str | None, now: Moment) -> tuple[int, int]:
        """Give the number of links that were held, and of sensors whose unexplained power is now background."""
        names, alive = [sensor_id] if sensor_id else list(self._zone.sensors), self.alive(now)
        for name in self._sensors.keys() & names - alive.keys():
            self._sensors[name].hears_while_off.clear()
        links = self.table.accept(sensor_id, transmitter_id, alive)
        return links, 0 if transmitter_id else self.unexplained.accept(names)

    def _row(self, sensor_id: str, report: Report) -> dict[str, LinkHistory] | None:
        """The sensor's links. None if it has lost its calibration, so that its readings cannot be held against them."""
        table, sigma_db = self.table, self._calibration_sigma_db(sensor_id, report)
        row = table.rows.setdefault(sensor_id, {})
        if math.isinf(sigma_db) != math.isinf(table.calibration_sigma_db.get(sensor_id, sigma_db)):
            measured = [link for link in row.values() if link.filter] if math.isinf(sigma_db) else []
            for link in measured:
                link.lose("uncalibrated")
            if measured:
                return None
            row.clear()
        table.calibration_sigma_db[sensor_id] = sigma_db
        return row

    def _audible(
        self, sensor: _Sensor, name: str, source: SourceReading, possible: list[Emission], start_s: float, end_s: float
    ) -> list[Emission]:
        """The emissions that the reading may be of. There are none if it says nothing of the link."""
        audible = [emission for emission in possible if emission.pilot_on_channel]
        if source.detected and audible:
            sensor.hears_while_off.pop(name, None)
            return audible
        lately = self._transmitters.between(name, start_s - self._zone.period_s - CLOCK_TOLERANCE_S, end_s)
        if source.detected and not any(emission.pilot_on_channel for emission in lately):
            sensor.hears_while_off[name] = FRESH_PERIODS
            return possible
        if (left := sensor.hears_while_off.pop(name, 0)) > 1:
            sensor.hears_while_off[name] = left - 1
        # A transmitter announces itself before it starts, which may take a moment.
        return audible if all(emission.pilot_on_channel for emission in lately) else []

    def _update(
        self, row: dict[str, LinkHistory], name: str, source: SourceReading, possible: list[Emission], report: Report
    ) -> None:
        emission, table = possible[0], self.table
        if len(possible) > 1 and (stated := self._transmitters.at(name, report.time)).pilot_on_channel:
            emission = stated
        link = row.get(name) or row.setdefault(name, LinkHistory(emission.position))
        gain_db = source.power_db - emission.pilot_dbm
        if len(possible) > 1:
            if len({one.position for one in possible}) > 1 and link.filter:
                return
            # Of the powers that it may have had, take the one that asks least of the link.
            pilots_dbm, known_db = [one.pilot_dbm for one in possible], link.filter.gain_db if link.filter else gain_db
            gain_db = min(max(known_db, source.power_db - max(pilots_dbm)), source.power_db - min(pilots_dbm))
        match source.detected, report.clipped or report.lost_samples:
            case True, False:
                self._measure(link, name, source, gain_db, emission)
            case True, True:
                link.clipped(gain_db, emission.position)
            case False, False:
                link.missed(gain_db, emission.position, table.patience(name))

    def _measure(self, link: LinkHistory, name: str, source: SourceReading, gain_db: float, emission: Emission) -> None:
        variance = (_UNSTATED_SIGMA_DB if source.sigma_db is None else source.sigma_db) ** 2
        link.measured(gain_db, variance, emission.position, self.table.fading, self.table.level_db[name])
        if source.present is not None and source.present < _STEADY_SHARE:
            # The next captures may well miss it altogether.
            link.gap = max(link.gap, math.ceil(1 / max(source.present, 0.01)))

    def _most_beside_the_pilot(
        self, name: str, declared: list[Emission], source: SourceReading | None, link: LinkHistory | None
    ) -> float:
        sent = [self._as_sent(one, self._real_dbm[name]) for one in declared] if name in self._real_dbm else declared
        return max([self._beside_the_pilot(one, source, link) for one in sent])

    def _as_sent(self, declared: Emission, real_dbm: Callable[[float], float]) -> Emission:
        power_dbm = real_dbm(declared.power_dbm if declared.on else -math.inf)
        return replace(declared, on=True, power_dbm=power_dbm, center_hz=self._zone.channel.center_hz)

    def _beside_the_pilot(self, emission: Emission, source: SourceReading | None, link: LinkHistory | None) -> float:
        """The linear power that a transmitter should give at a sensor, but for a pilot that was found."""
        is_found = source is not None and source.detected and emission.pilot_on_channel
        if is_found and emission.power_dbm == emission.pilot_dbm:
            return 0.0
        channel, gains_db = self._zone.channel, []
        if (
            not emission.on
            or abs(emission.center_hz - channel.center_hz) > (emission.width_hz + channel.sample_rate_hz) / 2
        ):
            return 0.0
        if link and link.filter and (value := link.value(0)):
            gains_db.append(value[1])
        if source and (source.detected or not gains_db or (link and link.has_moved_to(emission.position))):
            gains_db.append(source.power_db - emission.pilot_dbm)
        if not gains_db:
            return 0.0
        found = 10 ** (emission.pilot_dbm / 10) if is_found else 0
        return 10 ** (min(max(gains_db), 300) / 10) * (10 ** (emission.power_dbm / 10) - found)

    def _calibration_sigma_db(self, sensor_id: str, report: Report) -> float:
        if report.unit != "dBm":
            return math.inf
        if report.calibration_sigma_db is not None:
            return report.calibration_sigma_db
        calibration = self._zone.sensors[sensor_id].calibration
        return calibration.sigma_db if calibration else DEFAULT_CALIBRATION_SIGMA_DB


def _is_sound(row: Mapping[str, LinkHistory], report: Report) -> bool:
    """Whether a sensor has lost no link, or at least hears a pilot as it used to."""
    faults = {name for name, link in row.items() if link.fault}
    return not faults or any(one.detected and name in row.keys() - faults for name, one in report.sources.items())


def _has_bursts(report: Report) -> bool:
    return bool(report.spectrum and report.spectrum.duty_db < -_FAINT_DB)
