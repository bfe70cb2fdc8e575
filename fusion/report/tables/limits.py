"""The tables of each limit's definition, states and basis."""

from collections import defaultdict
from collections.abc import Sequence

from fusion.record.timelines import UNMONITORED
from fusion.report.definitions import ZONE_SUBJECT, Facts
from fusion.report.limits import STATES, BasisSpell, Limit, spans_in
from fusion.report.spans import Spans
from fusion.report.summary import BASES
from fusion.report.tables.base import MOST_MINOR_ROWS, Table, Tables, between, bounded, in_a_line
from fusion.report.wording import (
    NOT_RECORDED,
    duration,
    duration_or_never,
    in_turn,
    listed,
    sentence_case,
    share,
)

_MOST_ROWS_OF_A_LIMIT = 12


class LimitTables(Tables):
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
            return self.when(time_s), in_a_line(facts) + " The rest was not recorded." * ("Place" not in facts)

        return bounded(("From", "Definition"), limit.versions, row, _MOST_ROWS_OF_A_LIMIT)

    def windows(self, limit: Limit) -> Table | None:
        """None for a limit that was in force whenever fusion judged it."""
        if all(one.protected for one in limit.history.stretches):
            return None
        kept, unknown = spans_in(limit.history, "ok", "warning"), spans_in(limit.history, "unknown")
        # Fusion's last word at a stop counts as protected and unknown, whatever the hour. It is no window.
        windows = [
            (start_s, end_s)
            for start_s, end_s in limit.protected - spans_in(limit.history, UNMONITORED)
            if end_s - start_s > self._history.hold_s + 0.01 or Spans([(start_s, end_s)]) - unknown
        ]

        def not_shown_s(window: tuple[float, float]) -> float:
            return (Spans([window]) - kept).seconds

        return bounded(
            ("In force from", "Until", "Not shown to hold"),
            windows,
            lambda window: (*map(self.when, window), duration_or_never(not_shown_s(window))),
            MOST_MINOR_ROWS,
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

        return bounded(
            ("From", "Basis", "Cost", "Why, and the cure"), list(groups.values()), row, _MOST_ROWS_OF_A_LIMIT
        )

    def settings(self) -> Table:
        zones = [one.facts[ZONE_SUBJECT] for one in self._history.definitions]
        aspects = dict.fromkeys(aspect for facts in zones[::-1] for aspect in facts)
        return Table(("Setting", "Value"), [(a, in_turn(one.get(a, NOT_RECORDED) for one in zones)) for a in aspects])


def _cost(spells: Sequence[BasisSpell]) -> str:
    costs_db = [cost for one in spells for cost in (one.least_cost_db, one.most_cost_db) if cost is not None]
    return between(costs_db, "dB") or ("None" if spells[0].basis == "measured" else "Not stated")
