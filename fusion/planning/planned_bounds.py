"""The bounds that fusion would protect by, once a zone's sensors hear its pilots at their median powers."""

from dataclasses import dataclass, replace

import numpy as np

from fusion.estimation.basis import Bounder, Bounds, Evidence
from fusion.estimation.coverage import Coverage, highest_covered_m, planned_links
from fusion.estimation.drive_test import read_drive_test, with_drive_test
from fusion.kernel.exposure import Exposure
from fusion.links import Links, Sources
from fusion.model.base import Estimate
from fusion.model.propagation.free_space import free_space_db
from fusion.model.propagation.physics import Physics
from fusion.planning.site_model import READING_SIGMA_DB, Field, Propagation
from fusion.targets import Targets
from rdz.arrays import FloatArray
from rdz.geometry import Position
from rdz.zone.schema import Calibration
from rdz.zone.values import Sensor, Zone

_MOST_KRIGED_SENSORS = 360
"""Of more, only some are counted. That is quick, and errs on the safe side."""


@dataclass(frozen=True, eq=False)
class PlannedBounds:
    targets: Targets
    prior: Bounds
    """Before anything is heard."""
    heard: Bounds
    """Once the pilots are heard. That is still the prior if no calibrated sensor can give the law."""
    widths_hz: FloatArray

    def exposure(self, bounds: Bounds) -> Exposure:
        return Exposure(self.targets, bounds.estimate, self.widths_hz, bounds.retuned_db)


def planned_bounds(zone: Zone, propagation: Propagation) -> PlannedBounds:
    """By the zone's calibrated sensors, and its drive test if that is on this machine."""
    targets, sources = Targets(zone), declared_sources(zone)
    bounder, places_m = Bounder(zone, targets, Physics.of(zone)), targets.places_m
    live = _median_links(zone, propagation, sources, bounder.coverage)
    widths_hz = np.array([max(t.bandwidth_hz or 0, zone.channel.sample_rate_hz) for t in zone.transmitters.values()])
    prior = bounder.bounds(Evidence(bounder.prior(sources), live, None))
    ring = bounder.coverage.fit_for_the_law(live)
    if not len(ring):
        return PlannedBounds(targets, prior, prior, widths_hz)
    sensors_m = ring.rx_m[ring.source == 0]
    sensors_m = sensors_m[:: 1 + (len(sensors_m) - 1) // _MOST_KRIGED_SENSORS]
    spread = propagation.spread(sources.positions_m, places_m)
    left = Field.of(zone, propagation).variances(places_m, sensors_m) / spread[:, 0, 0]
    law = Estimate(sources.ids, propagation.gain_db(sources.positions_m, places_m), spread * left[:, None, None], 0.0)
    figures = {
        "sigma_db": propagation.shadowing.sigma_db,
        "correlation_distance_m": propagation.shadowing.correlation_distance_m,
        "uncorrelated_db": propagation.uncorrelated_db,
    }
    fitted = with_drive_test(ring, None if lacks_its_drive_test(zone) else read_drive_test(zone), {})
    return PlannedBounds(targets, prior, bounder.bounds(Evidence(law, live, fitted, figures)), widths_hz)


def coverable_receivers(zone: Zone, sensors_m: FloatArray) -> set[str]:
    """The receivers whose bounds sensors at these places could lower."""
    if not zone.receivers:
        return set()
    targets, zone = Targets(zone), with_sensors(zone, sensors_m)
    coverage, links = Coverage(zone, targets), planned_links(zone, declared_sources(zone))
    covered = coverage.by_the_law(coverage.fit_for_the_law(links)) | coverage.local(links).covers
    return zone.receivers.keys() & {
        target.name
        for target in targets.all
        if target.protection.path == "like_sensors"
        or (target.protection.path == "auto" and covered[target.places].any())
    }


def with_sensors(zone: Zone, sensors_m: FloatArray) -> Zone:
    """The zone with calibrated sensors at these places, instead of its own."""
    calibration = Calibration.model_validate({"offset_db": 0})
    sensors = {f"s{k}": Sensor(Position(*place), None, calibration) for k, place in enumerate(sensors_m.tolist())}
    return replace(zone, sensors=sensors)


def lacks_its_drive_test(zone: Zone) -> bool:
    """Only fusion's machine needs the file."""
    return zone.survey is not None and not (zone.path.parent / zone.survey.path).exists()


def declared_sources(zone: Zone) -> Sources:
    declared = zone.transmitters.values()
    positions_m, powers_dbm = [one.position.xyz for one in declared], [one.power_dbm for one in declared]
    return Sources(tuple(zone.transmitters), np.array(positions_m), np.array(powers_dbm))


def _median_links(zone: Zone, propagation: Propagation, sources: Sources, coverage: Coverage) -> Links:
    """The calibrated sensors' links. One at a high receiver is out of the clutter, and is taken to find free space."""
    links = planned_links(zone, sources)
    sigmas_db = np.array([one.calibration.sigma_db if one.calibration else np.inf for one in zone.sensors.values()])
    is_remote = np.array([name in coverage.remote for name in links.sensor_ids], bool)[links.sensor]
    gain_db = np.where(
        is_remote & (links.rx_m[:, 2] > highest_covered_m(zone.usual_height_m)),
        free_space_db(links.tx_m, links.rx_m, zone.channel.center_hz),
        propagation.gain_db(sources.positions_m, links.rx_m)[np.arange(len(links)), links.source],
    )
    variance = np.full(len(links), READING_SIGMA_DB**2)
    links = replace(links, calibration_sigma_db=sigmas_db, gain_db=gain_db, variance=variance)
    return links.take(np.isfinite(sigmas_db)[links.sensor])
