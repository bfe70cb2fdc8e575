"""What follows from the median path loss: the power that the limits allow, and what each sensor will hear.

    guard_m = max over places of (10^(excess_db / (10 · exponent)) − the place's distance outside the boundary)

`excess_db` is how far the summed bound, carried back to 1 m, lies over the limit less the back-off. The exponent is
that of the place's basis. The chances of detection and of clipping are by Monte Carlo over the shadowing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fusion.estimation.basis import LimitBasis
from fusion.kernel.allocation import BACK_OFF_DB, Request, allocate
from fusion.kernel.exposure import Plan
from fusion.links import distances_m
from fusion.model.propagation.free_space import FREE_SPACE_SIGMA_DB, free_space_db
from fusion.planning.planned_bounds import PlannedBounds, declared_sources, planned_bounds, with_sensors
from fusion.planning.planner import Planner
from fusion.planning.site_model import Propagation
from rdz.arrays import FloatArray
from rdz.decibels import sum_db
from rdz.noise import NOISE_FIGURE_DB, noise_dbm
from rdz.zone.values import Zone

_UNDER_THE_NOISE_DB, _WITH_SAMPLES = 25.0, 131_072
_UNDER_THE_STRONGEST_DB = 50.0
"""How weak a pilot the receiver still measures to 1 dB."""
_PEAKS_DB = 9.0
"""How far the peaks of a sum of signals lie over its mean."""
_DRAWS = 2000
_ANY_CUT_DB = 300.0


@dataclass(frozen=True)
class LimitBudget:
    """The headroom and the guard distance at one limit."""

    headroom_db: float
    """By how much all transmitters may rise together, if the sensors find the median shadowing."""
    headroom_without_sensors_db: float
    """The same while nothing is measured, and permits rest on the prior."""
    guard_m: float
    """The guard that would let all transmitters stand at its edge, at their declared powers."""
    basis: LimitBasis


@dataclass(frozen=True)
class WeakPilot:
    """A pilot that the first permits cut until no sensor hears it."""

    pilot_dbm: float
    lacking_db: float
    limit: str
    rests_on_the_prior: bool
    """Whether the zone's `prior` holds at that limit."""


def limit_budgets(planner: Planner, sensors_m: FloatArray) -> dict[str, LimitBudget]:
    if not planner.zone.limits:
        return {}
    zone = with_sensors(planner.zone, sensors_m)
    planned, powers_dbm = planned_bounds(zone, planner.propagation), declared_sources(zone).power_dbm
    plan = Plan(powers_dbm, np.full(len(powers_dbm), zone.channel.center_hz))
    guards_m, found = _guards_m(zone, planner.propagation, planned), {}
    for target in planned.targets.all:
        places = np.arange(target.places.start, target.places.stop)
        with_db, without_db = (
            -float(planned.exposure(bounds).excess_db(plan, places).max()) - BACK_OFF_DB
            for bounds in (planned.heard, planned.prior)
        )
        guard_m = max(float(guards_m[places].max()), 0)
        found[target.name] = LimitBudget(with_db, without_db, guard_m, planned.heard.bases[target.name])
    return found


def _guards_m(zone: Zone, propagation: Propagation, planned: PlannedBounds) -> FloatArray:
    """The guard that each place asks for."""
    targets, bounds, sources = planned.targets, planned.heard, declared_sources(zone)
    places_m, score, home_hz = targets.places_m, -ndtri(targets.risk)[:, None], zone.channel.center_hz
    decades = np.log10(distances_m(sources.positions_m, places_m[:, None]))
    couplings_db = [one.coupling_db(np.full(len(sources.ids), home_hz), planned.widths_hz) for one in targets.all]
    sent_dbm = sources.power_dbm + np.array(couplings_db)[targets.owner]

    def range_m(upper_db: FloatArray, exponent: float) -> FloatArray:
        excess_db = sum_db(sent_dbm + upper_db + 10 * exponent * decades, axis=1) + BACK_OFF_DB - targets.limit_dbm
        return 10 ** np.minimum(excess_db / (10 * max(exponent, 1)), 9)

    upper_db = bounds.estimate.power_db + score * bounds.estimate.sigma_db
    if bounds is planned.prior:
        by_law_m = range_m(upper_db, zone.prior.exponent)
    else:
        # The law's bound is capped by that of free space, and where the cap holds the bound falls as that does.
        cap_db = free_space_db(sources.positions_m, places_m[:, None], home_hz) + score * FREE_SPACE_SIGMA_DB
        by_law_m, by_cap_m = range_m(upper_db, propagation.exponent), range_m(np.maximum(cap_db, upper_db), 2)
        by_law_m = np.where(np.any(upper_db > cap_db - 0.01, axis=1), by_cap_m, np.minimum(by_law_m, by_cap_m))
    outside_m = np.hypot(*(places_m[:, :2] - zone.boundary.shape.nearest_on_edge(places_m[:, :2])).T)
    return np.where(bounds.by_the_law, by_law_m, range_m(upper_db, 2)) - outside_m


