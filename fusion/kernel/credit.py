"""The path gains to protect by. Loss beyond physics is credited only while it has recent proof."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fusion.kernel.events import Gains
from fusion.kernel.evidence import Evidence
from fusion.kernel.exposure import Exposure
from fusion.kernel.memo import memoized
from fusion.kernel.site import Site
from fusion.kernel.state import State
from fusion.links import MEASURED, Links, distances_m
from fusion.model.base import Estimate
from rdz.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Credit:
    remembered: Gains
    """By all that was ever measured."""
    proven: Gains
    """Less the credit that has run out. Limits are shown as kept by this."""
    for_permits: Gains
    """With the credit that is about to run out, the owners' excess, and a reserve."""
    is_measured: BoolArray
    """For each transmitter, whether it has any credit."""


def credit(site: Site, state: State, evidence: Evidence, is_period: bool) -> Credit:
    assert state.prior
    policy, prior, fit, links = site.policy, state.prior.gains, state.fit, evidence.links
    transmitters = [state.control.transmitters[name] for name in site.names]
    base = fit.gains if fit else prior
    lift_db = _nearer_db(site, links, np.array([one.declared.position.xyz for one in transmitters]))
    is_fitted, is_measured = np.zeros((2, len(transmitters)), bool)
    lost_db = unproven_db = np.zeros_like(lift_db)
    if fit:
        # Until the model has seen a link's rise, that may hold towards any place.
        lift_db = lift_db + np.fmax.reduce(evidence.links_db - fit.links_db, initial=0)
        is_fitted[:] = [
            fit.places.get(site.names[number]) == one.place and not one.history[-1][1].experiment_at
            for number, one in enumerate(transmitters)
        ]
        lift_db = lift_db + _floor_db(site, state, evidence, _upper_db(site, base) + lift_db, is_fitted)
        counts = evidence.has_credit & (links.bound >= MEASURED) & np.isfinite(links.calibration_sigma_db[links.sensor])
        is_measured[links.source[counts]] = True
        is_measured &= is_fitted
        to_prior_db = np.maximum(_upper_db(site, prior) - _upper_db(site, base) - lift_db, 0)
        lost_db = to_prior_db * ~is_fitted
        unproven_db = np.maximum(fit.unproven_db, to_prior_db * ~is_measured) * is_fitted
    sunk_db = np.array([one.sunk_db for one in transmitters]) + policy.sink_db * is_period
    # One that is not fitted has lost all of its credit, and a new fit gives back only what is proven.
    sunk_db = np.where(is_fitted, np.minimum(sunk_db, unproven_db.max(axis=0, initial=0)), np.inf)
    for number, one in enumerate(transmitters):
        one.sunk_db = float(sunk_db[number])
    # Permits sink ahead of the bound, and so are obeyed in time.
    lead_db = policy.sink_db * (policy.obey_s / policy.period_s + 1)
    own_db = fading_reserve_db(links) * is_measured + [one.excess.over_db if one.excess else 0 for one in transmitters]
    is_new = np.array([one.governor.on_air_s < policy.fresh_s for one in transmitters])
    is_opening = is_new & ~(is_measured & _is_heard_at_the_keys(site, evidence))
    reserve_db = own_db + policy.opening_db * np.outer(site.has_own_sensor, is_opening)
    lengths_m = distances_m(links.sources.positions_m, site.targets.places_m[:, None])
    reserve_db = reserve_db + 20 * np.log10(1 + np.array([one.wander_m for one in transmitters]) / lengths_m)
    mean_db = base.mean_db + lift_db
    return Credit(
        remembered=replace(base, mean_db=mean_db),
        proven=replace(base, mean_db=mean_db + lost_db + np.minimum(unproven_db, sunk_db)),
        for_permits=replace(base, mean_db=mean_db + lost_db + np.minimum(unproven_db, sunk_db + lead_db) + reserve_db),
        is_measured=is_measured,
    )


def exposure_of(site: Site, state: State, gains: Gains) -> Exposure:
    widths_hz = np.array([state.control.transmitters[name].declared.width_hz for name in site.names])
    return _exposure(site, gains.mean_db, gains.covariance, widths_hz, gains.retuned_db)


@memoized
def _exposure(
    site: Site,
    mean_db: FloatArray,
    covariance: FloatArray,
    widths_hz: FloatArray,
    retuned_db: Mapping[float, FloatArray],
) -> Exposure:
    estimate = Estimate(site.names, mean_db, covariance, 0.0)
    return Exposure(site.targets, estimate, widths_hz, lambda hz: retuned_db.get(hz, np.zeros_like(mean_db)))


def fading_reserve_db(links: Links) -> FloatArray:
    """For each transmitter, enough that the jitter of its links' means does not carry a bound over its limit."""
    reserve_db = np.zeros(len(links.sources.ids))
    is_noisy = (links.bound == MEASURED) & (links.reading_variance > 0.125)
    for source in set(links.source[is_noisy].tolist()):
        own = (links.source == source) & (links.bound == MEASURED)
        reading_db = np.sqrt(np.median(links.reading_variance[own]))
        mean_db = np.sqrt(np.median(np.minimum(links.variance, links.reading_variance)[own]))
        reserve_db[source] = 2 * max(mean_db - 0.25, 0) + 0.2 * max(reading_db - 1, 0)
    return reserve_db


def _upper_db(site: Site, gains: Gains) -> FloatArray:
    return gains.mean_db + site.score * np.sqrt(np.diagonal(gains.covariance, axis1=1, axis2=2))


def _nearer_db(site: Site, links: Links, declared_m: FloatArray) -> FloatArray:
    """What free space adds where a declared position lies nearer to a protected place than its place does."""
    ends_m = site.targets.places_m[:, None]
    return 20 * np.log10(
        np.maximum(distances_m(links.sources.positions_m, ends_m) / distances_m(declared_m, ends_m), 1)
    )


def _floor_db(site: Site, state: State, evidence: Evidence, upper_db: FloatArray, is_fitted: BoolArray) -> FloatArray:
    """What must be added so that no bound is better than it was on complete evidence, whatever the model does."""
    lift_db = np.zeros_like(upper_db)
    for target in site.targets.all:
        for source, worst_db in enumerate(upper_db[target.places].max(axis=0).tolist()):
            floors_db = state.control.transmitters[name := site.names[source]].floors_db
            if name in evidence.complete and is_fitted[source]:
                floors_db[target.name] = worst_db
            lift_db[target.places, source] = max(floors_db.get(target.name, worst_db) - worst_db, 0)
    return lift_db


def _is_heard_at_the_keys(site: Site, evidence: Evidence) -> BoolArray:
    rows = [k for k, name in enumerate(site.zone.sensors) if name in site.key_sensors]
    return np.asarray(np.isfinite(evidence.links_db[rows]).all(axis=0))
