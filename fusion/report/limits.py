"""Each limit over the range. Time that the record does not cover counts as unmonitored, never as safe."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fusion.record.timelines import UNMONITORED, LimitHistory
from fusion.report.definitions import Change, Definition, Facts
from fusion.report.spans import Spans
from fusion.report.wording import NOT_RECORDED

STATES = ("ok", "warning", "violation", "unknown", UNMONITORED)
BUCKETS = 600


def spans_in(history: LimitHistory, *states: str) -> Spans:
    return Spans((one.start_s, one.end_s) for one in history.stretches if one.state in states)


def seconds_in_states(history: LimitHistory) -> dict[str, float]:
    return {state: spans_in(history, state).seconds for state in STATES}


@dataclass
class BasisSpell:
    """What a limit rested on from `start_s` until the next spell, whenever fusion was running."""

    start_s: float
    basis: str | None
    """None where the record does not say."""
    note: str | None = None
    least_cost_db: float | None = None
    most_cost_db: float | None = None

    def add_cost(self, cost_db: float | None) -> None:
        costs_db = [one for one in (self.least_cost_db, self.most_cost_db, cost_db) if one is not None]
        self.least_cost_db, self.most_cost_db = min(costs_db, default=None), max(costs_db, default=None)


@dataclass
class Limit:
    name: str
    history: LimitHistory
    definitions: Sequence[Definition]
    """All of the zone's in the range."""
    recorded: Spans
    """When fusion was recording anything."""
    bases: list[BasisSpell] = field(default_factory=list)

    @cached_property
    def seconds(self) -> dict[str, float]:
        return seconds_in_states(self.history)

    @cached_property
    def undefined(self) -> Spans:
        """The part of its unmonitored time in which the zone file did not have it."""
        absent, possible = Spans(), Spans()
        for one in self.definitions:
            if not one.is_whole:
                absent |= one.in_force & self.recorded
            elif self.name in one.content["limits"]:
                possible |= one.in_force
            else:
                absent |= one.in_force
        return (spans_in(self.history, UNMONITORED) & absent) - possible

    @cached_property
    def protected(self) -> Spans:
        """Unmonitored time is part of it, since nothing shows that the limit was not in force."""
        return Spans((one.start_s, one.end_s) for one in self.history.stretches if one.protected) - self.undefined

    @cached_property
    def not_shown_s(self) -> float:
        """The protected time in which the limit was not shown to hold."""
        return (self.protected - spans_in(self.history, "ok", "warning")).seconds

    @property
    def not_shown_share(self) -> float | None:
        return self.not_shown_s / self.protected.seconds if self.protected else None

    @property
    def violation_s(self) -> float:
        """With the seconds that a clock set back gave twice."""
        return self.seconds["violation"] + self.history.repeated_violation_s

    @property
    def severity(self) -> tuple[float, float, float]:
        margin_db = self.history.least_margin_db
        return self.violation_s, self.not_shown_s, -np.inf if margin_db is None else -margin_db

    @cached_property
    def versions(self) -> list[tuple[float, Facts]]:
        """Each definition that it had, with the time from which it held."""
        versions: list[tuple[float, Facts]] = []
        for one in self.definitions:
            if not one.is_whole:
                versions += [(s, {"Limit": level, "Risk": NOT_RECORDED}) for s, level in self._levels(one)]
            elif facts := one.facts.get(("Limit", self.name)):
                versions.append((one.start_s, facts))
        return [next(same) for _, same in groupby(versions, lambda version: version[1])]

    def seconds_by_basis(self) -> dict[str | None, float]:
        """Of the time in which it was judged, the longest first."""
        judged, spans = spans_in(self.history, "ok", "warning", "violation"), defaultdict(list)
        ends_s = [*(one.start_s for one in self.bases[1:]), self.history.stretches[-1].end_s]
        for spell, end_s in zip(self.bases, ends_s, strict=True):
            spans[spell.basis].append((spell.start_s, end_s))
        seconds = {basis: (Spans(its) & judged).seconds for basis, its in spans.items()}
        return dict(sorted((item for item in seconds.items() if item[1]), key=lambda item: -item[1]))

    def values(self, aspect: str) -> list[str]:
        return [facts.get(aspect, NOT_RECORDED) for _, facts in self.versions]

    def unrecorded_changes(self) -> Iterator[Change]:
        """Those of its level that only the estimates show."""
        for (_, old), (time_s, new) in pairwise(self.versions):
            if NOT_RECORDED in (old["Risk"], new["Risk"]) and old["Limit"] not in new["Limit"]:
                text = f"Limit: {old['Limit']} → {new['Limit']}, at about this time"
                yield Change(time_s, "Limit", self.name, text)

    def _levels(self, definition: Definition) -> list[tuple[float, str]]:
        """Release 0.1 gives a limit's level only in its estimates."""
        stretches, levels_dbm = self.history.stretches, self.history.peaks[:, 2]
        edges_s = np.linspace(stretches[0].start_s, stretches[-1].end_s, BUCKETS + 1)
        is_its = definition.in_force.holds(edges_s[:-1]) * definition.in_force.holds(edges_s[1:] - 0.001) > 0
        levels = [(float(edges_s[k]), f"{levels_dbm[k]:g} dBm") for k in np.flatnonzero(is_its & ~np.isnan(levels_dbm))]
        if levels:
            return [(definition.start_s, levels[0][1]), *levels[1:]]
        return [(definition.start_s, NOT_RECORDED)] if definition.in_force - self.undefined else []


def add_bases(limits: Mapping[str, Limit], models: Iterable[tuple[float, Mapping[str, Any]]], start_s: float) -> None:
    unrecorded: dict[str, dict[str, Any]] = {name: {} for name in limits}
    for time_s, model in models:
        for name, one in model.get("limits", unrecorded).items():
            if name not in limits:
                continue
            spells, basis, note = limits[name].bases, one.get("basis"), one.get("basis_note")
            if not spells or (spells[-1].basis, spells[-1].note) != (basis, note):
                spells.append(BasisSpell(max(time_s, start_s), basis, note))
            spells[-1].add_cost(one.get("basis_cost_db"))
    for limit in limits.values():
        limit.bases = limit.bases or [BasisSpell(start_s, None)]
