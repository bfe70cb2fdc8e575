"""The summed power at the protected places, for any choice of powers and channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fusion.kernel.memo import memoized
from fusion.model.base import Estimate
from fusion.model.summed import FINE, SummedPower
from fusion.targets import Target, Targets
from rdz.arrays import FloatArray, IntArray
from rdz.decibels import FLOOR_DB, sum_db

_SCREENING_DRAWS = 256
_CLOSE_LOOKS = 6
_OTHER_CHANNEL_DB = 3.0
_DB_PER_OCTAVE = 12.0
"""The sigma added on a channel that no sensor hears: so much for fading alone, and so much for each octave away."""


class Plan(NamedTuple):
    """A power and a channel for each source. One that is off has a power of minus infinity."""

    power_dbm: FloatArray
    center_hz: FloatArray


@dataclass(frozen=True)
class Assessment:
    """One target, at its worst place."""

    x_m: float
    y_m: float
    power_dbm: float
    upper_dbm: float
    p_exceed: float
    shares: dict[str, float]


class Exposure:
    def __init__(
        self, targets: Targets, gains: Estimate, widths_hz: FloatArray, retuned_db: Callable[[float], FloatArray]
    ) -> None:
        """`gains` are on the zone's channel, to the targets' places. `widths_hz` is what each source occupies."""
        self.targets, self._gains, self._widths_hz = targets, gains, widths_hz
        self._retuned_db = cache(retuned_db)

    @memoized
    def median_dbm(self, plan: Plan) -> FloatArray:
        """At each place, the sum of the sources' medians."""
        return sum_db(np.column_stack([np.full(len(self.targets.places_m), FLOOR_DB), self._estimate(plan).power_db]))

    @memoized
    def single_excess_db(self, center_hz: FloatArray) -> FloatArray:
        """Places by sources: by how much each source alone, at 0 dBm, has its upper quantile over the limit."""
        alone = self._estimate(Plan(np.zeros(len(center_hz)), center_hz))
        return alone.power_db - ndtri(self.targets.risk)[:, None] * alone.sigma_db - self.targets.limit_dbm[:, None]

    @memoized
    def excess_db(self, plan: Plan, places: IntArray, others: Sequence[Plan] = ()) -> FloatArray:
        """The upper quantile of the sum, less the limit. The few worst of many places are looked at more closely.

        At each place, each source counts as whichever of `plan` and the `others` makes it strongest.
        """
        if not any(np.isfinite(one.power_dbm).any() for one in (plan, *others)):
            return np.full(len(places), FLOOR_DB)
        estimate = self._estimate(plan, others)
        if len(places) <= _CLOSE_LOOKS:
            return self._excess_db(estimate, places, None)
        excess_db = self._excess_db(estimate, places, _SCREENING_DRAWS)
        worst = np.argsort(-excess_db)[:_CLOSE_LOOKS]
        excess_db[worst] = self._excess_db(estimate, places[worst], None)
        return excess_db

    @memoized
    def assess(self, target: Target, plan: Plan) -> Assessment | None:
        """The summed power at a target's worst place. None if nothing is on."""
        if not np.isfinite(plan.power_dbm).any():
            return None
        places, risk = np.arange(target.places.start, target.places.stop), target.protection.risk
        place = places[np.argmax(self.excess_db(plan, places))] if len(places) > 1 else places[0]
        there = self._estimate(plan).at(slice(place, place + 1))
        summed = SummedPower(there, _draws_for(risk))
        shares = 10 ** ((there.power_db[0] - sum_db(there.power_db[0])) / 10)
        power_dbm, upper_dbm = (float(np.clip(summed.exceeded_with(p)[0], -600, 600)) for p in (0.5, risk))
        return Assessment(
            x_m=float(self.targets.places_m[place, 0]),
            y_m=float(self.targets.places_m[place, 1]),
            power_dbm=power_dbm,
            upper_dbm=upper_dbm,
            p_exceed=float(summed.chance_above(target.limit_dbm)[0]),
            shares=dict(zip(there.source_ids, np.minimum(shares, 1).tolist(), strict=True)),
        )

    def _excess_db(self, estimate: Estimate, places: IntArray, draws: int | None) -> FloatArray:
        upper_dbm, risks = np.empty(len(places)), self.targets.risk[places]
        for risk in set(risks.tolist()):
            summed = SummedPower(estimate.at(places[risks == risk]), draws or _draws_for(risk))
            upper_dbm[risks == risk] = summed.exceeded_with(risk)
        return upper_dbm - self.targets.limit_dbm[places]

    def _estimate(self, plan: Plan, others: Sequence[Plan] = ()) -> Estimate:
        """The powers that the receivers take in, from the sources that are on."""
        gains, (power_db, added) = self._gains, self._received(plan)
        for other_db, other_added in map(self._received, others):
            added, power_db = np.where(other_db > power_db, other_added, added), np.maximum(other_db, power_db)
        covariance = gains.covariance + added[..., None] * np.eye(len(plan.power_dbm))
        is_on = np.isfinite([plan.power_dbm, *(one.power_dbm for one in others)]).any(axis=0)
        estimate = Estimate(gains.source_ids, power_db, covariance, 0.0)
        return estimate if is_on.all() else estimate.of([gains.source_ids[i] for i in np.flatnonzero(is_on)])

    def _received(self, plan: Plan) -> tuple[FloatArray, FloatArray]:
        """Each source's median at each place, and the variance that its channel adds."""
        gain_db, added = self._gains_on(plan.center_hz)
        return gain_db + plan.power_dbm, added

    @memoized
    def _gains_on(self, center_hz: FloatArray) -> tuple[FloatArray, FloatArray]:
        channel = self.targets.channel
        couplings_db = [target.coupling_db(center_hz, self._widths_hz) for target in self.targets.all]
        coupling_db = np.reshape(couplings_db, (-1, len(center_hz)))[self.targets.owner]
        ratio, is_away = (
            center_hz / channel.center_hz,
            np.abs(center_hz - channel.center_hz) > channel.sample_rate_hz / 2,
        )
        gain_db = self._gains.power_db + coupling_db - 20 * np.log10(ratio)
        for source in np.flatnonzero(is_away):
            gain_db[:, source] += self._retuned_db(float(center_hz[source]))[:, source]
        return gain_db, is_away * (_OTHER_CHANNEL_DB**2 + (_DB_PER_OCTAVE * np.log2(ratio)) ** 2)


def _draws_for(risk: float) -> int:
    return FINE if risk < 0.02 else FINE // 8
