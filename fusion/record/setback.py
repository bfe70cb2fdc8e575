"""Noticing a start with a clock that is behind the record. A jump while fusion runs is found in `fusion.ingest`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.record.memory import LAST_PERIOD
from rdz.clock import Moment
from rdz.messages import format_time

_LONGEST_SHOWN_S = 3600.0
"""It may be the earlier run whose clock was wrong, by years."""
_ROUNDING_S = 0.01


class SetbackWatch:
    def __init__(self, remembered: Mapping[str, Any], start: Moment) -> None:
        self._last_s, self._start = remembered.get(LAST_PERIOD, -math.inf), start
        self._is_behind, self._is_said = start.wall_s < self._last_s - _ROUNDING_S, False

    def conditions(self, now: Moment) -> Iterator[AlertCondition]:
        """The alert stands until the clock has passed the record's end, and for at least one period."""
        if self._is_said and (now.wall_s > self._last_s or now.steady_s > self._start.steady_s + _LONGEST_SHOWN_S):
            self._is_behind = False
        if self._is_behind:
            self._is_said = True
            yield AlertCondition(
                "clock",
                "fusion",
                f"Fusion started with its clock {self._last_s - self._start.wall_s:,.1f} s behind its record, which "
                f"ends at {format_time(self._last_s)}. Where times repeat, the worst state counts. "
                "Check its time source.",
            )
