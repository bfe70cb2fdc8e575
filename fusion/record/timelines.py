"""One limit's estimates as stretches of time. Time that none covers is unmonitored, never safe."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fusion.record.blocks import STATES_BY_SEVERITY
from rdz.arrays import FloatArray

__all__ = ["STATES_BY_SEVERITY", "UNMONITORED", "LimitHistory", "Stretch", "Timeline"]

UNMONITORED = "unmonitored"
_VIOLATION = STATES_BY_SEVERITY.index("violation")


@dataclass(frozen=True)
class Stretch:
    start_s: float
    end_s: float
    state: str
    protected: bool
    """Whether the limit was in force. It counts as in force while unmonitored, since nothing shows otherwise."""


@dataclass(frozen=True)
class LimitHistory:
    stretches: list[Stretch]
    """They fill the range. Where the clock gave the same time twice, the worst state stands."""
    peaks: FloatArray
    """For each equal part of the range: the median, upper quantile and limit when the margin was least, or NaN."""
    least_margin_db: float | None = None
    """While the limit was in force."""
    repeated_violation_s: float = 0.0
    """Further seconds of violation, which fell on times that the clock had already given to a violation."""

    @classmethod
    def unmonitored(cls, start_s: float, end_s: float, buckets: int) -> "LimitHistory":
        return Timeline(start_s, end_s, 0, buckets).history()


class Timeline:
    """Gathers estimates in the order of writing. Each holds until the next, and for at most `hold_s`."""

    def __init__(self, start_s: float, end_s: float, hold_s: float, buckets: int) -> None:
        self._start_s, self._end_s, self._hold_s = start_s, end_s, hold_s
        self._peaks = np.full((buckets, 3), np.nan)
        self._least_db: float | None = None
        self._spans: list[list[Any]] = []
        """Start, end, and twice the severity plus 1 if protected. They overlap where the clock was set back."""
        self._last_s = -np.inf

    def add(self, rows: FloatArray) -> None:
        """`rows` are one place's `Estimates`."""
        times_s, levels_dbm, protected = rows[:, 0], rows[:, 2:5], rows[:, 6] != 0
        self._add_spans(times_s, 2 * rows[:, 1].astype(int) + protected)
        shown = (times_s >= self._start_s) & (times_s < self._end_s) & ~np.isnan(levels_dbm[:, 1])
        if shown.any():
            self._add_figures(times_s[shown], levels_dbm[shown], protected[shown])

    def history(self) -> LimitHistory:
        changes: dict[float, Counter[int]] = {self._start_s: Counter(), self._end_s: Counter()}
        for start_s, end_s, code in self._spans:
            for time_s, change in ((start_s, 1), (end_s, -1)):
                changes.setdefault(min(max(time_s, self._start_s), self._end_s), Counter())[code] += change
        stretches: list[Stretch] = []
        covering: Counter[int] = Counter()
        repeated_s = 0.0
        for start_s, end_s in pairwise(sorted(changes)):
            covering += changes[start_s]
            repeated_s += (end_s - start_s) * max(covering[2 * _VIOLATION] + covering[2 * _VIOLATION + 1] - 1, 0)
            state = STATES_BY_SEVERITY[max(covering) // 2] if covering else UNMONITORED
            protected = not covering or any(code % 2 for code in covering)
            goes_on = stretches and (stretches[-1].state, stretches[-1].protected) == (state, protected)
            stretches.append(Stretch(stretches.pop().start_s if goes_on else start_s, end_s, state, protected))
        return LimitHistory(stretches, self._peaks, self._least_db, repeated_s)

    def _add_spans(self, times_s: FloatArray, codes: Any) -> None:
        steps_s = np.diff(times_s, prepend=self._last_s)
        follows = (steps_s >= 0) & (steps_s <= self._hold_s)
        firsts = np.flatnonzero(~follows | (np.diff(codes, prepend=-1) != 0)).tolist()
        for first, after in pairwise([*firsts, len(times_s)]):
            if follows[first]:
                self._spans[-1][1] = float(times_s[first])
            self._spans.append([float(times_s[first]), float(times_s[after - 1]) + self._hold_s, int(codes[first])])
        self._last_s = times_s[-1]

    def _add_figures(self, times_s: FloatArray, levels_dbm: FloatArray, protected: Any) -> None:
        margins_db, count = levels_dbm[:, 2] - levels_dbm[:, 1], len(self._peaks)
        buckets = np.minimum((times_s - self._start_s) / (self._end_s - self._start_s) * count, count - 1).astype(int)
        order = np.lexsort((margins_db, buckets))
        least = order[np.diff(buckets[order], prepend=-1) != 0]
        earlier = self._peaks[buckets[least]]
        least = least[~(margins_db[least] >= earlier[:, 2] - earlier[:, 1])]
        self._peaks[buckets[least]] = levels_dbm[least]
        if protected.any():
            least_db = float(margins_db[protected].min())
            if self._least_db is None or least_db < self._least_db:
                self._least_db = least_db
