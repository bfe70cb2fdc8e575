"""Which protected places the readings cover, in range and in height. It rests on geometry alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fusion.links import MEASURED, Links, Sources, distances_m
from fusion.targets import NEARBY_M, Targets
from rdz.arrays import BoolArray, FloatArray
from rdz.geometry import Position
from rdz.zone.schema import DEFAULT_CALIBRATION_SIGMA_DB
from rdz.zone.values import Zone

_LOCAL_M = 50.0
"""A sensor by itself covers places this near."""
_LONGEST_STRETCH = 3.0
"""The law is carried to at most so many times the length of the longest link."""
_LEAST_SURVEY_REACH_M, _SURVEY_REACH = 100.0, 0.1
"""A drive test covers places within this share of their distance from the transmitters."""


def highest_covered_m(height_m: FloatArray | float) -> FloatArray:
    """Loss falls steeply as an antenna rises out of the clutter, so a reading says little of places above it."""
    return np.minimum(2 * np.maximum(height_m, 1.5), np.add(height_m, 3))


@dataclass(frozen=True, eq=False)
class LocalLinks:
    """For each place and source, the link of the nearest sensor that could stand for it."""

    row: np.ndarray
    """In the links, or −1 where there is none."""
    apart_m: FloatArray
    """Between that sensor and the place. Infinite where there is none."""

    @property
    def covers(self) -> BoolArray:
        return self.apart_m <= _LOCAL_M


class Coverage:
    def __init__(self, zone: Zone, targets: Targets) -> None:
        self._zone, self._places_m = zone, targets.places_m
        radius_m = zone.boundary.shape.perimeter_m / (2 * np.pi)
        self.reach_m = min(1.5 * radius_m, max(450.0, radius_m / 2))
        """How far outside the boundary the ring's law is carried."""
        self._in_reach = self._is_in_reach(targets.places_m)
        sensors_m = np.array([one.position.xyz for one in zone.sensors.values()]).reshape(-1, 3)
        in_reach = self._is_in_reach(sensors_m)
        self._ring = {name for name, is_in in zip(zone.sensors, in_reach, strict=True) if is_in}
        apart_m = cdist(targets.places_m, sensors_m)
        apart_m[~targets.is_receiver[:, None] | (targets.places_m[:, 2:] > highest_covered_m(sensors_m[:, 2]))] = np.inf
        self._apart_m = {
            name: column for name, column in zip(zone.sensors, apart_m.T, strict=True) if np.any(column <= NEARBY_M)
        }
        top_m = highest_covered_m(float(np.median(sensors_m[in_reach, 2]))) if in_reach.any() else np.inf
        self.remote = {
            name
            for name, column in self._apart_m.items()
            if np.any(column <= _LOCAL_M) and (name not in self._ring or zone.sensors[name].position.height_m > top_m)
        }
        """The sensors at far or high receivers. They are not fitted, since their paths follow another law."""
        self._ring -= self.remote

    @property
    def nearby(self) -> set[str]:
        """The sensors near a receiver."""
        return set(self._apart_m)

    @property
    def has_own_sensor(self) -> BoolArray:
        """For each place, whether a sensor that the law leaves out stands for it."""
        columns = [self._apart_m[name] <= _LOCAL_M for name in self.remote]
        return np.asarray(np.any([np.zeros(len(self._places_m), bool), *columns], axis=0))

    def fit_for_the_law(self, live: Links) -> Links:
        """The links that the model may rest on.

        A sensor by a receiver that has never heard a pilot may be deaf, and its bounds would pass for a quiet place.
        """
        has_heard = np.isin(np.arange(len(live.sensor_ids)), live.sensor[live.bound >= MEASURED])
        is_left_out = np.isin(live.sensor_ids, list(self.remote)) | (
            np.isin(live.sensor_ids, list(self.nearby)) & ~has_heard
        )
        return live.take(~is_left_out[live.sensor])

    def by_the_law(self, links: Links) -> BoolArray:
        """Places by sources: where the model that is fitted to these links holds."""
        usable = (links.bound >= MEASURED) & ~np.isinf(links.calibration_sigma_db[links.sensor])
        in_ring = np.array([name in self._ring for name in links.sensor_ids], bool)[links.sensor]
        ring, survey = links.take(usable & in_ring), links.take(usable & (links.shared_sigma_db > 0))
        sources_m, places_m = links.sources.positions_m, self._places_m
        lengths_m = distances_m(sources_m, places_m[:, None])
        covered = np.zeros(lengths_m.shape, bool)
        if len(ring):
            is_low = places_m[:, 2] <= highest_covered_m(float(np.median(ring.rx_m[:, 2])))
            is_short = lengths_m <= _LONGEST_STRETCH * distances_m(ring.tx_m, ring.rx_m).max()
            covered |= (self._in_reach & is_low)[:, None] & is_short
        if len(survey) and not covered.all():
            sites_m = np.unique(survey.rx_m, axis=0)
            reach_m = np.maximum(_SURVEY_REACH * lengths_m.min(axis=1), _LEAST_SURVEY_REACH_M)
            near = KDTree(sites_m[:, :2]).query_ball_point(places_m[:, :2], reach_m)
            tops_m = [highest_covered_m(sites_m[rows, 2].max()) if rows else -1 for rows in near]
            covered |= (places_m[:, 2] <= np.array(tops_m))[:, None]
        heights_m = links.tx_m[usable, 2]
        return covered & (sources_m[:, 2] <= highest_covered_m(heights_m.max(initial=0)))

    def local(self, live: Links) -> LocalLinks:
        shape = len(self._places_m), len(live.sources.ids)
        found = LocalLinks(np.full(shape, -1), np.full(shape, np.inf))
        is_nearby = np.array([name in self._apart_m for name in live.sensor_ids], bool)
        is_usable = (is_nearby & ~np.isinf(live.calibration_sigma_db))[live.sensor] & (live.bound >= MEASURED)
        for row in np.flatnonzero(is_usable):
            source = live.source[row]
            # A transmitter that has moved since makes the reading as doubtful as a receiver that stands apart.
            moved_m = float(np.linalg.norm(live.tx_m[row] - live.sources.positions_m[source]))
            apart_m = self._apart_m[live.sensor_ids[live.sensor[row]]] + moved_m * (moved_m > 1)
            is_nearer = (apart_m < found.apart_m[:, source]) & (apart_m <= NEARBY_M)
            found.row[is_nearer, source], found.apart_m[is_nearer, source] = row, apart_m[is_nearer]
        return found

    def _is_in_reach(self, places_m: FloatArray) -> BoolArray:
        shape = self._zone.boundary.shape
        return np.array([shape.depth_m(Position(*place)) >= -self.reach_m for place in places_m.tolist()], bool)


def planned_links(zone: Zone, sources: Sources) -> Links:
    """The links that there would be if every sensor heard every transmitter. Their gains are all 0."""
    sensors = {name: one.position.xyz for name, one in zone.sensors.items()}
    sensor, source = np.divmod(np.arange(len(sensors) * len(sources.ids)), len(sources.ids))
    zeros, rx_m = np.zeros(len(sensor)), np.array(list(sensors.values())).reshape(-1, 3)[sensor]
    sigmas_db = np.full(len(sensors), DEFAULT_CALIBRATION_SIGMA_DB)
    links = source, sensor, sources.positions_m[source], rx_m, zeros, zeros, zeros, zeros.astype(int), zeros
    return Links(sources, tuple(sensors), sigmas_db, *links)
