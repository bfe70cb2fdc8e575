"""Warnings for rows that are read as one transmitter but differ, and as two but seem to be one."""

import logging
import re
from collections import Counter

from fusion.survey.columns import BAND_HEADINGS, FREQUENCY_HEADINGS, TX_POWER_HEADINGS
from fusion.survey.options import SurveyOptions
from fusion.survey.radios import folded
from fusion.survey.skipping import commonest
from rdz.errors import listed
from rdz.tables import Table
from rdz.tables.table import BLANKS

log = logging.getLogger(__name__)

_MOST_FREQUENCY_RATIO = 1.15
"""It changes the loss in free space by 1.2 dB. Hops within a band stay under it."""


def warn_of_mixed_rows(table: Table, options: SurveyOptions) -> None:
    for heading in table.unused(TX_POWER_HEADINGS) if "tx_power_dbm" not in table else ():
        if cells := _changing(table, heading):
            log.warning(
                "%s: %r is not used, but changes: %s. If it is the transmitter's power in dBm, %s.",
                *(table.path, heading[:40], commonest(cells), options.column_cure("tx_power_dbm", heading)),
            )
    frequencies = [one for one in table.unused(FREQUENCY_HEADINGS) if _span_bands(_changing(table, one))]
    for heading in [*frequencies, *(one for one in table.unused(BAND_HEADINGS) if _changing(table, one))][:1]:
        cells = _changing(table, heading)
        log.warning(
            "%s: rows of different bands are fitted as one transmitter, since %r has %s. To read one, %s.",
            *(table.path, heading[:40], commonest(cells)),
            options.only_cure(heading, Counter(cells).most_common(1)[0][0]),
        )
    _warn_of_like_ids(table)


def _changing(table: Table, heading: str) -> list[str]:
    """The column's cells for the first transmitter that has different ones."""
    cells_of: dict[str, list[str]] = {}
    for name, cell in zip(table.texts("tx_id"), table.cells_under(heading), strict=True):
        if cell.lower() not in BLANKS:
            cells_of.setdefault(name, []).append(cell)
    return next((cells for cells in cells_of.values() if len(set(cells)) > 1), [])


def _span_bands(cells: list[str]) -> bool:
    found = (re.match(r"[1-9]\d{0,12}(\.\d+)?", cell.replace(",", ".")) for cell in set(cells))
    frequencies = [float(one[0]) for one in found if one]
    return bool(frequencies) and max(frequencies) > _MOST_FREQUENCY_RATIO * min(frequencies)


def _warn_of_like_ids(table: Table) -> None:
    """`TX-1` and `tx1`, or `01` and a spreadsheet's `1.0`."""
    spellings: dict[tuple[str, ...], dict[str, str]] = {}
    for name in dict.fromkeys(table.texts("tx_id")):
        words = re.findall(r"\d+|[^\W\d_]+", folded(name).removesuffix(".0"))
        spellings.setdefault(tuple(word.lstrip("0") for word in words), {}).setdefault(folded(name), name)
    if alike := [
        " and ".join(f"{one!r:.40}" for one in names.values()) for names in spellings.values() if len(names) > 1
    ]:
        log.warning(
            "%s: %s are read as different transmitters. If they are one, spell them alike.", table.path, listed(alike)
        )
