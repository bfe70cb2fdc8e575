"""The mean of one link's path gain, through noise and fading.

Readings are averaged as powers, since a mean of decibels lies 2.5 dB under the mean of Rayleigh fading:

    gain ← gain + (reading − gain) / count,   with count at most noise / 0.15 dB², between 2 and 200

A reading further than 0.5 dB + 4 sigma from the mean is a step change. A rise is believed at once. A fall is believed
when it has lasted longer than a fade would, and until then its readings are kept out of the mean.
"""

import math
from collections.abc import Sequence

from rdz.decibels import to_db

FADING_VARIANCE = 1.0
"""In dB². Air whose readings scatter more than this is fading."""
_AIMED_VARIANCE = 0.15
_LEAST_COUNT, _MOST_COUNT = 2.0, 200.0
_LEAST_STEP_DB, _STEP_SIGMAS = 0.5, 4.0
_HIGHEST_PEAK_DB = 13.0
"""Rayleigh fading rises this far over its mean twice in 10⁹ readings."""
_FADE_DB = 6.0
_LONGEST_FADE = 120
_FIRST_READINGS = 6
_POOR_RATIO, _POOR_GROWTH = 4.0, 1.3


class LinkFilter:
    """Every reading of every link comes here, so comparisons stand in for min() and max(), which are far slower."""

    __slots__ = (
        "_first_db",
        "_low_db",
        "_previous_db",
        "_scatter",
        "count",
        "gain_db",
        "is_new",
        "noise",
        "residual_db",
    )

    def __init__(self, gain_db: float, noise: float, count: float = 1.0, is_new: bool = True) -> None:
        self.gain_db, self.count = gain_db, count
        self.noise = noise
        """The variance of one reading, in dB²."""
        self.residual_db: float | None = None
        """How far the last reading lay from the mean. Whoever uses it sets it to None."""
        self._scatter, self._previous_db = 0.0, gain_db
        self._first_db = [gain_db] if is_new else []
        self.is_new = is_new
        """Whether it has had only its first few readings."""
        self._low_db: list[float] = []

    @property
    def variance(self) -> float:
        return self.noise / self.count

    @property
    def longest_fade(self) -> float:
        """For how many readings in a row fading could keep the link low."""
        return 2 if self.noise < 0.36 else min(2 + 22 * (math.sqrt(self.noise) - 0.6) // 1, _LONGEST_FADE)

    def add(self, gain_db: float, stated: float, fading: float) -> bool:
        """Say whether the reading ends in a step change. `fading` is the variance that the zone's links show."""
        residual_db = gain_db - self.gain_db
        if (
            stated > _POOR_RATIO * FADING_VARIANCE
            and stated > _POOR_RATIO * max(self.noise, fading)
            and abs(residual_db) < 3 * math.sqrt(stated)
        ):
            # A capture among traffic says little. Should all be so from now on, they soon count as usual.
            self.gain_db += residual_db * self.variance / (self.variance + stated)
            self.noise *= _POOR_GROWTH
            return False
        noise = stated if stated > fading else fading
        noise = self.noise = noise if noise > self._scatter else self._scatter
        # One step must not pass for fading, so the scatter can grow only so fast.
        seen, most = (gain_db - self._previous_db) ** 2 / 2, 9 * noise + 0.1
        self._scatter += 0.1 * ((seen if seen < most else most) - self._scatter)
        self._previous_db, self.residual_db = gain_db, residual_db
        if self.is_new:
            self._first_db.append(gain_db)
            self.is_new = len(self._first_db) < _FIRST_READINGS
            if fading > FADING_VARIANCE:
                # Fading shows only from the second period on, so what looked like a step until now was none.
                self._restart(self._first_db)
                return False
        step_db = _LEAST_STEP_DB + _STEP_SIGMAS * math.sqrt(noise + noise / self.count)
        if residual_db > step_db or residual_db > _HIGHEST_PEAK_DB:
            self._restart([gain_db])
            return True
        self._low_db.append(gain_db)
        if residual_db >= -step_db and residual_db >= -_FADE_DB:
            self._average(self._low_db)
        elif len(self._low_db) >= self.longest_fade:
            self._restart(self._low_db)
            return True
        return False

    def shift(self, change_db: float) -> None:
        """Follow a step that only many links together could show."""
        self.gain_db, self.count = self.gain_db + change_db, min(self.count, 8)

    def _restart(self, gains_db: Sequence[float]) -> None:
        self.count = 0.0
        self._average(gains_db)

    def _average(self, gains_db: Sequence[float]) -> None:
        most, count = self.noise / _AIMED_VARIANCE, self.count
        most = _LEAST_COUNT if most < _LEAST_COUNT else _MOST_COUNT if most > _MOST_COUNT else most
        power = 10.0 ** (self.gain_db / 10) if count else 0.0
        for gain_db in gains_db:
            count = count + 1 if count + 1 < most else most
            power += (10.0 ** (gain_db / 10) - power) / count
        self.gain_db, self.count = to_db(power), count
        self._low_db.clear()
