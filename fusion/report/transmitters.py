"""What each transmitter was permitted and what it declared.

A permit's action stays `reduce` all the way up to full power, so each is held against the one before it.
"""

import sqlite3
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Literal

from fusion.report.spans import Spans
from fusion.report.wording import frequency

StepKind = Literal["stop", "still_stopped", "move", "cut", "lowered", "rise", "granted"]
ORDERS: tuple[StepKind, ...] = ("stop", "move", "cut")
"""The steps that ask a transmitter to give way. A permit is merely `lowered` if it still allows what is being sent."""
_LEAST_STEP_DB = 0.005
_SECONDS_WITHIN_A_RAMP = 60.0


@dataclass(frozen=True)
class Step:
    """A change of permit, or several in a row in the same direction."""

    time_s: float
    transmitter: str
    kind: StepKind
    from_dbm: float | None
    to_dbm: float | None
    center_hz: float
    reason: str
    count: int = 1

    @property
    def text(self) -> str:
        name, steps = self.transmitter, f" in {self.count:,} steps" * (self.count > 1)
        if self.kind == "stop":
            return f"{name} was told to stop"
        if self.kind == "still_stopped":
            return f"{name} still had no permit"
        to = f"{self.to_dbm:.1f} dBm"
        since = "nothing" if self.from_dbm is None else f"{self.from_dbm:.1f}"
        return {
            "move": f"{name} was told to move to {frequency(self.center_hz)}, at up to {to}",
            "cut": f"{name} was told to reduce to {to}{steps}",
            "lowered": f"The permit of {name} fell from {since} to {to}{steps}, which it was not exceeding",
            "rise": f"The permit of {name} rose from {since} to {to}{steps}",
            "granted": f"{name} was permitted {to}",
        }[self.kind]


