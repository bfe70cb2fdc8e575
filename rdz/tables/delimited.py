"""The rows of delimited text, in which a stray quote stays a character."""

import csv
import io
import re
from collections.abc import Iterator

DELIMITERS = ",;\t| "
_RANGE_TEST_HEADER = "hop limit,payload,rx rssi"
_LATE_RSSI = re.compile(r'"\r?\n(-?\d+),(?=[\d?]{2}:|\s*\Z)')


class DelimitedRows:
    """Gives each row with the number of its last line.

    By the rules of CSV, a ditto mark opens a cell that swallows every line up to the next quote. A real cell of
    several lines is told from that by its lines, which do not look like rows.
    """

    def __init__(self, text: str, delimiter: str) -> None:
        self._lines, self._delimiter = io.StringIO(text, newline="").readlines(), delimiter
        self.least_cells = 3
        """What a line needs to look like a row. Set it once the header is known."""
        self.stray_quotes: list[int] = []
        """The lines on which a quote was read as a character."""
        between = re.escape(delimiter)
        self._cell = re.compile(rf' *(?:"((?!{between}")(?:[^"]|"")*)" *|([^{between}]*))(?:{between}|\Z)')

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        start, total = 0, len(self._lines)
        while start < total:
            first, rest = start, (self._lines[index] for index in range(start, total))
            reader = csv.reader(rest, delimiter=self._delimiter, skipinitialspace=True)
            try:
                for row in reader:
                    end = first + reader.line_num
                    if '"' in self._lines[start] and self._has_stray_quote(row, start, end):
                        break
                    yield (start := end), row
            except csv.Error:
                if '"' not in self._lines[start]:
                    raise
            if start < total:
                self.stray_quotes.append(start := start + 1)
                yield start, self._cells_of(self._lines[start - 1])

    def _has_stray_quote(self, row: list[str], start: int, end: int) -> bool:
        lines = self._lines[start:end]
        if len(lines) == 1 and not (end == len(self._lines) and lines[0].count('"') % 2):
            # Ditto marks side by side read as one cell that holds the delimiter.
            return self._delimiter != " " and self._delimiter in row
        try:
            next(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return True
        return sum(map(self._looks_like_a_row, lines)) > 1

    def _looks_like_a_row(self, line: str) -> bool:
        cells = line.split(self._delimiter)
        return len(cells) >= self.least_cells and any(re.match(r'\s*"?[-+−]?\d', cell) for cell in cells)

    def _cells_of(self, line: str) -> list[str]:
        line = line.rstrip("\r\n")
        found = [match for match in self._cell.finditer(line) if match[0]]
        return [match[2] if match[1] is None else match[1].replace('""', '"') for match in found]


def repaired(text: str) -> str:
    """Undo what loggers do to a file.

    A loss of power leaves zero bytes at the end, and joining files leaves byte-order marks within. Some releases of
    Meshtastic's firmware write each row's RSSI after its line end, where it would be read with the next row.
    """
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    return _LATE_RSSI.sub(r'",\1\n', text) if _RANGE_TEST_HEADER in text[:200] else text
