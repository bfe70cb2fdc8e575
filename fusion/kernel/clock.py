"""The kernel's time, which only runs forward, and the hours that the wall clock cannot be trusted to end."""

import math
from dataclasses import dataclass, field

import numpy as np

from fusion.kernel.events import Calendar
from fusion.kernel.site import Site
from rdz.arrays import BoolArray
from rdz.clock import CLOCK_TOLERANCE_S, Moment

_DAY_S = 86400.0
_MOST_CLOCKS = 8


@dataclass
class Clock:
    now_s: float = 0.0
    """Since the state began, across restarts."""
    last: Moment | None = None
    boot: str = ""
    epoch_s: float = math.nan
    """The wall clock less `now_s`."""
    old_epochs_s: list[tuple[float, float]] = field(default_factory=list)
    """Each epoch that a jump has ended, and when."""
    due_s: float = -math.inf
    """When the next period begins."""

    def restart(self, now: Moment, boot: str) -> None:
        """After a reboot, only the wall clock can say for how long fusion was away."""
        if self.last and not (boot == self.boot and now.steady_s >= self.last.steady_s):
            self.now_s += max(now.wall_s - self.last.wall_s, 0)
            self.last = now
        self.boot = boot

    def advance(self, now: Moment) -> None:
        self.now_s += max(now.steady_s - self.last.steady_s, 0) if self.last else 0
        self.last, epoch_s = now, now.wall_s - self.now_s
        if not abs(epoch_s - self.epoch_s) <= CLOCK_TOLERANCE_S:
            if not math.isnan(self.epoch_s):
                self.old_epochs_s[_MOST_CLOCKS - 1 :] = [(self.epoch_s, self.now_s)]
            self.epoch_s = epoch_s

    def begins_a_period(self, period_s: float) -> bool:
        """True once for each period in which it is asked, so that extra ticks change nothing."""
        if self.now_s < self.due_s - period_s / 50:
            return False
        self.due_s = (self.due_s if self.now_s < self.due_s + period_s else self.now_s) + period_s
        return True

    def protected(self, site: Site, calendar: Calendar, ahead_s: float) -> tuple[BoolArray, BoolArray]:
        """The limits that hold now or within `ahead_s` by the wall clock, and by any clock that may be the true one."""
        assert self.last
        by_the_wall = _protected(site, calendar, self.last.wall_s, ahead_s)
        by_any, kept = by_the_wall | calendar.is_clock_disputed, []
        for epoch_s, since_s in self.old_epochs_s:
            by_this, days = _protected(site, calendar, self.now_s + epoch_s, ahead_s), (self.now_s - since_s) / _DAY_S
            is_running = bool(np.any(by_this & site.targets.is_timed))
            if days < (site.policy.oldest_clock_days if is_running else site.policy.old_clock_days):
                kept.append((epoch_s, since_s))
                by_any |= by_this
        self.old_epochs_s = kept
        return by_the_wall, by_any


def _protected(site: Site, calendar: Calendar, wall_s: float, ahead_s: float) -> BoolArray:
    schedules = calendar.schedules.items()
    free = {name for name, versions in schedules if not any(one.protects(wall_s, ahead_s) for one in versions)}
    return site.targets.protected(wall_s, ahead_s, free)
