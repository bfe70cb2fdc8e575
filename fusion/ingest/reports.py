"""A sensor's report as the kernel's event."""

import math

from fusion.kernel.events import Band, Pilot, Reading
from rdz.decibels import to_db
from rdz.messages import Report
from rdz.zone.schema import DEFAULT_CALIBRATION_SIGMA_DB
from rdz.zone.values import Zone

_UNSTATED_SIGMA_DB = 0.5


def reading_of(zone: Zone, sensor_id: str, report: Report, age_s: float) -> Reading:
    pilots = {
        name: Pilot(s.detected, s.power_db, _UNSTATED_SIGMA_DB if s.sigma_db is None else s.sigma_db, s.present or 1.0)
        for name, s in report.sources.items()
    }
    listed, sigma_db = zone.sensors[sensor_id].calibration, report.calibration_sigma_db
    if sigma_db is None:
        sigma_db = listed.sigma_db if listed else DEFAULT_CALIBRATION_SIGMA_DB
    sigma_db = sigma_db if report.unit == "dBm" else math.inf
    return Reading(sensor_id, age_s, sigma_db, pilots, band_of(report), report.clipped, report.lost_samples)


def band_of(report: Report) -> Band | None:
    if report.noise_db is None or report.total_db is None:
        return None
    rest = 10 ** (report.noise_db / 10) + (0 if report.unexplained_db is None else 10 ** (report.unexplained_db / 10))
    if "unexplained_db" not in report.model_fields_set:
        # A report from another program may give only the total.
        heard = (one for one in report.sources.values() if one.detected)
        total, pilots = 10 ** (report.total_db / 10), sum(10 ** (s.power_db / 10) * (s.present or 1) for s in heard)
        rest = max(rest, total - pilots) if total > 2 * pilots else rest
    loudest = (report.spectrum.loudest_db, report.spectrum.span_s) if report.spectrum else (to_db(rest), 0.0)
    return Band(report.noise_db, to_db(rest), *loudest, report.gain_db)
