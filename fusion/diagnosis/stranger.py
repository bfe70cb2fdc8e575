"""Where an emitter that is none of the zone's transmitters may be, and what it gives at each limit.

The pilots' links are the survey. Sensors on one circle hear the same ratios of distance from a place and from its
mirror image in that circle, so only shadowing and sensors off the circle can tell inside from outside.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

import numpy as np
import shapely
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from fusion.estimation.coverage import highest_covered_m
from fusion.links import AT_MOST, MEASURED, Links
from fusion.model.locating.cells import Cells
from fusion.model.locating.draws import Draws
from fusion.model.locating.hearing import Hearing
from fusion.model.locating.law import fit_law
from fusion.model.locating.search import MOST_SENSORS, Locator
from fusion.model.locating.site import Site
from fusion.model.propagation.free_space import FREE_SPACE_SIGMA_DB, free_space_db
from fusion.model.propagation.physics import Physics
from fusion.targets import Target, Targets
from rdz.arrays import BoolArray, FloatArray
from rdz.geometry import Circle, Polygon
from rdz.messages.emitters import Stranger, StrangerAtLimit
from rdz.zone.schema import ExtraLoss
from rdz.zone.values import Zone

_OUTSIDE_UNDER, _INSIDE_OVER = 0.02, 0.9
"""Of the chance that it is inside."""
_NEAR_THE_BOUNDARY = 0.1
"""In radii. To be called a neighbour it must be further out, since a beam from just inside looks much the same."""
_EIRP_DBM, _EIRP_SIGMA_DB = 30.0, 25.0
"""The prior: from a key fob to a broadcast station."""
_FADING = 3.0
"""Of the prior outside the boundary: two strangers in three are neighbours, and some are many radii away."""
_UNLIKE_DB = 20.0
"""The sigma of the offset of a sensor that stands above the others' clutter."""
_SHARED_SIGMA_DB = 2.0
"""The calibration error that all sensors share, unless the zone states it."""
_AT_THE_LIMIT_M, _AT_THE_LIMIT_SIGMA_DB = 10.0, 3.0
_CELLS, _DRAWS, _MOST_PLACES, _MOST_TERRAIN_PATHS = 36, 300, 200, 24


def locate_stranger(
    zone: Zone,
    targets: Targets,
    physics: Physics,
    links: Links,
    by_the_law: BoolArray,
    heard_dbm: Mapping[str, float],
    under_dbm: Mapping[str, float],
    time_s: float,
) -> Stranger:
    """`heard_dbm` is its power at the sensors that hear it, and `under_dbm` an upper bound at the others.

    `by_the_law` says for each of the targets' places whether the sensors' ground-level law holds there.
    """
    everyone = _hearing(zone, heard_dbm, under_dbm)
    hearing, site, height_m = everyone.most_informative(MOST_SENSORS), _site(zone.boundary.shape), zone.usual_height_m
    is_high = hearing.rx_m[:, 2] > highest_covered_m(height_m)
    unlike_db = {name: _UNLIKE_DB for name, high in zip(hearing.sensor_ids, is_high, strict=True) if high}
    asked = set(hearing.sensor_ids)
    is_used = np.array([name in asked for name in links.sensor_ids], bool) & ~np.isinf(links.calibration_sigma_db)
    law = fit_law(links.take(is_used[links.sensor]), site.radius_m, physics.center_hz, unlike_db)
    level = _EIRP_DBM + law.gain_db, float(np.hypot(_EIRP_SIGMA_DB, law.gain_sigma_db))
    found = Locator(law, site, height_m, unlike_db).locate(hearing, level)

    posterior, generator = found.posterior, np.random.default_rng(0)
    p_inside, p_near = (
        min(float(posterior.mass @ shapely.contains_xy(area, *posterior.cells.centres_m.T)), 1.0)
        for area in (site.area, site.area.buffer(_NEAR_THE_BOUNDARY * site.radius_m, quad_segs=2))
    )
    draws = Draws.of(found, law, height_m, _DRAWS, generator)
    eirp_dbm, limits = draws.peak_eirp_db, {}
    shared_db = zone.shared_calibration_sigma_db
    error_db = (_SHARED_SIGMA_DB if shared_db is None else shared_db) * generator.standard_normal(_DRAWS)
    for target in targets.all:
        places = targets.places_m[target.places], by_the_law[target.places]
        power_dbm = _power_dbm(target, *places, physics, draws, everyone, generator)
        limits[target.name] = _at_limit(zone, target, power_dbm + error_db)
    lat, lon = map(float, zone.frame.to_degrees(posterior.centre_m)) if zone.frame else (None, None)
    return Stranger(
        time=time_s,
        state=_state(p_inside, p_near),
        x=posterior.centre_m[0],
        y=posterior.centre_m[1],
        lat=lat,
        lon=lon,
        radius_m=posterior.radius_m,
        p_inside=p_inside,
        power_dbm=np.median(eirp_dbm),
        sigma_db=np.std(eirp_dbm),
        region=[outline.round().tolist() for outline in posterior.region()],
        limits=limits,
    )