class Transmitter:
    """`permits` and `emissions` are its rows that hold in the range, in the order of writing."""

    def __init__(
        self, name: str, permits: Sequence[sqlite3.Row], emissions: Sequence[sqlite3.Row], start_s: float, end_s: float
    ) -> None:
        self.name, self.permits, self.emissions, self._range_s = name, permits, emissions, (start_s, end_s)
        self._declared = sorted(emissions, key=_time_of)
        steps = (self._step(before, permit) for before, permit in zip([None, *permits], permits, strict=False))
        self.steps = [step for step in steps if step and step.time_s >= start_s]
        self._steps_by_time = sorted(self.steps, key=lambda step: step.time_s)

    @property
    def sent(self) -> list[sqlite3.Row]:
        """Its declarations of being on the air."""
        return [row for row, _, _ in self._held(self.emissions) if row["is_on"]]

    @property
    def on_air(self) -> Spans:
        return self._when(self.emissions, lambda row: row["is_on"])

    def under(self, *actions: str) -> Spans:
        """When its permit had one of these actions."""
        return self._when(self.permits, lambda row: row["action"] in actions)

    def steps_between(self, start_s: float, end_s: float) -> list[Step]:
        steps = self._steps_by_time
        return steps[bisect_left(steps, start_s, key=_time_s) : bisect_right(steps, end_s, key=_time_s)]

    def order_standing_at(self, time_s: float) -> Step | None:
        """The last change of permit before a time, if it was an order to give way."""
        earlier = self._steps_by_time[: bisect_left(self._steps_by_time, time_s, key=_time_s)]
        last = next((step for step in reversed(earlier) if step.kind != "still_stopped"), None)
        return last if last and last.kind in ORDERS else None

    def declared_between(self, start_s: float, end_s: float) -> list[sqlite3.Row]:
        rows = self._declared
        return rows[bisect_left(rows, start_s, key=_time_of) : bisect_right(rows, end_s, key=_time_of)]

    def _held(self, rows: Sequence[sqlite3.Row]) -> Iterator[tuple[sqlite3.Row, float, float]]:
        start_s, end_s = self._range_s
        for row, following in zip_longest(rows, rows[1:]):
            until_s = following["time"] if following else end_s
            if until_s != row["time"]:
                yield row, max(row["time"], start_s), until_s

    def _when(self, rows: Sequence[sqlite3.Row], is_meant: Callable[[sqlite3.Row], bool]) -> Spans:
        return Spans((start_s, end_s) for row, start_s, end_s in self._held(rows) if is_meant(row))

    def _step(self, before: sqlite3.Row | None, permit: sqlite3.Row) -> Step | None:
        if (kind := self._kind(before, permit)) is None:
            return None
        from_dbm, rest = before["max_power_dbm"] if before else None, (permit["center_hz"], permit["reason"] or "")
        return Step(permit["time"], self.name, kind, from_dbm, permit["max_power_dbm"], *rest)

    def _kind(self, before: sqlite3.Row | None, permit: sqlite3.Row) -> StepKind | None:
        """None for a permit that a restart only repeated."""
        power_dbm = permit["max_power_dbm"]
        if power_dbm is None:
            if before is None or before["max_power_dbm"] is not None:
                return "stop"
            return None if before["reason"] == permit["reason"] else "still_stopped"
        was_on = before is not None and before["max_power_dbm"] is not None
        if before["center_hz"] != permit["center_hz"] and was_on if before else permit["action"] == "move":
            return "move"
        asks_for_less = permit["action"] != "continue" and self._sent_dbm(permit["time"]) > power_dbm + _LEAST_STEP_DB
        if before is None:
            return "cut" if asks_for_less else "granted"
        if not was_on:
            return "move" if permit["action"] == "move" else "rise"
        # One that turns itself up past a full permit is told to reduce, even if the figure is higher than before.
        if asks_for_less and before["action"] == "continue":
            return "cut"
        if power_dbm < before["max_power_dbm"] - _LEAST_STEP_DB:
            return "cut" if asks_for_less else "lowered"
        return "rise" if power_dbm > before["max_power_dbm"] + _LEAST_STEP_DB else None

    def _sent_dbm(self, time_s: float) -> float:
        """The most that it declared just before a time, or at it."""
        rows = self._declared
        first, end = bisect_left(rows, time_s, key=_time_of), bisect_right(rows, time_s, key=_time_of)
        return max((row["power_dbm"] for row in rows[max(first - 1, 0) : end] if row["is_on"]), default=-float("inf"))


def _time_of(row: sqlite3.Row) -> float:
    return row["time"]


def _time_s(step: Step) -> float:
    return step.time_s


def merged(steps: Iterable[Step]) -> Iterator[Step]:
    """One transmitter's steps, with each ramp as one."""
    for kind, group in groupby(steps, lambda step: step.kind):
        ramps: list[list[Step]] = []
        for step in group:
            is_soon = ramps and 0 <= step.time_s - ramps[-1][-1].time_s <= _SECONDS_WITHIN_A_RAMP
            if not (is_soon and kind in ("cut", "lowered", "rise")):
                ramps.append([])
            ramps[-1].append(step)
        for ramp in ramps:
            first, last = ramp[0], ramp[-1]
            yield Step(
                first.time_s,
                first.transmitter,
                kind,
                first.from_dbm,
                last.to_dbm,
                last.center_hz,
                first.reason,
                len(ramp),
            )


def transmitters_of(
    names: Iterable[str], permits: Iterable[sqlite3.Row], emissions: Iterable[sqlite3.Row], start_s: float, end_s: float
) -> dict[str, Transmitter]:
    """Those named, and any other with a row in the range. The last row of one that is long gone holds for ever."""
    rows: defaultdict[str, tuple[list[sqlite3.Row], list[sqlite3.Row]]] = defaultdict(lambda: ([], []))
    known = dict.fromkeys(names)
    for index, table in enumerate((permits, emissions)):
        for row in table:
            rows[row["transmitter"]][index].append(row)
            if row["time"] >= start_s:
                known.setdefault(row["transmitter"])
    return {name: Transmitter(name, *rows[name], start_s, end_s) for name in known}
