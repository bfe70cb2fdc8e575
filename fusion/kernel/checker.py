"""A second opinion on each decision. It shares no arithmetic with the allocation, and objects only to a clear breach.

The chance that a sum is over its limit is counted on fixed points, with room for the error of that count. Small risks
are beyond a count, so Jensen's inequality gives a level that the bound cannot be under, for any weights w:

    bound ≥ w · (mean − 10·log10 w) + score · √(w · covariance · w)
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from fusion.kernel.decision import Decision
from fusion.kernel.events import Gains
from fusion.kernel.site import Site
from fusion.kernel.state import State
from fusion.targets import Target
from rdz.arrays import FloatArray

_POINTS = 2048
_TOLERANCE_DB = 0.3

Sends = Sequence[Sequence[tuple[float, float]]]
"""For each transmitter, each power and channel that it may be using."""


def objections(
    site: Site, state: State, gains: Gains, before: Mapping[str, tuple[float, float]], decision: Decision
) -> Iterator[str]:
    """`before` is the power and channel that each transmitter could send at, before this decision."""
    permitted, sent, risen = [], [], []
    for name in site.names:
        permit, one = decision.permits[name], state.control.transmitters[name]
        if any(state.orders[key].stop for key in (name, "*") if key in state.orders) and (
            permit.action != "stop" or permit.max_power_dbm is not None or not permit.by_operator
        ):
            yield f"{name} has a permit under an operator's stop"
        over_db, declared = one.excess.over_db if one.excess else 0.0, one.declared
        power_dbm, center_hz = permit.max_power_dbm, permit.center_hz or site.zone.channel.center_hz
        permitted.append([] if power_dbm is None else [(power_dbm + over_db, center_hz)])
        sent.append([(declared.power_dbm + over_db, declared.center_hz)] * declared.on)
        sent[-1] += [(one.excess.fixed_dbm, site.zone.channel.center_hz)] if one.excess else []
        has_risen = power_dbm is not None and (
            power_dbm > before[name][0] + 1e-6 or abs(center_hz - before[name][1]) > 0
        )
        risen.append([(declared.wanted_dbm, center_hz)] * has_risen)
    for target in site.targets.all:
        shown = decision.limits[target.name]
        if not shown.protected:
            if _is_within_hours(site, state, target):
                yield f"{target.name} is not protected within its hours"
        elif _is_over(site, state, gains, target, [[*a, *b] for a, b in zip(permitted, sent, strict=True)]):
            if shown.state in ("ok", "warning"):
                yield f"{target.name} is shown as kept, and is not"
            if _is_over(site, state, gains, target, permitted):
                yield f"the permits breach the limit at {target.name}"
            for i, name in enumerate(site.names):
                alone = [sends * (k == i) for k, sends in enumerate(risen)]
                if _is_over(site, state, gains, target, alone, site.policy.reach_db):
                    yield f"the permit of {name} rises while the limit at {target.name} is not kept"


def _is_within_hours(site: Site, state: State, target: Target) -> bool:
    clock, receiver = state.control.clock, site.zone.receivers.get(target.name)
    assert clock.last
    times_s = [clock.last.wall_s, *(clock.now_s + epoch_s for epoch_s, _ in clock.old_epochs_s)]
    if any(hours.hold(time_s, site.targets.timezone) for hours in target.hours for time_s in times_s):
        return True
    if receiver and receiver.schedule:
        versions = state.calendar.schedules.get(target.name)
        return not versions or any(one.protects(time_s) for one in versions for time_s in times_s)
    return not target.hours


def _is_over(site: Site, state: State, gains: Gains, target: Target, sends: Sends, under_db: float = 0.0) -> bool:
    """Whether the bound is surely above a level that lies `under_db` under the limit."""
    on = [i for i, one in enumerate(sends) if one]
    if not on:
        return False
    widths_hz = [state.control.transmitters[name].declared.width_hz for name in site.names]
    powers_dbm = [max(dbm + _intake_db(site, target, hz, widths_hz[i]) for dbm, hz in sends[i]) for i in on]
    mean_db = gains.mean_db[target.places][:, on] + powers_dbm - target.limit_dbm + under_db - _TOLERANCE_DB
    covariance, risk = gains.covariance[target.places][:, on][:, :, on], target.protection.risk
    score = -NormalDist().inv_cdf(risk)
    singles_db = mean_db + score * np.sqrt(np.einsum("pii->pi", covariance))
    weights = 10 ** (singles_db / 10) + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    spread_db = np.sqrt(np.einsum("pi,pij,pj->p", weights, covariance, weights))
    least_db = np.maximum(
        np.sum(weights * (mean_db - 10 * np.log10(weights)), 1) + score * spread_db, singles_db.max(1)
    )
    worst = np.argmax(least_db)
    if not least_db[worst] <= 0:
        return True
    draws_db = mean_db[worst] + _points(len(on)) @ np.linalg.cholesky(covariance[worst] + 1e-6 * np.eye(len(on))).T
    share = np.count_nonzero(np.exp(draws_db * (math.log(10) / 10)) @ np.ones(len(on)) > 1) / _POINTS
    return bool(share > risk + 4 * math.sqrt(risk / _POINTS) + 2 / _POINTS)


def _intake_db(site: Site, target: Target, center_hz: float, width_hz: float) -> float:
    protection = target.protection
    is_in_band = not protection.band_hz or abs(center_hz - sum(protection.band_hz) / 2) < (
        (width_hz + protection.band_hz[1] - protection.band_hz[0]) / 2
    )
    rejected_db = 0 if is_in_band else protection.rejection_db
    return protection.antenna_gain_dbi - rejected_db - 20 * math.log10(center_hz / site.zone.channel.center_hz)


@cache
def _points(dimensions: int) -> FloatArray:
    """Normal points from a Kronecker sequence, whose steps are the roots of primes."""
    primes = [n for n in range(2, 12 * dimensions) if all(n % d for d in range(2, math.isqrt(n) + 1))][:dimensions]
    shares = np.outer(np.arange(1, _POINTS + 1), np.sqrt(primes)) % 1
    return np.vectorize(NormalDist().inv_cdf)(shares)
