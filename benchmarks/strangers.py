"""Strangers in simulated zones, as the daemon would see them: pilots' links, and a power or a bound at each sensor."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.zones import RADIUS_M, ring_zone
from fusion.diagnosis.stranger import locate_stranger
from fusion.estimation.coverage import Coverage, planned_links
from fusion.links import AT_MOST, MEASURED, Links, Sources
from fusion.model.propagation.physics import Physics
from fusion.targets import Targets
from rdz.arrays import BoolArray, FloatArray
from rdz.geometry import Circle
from rdz.messages.emitters import Stranger
from rdz.zone.values import Zone
from sim_backend.worlds import world_of

WORLDS: dict[str, dict[str, Any]] = {
    "The paper's": {},
    "Weakly correlated, fading": {"a": 0.2, "b": 0.15, "sigma_db": 6, "fading": "rice"},
    "Obstacles and sectors": {"world": "obstructed"},
    "Hata": {"world": "hata"},
    "Two rays": {"world": "two_ray"},
    "Clutter": {"world": "clutter"},
}
_PILOT_FLOOR_DBM, _STRANGER_FLOOR_DBM, _MOST_EIRP_DBM = -125.0, -100.0, 65.0


@dataclass(frozen=True, eq=False)
class Case:
    zone: Zone
    targets: Targets
    links: Links
    by_the_law: BoolArray
    heard_dbm: dict[str, float]
    under_dbm: dict[str, float]
    place_m: FloatArray
    eirp_dbm: float
    true_dbm: dict[str, float]
    """At each limit's worst place."""

    def located(self) -> Stranger:
        given = self.links, self.by_the_law, self.heard_dbm, self.under_dbm
        return locate_stranger(self.zone, self.targets, Physics.of(self.zone), *given, 0.0)


def zone_with_limits(folder: Path, sensors: int, /, seed: int = 0, outposts: int = 0, **more: Any) -> Zone:
    """A ring. Of its sensors, `outposts` are moved: one to the middle, and the others to twice the radius."""
    places_m = Circle(0, 0, RADIUS_M).outline(sensors - outposts)
    if outposts:
        places_m = np.vstack([places_m, [0, 0], Circle(0, 0, 2 * RADIUS_M).outline(outposts - 1)])
    keys = {
        "boundary": {"center": [0, 0], "radius_m": RADIUS_M, "guard_m": 50, "limit_dbm": -60},
        "receivers": {
            "near": {"position": [560, 130], "limit_dbm": -80},
            "mast": {"position": {"x": -2500, "y": 1500, "height_m": 30}, "limit_dbm": -80},
        },
        "sensors": {
            f"s{k}": {"position": place, "calibration": {"offset_db": -40}}
            for k, place in enumerate(places_m.round(2).tolist())
        },
    }
    return ring_zone(folder, sensors, 3, seed, **keys | more)


def case_of(
    zone: Zone, seed: int, simulation: dict[str, Any], range_m: tuple[float, float], is_awkward: bool = False
) -> Case:
    """A stranger at a range from the middle. An awkward one has a beam, a mast or both.

    Its power is such that the loudest sensor hears it 10 to 50 dB over the threshold, but under 65 dBm if that will do.
    """
    generator = np.random.default_rng([seed, 1])
    turn = np.exp(2j * np.pi * generator.random(4))
    spot = np.sqrt(generator.uniform(range_m[0] ** 2, range_m[1] ** 2)) * turn[0]
    beams, height_m = {}, zone.usual_height_m
    if is_awkward and seed % 3 != 0:
        beams = {"stranger": {"azimuth_deg": generator.uniform(0, 360), "width_deg": generator.uniform(30, 120)}}
    if is_awkward and seed % 3 != 1:
        height_m = generator.uniform(10, 60)
    settings = type(zone.simulation).model_validate(simulation | {"seed": seed, "beams": beams})
    world, targets = world_of(replace(zone, simulation=settings)), Targets(zone)
    sensors_m = np.array([one.position.xyz for one in zone.sensors.values()])
    error_db = generator.normal(0, 1.5, len(sensors_m))

    spots = 0.89 * RADIUS_M * generator.random(3) * turn[1:]
    sources = Sources(("t1", "t2", "t3"), np.column_stack([spots.real, spots.imag, [2.0] * 3]), np.full(3, 30.0))
    links = planned_links(zone, sources)
    gain_db = np.column_stack(
        [world.gain_db(*one, sensors_m) for one in zip(sources.ids, sources.positions_m, strict=True)]
    )
    gain_db, least_db = (gain_db + error_db[:, None]).ravel(), _PILOT_FLOOR_DBM - 30
    links = replace(links, gain_db=np.maximum(gain_db, least_db), bound=np.where(gain_db > least_db, MEASURED, AT_MOST))

    place_m = np.array([spot.real, spot.imag, height_m])
    gain_db = world.gain_db("stranger", place_m, sensors_m) + error_db + generator.normal(0, 2, len(sensors_m))
    least_dbm = _STRANGER_FLOOR_DBM + 10 - gain_db.max()
    eirp_dbm = least_dbm + generator.random() * np.clip(_MOST_EIRP_DBM - least_dbm, 0, 40)
    levels_dbm = dict(zip(zone.sensors, (eirp_dbm + gain_db).tolist(), strict=True))
    true_dbm = eirp_dbm + world.gain_db("stranger", place_m, targets.places_m)
    return Case(
        zone,
        targets,
        links,
        Coverage(zone, targets).by_the_law(links).all(axis=1),
        {name: level for name, level in levels_dbm.items() if level > _STRANGER_FLOOR_DBM},
        {name: _STRANGER_FLOOR_DBM for name, level in levels_dbm.items() if level <= _STRANGER_FLOOR_DBM},
        place_m,
        eirp_dbm,
        {target.name: float(true_dbm[target.places].max()) for target in targets.all},
    )
