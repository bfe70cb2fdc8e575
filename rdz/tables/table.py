"""Tables as spreadsheets, loggers and people save them."""

import csv
import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from rdz.arrays import BoolArray, FloatArray
from rdz.errors import InputError, listed
from rdz.files import PLAIN_MINUS, read_text, replacing
from rdz.tables.delimited import DELIMITERS, DelimitedRows, repaired
from rdz.tables.headings import SEARCH_ROWS, Header, Vocabulary, indexes_of, plain
from rdz.tables.times import is_time_of_day, possible_times, tidied
from rdz.tables.workbooks import is_workbook, read_sheets

log = logging.getLogger(__name__)

MAX_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
BLANKS = {
    *("", "nan", "na", "n/a", "n.a.", "null", "nil", "none", "?", "\u2014", "\u2013"),
    *("#n/a", "#nv", "#div/0!", "#num!", "#value!", "#wert!"),
    *("no signal", "no service", "no data", "no fix", "timeout", "lost", "invalid", "unknown", "unavailable"),
    *(mark * count for mark in "-*" for count in range(1, 13)),
}
"""What spreadsheets and loggers write where they have no number."""
_TRUE = "true t yes y on 1 1.0 1,0 wahr ja vrai oui verdadero sí si vero"
_FALSE = "false f no n off 0 0.0 0,0 falsch nein faux non falso"
_TRUTHS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_DITTO_MARKS = ('"', "”", "“", "〃")
_NumberedRows = Iterable[tuple[int, list[str]]]


class UnknownHeadingsError(InputError):
    """No row of the file could be told for its header."""


