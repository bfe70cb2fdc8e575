"""The bounds for a transmitter that does not exist yet, beside those that fusion has measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fusion.estimation.basis import Bounder, Bounds, Evidence, LimitBasis
from fusion.estimation.drive_test import read_drive_test, with_drive_test
from fusion.ingest.observations import Observations
from fusion.kernel.credit import fading_reserve_db
from fusion.links import AT_LEAST, MEASURED, Links, Sources, distances_m
from fusion.model.base import Estimate
from fusion.model.methods import fit
from fusion.model.propagation.physics import Physics
from fusion.targets import Targets
from rdz.arrays import BoolArray, FloatArray
from rdz.decibels import FLOOR_DB
from rdz.geometry import Position
from rdz.zone.values import Zone

_NEW = "(new)"
_SAME_PLACE_M = 50.0


@dataclass(frozen=True, eq=False)
class NewcomerBounds:
    estimate: Estimate
    """The path gains that permits would rest on. The new transmitter is the last source."""
    retuned_db: Callable[[float], FloatArray]
    bases: dict[str, LimitBasis]
    """Of the new transmitter's paths."""
    sensors: int
    """How many live sensors the law rests on."""
    has_drive_test: bool


def newcomer_bounds(zone: Zone, targets: Targets, observations: Observations, position: Position) -> NewcomerBounds:
    bounder, old = Bounder(zone, targets, Physics.of(zone)), observations.evidence.links.sources
    sources = Sources((*old.ids, _NEW), np.vstack([old.positions_m, position.xyz]), np.append(old.power_dbm, 0))
    live = replace(observations.evidence.links, sources=sources)
    ring = replace(bounder.coverage.fit_for_the_law(live), terrain=bounder.physics.terrain)
    sensors = len(np.unique(ring.sensor[_is_usable(ring)]))
    # Permits leave the prior only when a calibrated sensor hears a pilot, whatever the drive test shows.
    can_measure = sensors or any(one.calibration for one in zone.sensors.values())
    fitted = with_drive_test(ring, read_drive_test(zone) if can_measure else None, observations.level_db)
    evidence = Evidence(bounder.prior(sources), _with_stand_ins(live), None)
    reserve_db: FloatArray = np.zeros(len(sources.ids))
    if _is_usable(fitted).any():
        model = fit(fitted)
        law = model.fixed_places(targets.places_m, one_slope=True).gains(fitted).of(list(sources.ids))
        discounted = [suspect.sensor_id for suspect in model.suspects if suspect.kind == "high"]
        evidence = Evidence(law, evidence.live, fitted, model.parameters(), observations.level_db, discounted)
        reserve_db = fading_reserve_db(observations.evidence.links)
        reserve_db = np.append(reserve_db, reserve_db.max())
    bounds = bounder.bounds(evidence)
    return NewcomerBounds(
        estimate=replace(bounds.estimate, power_db=bounds.estimate.power_db + reserve_db),
        retuned_db=bounds.retuned_db,
        bases=dict(_of_the_last_source(bounder, evidence).bases),
        sensors=sensors,
        has_drive_test=bool(fitted.shared_sigma_db[_is_usable(fitted)].any()),
    )


def _is_usable(links: Links) -> BoolArray:
    return (links.bound >= MEASURED) & ~np.isinf(links.calibration_sigma_db[links.sensor])


def _with_stand_ins(live: Links) -> Links:
    """With a link from the last source to each sensor that hears, so that the floors near sensors hold for it too.

    Each is only a lower bound, which can raise a gain and never lower one: what a transmitter in that place shows.
    """
    new, position_m = len(live.sources.ids) - 1, live.sources.positions_m[-1]
    heard = np.flatnonzero(live.bound >= MEASURED)
    gains_db = np.where(distances_m(live.tx_m, position_m) <= _SAME_PLACE_M, live.gain_db, 2 * FLOOR_DB)
    strongest_first = heard[np.argsort(-gains_db[heard])]
    rows = strongest_first[np.unique(live.sensor[strongest_first], return_index=True)[1]]
    both, added = live.take(np.append(np.arange(len(live)), rows)), slice(len(live), None)
    both.source[added], both.tx_m[added] = new, position_m
    both.gain_db[added], both.bound[added] = gains_db[rows], AT_LEAST
    return both


def _of_the_last_source(bounder: Bounder, evidence: Evidence) -> Bounds:
    """A limit's basis is the weakest of all its sources', which need not be this one's."""
    live, fitted = evidence.live, evidence.fitted
    last = len(live.sources.ids) - 1
    alone = Sources((_NEW,), live.sources.positions_m[last:], live.sources.power_dbm[last:])
    own = live.take(live.source == last)
    own = replace(own, sources=alone, source=np.zeros(len(own), int))
    fitted = None if fitted is None else own.take(np.zeros(len(own), bool)).joined(fitted)
    return bounder.bounds(replace(evidence, law=evidence.law.of([_NEW]), live=own, fitted=fitted))
