"""When rows must reach the disk. Every commit wears an SD card, so routine rows wait for company."""

import math
from collections.abc import Hashable

from fusion.record.blocks import Row

_LONGEST_WAIT_S, _MOST_PERIODS = 5.0, 5
"""Nodes send a report again after 15 s, and in a large zone its acknowledgement may wait another 5 s."""
_BACKLOG_WAIT_S = 0.5
"""A node sends its backlog only as fast as it is acknowledged."""
_CHANGES_AT_ONCE, _SECONDS_PER_CHANGE = 8, 60.0
"""Whatever changes more often than this is committed with the routine rows."""


class CommitTiming:
    def __init__(self, period_s: float) -> None:
        self._routine_s = min(max(_MOST_PERIODS * period_s, _BACKLOG_WAIT_S), _LONGEST_WAIT_S)
        self._last: dict[Hashable, object] = {}
        self._spent_until_s: dict[Hashable, float] = {}

    def wait_s(self, table: str, row: Row, steady_s: float) -> float:
        """For how long a row may wait. Call this once for each."""
        match table:
            case "readings":
                return _BACKLOG_WAIT_S if row[-1] else self._routine_s
            case "orders" | "alerts" | "zones":
                is_urgent = True
            case "memory" if row[0] in ("orders", "alerts"):
                is_urgent = self._has_changed(row[0], row[1])
            case "memory" if row[0] == "states":
                is_urgent = self._has_changed(row[0], row[1]) and self._is_seldom(row[0], steady_s)
            case "estimates":
                subject, state = (table, row[1]), row[2]
                is_news = self._has_changed(subject, state) and (
                    state == "unknown" or self._is_seldom((subject, state), steady_s)
                )
                is_urgent = is_news or state == "violation"
            case "permits" | "emissions":
                is_urgent = self._is_seldom((table, *row[1:3]), steady_s)
            case _:
                is_urgent = False
        return 0.0 if is_urgent else self._routine_s

    def _has_changed(self, subject: Hashable, value: object) -> bool:
        earlier, self._last[subject] = self._last.get(subject), value
        return value != earlier

    def _is_seldom(self, subject: Hashable, steady_s: float) -> bool:
        spent_until_s = max(self._spent_until_s.get(subject, -math.inf), steady_s) + _SECONDS_PER_CHANGE
        if spent_until_s > steady_s + _CHANGES_AT_ONCE * _SECONDS_PER_CHANGE:
            return False
        self._spent_until_s[subject] = spent_until_s
        return True
