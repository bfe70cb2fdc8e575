"""The mean of one link's path gain, through noise and fading.

Readings are averaged as powers, since a mean of decibels lies 2.5 dB under the mean of Rayleigh fading:

    gain ← gain + (reading − gain) / count,   with count at most noise / mean_sigma², between 2 and 200

A rise beyond the noise is believed at once. A fall is believed when it has lasted longer than a fade would, and until
then its readings are kept out of the mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fusion.kernel.policy import Policy
from rdz.decibels import to_db

FIRST_READINGS = 6
"""Fading shows only after some readings, so what looks like a step among these may be none."""


@dataclass(slots=True)
class LinkMean:
    """Every reading of every link comes here, so comparisons stand in for min() and max(), which are far slower."""

    gain_db: float
    noise: float
    """The variance of one reading, in dB²."""
    count: float = 1.0
    scatter: float = 0.0
    previous_db: float = 0.0
    first_db: tuple[float, ...] = ()
    """Its readings, while it has had only its first few."""
    low_db: tuple[float, ...] = ()
    residual_db: float | None = None
    """How far this period's reading lay from the mean."""

    @property
    def variance(self) -> float:
        return self.noise / self.count

    @property
    def longest_fade(self) -> float:
        """For how many readings in a row fading could keep the link low: 2 in calm air, and 110 under Rayleigh's."""
        return 2 if self.noise < 0.36 else min(2 + 22 * (math.sqrt(self.noise) - 0.6) // 1, 120)

    def add(self, gain_db: float, stated: float, fading: float, policy: Policy) -> bool:
        """Say whether the reading ends in a step. `fading` is the variance that the zone's links show."""
        residual_db, least_fading = gain_db - self.gain_db, policy.fading_db**2
        noise = stated if stated > fading else fading
        if stated > 4 * least_fading and stated > 4 * max(self.noise, fading) and residual_db**2 < 9 * stated:
            # A capture among traffic says little. Should all be so from now on, they soon count as usual.
            self.gain_db += residual_db * self.variance / (self.variance + stated)
            self.noise *= 1.3
            return False
        noise = self.noise = noise if noise > self.scatter else self.scatter
        # One step must not pass for fading, so the scatter can grow only so fast.
        seen, most = (gain_db - self.previous_db) ** 2 / 2, 9 * noise + 0.1
        self.scatter += 0.1 * ((seen if seen < most else most) - self.scatter)
        self.previous_db, self.residual_db = gain_db, residual_db
        if first_db := self.first_db and (*self.first_db, gain_db):
            self.first_db = first_db if len(first_db) < FIRST_READINGS else ()
            if fading > least_fading:
                self._average(first_db, 0, policy)
                return False
        step_db = policy.step_db + policy.step_sigmas * math.sqrt(noise + noise / self.count)
        if residual_db > step_db or residual_db > policy.highest_peak_db:
            self._average((gain_db,), 0, policy)
            return True
        self.low_db += (gain_db,)
        if residual_db >= -step_db and residual_db >= -policy.fall_db:
            self._average(self.low_db, self.count, policy)
        elif len(self.low_db) >= self.longest_fade:
            self._average(self.low_db, 0, policy)
            return True
        return False

    def _average(self, gains_db: Sequence[float], count: float, policy: Policy) -> None:
        most = self.noise / policy.mean_sigma_db**2
        most = 2.0 if most < 2 else 200.0 if most > 200 else most
        power = 10.0 ** (self.gain_db / 10) if count else 0.0
        for gain_db in gains_db:
            count = count + 1 if count + 1 < most else most
            power += (10.0 ** (gain_db / 10) - power) / count
        self.gain_db, self.count, self.low_db = to_db(power), count, ()
