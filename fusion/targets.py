"""What is protected: each limit, and the places at which it is judged."""

from collections.abc import Container
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from rdz.arrays import BoolArray, FloatArray
from rdz.geometry import Circle, Grid, Polygon, at_height
from rdz.zone.hours import Hours
from rdz.zone.schema import BOUNDARY, Protection
from rdz.zone.values import Zone

NEARBY_M = 120.0
"""A sensor this near to a receiver bears on it more than the others do."""
_BOUNDARY_POINTS = 180
_AREA_EDGE_POINTS = 48
_AREA_CELLS = 10
_MOST_SENSOR_POINTS = 180


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    places: slice
    """Of `Targets.places_m`."""
    limit_dbm: float
    protection: Protection
    hours: tuple[Hours, ...]

    def coupling_db(self, center_hz: FloatArray, width_hz: FloatArray | float) -> FloatArray:
        """A channel that touches the band counts in full, since the shape of its spectrum is not known."""
        low_hz, high_hz = self.protection.band_hz or (0, np.inf)
        is_apart = (center_hz + width_hz / 2 <= low_hz) | (center_hz - width_hz / 2 >= high_hz)
        return self.protection.antenna_gain_dbi - self.protection.rejection_db * is_apart


class Targets:
    def __init__(self, zone: Zone) -> None:
        self.all: list[Target] = []
        self.channel = zone.channel
        self.places_m = np.zeros((0, 3))
        self.timezone = ZoneInfo(zone.timezone)
        self._scheduled = {name for name, receiver in zone.receivers.items() if receiver.schedule}
        for name, receiver in zone.receivers.items():
            xy_m = _over(receiver.area, zone) if receiver.area else receiver.position.xyz[None, :2]
            self._add(name, at_height(xy_m, receiver.position.height_m), receiver.limit_dbm, receiver.protection)
        if zone.boundary.limit_dbm is not None:
            places_m = at_height(_along(zone.boundary.shape, _BOUNDARY_POINTS, zone), zone.usual_height_m)
            self._add(BOUNDARY, places_m, zone.boundary.limit_dbm, zone.boundary.protection)
        self.owner = np.repeat(np.arange(len(self.all)), [t.places.stop - t.places.start for t in self.all])
        self.limit_dbm = np.array([target.limit_dbm for target in self.all])[self.owner]
        self.is_receiver = np.array([target.name != BOUNDARY for target in self.all], bool)[self.owner]
        self.is_timed = np.array([bool(t.hours) or t.name in self._scheduled for t in self.all], bool)
        self.risk = np.array([target.protection.risk for target in self.all])[self.owner]

    def _add(self, name: str, places_m: FloatArray, limit_dbm: float, protection: Protection) -> None:
        places = slice(len(self.places_m), len(self.places_m) + len(places_m))
        self.all.append(Target(name, places, limit_dbm, protection, tuple(map(Hours.parse, protection.hours))))
        self.places_m = np.vstack([self.places_m, places_m])

    def protected(self, time_s: float, ahead_s: float = 0.0, free: Container[str] = ()) -> BoolArray:
        """For each target, whether it is protected now or will be within `ahead_s`.

        One with a schedule is protected unless it is among those that their schedules leave `free` for that time.
        """
        times_s = np.linspace(time_s, time_s + ahead_s, 2 + int(ahead_s // 60))
        return np.array(
            [
                (t.name not in free if t.name in self._scheduled else not t.hours)
                or any(h.hold(when, self.timezone) for h in t.hours for when in times_s)
                for t in self.all
            ],
            bool,
        )


def _along(shape: Circle | Polygon, count: int, zone: Zone) -> FloatArray:
    """Even points, and those where a peak is likely: nearest each transmitter, and at each sensor on the edge."""
    sensors_m = _sensors_m(zone)
    feet_m = shape.nearest_on_edge(sensors_m)
    feet_m = feet_m[np.hypot(*(feet_m - sensors_m).T) < shape.perimeter_m / count]
    facing_m = shape.nearest_on_edge(np.array([t.position.xyz[:2] for t in zone.transmitters.values()]))
    places_m = np.vstack([shape.outline(count), facing_m, feet_m[:: 1 + len(feet_m) // (_MOST_SENSOR_POINTS + 1)]])
    return np.unique(places_m.round(1), axis=0)


def _over(area: Polygon, zone: Zone) -> FloatArray:
    inner_m = np.vstack([Grid.covering(np.array(area.vertices_m), 0, _AREA_CELLS).centres(), _sensors_m(zone)])
    return np.vstack([_along(area, _AREA_EDGE_POINTS, zone), inner_m[area.holds(inner_m)]])


def _sensors_m(zone: Zone) -> FloatArray:
    return np.array([sensor.position.xyz[:2] for sensor in zone.sensors.values()]).reshape(-1, 2)