def _hearing(zone: Zone, heard_dbm: Mapping[str, float], under_dbm: Mapping[str, float]) -> Hearing:
    levels_dbm = {name: level for name, level in {**under_dbm, **heard_dbm}.items() if np.isfinite(level)}
    names = tuple(sorted(levels_dbm))
    places = [zone.sensors[name].position for name in names]
    return Hearing(
        names,
        np.array([(place.x_m, place.y_m, place.height_m) for place in places], float),
        np.array([levels_dbm[name] for name in names], float),
        np.zeros(len(names)),
        np.array([MEASURED if name in heard_dbm else AT_MOST for name in names]),
    )


@lru_cache(maxsize=4)
def _site(shape: Circle | Polygon) -> Site:
    outline_m = np.array(shape.vertices_m) if isinstance(shape, Polygon) else shape.outline(96)
    return Site(shapely.Polygon(outline_m), Cells.around(outline_m, _CELLS), _FADING)


def _state(p_inside: float, p_near: float) -> Literal["inside", "outside", "unsure"]:
    return "outside" if p_near < _OUTSIDE_UNDER else "inside" if p_inside > _INSIDE_OVER else "unsure"


def _power_dbm(
    target: Target,
    places_m: FloatArray,
    by_law: BoolArray,
    physics: Physics,
    draws: Draws,
    everyone: Hearing,
    generator: np.random.Generator,
) -> FloatArray:
    """For each draw, the power in an isotropic antenna at the target's worst place."""
    power_dbm = np.full(len(draws.tx_m), -np.inf)
    if by_law.any():
        power_dbm = draws.power_db(_thinned(places_m[by_law], draws), generator).max(axis=0)
    if not by_law.all():
        by_physics_dbm = _by_physics_dbm(target, physics, draws, _thinned(places_m[~by_law], draws), generator)
        power_dbm = np.maximum(power_dbm, by_physics_dbm)
    # Whatever the model says, a limit gets at least what a sensor there hears.
    is_there = (everyone.bound == MEASURED) & (cdist(everyone.rx_m, places_m).min(axis=1) <= _AT_THE_LIMIT_M)
    heard_dbm = everyone.power_db[is_there].max(initial=-np.inf)
    return np.maximum(power_dbm, heard_dbm + _AT_THE_LIMIT_SIGMA_DB * generator.standard_normal(len(power_dbm)))


def _thinned(places_m: FloatArray, draws: Draws) -> FloatArray:
    """If there are too many: those nearest to the draws, and others evenly."""
    if len(places_m) <= _MOST_PLACES:
        return places_m
    nearest = cdist(draws.tx_m[:: 2 * _DRAWS // _MOST_PLACES], places_m).argmin(axis=1)
    return places_m[np.union1d(nearest, np.linspace(0, len(places_m) - 1, _MOST_PLACES // 2).astype(int))]


def _by_physics_dbm(
    target: Target, physics: Physics, draws: Draws, places_m: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """Free space, less what the operator vouches for or the terrain takes from even the least shielded draws."""
    gain_db = free_space_db(draws.tx_m, places_m[:, None], physics.center_hz) + draws.trend_db(places_m)[1]
    path, loss_db, sigma_db = target.protection.path, 0.0, FREE_SPACE_SIGMA_DB
    if isinstance(path, ExtraLoss):
        loss_db = path.extra_loss_db
    elif path == "auto" and physics.terrain:
        some = np.linspace(0, len(draws.tx_m) - 1, _MOST_TERRAIN_PATHS).astype(int)
        ends_m = draws.tx_m[some], places_m[gain_db[:, some].argmax(axis=0)]
        diffraction_db = float(np.nan_to_num(physics.diffraction_db(*ends_m)).min())
        loss_db, sigma_db = physics.share * diffraction_db, np.hypot(sigma_db, physics.share_sigma * diffraction_db)
    return draws.eirp_db + gain_db.max(axis=0) - loss_db + sigma_db * generator.standard_normal(len(draws.tx_m))


def _at_limit(zone: Zone, target: Target, power_dbm: FloatArray) -> StrangerAtLimit:
    coupling_db = float(target.coupling_db(np.array(zone.channel.center_hz), zone.channel.sample_rate_hz))
    # Rarer levels than the draws can show are extrapolated as a normal tail.
    risk = target.protection.risk
    shown = max(risk, 10 / len(power_dbm))
    median_dbm, upper_dbm = np.quantile(power_dbm, [0.5, 1 - shown])
    if risk < shown:
        upper_dbm = median_dbm + (upper_dbm - median_dbm) * ndtri(risk) / ndtri(shown)
    return StrangerAtLimit(power_dbm=median_dbm + coupling_db, upper_dbm=upper_dbm + coupling_db)
