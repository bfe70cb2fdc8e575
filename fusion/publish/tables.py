"""The zone's layout, and its tables of sensors and transmitters, for dashboards."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import shapely

from fusion.emission import Emission
from fusion.ingest.observations import Observations
from rdz.geometry import Polygon
from rdz.messages import SERIOUS_ALERTS, Alert, Health, Permit, Report
from rdz.messages.emitters import MeasuredPower
from rdz.messages.overview import Layout, SensorRow, SensorTable, Site, StopState, TransmitterRow, TransmitterTable
from rdz.zone.values import Zone

_ON_THE_BOUNDARY = 0.003
"""Within this share of its length."""
_MOST_CORNERS = 500
_LETTERS_IN_ALL_NOTES, _LONGEST_NOTE = 200_000, 1000
"""The table of sensors must fit in one message even when every sensor has a note."""


class Tables:
    def __init__(self, zone: Zone) -> None:
        self._zone, shape = zone, zone.boundary.shape
        self._shape = shapely.Polygon(shape.vertices_m if isinstance(shape, Polygon) else shape.outline(180))
        edge, points = self._shape.exterior, [shapely.Point(one.position.xyz[:2]) for one in zone.sensors.values()]
        self._along_m = {
            name: edge.project(point) if edge.distance(point) < _ON_THE_BOUNDARY * edge.length else None
            for name, point in zip(zone.sensors, points, strict=True)
        }

    def layout(self, time_s: float) -> Layout:
        zone, cores = self._zone, shapely.get_parts(self._shape.buffer(-self._zone.boundary.guard_m))
        return Layout(
            time=time_s,
            name=zone.name,
            period_s=zone.period_s,
            center_hz=zone.channel.center_hz,
            sample_rate_hz=zone.channel.sample_rate_hz,
            lat=zone.frame.lat if zone.frame else None,
            lon=zone.frame.lon if zone.frame else None,
            boundary=_corners(self._shape),
            cores=[_corners(core) for core in cores if not core.is_empty],
            receivers={
                name: Site(
                    x=one.position.x_m,
                    y=one.position.y_m,
                    area=_corners(shapely.Polygon(one.area.vertices_m)) if one.area else [],
                )
                for name, one in zone.receivers.items()
            },
        )

    def transmitters(
        self, observations: Observations, permits: Mapping[str, Permit], powers: Mapping[str, MeasuredPower]
    ) -> TransmitterTable:
        reports = observations.reports.values()
        heard_by = Counter(name for report in reports for name, source in report.sources.items() if source.detected)
        rows = {
            name: TransmitterRow(
                x=one.position.x_m,
                y=one.position.y_m,
                power_dbm=one.power_dbm if one.on else None,
                center_hz=one.center_hz,
                advisory=self._zone.transmitters[name].advisory,
                permit=permits[name],
                heard_by=heard_by[name] if reports else None,
                stop=_stop_state(one, heard_by[name], powers[name]) if permits[name].by_operator else None,
            )
            for name, one in observations.emissions.items()
        }
        return TransmitterTable(time=observations.now.wall_s, transmitters=rows)

    def sensors(
        self, observations: Observations, alerts: Iterable[Alert], offsets_db: Mapping[str, tuple[float, float]]
    ) -> SensorTable:
        alive, time_s = observations.reports, observations.now.wall_s
        # A sensor that has fallen is often a suspect as well. The fall's note wins, since it says what to do.
        ranked = sorted(alerts, key=lambda alert: alert.kind == "fallen")
        notes = {alert.place: alert.text for alert in ranked if alert.kind not in (*SERIOUS_ALERTS, "silent")}
        emissions, rows = observations.emissions, {}
        longest = min(_LETTERS_IN_ALL_NOTES // max(len(self._zone.sensors), 1), _LONGEST_NOTE)
        for name, sensor in self._zone.sensors.items():
            report, health = observations.last_reports.get(name), observations.healths.get(name)
            note = (health.fault if health else None) or notes.get(name) or _trouble(alive.get(name), health)
            is_judged = name in alive and name in offsets_db and max(map(abs, offsets_db[name])) < 999
            error_db, sigma_db = offsets_db[name] if is_judged else (None, None)
            rows[name] = SensorRow(
                x=sensor.position.x_m,
                y=sensor.position.y_m,
                along_m=self._along_m[name],
                state="fault"
                if health and health.fault
                else "silent"
                if name not in alive
                else "warning"
                if note
                else "ok",
                note=f"{note[: longest - 1]}…" if note and len(note) > longest else note,
                age_s=round(max(time_s - report.time, 0), 1) if report else None,
                unit=report.unit if report else None,
                noise_db=report.noise_db if report else None,
                power_dbm=_heard_dbm(alive[name], emissions) if name in alive else None,
                clipped=bool(report and report.clipped),
                backlog=health.backlog if health else None,
                calibration_age_days=health.calibration_age_days if health else None,
                gain_error_db=error_db,
                gain_sigma_db=sigma_db,
            )
        return SensorTable(time=time_s, sensors=rows)


def _stop_state(declared: Emission, heard_by: int, power: MeasuredPower) -> StopState:
    if heard_by or (power.state == "over" and not declared.on):
        return "on_air"
    return "unconfirmed" if declared.on else "confirmed"


def _trouble(report: Report | None, health: Health | None) -> str | None:
    if health and (fault := health.spool_fault or health.calibration_fault):
        return fault
    if report and (report.clipped or report.lost_samples):
        return "It is clipping." if report.clipped else "It is losing samples."
    return "Its calibration is overdue." if health and health.calibration_old else None


def _heard_dbm(report: Report, emissions: Mapping[str, Emission]) -> float | None:
    milliwatts = sum(
        10 ** ((source.power_db + sent.power_dbm - sent.pilot_dbm) / 10)
        for name, source in report.sources.items()
        if source.detected and (sent := emissions.get(name))
    )
    return min(max(10 * math.log10(milliwatts), -999), 999) if milliwatts and report.unit == "dBm" else None


def _corners(shape: shapely.Polygon) -> list[tuple[float, float]]:
    if len(shape.exterior.coords) > _MOST_CORNERS:
        shape = shape.simplify(shape.length / (4 * _MOST_CORNERS))
    return [(x_m, y_m) for x_m, y_m in np.array(shape.exterior.coords)[:-1].tolist()]
