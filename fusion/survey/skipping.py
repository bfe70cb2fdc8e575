"""The rows of a log that hold no reading or no place, which are skipped and counted."""

import logging
from collections import Counter

import numpy as np

from fusion.survey.columns import FIX_HEADINGS
from fusion.survey.options import SurveyOptions
from rdz.arrays import BoolArray, FloatArray
from rdz.errors import InputError, listed
from rdz.geometry import MAX_RANGE_M
from rdz.tables import Table
from rdz.tables.headings import indexes_of
from rdz.tables.places import has_degrees, written_degrees

log = logging.getLogger(__name__)

_NO_FIX = {"0", "0.0", "false", "no", "none", "no fix", "nofix", "no_fix", "invalid", "v"}
_FAR_DEGREES = 1.0


class Skips:
    """Drops rows from a table, and keeps the reasons."""

    def __init__(self, table: Table) -> None:
        self._table, self._total = table, len(table.lines)
        self._reasons: list[str] = []

    def drop(self, wrong: BoolArray, reason: str, cure: str = "Check that column.") -> None:
        """`cure` is for when no row is left."""
        if not wrong.any():
            return
        line, count = self._table.lines[int(np.argmax(wrong))], int(wrong.sum())
        self._reasons.append(f"{count:,} {reason} ({'first on ' * (count > 1)}line {line})")
        if wrong.all():
            raise InputError(f"{self._table.path}:{line}: no row is usable: {'; '.join(self._reasons)}. {cure}")
        self._table.keep(~wrong)

    def drop_last(self) -> None:
        is_last = np.arange(len(self._table.lines)) == len(self._table.lines) - 1
        self.drop(is_last, "cut short by the end of the file", "Complete the row.")

    def tell(self) -> None:
        if count := self._total - len(self._table.lines):
            rows = "1 row" if count == 1 else f"{count:,} rows"
            log.warning(
                "%s: skipped %s of %s: %s.", self._table.path, rows, f"{self._total:,}", "; ".join(self._reasons)
            )


def skip_unchosen(table: Table, skips: Skips, options: SurveyOptions) -> None:
    for typed, value in options.only.items():
        if not (indexes := indexes_of(typed, table.headings)):
            raise InputError(f"{table.path}: has no heading {typed!r:.60} to choose rows by. {table.list_headings()}")
        heading = table.headings[indexes[0]]
        cells = table.cells_under(heading)
        others = np.array([cell.casefold() != value.strip().casefold() for cell in cells])
        skips.drop(others, f"whose {heading[:40]} is not {value!r:.40}", f"It has {commonest(cells)}.")


def commonest(cells: list[str]) -> str:
    return listed(
        [f"{cell[:40]!r} on {count:,} row{'s' * (count > 1)}" for cell, count in Counter(cells).most_common()]
    )


def skip_lost_fixes(table: Table, skips: Skips, ends: tuple[str, ...], in_degrees: bool, xy_are_degrees: bool) -> None:
    for heading in table.unused(FIX_HEADINGS)[:1]:
        lost = np.array([cell.lower() in _NO_FIX for cell in table.cells_under(heading)])
        # A column that never shows a fix is one that the logger does not fill.
        skips.drop(lost & ~lost.all(), f"with a lost fix by {heading[:40]!r}")
    places = [
        np.column_stack(
            written_degrees(table, end)
            if in_degrees and has_degrees(table, end)
            else [table.numbers(f"{end}_{key}") for key in "xy"]
        )
        for end in ends
    ]
    lost_by_end = _are_lost(np.stack(places), _FAR_DEGREES if in_degrees or xy_are_degrees else MAX_RANGE_M, in_degrees)
    left = np.ones(len(table.lines), bool)
    for end, lost in zip(ends, lost_by_end, strict=True):
        reason = "with a lost fix" if end == "rx" else "with no place for the transmitter"
        skips.drop(lost[left], reason, "Empty places, and those at 0, 0, are taken for lost fixes. Fill them in.")
        left &= ~lost


def _are_lost(places: FloatArray, far: float, may_be_empty: bool) -> BoolArray:
    """With no fix, a receiver writes nothing, zeros, or one code for both coordinates. `places` is ends × rows × 2."""
    is_empty = np.isnan(places).any(axis=-1)
    is_code = (places == 0).any(axis=-1) | (places[..., 0] == places[..., 1])
    if may_be_empty:
        is_code |= (np.abs(places) < 0.001).all(axis=-1)
        # Marine and aviation receivers write 91 and 181, or the largest value.
        is_code |= np.isin(np.abs(places[..., 0]), (90, 91, 99)) & np.isin(np.abs(places[..., 1]), (180, 181, 999))
    real = places[~is_code & (np.abs(places) < 1e12).all(axis=-1)]
    if not len(real):
        return np.asarray(is_empty & may_be_empty)
    is_far = (np.abs(np.clip(places, -1e12, 1e12) - np.median(real, axis=0)) > far).any(axis=-1)
    return (is_empty & may_be_empty) | (is_code & is_far)
