"""Sets of times, for asking how long several things held together."""

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from rdz.arrays import FloatArray


class Spans:
    """Stretches of time, in order and apart. `&`, `|` and `-` are those of sets."""

    def __init__(self, spans: Iterable[tuple[float, float]] = ()) -> None:
        edges_s: list[float] = []
        for start_s, end_s in sorted(spans):
            if edges_s and start_s <= edges_s[-1]:
                edges_s[-1] = max(edges_s[-1], end_s)
            elif end_s > start_s:
                edges_s += start_s, end_s
        self.edges_s: FloatArray = np.array(edges_s, float)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.edges_s[::2].tolist(), self.edges_s[1::2].tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.edges_s) // 2

    def __and__(self, other: Self) -> "Spans":
        return self._combined(other, np.logical_and)

    def __or__(self, other: Self) -> "Spans":
        return self._combined(other, np.logical_or)

    def __sub__(self, other: Self) -> "Spans":
        return self._combined(other, np.greater)

    @property
    def seconds(self) -> float:
        return float((self.edges_s[1::2] - self.edges_s[::2]).sum())

    def holds(self, times_s: FloatArray) -> FloatArray:
        """1 for each time that lies in a span, and 0 for the others."""
        return np.searchsorted(self.edges_s, times_s, side="right") % 2.0

    def _combined(self, other: Self, rule: np.ufunc) -> "Spans":
        edges_s, result = np.union1d(self.edges_s, other.edges_s), Spans()
        result.edges_s = edges_s[np.diff(rule(self.holds(edges_s), other.holds(edges_s)), prepend=False)]
        return result


def count_holding(sets: Iterable[Spans], times_s: FloatArray) -> FloatArray:
    """For each time, in how many of the sets it lies."""
    edges_s = np.concatenate([np.zeros(0), *(one.edges_s for one in sets)])
    begun, ended = (np.searchsorted(np.sort(edges_s[first::2]), times_s, side="right") for first in (0, 1))
    return (begun - ended).astype(float)
