"""The report's tables, as plain text. The template escapes it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from fusion.record.timelines import UNMONITORED
from fusion.report.definitions import ZONE_SUBJECT, Facts
from fusion.report.history import History
from fusion.report.incidents import Incident, actions_during
from fusion.report.limits import STATES, BasisSpell, Limit, spans_in
from fusion.report.sensors import Sensor
from fusion.report.spans import Spans
from fusion.report.summary import BASES
from fusion.report.transmitters import Transmitter, merged
from fusion.report.wording import (
    NOT_RECORDED,
    counted,
    duration,
    duration_or_never,
    frequency,
    in_turn,
    listed,
    sentence_case,
    share,
    shortened,
)

_MOST_DECISIONS = 500
"""Of the things that people did: changes, orders and acceptances."""
_MOST_ROWS, _MOST_MINOR_ROWS, _MOST_ROWS_OF_A_LIMIT, _MOST_ACTIONS = 50, 30, 12, 6
_GAP_CAUSES = {
    "unknown": "Readings were missing or in doubt, or unexplained power could have breached a limit",
    UNMONITORED: "Fusion recorded nothing",
}
T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def _table(
    columns: Sequence[str],
    items: Sequence[T],
    row: Callable[[T], Sequence[str]],
    most: int,
    rank: Callable[[T], Any] | None = None,
    kept: str = "first",
) -> Table:
    """Of too many items, those of the highest rank stay, in their order."""
    indices = sorted(range(len(items)), key=lambda index: rank(items[index]) if rank else -index, reverse=True)
    note = f"These are the {most:,} {kept} of {len(items):,}. Report on a shorter range to see the others."
    return Table(columns, [row(items[index]) for index in sorted(indices[:most])], note * (len(items) > most))


class Tables:
    def __init__(self, history: History, timezone: ZoneInfo) -> None:
        self._history, self._timezone = history, timezone
        offsets = {
            self._moment(history.start_s + k * (history.end_s - history.start_s) / 12).utcoffset() for k in range(13)
        }
        self._format = "%Y-%m-%d %H:%M:%S" + " %Z" * (len(offsets) > 1)

    def when(self, time_s: float) -> str:
        """Where summer time begins or ends in the range, each time says which it is."""
        return self._moment(time_s).strftime(self._format)

    def _moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, self._timezone)

    def states(self) -> Table:
        total_s, rows = self._history.end_s - self._history.start_s, []
        has_undefined = any(one.undefined for one in self._history.limits.values())
        for one in self._history.worst_limits_first:
            seconds = one.seconds | {UNMONITORED: (spans_in(one.history, UNMONITORED) - one.undefined).seconds}
            times_s = [*seconds.values(), *[one.undefined.seconds] * has_undefined]
            margin = "none known" if one.history.least_margin_db is None else f"{one.history.least_margin_db:+.1f} dB"
            rows.append((one.name, margin, *(f"{duration(s)}\n{share(s, total_s)}" if s else "never" for s in times_s)))
        return Table(("Place", "Least margin", *map(sentence_case, STATES), *["Not defined"] * has_undefined), rows)

    def protected_time(self) -> Table:
        rows = [
            (
                one.name,
                duration_or_never(one.protected.seconds),
                duration_or_never(one.not_shown_s),
                share(one.not_shown_s, one.protected.seconds) if one.protected else "",
            )
            for one in self._history.worst_limits_first
        ]
        return Table(("Place", "Protected", "Not shown to hold", "Share of protected time"), rows)

    def definition(self, limit: Limit) -> Table:
        def row(version: tuple[float, Facts]) -> tuple[str, str]:
            time_s, facts = version
            return self.when(time_s), _in_a_line(facts) + " The rest was not recorded." * ("Place" not in facts)

        return _table(("From", "Definition"), limit.versions, row, _MOST_ROWS_OF_A_LIMIT)

    def windows(self, limit: Limit) -> Table | None:
        """None for a limit that was in force whenever fusion judged it."""
        if all(one.protected for one in limit.history.stretches):
            return None
        kept = spans_in(limit.history, "ok", "warning")
        windows = list(limit.protected - spans_in(limit.history, UNMONITORED))

        def not_shown_s(window: tuple[float, float]) -> float:
            return (Spans([window]) - kept).seconds

        return _table(
            ("In force from", "Until", "Not shown to hold"),
            windows,
            lambda window: (*map(self.when, window), duration_or_never(not_shown_s(window))),
            _MOST_MINOR_ROWS,
            not_shown_s,
            "worst",
        )

    def bases(self, limit: Limit) -> Table:
        """A basis that comes and goes has one row."""
        groups: defaultdict[object, list[BasisSpell]] = defaultdict(list)
        for spell in limit.bases:
            groups[spell.basis, spell.note].append(spell)

        def row(spells: list[BasisSpell]) -> tuple[str, ...]:
            first = spells[0]
            since = listed((self.when(one.start_s) for one in spells), 2, "\n")
            if not first.basis:
                return since, "Not recorded", "", "The basis was not recorded for this time."
            return since, BASES.get(first.basis, first.basis), _cost(spells), first.note or ""

        return _table(("From", "Basis", "Cost", "Why, and the cure"), list(groups.values()), row, _MOST_ROWS_OF_A_LIMIT)

    def incidents(self) -> Table:
        def rank(one: Incident) -> tuple[bool, float]:
            return one.kind == "leakage", self._lasted_s(one) * max(-(one.least_margin_db or 0), 1)

        incidents, columns = self._history.serious_incidents, ("Began", "Lasted", "What", "Action")
        return _table(columns, incidents, self._incident, _MOST_ROWS, rank, "longest and strongest")

    def _lasted_s(self, incident: Incident) -> float:
        return sum(end_s - start_s for start_s, end_s in incident.spans(self._history.setbacks, self._history.end_s))

    def _incident(self, one: Incident) -> tuple[str, ...]:
        history = self._history
        spans = one.spans(history.setbacks, history.end_s)
        lasted = "still open" if one.end_s is None else duration(self._lasted_s(one))
        if any(back.to_s <= end_s and start_s <= back.from_s for back in history.setbacks for start_s, end_s in spans):
            lasted += ", by a clock that was set back"
        actions = actions_during(one, spans[0], history.transmitters)
        lines = [f"{max(time_s - one.start_s, 0):+.1f} s: {text}" for time_s, text in actions[:_MOST_ACTIONS]]
        lines += [f"and {len(actions) - _MOST_ACTIONS:,} more"] * (len(actions) > _MOST_ACTIONS)
        idle = "No change of permit" + " within this range" * (one.start_s < history.start_s)
        text = f"{one.text}\nAt its worst: {one.worst_text}" if one.worst_text else one.text
        return self.when(one.start_s), lasted, text, "\n".join(lines) or idle

    def alerts(self, serious: bool) -> Table:
        """One row for each kind and place. Silences are in the table of sensors."""
        groups = defaultdict(list)
        for one in self._history.incidents:
            if one.is_serious == serious and one.kind != "silent":
                groups[one.kind, one.place].append(one)

        def row(its: list[Incident]) -> tuple[str, ...]:
            stood = duration(self._history.standing(its).seconds) + ", still open" * (its[-1].end_s is None)
            return f"{its[0].kind} at {its[0].place}", f"{len(its):,}", stood, self.when(its[0].start_s), its[-1].text

        columns = "Alert", "Times", "In all", "First", "What it last said"
        return _table(columns, list(groups.values()), row, _MOST_ROWS, len, "most frequent")

    def changes(self) -> Table:
        return _table(
            ("Time", "What", "Change"),
            self._history.changes,
            lambda one: (self.when(one.time_s), f"{one.kind} {one.name}".strip(), one.text),
            _MOST_DECISIONS,
            lambda one: one.kind != "Sensor",
            "main ones",
        )

    def setbacks(self) -> Table:
        return _table(
            ("The clock read", "And next", "Set back by"),
            self._history.setbacks,
            lambda one: (self.when(one.from_s), self.when(one.to_s), duration(one.from_s - one.to_s)),
            _MOST_MINOR_ROWS,
        )

    def orders(self) -> Table:
        return _table(
            ("Time", "Order", "Transmitter", "Reason"),
            self._history.orders,
            lambda o: (
                self.when(o["time"]),
                "Stop" if o["stop"] else "Release",
                o["transmitter"].replace("*", "All"),
                o["reason"] or "",
            ),
            _MOST_DECISIONS,
        )

    def acceptances(self) -> Table:
        return _table(
            ("Time", "Accepted as normal", "Reason"),
            self._history.acceptances,
            lambda one: (self.when(one[0]), sentence_case(one[1]), one[2] or ""),
            _MOST_DECISIONS,
        )

    def gaps(self) -> Table:
        return _table(
            ("Began", "Lasted", "Cause"),
            self._history.gaps,
            lambda gap: (self.when(gap[0]), duration(gap[1] - gap[0]), _GAP_CAUSES[gap[2]]),
            _MOST_MINOR_ROWS,
            lambda gap: gap[1] - gap[0],
            "longest",
        )

    def transmitters(self) -> Table:
        rows = [
            (name, _in_a_line(self._facts("Transmitter", name)) or "Not recorded.", self._declared(one))
            for name, one in self._history.transmitters.items()
        ]
        return Table(("Transmitter", "As last defined", "What it declared"), rows)

    def _facts(self, kind: str, name: str) -> Facts:
        return next((one.facts[kind, name] for one in self._history.definitions[::-1] if (kind, name) in one.facts), {})

    def _running(self, transmitter: Transmitter) -> Spans:
        """When fusion was recording and had this transmitter in its zone."""
        running = self._history.recorded
        for one in self._history.definitions:
            if one.is_whole and transmitter.name not in one.content["transmitters"]:
                running -= one.in_force
        return running

    def _declared(self, one: Transmitter) -> str:
        if not (on_air := one.on_air & self._running(one)):
            return "Not on the air while fusion ran."
        sent, definitions = one.sent, self._history.definitions
        places = list(dict.fromkeys((round(row["x"]), round(row["y"])) for row in sent))
        where = f"from {counted(len(places), 'place')}"
        if len(places) == 1 and definitions:
            where = f"from {definitions[-1].place((sent[-1]['x'], sent[-1]['y']))}"
        return (
            f"On the air for {duration(on_air.seconds)}, at {_between([row['power_dbm'] for row in sent], 'dBm')}, on "
            f"{listed((frequency(row['center_hz']) for row in sent), 4)}, {where}."
        )

    def permits(self) -> Table:
        rows = []
        for name, one in self._history.transmitters.items():
            running, kinds = self._running(one), [step.kind for step in merged(one.steps)]
            times_s = ((one.under(action) & running).seconds for action in ("continue", "reduce", "move", "stop"))
            powers_dbm = [row["max_power_dbm"] for row in one.permits if row["max_power_dbm"] is not None]
            counts = (f"{kinds.count(kind):,}" for kind in ("cut", "stop"))
            rows.append((name, *map(duration_or_never, times_s), _between(powers_dbm, "dBm") or "nothing", *counts))
        return Table(("Transmitter", "In full", "Limited", "Moved", "Stopped", "Permitted", "Cuts", "Stops"), rows)

    def permit_steps(self) -> Table:
        steps = [step for one in self._history.transmitters.values() for step in merged(one.steps)]
        return _table(
            ("Time", "Change", "Reason"),
            sorted(steps, key=lambda step: step.time_s),
            lambda step: (self.when(step.time_s), step.text, sentence_case(step.reason)),
            _MOST_MINOR_ROWS,
            lambda step: (step.kind in ("stop", "move"), step.kind == "cut", (step.from_dbm or 0) - (step.to_dbm or 0)),
            "strongest",
        )

    def coverage(self) -> Table:
        levels, total_s = self._history.coverage.seconds_by_level(), self._history.coverage.total_s
        rows = [(sentence_case(level), duration(s), share(s, total_s)) for level, s in levels.items() if s]
        return Table(("Sensors reporting", "For", "Share of the time that fusion ran"), rows)

    def sensors(self) -> Table:
        rows = [
            (
                name,
                ", ".join(self._facts("Sensor", name)[key] for key in ("Place", "Height")),
                _radio(one),
                share(one.reporting.seconds, one.expected.seconds),
                _silences(one),
                f"{one.stored.reports:,}" + f", {one.stored.clipped:,} clipped" * bool(one.stored.clipped)
                if one.stored
                else "none",
                _calibration(one),
            )
            for name, one in self._history.sensors.items()
        ]
        return Table(("Sensor", "Place and height", "Radio", "Reporting", "Silent", "Reports", "Calibration"), rows)

    def settings(self) -> Table:
        zones = [one.facts[ZONE_SUBJECT] for one in self._history.definitions]
        aspects = dict.fromkeys(aspect for facts in zones[::-1] for aspect in facts)
        return Table(("Setting", "Value"), [(a, in_turn(one.get(a, NOT_RECORDED) for one in zones)) for a in aspects])


def _in_a_line(facts: Facts) -> str:
    return " ".join(f"{aspect}: {value}." for aspect, value in facts.items())


def _between(values: Sequence[float], unit: str) -> str:
    ends = dict.fromkeys(f"{end(values):.1f}" for end in (min, max) if values)
    return f"{' to '.join(ends)} {unit}" * bool(values)


def _cost(spells: Sequence[BasisSpell]) -> str:
    costs_db = [cost for one in spells for cost in (one.least_cost_db, one.most_cost_db) if cost is not None]
    return _between(costs_db, "dB") or ("None" if spells[0].basis == "measured" else "Not stated")


def _radio(sensor: Sensor) -> str:
    text = listed([*sensor.kinds, *(shortened(serial, 48) for serial in sensor.serials)], 5) or NOT_RECORDED
    return text + f" ({', '.join(sensor.not_real)})" * bool(sensor.not_real)


def _silences(sensor: Sensor) -> str:
    if not sensor.silences:
        return "never"
    longest_s = max((end_s - start_s for start_s, end_s in sensor.silent), default=0)
    text = f"{counted(sensor.silences, 'alert')}, {duration(sensor.silent.seconds)}"
    return text + f" in all, the longest {duration(longest_s)}" * (sensor.silences > 1)


def _calibration(sensor: Sensor) -> str:
    stored, healths = sensor.stored, sensor.healths
    if not (stored or healths):
        return sentence_case(NOT_RECORDED) if sensor.reporting else "Never heard from"
    said = [one["calibrated"] for one in healths]
    if (stored and stored.calibrated < stored.reports) or not all(said):
        return "Not calibrated" + " for part of the time" * bool(stored.calibrated if stored else any(said))
    sigma = f" to ±{stored.sigma_db:g} dB" if stored and stored.sigma_db is not None else ""
    ages = [one["calibration_age_days"] for one in healths if one["calibration_age_days"] is not None]
    age = f"up to {max(ages)} days old" if ages else "date not stated"
    return f"Calibrated{sigma}, {age}" + ", which is overdue" * any(one["calibration_old"] for one in healths)
