"""Raising and clearing alerts."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from fusion.alert_condition import AlertCondition
from rdz.clock import Moment
from rdz.messages import Alert

_CLEAR_AFTER_PERIODS = {"suspect": 5, "unexplained": 2, "stray": 2, "deaf": 2, "permit": 2, "record": 10}
_REVISED_BY_TEXT, _SECONDS_BETWEEN_TEXTS = ("stranger", "unattributed", "overpower"), 5
_FIRST_HOLD_DOWN_PERIODS, _LONGEST_HOLD_DOWN_PERIODS = 30, 960
_FORGOTTEN_AFTER_PERIODS = 1800


class _HoldDown:
    """Flap damping for `silent`. Raising is never delayed, but an alert that keeps returning clears ever later."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.periods: dict[str, int] = {}
        """For each alert, how long its sensor must report without a break before it clears."""
        self._cleared_in: dict[str, float] = {}

    def raised(self, condition: AlertCondition, period: float) -> AlertCondition:
        """The condition, with a text that says why its alert will stay."""
        name, cleared_in = condition.id, self._cleared_in.pop(condition.id, None)
        if condition.kind != "silent" or cleared_in is None or period - cleared_in > _FORGOTTEN_AFTER_PERIODS:
            self.periods.pop(name, None)
            return condition
        periods = min(2 * self.periods.get(name, 0) or _FIRST_HOLD_DOWN_PERIODS, _LONGEST_HOLD_DOWN_PERIODS)
        self.periods[name] = periods
        text = (
            f"{condition.place} keeps falling silent. This alert stays until it has reported for "
            f"{periods * self._period_s:,g} s without a break. Check its power and its network."
        )
        return replace(condition, text=text)

    def cleared(self, name: str, period: float) -> None:
        self._cleared_in[name] = period


class Alerts:
    def __init__(self, remembered: Iterable[Any], period_s: float = 1.0) -> None:
        self.active = {alert.id: alert for alert in map(Alert.model_validate, remembered)}
        self._held_since: dict[str, float] = {}
        self._absent_since: dict[str, float] = {}
        self._dumped: dict[str, tuple[Alert, Any]] = {}
        self._hold_down, self._period_s = _HoldDown(period_s), period_s

    def stored(self) -> list[Any]:
        """Each alert is converted once. With one for each of 1,000 sensors, doing all anew would fill a period."""
        kept = {name: one for name, one in self._dumped.items() if one[0] is self.active.get(name)}
        self._dumped = {name: kept.get(name) or (one, one.model_dump(mode="json")) for name, one in self.active.items()}
        return [dumped for _, dumped in self._dumped.values()]

    def update(
        self, conditions: Iterable[AlertCondition], is_unsure: Callable[[Alert], bool], now: Moment
    ) -> tuple[list[Alert], list[Alert]]:
        """The alerts raised or cleared now, and those that stay but have new figures. An unsure one is not cleared."""
        present, events, revised = {condition.id: condition for condition in conditions}, [], []
        # Time is counted in periods, with a tenth of one for jitter.
        period, time_s = now.steady_s / self._period_s, now.wall_s
        gone = [name for name, alert in self.active.items() if name not in present and not is_unsure(alert)]
        self._held_since = {name: self._held_since.get(name, period - 1.1) for name in present}
        self._absent_since = {name: self._absent_since.get(name, period - 1.1) for name in gone}
        for name, condition in present.items():
            earlier = self.active.get(name)
            if earlier is None and period - self._held_since[name] >= condition.periods:
                self.active[name] = _alert(self._hold_down.raised(condition, period), time_s, time_s)
                events.append(self.active[name])
            elif earlier and _is_news(earlier, condition, time_s):
                self.active[name] = _alert(condition, time_s, earlier.since)
                revised.append(self.active[name])
        for name, since in self._absent_since.items():
            if period - since >= self._hold_down.periods.get(name, _CLEAR_AFTER_PERIODS.get(self.active[name].kind, 1)):
                self._hold_down.cleared(name, period)
                events.append(self.active.pop(name).model_copy(update={"state": "cleared", "time": time_s}))
        return events, revised


def _is_news(earlier: Alert, condition: AlertCondition, time_s: float) -> bool:
    if condition.kind in _REVISED_BY_TEXT:
        return condition.text != earlier.text and abs(time_s - earlier.time) >= _SECONDS_BETWEEN_TEXTS
    return condition.margin_db is not None and abs(condition.margin_db - (earlier.margin_db or 0)) >= 1


def _alert(condition: AlertCondition, time_s: float, since_s: float) -> Alert:
    position = condition.position
    return Alert(
        time=time_s,
        id=condition.id,
        kind=condition.kind,
        state="raised",
        since=since_s,
        place=condition.place,
        text=condition.text,
        x=position.x_m if position else None,
        y=position.y_m if position else None,
        margin_db=None if condition.margin_db is None else min(max(condition.margin_db, -999), 999),
        shares=dict(condition.shares),
    )
