"""Each alert from its raising to its clearing, and what was done meanwhile."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from fusion.record.queries import Setback
from fusion.report.spans import Spans
from fusion.report.transmitters import ORDERS, Transmitter, merged
from fusion.report.wording import frequency
from rdz.messages import SERIOUS_ALERTS

_OF_ALL_TRANSMITTERS = ("leakage", "stray", "deaf")
"""The kinds of incident that a cut to any transmitter may answer."""
_ROUNDING_S = 0.002
"""A restart recalls an alert's times to the millisecond."""


@dataclass
class Incident:
    kind: str
    place: str
    text: str
    start_s: float
    least_margin_db: float | None
    worst_text: str = ""
    """What the alert said when its margin was least, if that was not at first."""
    end_s: float | None = None
    """None if the incident had not ended within the range. After a setback it may lie before the start."""

    @property
    def is_serious(self) -> bool:
        return self.kind in SERIOUS_ALERTS

    def spans(self, setbacks: Sequence[Setback], range_end_s: float) -> list[tuple[float, float]]:
        """One that ends before it starts ran until the clock was set back, and went on from there."""
        end_s = range_end_s if self.end_s is None else self.end_s
        if end_s >= self.start_s:
            return [(self.start_s, end_s)]
        around = (one for one in setbacks if one.from_s + _ROUNDING_S >= self.start_s and one.to_s <= end_s)
        setback = next(around, Setback(self.start_s, end_s))
        return [(self.start_s, max(setback.from_s, self.start_s)), (setback.to_s, end_s)]


def incidents_of(
    rows: Iterable[sqlite3.Row], setbacks: Sequence[Setback], start_s: float, end_s: float
) -> list[Incident]:
    """`rows` are those of `alerts` that hold in the range, in the order of writing."""
    incidents = []
    open_ones: dict[str, Incident] = {}
    for row in rows:
        one, margin_db = open_ones.get(row["id"]), row["margin_db"]
        if one and row["state"] == "cleared":
            open_ones.pop(row["id"]).end_s = row["time"]
        elif one and abs(row["since"] - one.start_s) <= _ROUNDING_S:
            if margin_db is not None and (one.least_margin_db is None or margin_db < one.least_margin_db):
                one.least_margin_db, one.worst_text = margin_db, row["text"]
        elif row["state"] == "raised":
            if one:
                # Fusion forgot it in a crash. Nothing shows that it ended before it was raised anew.
                one.end_s = row["since"]
            open_ones[row["id"]] = Incident(row["kind"], row["place"], row["text"], row["since"], margin_db)
            incidents.append(open_ones[row["id"]])
    return [one for one in incidents if any(until_s >= start_s for _, until_s in one.spans(setbacks, end_s))]


def standing(incidents: Iterable[Incident], setbacks: Sequence[Setback], start_s: float, end_s: float) -> Spans:
    """When any of some incidents stood, within the range."""
    return Spans(span for one in incidents for span in one.spans(setbacks, end_s)) & Spans([(start_s, end_s)])


def actions_during(
    incident: Incident, span_s: tuple[float, float], transmitters: Mapping[str, Transmitter]
) -> list[tuple[float, str]]:
    """The changes of permit, and what a transmitter declared after each order to give way."""
    start_s, end_s = span_s[0] - _ROUNDING_S, span_s[1]
    actions = []
    for name, transmitter in transmitters.items():
        if incident.kind not in _OF_ALL_TRANSMITTERS and name != incident.place:
            continue
        steps = transmitter.steps_between(start_s, end_s)
        actions += [(step.time_s, step.text) for step in merged(steps)]
        # An alert for disobeying comes after the order.
        if incident.kind == "permit" and (order := transmitter.order_standing_at(start_s)):
            actions.append((order.time_s, order.text))
        orders = [step for step in steps if step.kind in ORDERS]
        answers = [row for step in orders for row in transmitter.declared_between(step.time_s, end_s)[:1]]
        if name == incident.place:
            answers += transmitter.declared_between(start_s, end_s)[-1:]
        actions += {(row["time"], f"{name} reported {_declared(row)}") for row in answers}
    return sorted(actions, key=lambda action: action[0])


def _declared(row: sqlite3.Row) -> str:
    return f"{row['power_dbm']:.1f} dBm on {frequency(row['center_hz'])}" if row["is_on"] else "that it was off"
