"""What all tables share: their shape, a bound on their length, and local times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from fusion.report.definitions import Facts
from fusion.report.history import History

MOST_ROWS, MOST_MINOR_ROWS = 50, 30
T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def bounded(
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

    def _facts(self, kind: str, name: str) -> Facts:
        return next((one.facts[kind, name] for one in self._history.definitions[::-1] if (kind, name) in one.facts), {})


def in_a_line(facts: Facts) -> str:
    return " ".join(f"{aspect}: {value}." for aspect, value in facts.items())


def between(values: Sequence[float], unit: str) -> str:
    ends = dict.fromkeys(f"{end(values):.1f}" for end in (min, max) if values)
    return f"{' to '.join(ends)} {unit}" * bool(values)
