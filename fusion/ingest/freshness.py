"""When a report was taken, and whether it is of the present. No sender's clock is taken on trust."""

from collections.abc import Iterator
from dataclasses import dataclass

from fusion.alert_condition import AlertCondition
from fusion.kernel.policy import Policy
from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.messages import Report

_JUMP_SHOWN_S = 600.0


@dataclass(frozen=True)
class ReportTime:
    time_s: float | None
    """When the report was taken, by fusion's clock. None if the sender will date it better on resending it."""
    age_s: float | None = None
    """None unless the report is fresh."""
    refusal_reason: str | None = None


@dataclass
class _ClockLead:
    """A clock that was seen to be ahead. A report of its that is delayed by as much would pass for fresh."""

    boot: str | None
    dated_s: float
    ahead_s: float
    plausible_since_s: float | None = None


class Freshness:
    def __init__(self, period_s: float) -> None:
        self._life_s = Policy.for_period(period_s).fresh_s + CLOCK_TOLERANCE_S
        self._leads: dict[str, _ClockLead] = {}
        self._errors_s: dict[str, tuple[float, float]] = {}
        """The error of each clock that is wrong, with the steady time until which that counts as known."""
        self._epoch_s: float | None = None
        self._jump: tuple[float, float] | None = None

    def date(self, sensor_id: str, report: Report, now: Moment, arrived_s: float | None = None) -> ReportTime:
        """`arrived_s` is when the report joined fusion's queue, by the steady clock."""
        time_s = report.time
        if report.fusion_time is not None and abs(report.time - report.fusion_time) > CLOCK_TOLERANCE_S:
            time_s = report.fusion_time
        if report.backlog:
            return ReportTime(time_s)
        age_s = now.wall_s - time_s
        if report.fusion_time is None:
            age_s += self._lead_s(sensor_id, report, now)
        is_fresh = -CLOCK_TOLERANCE_S <= age_s < self._life_s
        waited_s = 0.0 if arrived_s is None else now.steady_s - arrived_s
        if not is_fresh and -CLOCK_TOLERANCE_S <= age_s - waited_s < self._life_s:
            late = f"it was {age_s - waited_s:,.1f} s old when it came, and fusion was busy for {waited_s:,.1f} s more"
            return ReportTime(time_s, None, late)
        if time_s != report.time or (report.fusion_time is None and not is_fresh):
            error_s = -age_s if report.fusion_time is None else report.time - time_s
            self._errors_s[sensor_id] = error_s, now.steady_s + self._life_s
        elif is_fresh:
            self._errors_s.pop(sensor_id, None)
        if is_fresh:
            return ReportTime(time_s, age_s)
        refusal_reason = f"it is dated {abs(age_s):,.0f} s {'ago' if age_s > 0 else 'ahead'}. Check both clocks"
        return ReportTime(None if report.spooled else time_s, None, refusal_reason)

    def conditions(self, now: Moment) -> Iterator[AlertCondition]:
        """The alert conditions for wrong clocks. Call this every period."""
        epoch_s = now.wall_s - now.steady_s
        if self._epoch_s is not None and abs(epoch_s - self._epoch_s) > CLOCK_TOLERANCE_S:
            self._jump = epoch_s - self._epoch_s, now.steady_s + _JUMP_SHOWN_S
        self._epoch_s = epoch_s
        if self._jump and now.steady_s < self._jump[1]:
            yield AlertCondition(
                "clock", "fusion", f"Fusion's clock jumped by {self._jump[0]:+,.0f} s. Check its time source."
            )
        for name, (error_s, until_s) in self._errors_s.items():
            if now.steady_s < until_s:
                how = "ahead of fusion's" if error_s > 0 else "behind fusion's, or its reports are late"
                yield AlertCondition("clock", name, f"The clock of {name} is {abs(error_s):,.0f} s {how}.", periods=2)

    def wrong_clocks(self, now: Moment) -> int:
        return sum(now.steady_s < until_s for _, until_s in self._errors_s.values())

    def _lead_s(self, sensor_id: str, report: Report, now: Moment) -> float:
        if report.time > now.wall_s + CLOCK_TOLERANCE_S:
            self._leads[sensor_id] = _ClockLead(report.boot, report.time, report.time - now.wall_s)
        elif lead := self._leads.get(sensor_id):
            lead.plausible_since_s = lead.plausible_since_s or now.steady_s
            was_set_back = lead.boot != report.boot or report.time < lead.dated_s
            if not was_set_back and now.steady_s < lead.plausible_since_s + self._life_s:
                return lead.ahead_s
            del self._leads[sensor_id]
        return 0.0
