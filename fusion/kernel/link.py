"""One link, held against its own past. A fall may be a fault of the sensor, so it is never credited."""

import math
from dataclasses import dataclass
from typing import Literal

from fusion.kernel.link_mean import LinkMean
from fusion.kernel.policy import Policy
from fusion.links import NEAREST_M
from rdz.geometry import Position

Fault = Literal["fallen", "missing", "uncalibrated"]

_BOUNDS_KEPT = 16
"""A node searches deeply only now and then, and its bound is tighter when it does."""
_LEAST_SETTLING, _MOST_SETTLING = 3, 100


@dataclass(slots=True)
class Settling:
    """A baseline that is still being found, at a place that is new to the link."""

    readings: int = 1
    shortfall_db: float = 0.0
    """How far its sensor is known to read low. A move does not mend that."""
    guess_db: float | None = None
    """The last place's baseline, carried here. None for a link's first place."""
    guess_sigma_db: float = 0.0


@dataclass(slots=True)
class Link:
    at: Position
    """Where its transmitter was when it was last measured."""
    mean: LinkMean | None = None
    """None until the pilot has been measured."""
    baseline_db: float = -math.inf
    """Its gain while its sensor was sound and its transmitter sent what it declared."""
    gain_db: float = -math.inf
    """The gain to protect by."""
    fault: Fault | None = None
    settling: Settling | None = None
    origin: tuple[Position, float] | None = None
    """Where it was before it first moved, and its baseline there."""
    least_db: float = -math.inf
    """What is lost beyond this since then is more than the move would give, and may be a fault."""
    at_least_db: float | None = None
    at_most_db: tuple[float, ...] = ()
    proved_s: float = -math.inf
    is_expected: bool = False
    """Whether the last report should have heard it."""
    is_missed: bool = False
    """Whether that report did not, although it probably would have. On a faint link that is no fault."""
    is_doubtful: bool = False
    """Whether that report may be the first sign of a fault."""
    has_returned: bool = False
    """Whether it was heard in this period after a gap."""
    missed_s: float = 0.0
    low_readings: int = 0
    clips: int = 0
    deepest_db: float = 0.0
    """The furthest under its baseline that a reading has been, since the last one that was not."""
    lowest_db: float = math.inf
    lowest_of_s: float = 0.0
    """The lowest that it has been without its transmitter's level, and over how long."""

    @property
    def fall_db(self) -> float:
        """How far its mean lies under its baseline, beyond noise."""
        if self.mean and (fall_db := self.baseline_db - self.mean.gain_db) > 2 * math.sqrt(self.mean.variance):
            return fall_db
        return 0.0

    def measured(self, gain_db: float, variance: float, fading: float, level_db: float, policy: Policy) -> None:
        """`level_db` is how far all of its transmitter's links have moved together."""
        mean = self.mean
        if self.missed_s and (mean or gain_db > max(self.at_most_db) + policy.fall_db):
            self.has_returned = True
        self.missed_s, self.clips, self.at_least_db, self.is_expected = 0.0, 0, None, True
        if mean is None:
            self.mean = LinkMean(gain_db, max(variance, fading), previous_db=gain_db, first_db=(gain_db,))
            self.settling, self.at_most_db = self.settling or Settling(), ()
            self.settle(level_db)
            return self._compare(self.mean, gain_db, level_db, policy)
        short_db = self.baseline_db - gain_db
        is_low = short_db > 0.1 + policy.doubt_sigmas * math.sqrt(max(mean.noise, variance))
        self.is_doubtful = is_low and (short_db > self.deepest_db or short_db > policy.fall_db)
        self.deepest_db = max(self.deepest_db, short_db) if is_low else self.deepest_db * (short_db > 0)
        may_be_fading = mean.first_db and fading > policy.fading_db**2
        is_step = mean.add(gain_db, variance, fading, policy)
        if settling := self.settling or (Settling() if may_be_fading and not self.fault else None):
            settling.readings += 1
            # Clocks differ, so the first readings after a move may still be of the last place.
            is_early = settling.guess_db is not None and settling.readings <= _LEAST_SETTLING
            needed = min(max(mean.noise / policy.baseline_sigma_db**2, _LEAST_SETTLING), _MOST_SETTLING)
            self.settling = settling if is_early or not is_step else None
            self.settle(level_db)
            self.settling = self.settling if settling.readings < needed else None
        self._compare(mean, gain_db, level_db, policy)

    def missed(self, bound_db: float, elapsed_s: float, level_db: float, is_steady: bool, policy: Policy) -> None:
        """The pilot was not found, and would have been with a gain over `bound_db`."""
        if self.mean is None:
            self.missed_s += elapsed_s
            self.at_most_db = (*self.at_most_db, bound_db)[-_BOUNDS_KEPT:]
            return
        spare_db = self.baseline_db + max(level_db, 0) - bound_db
        self.is_missed, self.is_expected = spare_db > 0, spare_db > self._fault_db(self.mean, policy)
        self.is_doubtful, self.missed_s = self.is_expected, (self.missed_s + elapsed_s) * self.is_expected
        fade_s = max(policy.fresh_s, self.mean.longest_fade * policy.period_s)
        if policy.has_lasted(self.missed_s, fade_s if is_steady else policy.longest_gap_s):
            self.fault = self.fault or "missing"
        elif is_steady and not (self.is_expected or self.fault):
            # A rise that has passed may leave it too weak to be measured again.
            most_db = max(self.baseline_db, bound_db + policy.fall_db)
            self.mean.gain_db, self.gain_db = min(self.mean.gain_db, most_db), min(self.gain_db, most_db)
            self.at_least_db = None if self.at_least_db is None else min(self.at_least_db, most_db)

    def exceeded(self, gain_db: float, is_clipped: bool, policy: Policy) -> None:
        """The gain is at least this, by a reading that proves no more."""
        self.clips += is_clipped
        if self.clips > 1 or gain_db > self.gain_db + policy.step_db:
            self.at_least_db = max(gain_db, gain_db if self.at_least_db is None else self.at_least_db)

    def carried_to(self, at: Position, sensor: Position, policy: Policy) -> tuple[float, float]:
        """By how much its gain should differ from another place, and the sigma of that."""
        return (0.0, 0.0) if at is self.at or at == self.at else _carried(self.at, at, sensor, policy)

    def move(self, at: Position, sensor: Position, shortfall_db: float, policy: Policy) -> None:
        """Make ready for a reading from another place. Its fault goes along."""
        if self.mean:
            change_db, sigma_db = self.carried_to(at, sensor, policy)
            self.settling = Settling(1, shortfall_db, self.baseline_db + change_db, sigma_db)
            self.origin = self.origin or (self.at, self.baseline_db)
            change_db, sigma_db = _carried(self.origin[0], at, sensor, policy)
            self.least_db = self.origin[1] + change_db - policy.move_sigmas * sigma_db
        self.at, self.mean, self.gain_db, self.at_least_db, self.at_most_db = at, None, -math.inf, None, ()
        self.missed_s, self.lowest_db, self.lowest_of_s = 0.0, math.inf, 0.0

    def settle(self, level_db: float) -> None:
        if self.settling and self.mean:
            self.baseline_db = self.mean.gain_db + self.settling.shortfall_db - level_db

    def protect(self, low_db: float, fall_db: float) -> None:
        """Its sensor reads `low_db` low. A rise that passes is given back, but not as far as any of its links fell."""
        if self.mean:
            most_db = math.inf if self.fault else self.mean.gain_db + fall_db
            self.gain_db = max(
                self.baseline_db, self.mean.gain_db + low_db * (not self.settling), min(self.gain_db, most_db)
            )

    def rebase(self, gain_db: float, level_db: float = 0.0) -> None:
        """Take this gain as sound."""
        assert self.mean
        self.mean.gain_db, self.mean.low_db, self.gain_db, self.baseline_db = gain_db, (), gain_db, gain_db - level_db
        self.fault, self.settling, self.is_doubtful, self.missed_s, self.low_readings = None, None, False, 0.0, 0

    def _compare(self, mean: LinkMean, gain_db: float, level_db: float, policy: Policy) -> None:
        fall_db = self.baseline_db - mean.gain_db
        self.low_readings = self.low_readings + 1 if gain_db < self.baseline_db - policy.fall_db + 1 else 0
        if self.fault:
            self.fault = "fallen" if fall_db > self._fault_db(mean, policy) - policy.recovery_db else None
        elif self.low_readings >= mean.longest_fade and fall_db > self._fault_db(mean, policy):
            self.fault = "fallen"
        own_db = mean.gain_db - level_db if level_db > 0 else mean.gain_db
        self.lowest_db, self.lowest_of_s = min(self.lowest_db, own_db), self.lowest_of_s + policy.period_s
        if self.lowest_of_s >= policy.baseline_s:
            self.baseline_db, self.lowest_db, self.lowest_of_s = max(self.baseline_db, self.lowest_db), math.inf, 0.0

    @staticmethod
    def _fault_db(mean: LinkMean, policy: Policy) -> float:
        return policy.fall_db + math.sqrt(mean.noise) / 2


def _carried(start: Position, at: Position, sensor: Position, policy: Policy) -> tuple[float, float]:
    here, there, end = ((one.x_m, one.y_m, one.height_m) for one in (start, at, sensor))
    ratio = max(math.dist(here, end), NEAREST_M) / max(math.dist(there, end), NEAREST_M)
    correlation = 2 ** (-math.dist(here, there) / policy.correlation_distance_m)
    return 10 * policy.exponent * math.log10(ratio), policy.shadowing_db * math.sqrt(2 - 2 * correlation)
