"""How much of the excess that has no owner could reach each limit.

Its source is not known, so the highest of three guesses counts: that a place gets what the sensors nearest to it hear;
that the power comes from one of the transmitters, if the sensors' pattern fits that; and that it comes from an
ordinary place in the zone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fusion.kernel.events import Gains
from fusion.kernel.evidence import Evidence
from fusion.kernel.excess import SensorExcess
from fusion.kernel.site import Site
from fusion.kernel.state import State
from fusion.model.propagation.free_space import free_space_db
from fusion.targets import NEARBY_M
from rdz.arrays import FloatArray
from rdz.decibels import FLOOR_DB, sum_db
from rdz.geometry import Position

_NEAREST_SENSORS = 2
_WIDELY_HEARD = 0.25
_CLUTTER_EXPONENT = 3.5


class Threat(NamedTuple):
    excess_db: float
    place: Position


def unowned_excess(site: Site, state: State) -> dict[str, SensorExcess]:
    """At each sensor, without what a neighbour explains. A sensor that falls silent keeps its last figure."""
    neighbour_dbm, found = state.control.emitter.neighbour_dbm, {}
    for name, sensor in state.air.sensors.items():
        if one := sensor.excess:
            explained_dbm = neighbour_dbm.get(name, FLOOR_DB) + site.policy.excess_db
            is_explained = one.power_db is not None and one.power_db < explained_dbm
            found[name] = replace(one, power_db=None) if is_explained else one
    return found


def threats(site: Site, state: State, evidence: Evidence, gains: Gains, known_dbm: FloatArray) -> dict[str, Threat]:
    """Each limit that it could breach, on top of what the transmitters probably give at each place."""
    targets, channel, located = site.targets, site.zone.channel, state.control.emitter.at_limits_dbm
    heard = {name: one for name, one in unowned_excess(site, state).items() if one.is_dbm}
    is_heard = any(one.power_db is not None for one in heard.values())
    if not (is_heard or located):
        return {}
    unowned_dbm = _upper_dbm(site, evidence, gains, heard) if is_heard else np.full(len(known_dbm), FLOOR_DB)
    found = {}
    for target in targets.all:
        coupling_db = target.coupling_db(np.array([channel.center_hz]), channel.sample_rate_hz)
        there_dbm = np.maximum(unowned_dbm[target.places] + coupling_db, located.get(target.name, FLOOR_DB))
        excess_db = sum_db(np.column_stack([there_dbm, known_dbm[target.places]])) - target.limit_dbm
        # Where the transmitters breach the limit by themselves, power that is far under it is not the cause.
        excess_db[there_dbm < target.limit_dbm - 10] = -np.inf
        if excess_db.max() > 0:
            place = Position(*targets.places_m[target.places][np.argmax(excess_db)].tolist())
            found[target.name] = Threat(float(excess_db.max()), place)
    return found


def _upper_dbm(site: Site, evidence: Evidence, gains: Gains, sensors: Mapping[str, SensorExcess]) -> FloatArray:
    """For each place, at an isotropic antenna."""
    rows = [k for k, name in enumerate(site.zone.sensors) if name in sensors]
    excesses, by_the_law = [sensors[name] for name in site.zone.sensors if name in sensors], gains.by_the_law > 0
    is_heard = np.array([one.power_db is not None for one in excesses])
    levels_dbm = np.array([one.threshold_db if one.power_db is None else one.power_db for one in excesses])
    margin_db = site.score * np.sqrt(np.diagonal(gains.covariance, axis1=1, axis2=2))
    upper_db, links_db = gains.mean_db + margin_db, evidence.links_db[rows]

    apart_m = cdist(site.targets.places_m, site.sensors_m[rows])
    nearest = np.argsort(apart_m, axis=1)[:, :_NEAREST_SENSORS]
    bears = is_heard[nearest] & (by_the_law[:, None] | (np.take_along_axis(apart_m, nearest, 1) <= NEARBY_M))
    guesses_dbm = [np.where(bears, levels_dbm[nearest], FLOOR_DB).max(axis=1) + margin_db.max(axis=1)]

    for source, eirp_dbm in enumerate((levels_dbm[:, None] - links_db).T):
        if (is_used := is_heard & np.isfinite(eirp_dbm)).any():
            implied_dbm = np.median(eirp_dbm[is_used])
            if not np.any(implied_dbm > eirp_dbm[~is_heard] + site.policy.excess_db):
                guesses_dbm.append(implied_dbm + upper_db[:, source])

    gains_db = links_db[np.isfinite(links_db)][None]
    if not gains_db.size:
        # A place that the ring covers shares the prior with it. To any other, sensors in clutter understate the power.
        ends_m, exponent = (evidence.links.sources.positions_m, site.sensors_m[:, None]), site.zone.prior.exponent
        prior_db, clutter_db = (
            np.quantile(free_space_db(*ends_m, site.zone.channel.center_hz, one), [0, 0.5, 1])
            for one in (exponent, max(exponent, _CLUTTER_EXPONENT))
        )
        gains_db = np.where(by_the_law[:, None], prior_db, clutter_db)
    if is_heard.mean() >= _WIDELY_HEARD:
        guesses_dbm.append(np.median(levels_dbm) - np.median(gains_db, axis=1) + upper_db.max(axis=1))
    else:
        # What few sensors hear may be weak and near them. That still matters to a receiver in line of sight.
        least_dbm = levels_dbm[is_heard].max() - gains_db.max(axis=1)
        guesses_dbm.append(np.where(by_the_law, FLOOR_DB, least_dbm + upper_db.max(axis=1)))
    return np.max(guesses_dbm, axis=0)