def unheard_at_the_start(zone: Zone, propagation: Propagation, planned: PlannedBounds) -> dict[str, WeakPilot]:
    """The pilots that the median law brings to a sensor at their declared powers, but not at the prior's permits."""
    if not zone.sensors:
        return {}
    sources, targets, exposure = declared_sources(zone), planned.targets, planned.exposure(planned.prior)
    home_hz = np.full(len(sources.ids), zone.channel.center_hz)
    requests = {i: Request(dbm, dbm - _ANY_CUT_DB, 0, ((home_hz[i], 0),)) for i, dbm in enumerate(sources.power_dbm)}
    nobody = Plan(np.full(len(home_hz), -np.inf), home_hz)
    permitted_dbm = allocate(exposure, np.arange(len(targets.places_m)), requests, nobody).power_dbm
    sensors_m = np.array([one.position.xyz for one in zone.sensors.values()])
    needed_dbm = _weakest_pilot_dbm(zone, 0.0) - propagation.gain_db(sources.positions_m, sensors_m).max(axis=0)
    tightest, found = exposure.single_excess_db(home_hz).argmax(axis=0), {}
    for i, (name, one) in enumerate(zone.transmitters.items()):
        pilot_dbm = one.pilot_dbm_at(max(float(permitted_dbm[i]), one.power_dbm - _ANY_CUT_DB))
        if not one.advisory and pilot_dbm < needed_dbm[i] <= one.pilot_dbm:
            limit, is_prior = targets.all[targets.owner[tightest[i]]].name, bool(planned.prior.by_the_law[tightest[i]])
            found[name] = WeakPilot(pilot_dbm, float(needed_dbm[i]) - pilot_dbm, limit, is_prior)
    return found


def _weakest_pilot_dbm(zone: Zone, payloads_mw: FloatArray | float) -> FloatArray:
    """What a sensor still measures. What a transmitter sends beside its pilot is noise to it."""
    floor_dbm = 10 * np.log10(payloads_mw + 10 ** (noise_dbm(zone.channel.sample_rate_hz, NOISE_FIGURE_DB) / 10))
    return floor_dbm - _UNDER_THE_NOISE_DB - 10 * np.log10(zone.capture_s * zone.channel.sample_rate_hz / _WITH_SAMPLES)


def detection_and_clipping(
    planner: Planner, sensors_m: FloatArray, full_scale_dbm: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The chance that each sensor measures each pilot, and the chance that it clips, at the declared powers."""
    zone, propagation = planner.zone, planner.propagation
    sources_m = np.array([one.position.xyz for one in zone.transmitters.values()])
    pilots_dbm, powers_dbm = np.array([(one.pilot_dbm, one.power_dbm) for one in zone.transmitters.values()]).T[
        ..., None
    ]
    draws = np.random.default_rng(0).normal(size=(len(sources_m), _DRAWS))
    shadowing_db = np.linalg.cholesky(propagation.spread(sources_m, sensors_m)) @ draws
    gains_db = propagation.gain_db(sources_m, sensors_m)[..., None] + shadowing_db
    payloads = np.sum(10 ** (gains_db / 10) * (10 ** (powers_dbm / 10) - 10 ** (pilots_dbm / 10)), axis=1)
    weakest_dbm = np.maximum(
        _weakest_pilot_dbm(zone, payloads),
        (gains_db + pilots_dbm).max(axis=1) - _UNDER_THE_STRONGEST_DB,
    )
    clips = sum_db(gains_db + powers_dbm, axis=1) + _PEAKS_DB > full_scale_dbm[:, None]
    return np.mean(gains_db + pilots_dbm > weakest_dbm[:, None], axis=2), clips.mean(axis=1)
