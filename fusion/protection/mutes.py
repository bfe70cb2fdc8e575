"""A test mute: a short stop that shows whether an excess is a transmitter's own."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.estimation.real_power import Suspect
from rdz.clock import Moment
from rdz.decibels import FLOOR_DB
from rdz.messages import Permit
from rdz.zone.values import Zone

_MOST_PERIODS = 4
"""One for the permit to be obeyed, one that a report still overlaps, and two in which to see the result."""


class Mutes:
    """The governor carries on beneath a mute, so the permit comes back with no ramp."""

    def __init__(self, zone: Zone, remembered: Mapping[str, Any], now: Moment) -> None:
        self._zone, self._periods, self._last_s = zone, 0, remembered.get("last_s", 0.0)
        self._every_s = 3600 / zone.test_mutes_per_hour if zone.test_mutes_per_hour else math.inf
        since_s = max(now.wall_s - self._last_s, 0) if remembered.get("last_s") else math.inf
        self._steady_s = now.steady_s - since_s
        self.muted: str | None = None

    def memory(self) -> dict[str, Any]:
        return {"last_s": self._last_s}

    def apply(
        self, permits: dict[str, Permit], suspect: Suspect | None, is_at_stake: Callable[[Suspect], bool], now: Moment
    ) -> dict[str, Permit]:
        self._periods += 1
        if self.muted and (suspect is None or self._periods >= _MOST_PERIODS):
            self.muted = None
        elif suspect and not self.muted and self._may_mute(suspect, now) and is_at_stake(suspect):
            self.muted, self._periods, self._last_s, self._steady_s = suspect.name, 0, now.wall_s, now.steady_s
        if self.muted is None or permits[self.muted].by_operator:
            return permits
        longest_s = _MOST_PERIODS * self._zone.period_s
        reason = f"a test mute of up to {longest_s:g} s, to learn whether it sends more than it declares"
        muted = {"action": "stop", "max_power_dbm": None, "reason": reason}
        return permits | {self.muted: permits[self.muted].model_copy(update=muted)}

    def conditions(self) -> Iterator[AlertCondition]:
        if self.muted:
            text = f"{self.muted} is muted for a moment, to learn whether the excess that the sensors hear is its own."
            yield AlertCondition("muted", self.muted, text)

    def _may_mute(self, suspect: Suspect, now: Moment) -> bool:
        """One that declares nothing, or takes no orders, would not change."""
        can_show = suspect.declared.total_dbm > FLOOR_DB and not self._zone.transmitters[suspect.name].advisory
        return can_show and math.isfinite(self._every_s) and now.steady_s >= self._steady_s + self._every_s
