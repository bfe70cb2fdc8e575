"""The tables of what happened: incidents, changes, orders and gaps."""

from collections import defaultdict

from fusion.record.timelines import UNMONITORED
from fusion.report.incidents import Incident, actions_during
from fusion.report.tables.base import MOST_MINOR_ROWS, MOST_ROWS, Table, Tables, bounded
from fusion.report.wording import (
    duration,
    sentence_case,
)

_MOST_DECISIONS = 500
"""Of the things that people did: changes, orders and acceptances."""
_MOST_ACTIONS = 6
_GAP_CAUSES = {
    "unknown": "Readings were missing or in doubt, or unexplained power could have breached a limit",
    UNMONITORED: "Fusion recorded nothing",
}


class EventTables(Tables):
    def incidents(self) -> Table:
        def rank(one: Incident) -> tuple[bool, float]:
            return one.kind == "leakage", self._lasted_s(one) * max(-(one.least_margin_db or 0), 1)

        incidents, columns = self._history.serious_incidents, ("Began", "Lasted", "What", "Action")
        return bounded(columns, incidents, self._incident, MOST_ROWS, rank, "longest and strongest")

    def _lasted_s(self, incident: Incident) -> float:
        return sum(end_s - start_s for start_s, end_s in incident.spans(self._history.setbacks, self._history.end_s))

    def _incident(self, one: Incident) -> tuple[str, ...]:
        history = self._history
        spans = one.spans(history.setbacks, history.end_s)
        lasted = "still open" if one.end_s is None else duration(self._lasted_s(one))
        if any(back.to_s <= end_s and start_s <= back.from_s for back in history.setbacks for start_s, end_s in spans):
            lasted += ", by a clock that was set back"
        actions = actions_during(one, spans[0], history.transmitters)
        lines = [f"{round(time_s - one.start_s, 1) or 0:+.1f} s: {text}" for time_s, text in actions[:_MOST_ACTIONS]]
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
        return bounded(columns, list(groups.values()), row, MOST_ROWS, len, "most frequent")

    def changes(self) -> Table:
        """The same change to several things is one row."""
        names = defaultdict(list)
        for one in self._history.changes:
            names[one.time_s, one.kind, one.text].append(one.name)
        return bounded(
            ("Time", "What", "Change"),
            list(names),
            lambda key: (self.when(key[0]), f"{key[1]} {', '.join(names[key])}".strip(), key[2]),
            _MOST_DECISIONS,
            lambda key: key[1] != "Sensor",
            "main ones",
        )

    def setbacks(self) -> Table:
        return bounded(
            ("The clock read", "And next", "Set back by"),
            self._history.setbacks,
            lambda one: (self.when(one.from_s), self.when(one.to_s), duration(one.from_s - one.to_s)),
            MOST_MINOR_ROWS,
        )

    def orders(self) -> Table:
        return bounded(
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
        return bounded(
            ("Time", "Accepted as normal", "Reason"),
            self._history.acceptances,
            lambda one: (self.when(one[0]), sentence_case(one[1]), one[2] or ""),
            _MOST_DECISIONS,
        )

    def gaps(self) -> Table:
        return bounded(
            ("Began", "Lasted", "Cause"),
            self._history.gaps,
            lambda gap: (self.when(gap[0]), duration(gap[1] - gap[0]), _GAP_CAUSES[gap[2]]),
            MOST_MINOR_ROWS,
            lambda gap: gap[1] - gap[0],
            "longest",
        )
