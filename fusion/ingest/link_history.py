"""One link, held against its own past. A fall may be a fault of the sensor, so it is never credited."""

import math
from typing import Any, Literal, Self

from fusion.ingest.link_filter import FADING_VARIANCE, LinkFilter
from fusion.links import AT_LEAST, AT_MOST, MEASURED
from rdz.geometry import Position

Fault = Literal["fallen", "missing", "uncalibrated"]

FALL_DB = 6.0
"""A link that lies this far under its highest baseline has fallen. Under fading, half a sigma is added."""
_RETURN_DB = 2.0
_FREE_FALL_DB = 0.75
"""An estimate follows so much of a fall at once, or noise could only ever raise it. Permits do not."""
_WEATHER_DB = 3.0
"""A baseline follows slow changes, but never to more than this under its highest."""
_BASELINE_READINGS = 300
_SETTLED_VARIANCE, _MOST_SETTLING_READINGS = 0.1, 100
_LEAST_MOVE_M = 1.0
_STEADY_HITS = 6
"""Until a pilot has been heard this often, it may be one that fades or comes in bursts."""
MOST_PATIENCE = 300
_BOUNDS_KEPT = 16


class LinkHistory:
    def __init__(self, tx_position: Position) -> None:
        self.tx_position = tx_position
        self.filter: LinkFilter | None = None
        """None until the pilot has been measured."""
        self.fault: Fault | None = None
        self.gap = 0
        """The length of the last run of missed pilots that has ended. Whoever uses it sets it to 0."""
        self.origin_db = 0.0
        """Its gain when its transmitter's level was as first measured."""
        self._baseline_db = self._highest_db = self._held_db = -math.inf
        self._settling = self._risen = self._misses = self._clips = self._hits = self._low_readings = 0
        self._has_moved_fallen = False
        self._at_least_db: float | None = None
        self._at_most_db: tuple[float, ...] = ()

    @property
    def fall_db(self) -> float:
        return self._highest_db - self.filter.gain_db if self.filter else 0.0

    @property
    def sag_db(self) -> float:
        """How much of a fall its `value` has followed."""
        sag_db = self._baseline_db - self.filter.gain_db if self.filter and not self.fault else 0.0
        return 0.0 if sag_db < 0 else sag_db if sag_db < _FREE_FALL_DB else _FREE_FALL_DB

    def value(self, patience: float) -> tuple[int, float] | None:
        """The kind of bound, and the gain to protect by. A missed pilot bounds it after `patience` misses."""
        if self.filter is None:
            if self._at_least_db is not None:
                return AT_LEAST, self._at_least_db
            # A node searches deeply only now and then, and its bound is tighter when it does.
            return (AT_MOST, min(self._at_most_db)) if self._at_most_db and self._misses >= patience else None
        gain_db = self._held_db if self.fault else self._baseline_db - _FREE_FALL_DB
        if self.filter.gain_db > gain_db:  # Several times faster than max(), and every link comes here often.
            gain_db = self.filter.gain_db
        return (MEASURED, gain_db) if self._at_least_db is None else (AT_LEAST, max(gain_db, self._at_least_db))

    def measured(self, gain_db: float, variance: float, at: Position, fading: float, level_db: float) -> None:
        """`level_db` is how far all of the transmitter's links have moved together."""
        if self._misses and (self.filter or (self._at_most_db and gain_db > max(self._at_most_db) + FALL_DB)):
            self.gap = self._misses
        self._misses, self._clips, self._at_least_db, self._hits = 0, 0, None, self._hits + 1
        self._low_readings = self._low_readings + 1 if gain_db < self._highest_db - FALL_DB + 1 else 0
        if self.filter is None or (at is not self.tx_position and self.has_moved_to(at)):
            return self._start(gain_db, max(variance, fading), at, level_db)
        before_db = self.filter.gain_db
        # What looked like a step in the first readings may yet turn out to be fading.
        starts_again = self.filter.is_new and fading > FADING_VARIANCE and not self._has_moved_fallen
        is_step = self.filter.add(gain_db, variance, fading)
        self._settling = 0 if is_step else self._settling or int(starts_again)
        if self._settling:
            self._settle()
        else:
            self._compare(before_db)

    def missed(self, bound_db: float, at: Position, patience: float) -> None:
        """The pilot was not found, and would have been with a gain over `bound_db`."""
        if self.filter is None:
            if self.has_moved_to(at):
                self.tx_position, self._misses, self._at_most_db = at, 0, ()
            self._misses += 1
            self._at_most_db = (*self._at_most_db, bound_db)[-_BOUNDS_KEPT:]
        elif bound_db < self._highest_db - self._fall_threshold_db() and not self.has_moved_to(at):
            self._misses += 1
            if self._misses >= (patience if self._hits >= _STEADY_HITS else MOST_PATIENCE):
                self.lose("missing")

    def clipped(self, gain_db: float, at: Position) -> None:
        """The capture clipped or lost samples, so the gain is at least this."""
        self._clips += 1
        if self.filter and self.has_moved_to(at):
            self._at_least_db = max(gain_db, self.filter.gain_db)
        elif self.filter is None:
            self.tx_position, self._at_least_db = at, max(gain_db, self._at_least_db or gain_db)
        elif self._clips > 1 or gain_db > self.filter.gain_db + 0.5:
            self._at_least_db = max(gain_db, self._at_least_db or gain_db)

    def lose(self, fault: Fault, before_db: float = -math.inf) -> None:
        """Keep what the link last showed, or its highest baseline if that is more."""
        if self.fault is None:
            self._held_db = max(self._highest_db, before_db)
        self.fault, self._settling = fault, 0

    def accept(self, level_db: float) -> None:
        """Take the present gain as the new normal."""
        assert self.filter
        self.fault, self._baseline_db, self._highest_db = None, self.filter.gain_db, self.filter.gain_db
        self.origin_db = self.filter.gain_db - level_db

    def has_moved_to(self, at: Position) -> bool:
        return self.tx_position is not at and math.dist(self.tx_position.xyz, at.xyz) > _LEAST_MOVE_M

    def memory(self) -> tuple[list[float | None], list[Any] | None]:
        """The link as release 0.1 remembered it, and then its past."""
        bound, gain_db = self.value(2) or (None, 0.0)
        value = [
            bound,
            round(gain_db, 3),
            round(self.filter.noise, 4) if self.filter else 0,
            *self.tx_position.xyz.tolist(),
        ]
        if self.filter is None:
            return value, None
        held_db = self._held_db if self.fault else 0
        levels = self.filter.gain_db, self.filter.count, self._baseline_db, self._highest_db, self.origin_db, held_db
        return value, [self.fault, self._settling, *(round(level, 3) for level in levels)]

    @classmethod
    def recalled(cls, value: list[Any], past: list[Any] | None) -> Self:
        link, (bound, gain_db, noise) = cls(Position(*value[3:])), value[:3]
        if past or bound == MEASURED:
            past = past or [None, 0, gain_db, 1, *[gain_db] * 4]
            link.fault, link._settling, mean_db, count, *levels_db = past
            link.filter, link._hits = LinkFilter(mean_db, noise, count, is_new=False), _STEADY_HITS
            link._baseline_db, link._highest_db, link.origin_db, link._held_db = levels_db
        if bound == AT_LEAST:
            link._at_least_db = gain_db
        elif bound == AT_MOST:
            link._at_most_db, link._misses = (gain_db,), 8
        return link

    def _start(self, gain_db: float, noise: float, at: Position, level_db: float) -> None:
        """A move gives a new link, but does not mend a sensor: a fall that is not yet accepted goes along."""
        fall_db = self.fall_db if self.fault == "fallen" else 0.0
        self.tx_position, self.filter = at, LinkFilter(gain_db, noise)
        self._baseline_db = self._highest_db = self._held_db = gain_db + fall_db
        self.origin_db, self._settling, self._risen = gain_db + fall_db - level_db, int(not fall_db), 0
        self.fault, self._has_moved_fallen = "fallen" if fall_db else None, bool(fall_db)

    def _settle(self) -> None:
        """Until the mean is well known, the baseline is simply the mean."""
        assert self.filter
        self._settling += 1
        if self.filter.noise > _SETTLED_VARIANCE * self._settling or self.filter.gain_db > self._baseline_db:
            self.origin_db += self.filter.gain_db - self._baseline_db
            self._baseline_db = self._highest_db = self.filter.gain_db
        self.fault = None
        if self._settling > max(min(self.filter.noise / _SETTLED_VARIANCE, _MOST_SETTLING_READINGS), 2):
            self._settling = 0

    def _compare(self, before_db: float) -> None:
        assert self.filter
        has_lasted = (
            self._low_readings > 0 and self._low_readings >= self.filter.longest_fade and self._hits >= _STEADY_HITS
        )
        is_longer_than_a_fade = self.fault is not None or has_lasted
        if is_longer_than_a_fade and self.fall_db > self._fall_threshold_db() - _RETURN_DB * (self.fault is not None):
            return self.lose("fallen", before_db)
        self.fault, change_db = None, self.filter.gain_db - self._baseline_db
        # A rise counts at once, but becomes the baseline only if it lasts. One that passes then needs no acceptance.
        self._risen = self._risen + 1 if change_db > _WEATHER_DB else 0
        if self._risen >= _BASELINE_READINGS:
            self._baseline_db += change_db
        elif not self._risen:
            followed_db, lowest_db = self._baseline_db + change_db / _BASELINE_READINGS, self._highest_db - _WEATHER_DB
            self._baseline_db = followed_db if followed_db > lowest_db else lowest_db
        if self._baseline_db > self._highest_db:
            self._highest_db = self._baseline_db

    def _fall_threshold_db(self) -> float:
        return FALL_DB + (math.sqrt(self.filter.noise) / 2 if self.filter else 0)
