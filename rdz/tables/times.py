"""Time stamps in tables."""

import re
from datetime import UTC, datetime

import numpy as np

from rdz.arrays import FloatArray

_DATES = (
    *("%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d/%m/%y", "%m/%d/%y", "%d %b %Y", "%d-%b-%Y", "%b %d %Y"),
    *("%d.%m.%y", "%Y:%m:%d", "%a %d %b %Y"),
)
_CLOCKS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p")
_LOGGERS_CLOCKS = ("%H.%M.%S", "%H.%M.%S.%f", "%H-%M-%S", "%H:%M:%S")
_LAYOUTS = [
    *(f"{date} {clock}".strip() for date in _DATES for clock in (*_CLOCKS, "")),
    *(f"{date}{gap}{clock}" for date in ("%Y.%m.%d", "%Y-%m-%d") for gap in "_ " for clock in _LOGGERS_CLOCKS),
    "%Y%m%d_%H%M%S",
    "%a %b %d %H:%M:%S %Y",
]
_DAY_S = 86_400


def tidied(cells: list[str]) -> list[str]:
    """Without commas, and without a zone's name that all share, which cannot change their order."""
    cells = [" ".join(re.sub(r"(?<=:\d\d),(?=\d)", ".", cell).replace(", ", " ").split()) for cell in cells]
    cells = [cell.removesuffix(" UTC") for cell in cells]
    zone = re.search(r" [A-Z]{2,4}T$", cells[0])
    is_shared = zone and all(cell.endswith(zone[0]) for cell in cells)
    return [cell.rpartition(" ")[0] for cell in cells] if is_shared else cells


def is_time_of_day(cell: str) -> bool:
    return bool(re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( [AP]M)?", cell, re.IGNORECASE))


def possible_times(cells: list[str]) -> list[FloatArray]:
    """Seconds, by each layout that fits all the cells. Times of day that fall by half a day have passed midnight."""
    if all(map(is_time_of_day, cells)):
        clocks = (times for layout in _CLOCKS if (times := times_by(cells, layout)) is not None)
        return [times + _DAY_S * np.cumsum(np.diff(times, prepend=times[0]) < -_DAY_S / 2) for times in clocks]
    if (times := times_by(cells, None)) is not None:
        return [times]
    return [times for layout in _LAYOUTS if (times := times_by(cells, layout)) is not None]


def times_by(cells: list[str], layout: str | None) -> FloatArray | None:
    """With no layout, ISO 8601. A time with no zone is taken as UTC."""
    try:
        if layout:
            return np.array([datetime.strptime(cell, layout).replace(tzinfo=UTC).timestamp() for cell in cells])
        moments = [datetime.fromisoformat(cell) for cell in cells]
        return np.array([(moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() for moment in moments])
    except ValueError:
        return None
