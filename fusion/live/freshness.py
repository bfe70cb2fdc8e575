"""Whether a report is of the present."""

from dataclasses import dataclass

from fusion.live.sensors import FRESH_PERIODS
from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.messages import Report


@dataclass(frozen=True)
class Dating:
    time_s: float
    """When it was taken, as well as that is known."""
    age_s: float | None = None
    """None unless it is fresh."""
    objection: str | None = None


class Freshness:
    def __init__(self, period_s: float) -> None:
        self._life_s = FRESH_PERIODS * period_s + CLOCK_TOLERANCE_S

    def date(self, sensor_id: str, report: Report, now: Moment) -> Dating:
        age_s = now.wall_s - report.time
        if -CLOCK_TOLERANCE_S <= age_s < self._life_s:
            return Dating(report.time, age_s)
        return Dating(
            report.time, None, f"it is dated {abs(age_s):,.0f} s {'ago' if age_s > 0 else 'ahead'}. Check both clocks"
        )
