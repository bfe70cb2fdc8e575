"""Which row of a table is its header, and which heading is which column."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

SEARCH_ROWS = 50
_BEST_RANK = (3, True)


def plain(heading: str) -> str:
    """`Rx Power (dBm)` is `rx_power_dbm`."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


@dataclass(frozen=True)
class Header:
    line: int
    headings: list[str]
    indexes: dict[str, list[int]]
    """For each column's name, the headings that could be it."""

    @property
    def rank(self) -> tuple[int, bool]:
        """A title such as `Latitude, 47.3, Longitude, 8.5` holds known words too, but few, and among numbers."""
        return min(len(self.indexes), 3), not any(re.fullmatch(r"[-+\d.,: ]+", cell) for cell in self.headings)


@dataclass(frozen=True)
class Vocabulary:
    known: Collection[str]
    aliases: Mapping[str, str]
    fallbacks: Mapping[str, str]
    """Spellings that count only where a column has no other. The earlier goes first."""
    chosen: Mapping[str, str]
    """The user's own heading for a name, which goes before all."""

    def find_header(self, rows: Iterable[tuple[int, list[str]]]) -> Header | None:
        """The first of the best rows, which needs two known headings."""
        headers = []
        for line, row in islice(rows, SEARCH_ROWS):
            if len((header := Header(line, row, self._indexes(row))).indexes) >= 2:
                headers.append(header)
                if header.rank == _BEST_RANK:
                    break
        return max(headers, key=lambda one: one.rank, default=None)

    def _indexes(self, row: list[str]) -> dict[str, list[int]]:
        chosen = {name: found for name, heading in self.chosen.items() if (found := indexes_of(heading, row))}
        taken = {index for found in chosen.values() for index in found}
        free = {index: plain(cell) for index, cell in enumerate(row) if index not in taken}
        own: dict[str, list[int]] = {}
        aliased: dict[str, list[int]] = {}
        for index, name in free.items():
            if name in self.known:
                own.setdefault(name, []).append(index)
            elif name in self.aliases and self.aliases[name] in self.known:
                aliased.setdefault(self.aliases[name], []).append(index)
        first = {word: index for index, word in reversed(free.items()) if word in self.fallbacks}
        best_last = sorted(first, key=[*self.fallbacks].index, reverse=True) if first else []
        weak = {self.fallbacks[word]: [first[word]] for word in best_last}
        return weak | aliased | own | chosen


def indexes_of(heading: str, row: list[str]) -> list[int]:
    """Where a heading stands as typed or, failing that, in another case or with other punctuation."""
    exact = [index for index, cell in enumerate(row) if cell.strip() == heading.strip()]
    word = plain(heading)
    return exact or [index for index, cell in enumerate(row) if word and plain(cell) == word]
