"""The last hour at each limit."""

from collections.abc import Mapping
from typing import Any

from rdz.messages import Alert, ReceiverEstimate
from rdz.messages.overview import Series, Trend

_SPAN_S = 3600.0
_SHORTEST_STEP_S = 10.0
_MOST_POINTS = 12_000


class LastHour:
    def __init__(self, limits: list[str], period_s: float, remembered: Mapping[str, Any]) -> None:
        self.step_s = max(_SHORTEST_STEP_S, 2 * period_s, _SPAN_S * len(limits) // _MOST_POINTS)
        kept = remembered.get("peaks", {}) if remembered.get("step_s") == self.step_s else {}
        self._peaks = {name: {step: (upper, power) for step, upper, power in kept.get(name, ())} for name in limits}

    def stored(self) -> dict[str, Any]:
        peaks = {name: [(step, *peak) for step, peak in steps.items()] for name, steps in self._peaks.items()}
        return {"step_s": self.step_s, "peaks": peaks}

    def add(self, estimates: Mapping[str, ReceiverEstimate]) -> None:
        for name, estimate in estimates.items():
            if estimate.upper_dbm is not None and estimate.power_dbm is not None:
                step, peak = (
                    int(estimate.time // self.step_s),
                    (round(estimate.upper_dbm, 1), round(estimate.power_dbm, 1)),
                )
                self._peaks[name][step] = max(self._peaks[name].get(step, peak), peak)

    def message(self, time_s: float, cleared_alerts: list[Alert]) -> Trend:
        steps = range(int(max(time_s - _SPAN_S, 0) // self.step_s), int(time_s // self.step_s) + 1)
        self._peaks = {name: {s: peaks[s] for s in steps if s in peaks} for name, peaks in self._peaks.items()}
        limits = {}
        for name, peaks in self._peaks.items():
            upper_dbm, power_dbm = zip(*(peaks.get(step, (None, None)) for step in steps), strict=True)
            limits[name] = Series(power_dbm=list(power_dbm), upper_dbm=list(upper_dbm))
        start_s = steps[0] * self.step_s
        return Trend(time=time_s, start=start_s, step_s=self.step_s, limits=limits, cleared_alerts=cleared_alerts)