class Table:
    """Columns of text under a header. Every error names the file, the line and the column."""

    def __init__(
        self,
        path: Path,
        known: Collection[str],
        aliases: Mapping[str, str],
        *,
        fallbacks: Mapping[str, str] | None = None,
        chosen: Mapping[str, str] | None = None,
        spare: str = "(?!)",
    ) -> None:
        """The header is a row with two `known` names, or other spellings of them as in `Vocabulary`.

        A column whose plain heading matches the pattern `spare` is kept too, for `use` to give it a name later.
        """
        self.path, self._delimiter, self._spare = path, "", re.compile(spare)
        self._vocabulary = Vocabulary(known, aliases, fallbacks or {}, chosen or {})
        self.lines: list[int] = []
        self._open_line = 0
        self._cut: tuple[int, int] | None = None
        try:
            if is_workbook(path):
                self._read_workbook()
            else:
                self._read_text()
        except csv.Error as error:
            raise InputError(f"{path}: is not a table: {error}. Check that it is the file meant.") from error

    def _read_text(self) -> None:
        text = repaired(read_text(self.path, MAX_BYTES, legacy_encoding="cp1252"))
        start = text[: 2**16]
        headers = {one: self._vocabulary.find_header(DelimitedRows(start, one)) for one in DELIMITERS[:-1]}
        if not any(headers.values()):
            start, text = _trimmed(start), _trimmed(text)
            headers = {" ": self._vocabulary.find_header(DelimitedRows(start, " "))}
        found = [(header, delimiter) for delimiter, header in headers.items() if header]
        if not found:
            self._refuse_headless(start.splitlines())
        header, self._delimiter = max(found, key=lambda pair: pair[0].rank)
        rows = DelimitedRows(text, self._delimiter)
        # Rows may leave out their last cells, and a cell of two lines leaves one of them with half or fewer.
        last_used = max(max(indexes) for indexes in header.indexes.values())
        rows.least_cells = min(len(header.headings), max(3, min(last_used + 1, len(header.headings) // 2 + 2)))
        self._open_line = 0 if text.endswith(("\n", "\r")) else len(re.findall(r"\r\n?|\n", text)) + 1
        self._read_rows(rows, header)
        if strays := rows.stray_quotes:
            log.info("%s: a stray quote is read as text, on line %s.", self.path, listed([*map(str, strays)]))

    def _read_workbook(self) -> None:
        sheets = read_sheets(self.path)
        headers = {
            name: header
            for name, rows in sheets.items()
            if (header := self._vocabulary.find_header(enumerate(rows, 1)))
        }
        if not headers:
            self._refuse_headless([", ".join(row) for rows in sheets.values() for row in rows[:SEARCH_ROWS]])
        best = max(header.rank[0] for header in headers.values())
        names = [name for name, header in headers.items() if header.rank[0] == best]
        if len(names) > 1:
            raise InputError(f"{self.path}: has a table on each of the sheets {', '.join(names)}. Hide all but one.")
        self._read_rows(enumerate(sheets[names[0]], 1), headers[names[0]])

    def _refuse_headless(self, lines: list[str]) -> NoReturn:
        first = next((line.strip() for line in lines if line.strip(", \t")), "")
        if not first:
            raise InputError(f"{self.path}: is empty. Check that it is the file meant.")
        if first.startswith(("<", "{", "[", "$G")):
            raise InputError(f"{self.path}: begins with {first[:30]!r}, and is not a table. Export it as CSV or xlsx.")
        raise UnknownHeadingsError(
            f"{self.path}: fewer than two of its headings are known, in any of its first {SEARCH_ROWS} lines. It "
            f"begins with {first[:120]!r}. Give it a header row with headings from: "
            f"{', '.join(self._vocabulary.known)}."
        )

    def _read_rows(self, rows: _NumberedRows, header: Header) -> None:
        self.headings = [heading.strip() for heading in header.headings]
        for name, heading in self._vocabulary.chosen.items():
            if not indexes_of(heading, self.headings):
                raise InputError(f"{self.path}: has no heading {heading!r:.60} for {name}. {self.list_headings()}")
        for name, indexes in header.indexes.items():
            if len(indexes) > 1:
                both = " and ".join(repr(self.headings[index][:40]) for index in indexes[:2])
                raise InputError(f"{self.path}: has two columns for {name}, {both}. Remove or rename one.")
        self._indexes = {name: indexes[0] for name, indexes in header.indexes.items()}
        spare = (index for index, heading in enumerate(self.headings) if self._spare.fullmatch(plain(heading)))
        self._cells: dict[int, list[str]] = {index: [] for index in sorted({*self._indexes.values(), *spare})}
        width, previous = len(self.headings), 0
        for line, row in rows:
            # Files that were joined repeat their header.
            if line <= header.line or row == header.headings or not "".join(row).strip():
                continue
            if row[0].startswith(("#", "```")) and not "".join(row[1:]):
                continue
            if line == self._open_line:
                self._cut = len(row), min(previous, width)
            if self._delimiter and len(row) != width:
                self._check_width(line, row)
            if len(self.lines) == MAX_ROWS:
                raise InputError(f"{self.path}: has more than the limit of {MAX_ROWS:,} rows. Average or split it.")
            self.lines.append(line)
            previous = len(row)
            for index, cells in self._cells.items():
                cells.append(row[index].strip() if index < previous else "")
        if not self.lines:
            raise InputError(f"{self.path}: has a header but no rows. Add some.")

    def _check_width(self, line: int, row: list[str]) -> None:
        width = len(self.headings)
        problem = f"{self.path}:{line}: has {len(row)} cells under {width} headings."
        if self._delimiter == " " and (len(row) > width or line != self._open_line):
            raise InputError(f"{problem} Spaces cannot show which is which: separate the cells with commas or tabs.")
        if "".join(row[width:]).strip():
            raise InputError(
                f"{problem} Give each column a heading, use decimal points, and quote text that holds the separator."
            )

    def __contains__(self, name: str) -> bool:
        return name in self._indexes

    def _column(self, name: str) -> list[str]:
        return self._cells[self._indexes[name]]

    def heading(self, name: str) -> str:
        """As typed. A column that was filled in has its name."""
        return self.headings[index] if (index := self._indexes[name]) >= 0 else name

    def list_headings(self) -> str:
        shown = ", ".join(repr(heading[:30]) for heading in self.headings[:30] if heading)
        return f"Its headings are {shown}{' and more' * (len(self.headings) > 30)}."

    def headings_in_use(self) -> dict[str, str]:
        """By the columns' names, in the file's order."""
        ordered = sorted(self._indexes.items(), key=lambda pair: pair[1])
        return {name: self.headings[index] for name, index in ordered if index >= 0}

    def unused(self, pattern: str) -> list[str]:
        """The headings with no name whose plain form matches."""
        used = set(self._indexes.values())
        found = (one for index, one in enumerate(self.headings) if index not in used and index in self._cells)
        return [heading for heading in dict.fromkeys(found) if re.fullmatch(pattern, plain(heading))]

    def cells_under(self, heading: str) -> list[str]:
        return self._cells[self.headings.index(heading)]

    def use(self, name: str, heading: str) -> None:
        self._indexes[name] = self.headings.index(heading)

    def forget(self, *names: str) -> None:
        for name in names:
            self._indexes.pop(name, None)

    def fill(self, name: str, cells: list[str]) -> None:
        """Add a column that the file lacks, or replace one."""
        self._indexes[name] = min(0, *self._cells) - 1
        self._cells[self._indexes[name]] = cells

    def rewrite(self, name: str, cells: list[str]) -> None:
        self._cells[self._indexes[name]] = cells

    def may_be_cut_in(self, name: str) -> bool:
        """Whether the file stops in this column's last cell, with no line end."""
        return bool(self._cut and self.lines[-1] == self._open_line and self._indexes[name] == self._cut[0] - 1)

    @property
    def is_cut_short(self) -> bool:
        """Whether the last row has no line end, and lacks a column in use that the row before has."""
        if not (self._cut and self.lines[-1] == self._open_line):
            return False
        return any(self._cut[0] <= index < self._cut[1] for index in self._indexes.values())

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise InputError(f"{self.path}: has no column {' or '.join(missing)}. Add it, or rename the one meant.")

    def keep(self, chosen: BoolArray) -> None:
        rows = np.flatnonzero(chosen).tolist()
        self.lines = [self.lines[row] for row in rows]
        self._cells = {index: [cells[row] for row in rows] for index, cells in self._cells.items()}

    def error(self, row: int, name: str, problem: str) -> InputError:
        column = name if self.heading(name) == name else f"{self.heading(name)[:40]} ({name})"
        return InputError(f"{self.path}:{self.lines[row]}: {column}: {problem}")

    def refuse(self, wrong: BoolArray, name: str, problem: str) -> None:
        """Raise for the first row that is wrong, quoting its cell."""
        if wrong.any():
            row = int(np.argmax(wrong))
            cell = self._column(name)[row]
            raise self.error(row, name, f"{repr(cell[:40]) if cell else 'an empty cell'} {problem}")

    def ids(self, name: str) -> list[str]:
        self.require(name)
        self.refuse(np.array([not cell for cell in self._column(name)]), name, "is no id. Fill it in.")
        dittos = np.array([cell in _DITTO_MARKS for cell in self._column(name)])
        self.refuse(dittos, name, "is a ditto mark. Write the id out.")
        return [unicodedata.normalize("NFC", text) for text in self.texts(name)]

    def texts(self, name: str) -> list[str]:
        return [cell[1:] if _is_guarded(cell) else cell for cell in self._column(name)]

    def numbers(self, name: str) -> FloatArray:
        """A column's numbers: NaN where a cell is empty, or the column is absent."""
        if name not in self:
            return np.full(len(self.lines), np.nan)
        try:
            return np.array(self._column(name), float)
        except ValueError:
            pass
        cells = [cell.translate(PLAIN_MINUS).lower() for cell in self._column(name)]
        with_comma = np.array(["," in cell for cell in cells])
        could_group = [re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in cells if "," in cell]
        if any("." in cell for cell in cells) or (self._delimiter != ";" and all(could_group)):
            self.refuse(with_comma, name, "may hold a decimal comma or a thousands separator. Write it as 1234.5.")
        values = [np.nan if cell in BLANKS else _number(cell.replace(",", ".")) for cell in cells]
        self.refuse(
            np.array([value is None for value in values]),
            name,
            "is not a number. Write it like -70.5, with no unit.",
        )
        return np.array(values, float)

    def flags(self, name: str, default: bool) -> BoolArray:
        if name not in self:
            return np.full(len(self.lines), default)
        values = [_TRUTHS.get(cell.lower()) if cell else default for cell in self._column(name)]
        self.refuse(np.array([value is None for value in values]), name, "is neither true nor false. Use one of those.")
        return np.array(values, bool)

    def times(self, name: str) -> FloatArray:
        """Numbers that put the rows in order. Times of day go with the column `date`, if there is one."""
        cells = tidied(self._column(name))
        if all(_number(cell) is not None for cell in cells):
            return np.array(cells, float)
        if "date" in self and all(map(is_time_of_day, cells)):
            cells = [f"{date} {cell}" for date, cell in zip(self._column("date"), cells, strict=True)]
        if not (readings := possible_times(cells)):
            row = next((row for row, cell in enumerate(cells) if not possible_times([cells[0], cell])), len(cells) - 1)
            wrong = np.arange(len(cells)) == row
            self.refuse(wrong, name, "is not a time like the others. Write them all as 2026-01-05T10:00:00Z.")
        for other in readings[1:]:
            differs = np.argsort(other, kind="stable") != np.argsort(readings[0], kind="stable")
            self.refuse(differs, name, "may give the day or the month first. Write it as 2026-01-05T10:00:00Z.")
        return readings[0]


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Numbers are written to a hundredth. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_guarded(cell) if isinstance(cell, str) else f"{cell:.2f}" for cell in row] for row in rows)


def _trimmed(text: str) -> str:
    """For columns that are lined up with spaces, whose header may be written as a comment."""
    return "\n".join(line.strip().removeprefix("# ") for line in re.split(r"\r\n?|\n", text))


def _guarded(text: str) -> str:
    return f"'{text}" if text[:1] in tuple("=+-@") and _number(text) is None else text


def _is_guarded(text: str) -> bool:
    return text[:1] == "'" and _guarded(text[1:]) == text


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
