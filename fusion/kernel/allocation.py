"""The most power for each transmitter that keeps all limits.

Within a priority, the sum of the powers in dB is maximised. At a limit that binds, this gives those who are cut equal
shares of it, and leaves alone whoever contributes less than such a share. The quantile of a sum is not linear in the
powers, so it is approximated by the sum of the single quantiles, corrected at each place until the two agree.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from fusion.kernel.exposure import Exposure, Plan
from fusion.kernel.memo import memoized
from fusion.kernel.policy import Policy
from rdz.arrays import FloatArray, IntArray
from rdz.decibels import DB_PER_NEPER

BACK_OFF_DB = Policy.back_off_db
_RESERVE = 0.02
"""The share of a limit that a priority leaves to those below, so that the harmless among them are spared."""
_BESIDE_THE_UNCONTROLLED = 0.1
"""However much is taken by transmitters that do not obey, the others may add this share of it."""
_ROUNDS = 4


@dataclass(frozen=True)
class Request:
    most_dbm: float
    least_dbm: float
    priority: float
    channels: tuple[tuple[float, float], ...]
    """In order of preference: each centre frequency, and the room in dB beyond `least_dbm` that it must have."""


@memoized
def allocate(exposure: Exposure, places: IntArray, requests: Mapping[int, Request], fixed: Plan) -> Plan:
    """For the sources in `requests`. `fixed` is what the others radiate whatever they are told."""
    unconstrained = Plan(fixed.power_dbm.copy(), fixed.center_hz.copy())
    for source, request in requests.items():
        unconstrained.power_dbm[source], unconstrained.center_hz[source] = request.most_dbm, request.channels[0][0]
    excess_db = exposure.excess_db(unconstrained, places) + BACK_OFF_DB
    if not np.any(excess_db > 0):
        return unconstrained
    every_hz = {*fixed.center_hz, *(hz for request in requests.values() for hz, _ in request.channels)}
    count = len(fixed.power_dbm)
    units = {hz: 10 ** (exposure.single_excess_db(np.full(count, hz))[places] / 10) for hz in every_hz}
    plan = unconstrained
    for _ in range(_ROUNDS):
        correction = 10 ** (excess_db / 10) / _loads(units, plan)
        plan = _shared_out({hz: unit * correction[:, None] for hz, unit in units.items()}, requests, fixed)
        excess_db = exposure.excess_db(plan, places) + BACK_OFF_DB
        if not np.isfinite(plan.power_dbm).any():
            break
        foreseen_db = 10 * np.log10(correction * _loads(units, plan))
        if np.all(np.abs(foreseen_db - excess_db)[np.maximum(foreseen_db, excess_db) > -0.5] < 0.1):
            break
    # What is left of the approximation's error is a small part of the back-off, and is otherwise taken off everyone.
    if not np.isfinite(fixed.power_dbm).any():
        plan.power_dbm[:] -= max(excess_db.max() - 0.15, 0)
    return plan


def _loads(units: Mapping[float, FloatArray], plan: Plan) -> FloatArray:
    milliwatts = 10 ** (plan.power_dbm / 10)
    return np.sum([units[hz][:, source] * milliwatts[source] for source, hz in enumerate(plan.center_hz)], axis=0)


def _shared_out(units: Mapping[float, FloatArray], requests: Mapping[int, Request], fixed: Plan) -> Plan:
    """`units` are, on each channel, the share of each place's limit that a milliwatt of each source takes."""
    plan, taken = Plan(fixed.power_dbm.copy(), fixed.center_hz.copy()), _loads(units, fixed)
    left = np.maximum(1 - taken, _BESIDE_THE_UNCONTROLLED * taken)
    full_loads = {i: units[r.channels[0][0]][:, i] * 10 ** (r.most_dbm / 10) for i, r in requests.items()}
    for priority in sorted({request.priority for request in requests.values()}, reverse=True):
        below = sum(full_loads[i] for i, request in requests.items() if request.priority < priority)
        budget = left - np.minimum(below, _RESERVE * left)
        tier = {i: request for i, request in requests.items() if request.priority == priority}
        if admitted := _admitted(units, tier, budget):
            loads = np.column_stack([units[hz][:, i] for i, hz in admitted.items()])
            bounds_dbm = np.array([(tier[i].least_dbm, tier[i].most_dbm) for i in admitted])
            power_dbm = _fairest(loads / budget[:, None], *bounds_dbm.T)
            plan.power_dbm[list(admitted)], plan.center_hz[list(admitted)] = power_dbm, list(admitted.values())
            left = np.maximum(left - loads @ 10 ** (power_dbm / 10), 1e-12)
    return plan


def _admitted(units: Mapping[float, FloatArray], tier: Mapping[int, Request], budget: FloatArray) -> dict[int, float]:
    """The channel of each source whose least power fits. The least harmful choose first."""

    def need(source: int, center_hz: float, room_db: float) -> FloatArray:
        return units[center_hz][:, source] * 10 ** ((tier[source].least_dbm + room_db) / 10)

    admitted, left = {}, budget
    for source in sorted(tier, key=lambda source: (need(source, *tier[source].channels[0]) / budget).max()):
        for center_hz, room_db in tier[source].channels:
            if np.all(need(source, center_hz, room_db) <= left):
                admitted[source], left = center_hz, left - need(source, center_hz, 0)
                break
    return admitted


def _fairest(loads: FloatArray, least_dbm: FloatArray, most_dbm: FloatArray) -> FloatArray:
    """Maximise the sum of the dB, with loads · milliwatts at most 1. In logarithms, that is a convex problem."""
    full = loads * 10 ** (most_dbm / 10)
    full, deepest = full[full.sum(axis=1) > 1], (least_dbm - most_dbm) / DB_PER_NEPER
    if not len(full):
        return most_dbm
    cuts = minimize(
        lambda cuts: -cuts.sum(),
        np.clip(-np.log(len(deepest) * full.max(axis=0)), deepest, 0),
        jac=lambda cuts: -np.ones(len(cuts)),
        bounds=[(cut, 0) for cut in deepest],
        constraints={
            "type": "ineq",
            "fun": lambda cuts: -np.log(full @ np.exp(cuts)),
            "jac": lambda cuts: -full * np.exp(cuts) / (full @ np.exp(cuts))[:, None],
        },
        method="SLSQP",
    ).x
    # Should the solver fail, the least powers are known to fit.
    if not np.all(full @ np.exp(cuts) < 1.01):
        cuts = deepest
    return most_dbm + DB_PER_NEPER * np.where(cuts > -1e-3, 0, cuts)
