"""Which rows of a survey belong to which transmitter and sensor."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Collection

import numpy as np

from fusion.survey.columns import HOP_HEADINGS, TRANSMITTER_HEADINGS
from fusion.survey.options import SurveyOptions
from fusion.survey.skipping import commonest
from rdz.arrays import FloatArray, IntArray
from rdz.errors import InputError, listed
from rdz.tables import Table
from rdz.tables.places import has_degrees
from rdz.tables.table import BLANKS

log = logging.getLogger(__name__)

_UNNAMED_TRANSMITTER = "tx"
_SAME_PLACE_M = 10.0
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\u200b-\u200f]")
"""A terminal's colours, a fixed-width export's padding, and marks of no width."""


def name_transmitters(table: Table, options: SurveyOptions) -> None:
    """Give the table a tx_id if it has none. A log that is said to be of one transmitter must not show several."""
    is_one = bool(options.tx_at or options.tx_id)
    if is_one and (options.tx_id or "tx_id" not in options.columns):
        _refuse_several(table, options)
    if options.tx_id:
        table.fill("tx_id", [options.tx_id] * len(table.lines))
    elif "tx_id" not in table:
        if not is_one and (telling := _telling_headings(table)):
            table.use("tx_id", telling[0])
        else:
            table.fill("tx_id", [_UNNAMED_TRANSMITTER] * len(table.lines))
            log.info("%s: has no tx_id, so all rows are of one transmitter, %r.", table.path, _UNNAMED_TRANSMITTER)
    for heading in table.unused(HOP_HEADINGS)[:1]:
        cells = table.cells_under(heading)
        if len(set(zip(table.texts("tx_id"), cells, strict=True))) > len(set(table.texts("tx_id"))):
            direct = (max if "limit" in heading.lower() else min)(filter(None, cells), default="")
            log.warning(
                "%s: %r varies, so some packets may have come through a relay, whose signal was then measured. "
                "For the direct ones, %s.",
                table.path,
                heading,
                options.only_cure(heading, direct),
            )


def _values(cells: list[str]) -> Counter[str]:
    return Counter(cell for cell in cells if cell.lower() not in BLANKS)


def _telling_headings(table: Table) -> list[str]:
    """Those that show several transmitters. The one that shows the most is first."""
    counts = {one: len({*map(folded, _values(table.cells_under(one)))}) for one in table.unused(TRANSMITTER_HEADINGS)}
    return sorted((one for one, count in counts.items() if count > 1), key=lambda one: -counts[one])


def _refuse_several(table: Table, options: SurveyOptions) -> None:
    if "tx_id" in table:
        headings = [table.heading("tx_id")] * (len({*map(folded, _values(table.texts("tx_id")))}) > 1)
    else:
        headings = _telling_headings(table)
    # The user who chooses rows by a mast's number has said that its cells belong together.
    if headings and not options.only:
        heading, cells = headings[0], table.cells_under(headings[0])
        alike = f" If all are at that place, {options.column_cure('tx_id', heading)}." * (not options.tx_id)
        raise InputError(
            f"{table.path}: is given one transmitter, but {heading[:40]!r} shows several: {commonest(cells)}. "
            f"To read one, {options.only_cure(heading, _values(cells).most_common(1)[0][0])}.{alike}"
        )
    for heading in headings[:1]:
        log.warning(
            "%s: the chosen rows are all given one place, though %r shows several transmitters: %s.",
            table.path,
            heading,
            commonest(table.cells_under(heading)),
        )


def name_sensors(table: Table) -> None:
    """With no rx_id, each place is a sensor, so that the readings of a stop are averaged."""
    if "rx_id" not in table:
        keys = ("lat", "lon") if has_degrees(table, "rx") else "xy"
        names = [*(f"rx_{key}" for key in keys), *(name for name in ("rx_z", "rx_z_ft") if name in table)]
        places = np.column_stack([table.numbers(name) for name in names]).tolist()
        table.fill("rx_id", [" ".join(f"{value:.10g}" for value in place) for place in places])


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", _UNSEEN.sub("", name)).casefold().split()).removesuffix(".")


def respelt(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not known, the one known name that differs from it only in case."""
    by_fold, counts = {folded(name): name for name in known}, Counter(map(folded, known))
    found = {name: by_fold[folded(name)] for name in names if name not in known and counts[folded(name)] == 1}
    taken = Counter([*found.values(), *names])
    return {name: other for name, other in found.items() if taken[other] == 1}


def numbered(table: Table, column: str, places_m: FloatArray | None) -> tuple[tuple[str, ...], IntArray]:
    """The ids in the order of first appearance, and each row's number. Case seldom makes two radios."""
    names = table.ids(column)
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows_of.setdefault(name, []).append(row)
    firsts: dict[str, str] = {}
    same, apart = {}, []
    for name in rows_of:
        if (first := firsts.setdefault(folded(name), name)) != name:
            if places_m is None or not _stand_apart(places_m[rows_of[name]], places_m[rows_of[first]]):
                same[name] = first
            else:
                apart.append(f"{name!r} and {first!r}")
    if same:
        pairs = listed([f"{name!r} for {first!r}" for name, first in same.items()])
        log.warning("%s: %s: took %s, which differs only in case or punctuation.", table.path, column, pairs)
    if apart:
        log.warning(
            "%s: %s: %s differ only in case, but are at different places, and are kept apart. If they are one, spell "
            "them alike.",
            table.path,
            column,
            listed(apart),
        )
    numbers = {name: number for number, name in enumerate(name for name in rows_of if name not in same)}
    return tuple(numbers), np.array([numbers[same.get(name, name)] for name in names])


def _stand_apart(one_m: FloatArray, other_m: FloatArray) -> bool:
    """Whether neither moves, and they are at different places."""
    is_still = max(np.ptp(one_m, axis=0).max(), np.ptp(other_m, axis=0).max()) <= _SAME_PLACE_M
    return bool(is_still and np.linalg.norm(one_m[0] - other_m[0]) > _SAME_PLACE_M)


def steadied(table: Table, column: str, owner: IntArray, places_m: FloatArray, jitter_m: float) -> FloatArray:
    """A radio whose fixes only jitter stands still. One that moves needs times, or it may be two with one id."""
    first = places_m[np.unique(owner, return_index=True)[1]][owner]
    mean = first + (np.stack([np.bincount(owner, axis) for axis in (places_m - first).T]) / np.bincount(owner)).T[owner]
    moves = np.bincount(owner, np.linalg.norm(places_m - mean, axis=1) > jitter_m)[owner] > 0
    if "time" not in table:
        wrong = moves & (np.linalg.norm(places_m - first, axis=1) > jitter_m / 2)
        table.refuse(
            wrong,
            column,
            "is at another place than on an earlier line. If it moved, add a time column; if not, use two ids.",
        )
    return np.where(moves[:, None], places_m, mean)
