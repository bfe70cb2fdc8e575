"""Warnings for a survey that was read without error, but makes no physical sense."""

import logging
import re

import numpy as np

from fusion.links import MEASURED, Links, distances_m
from fusion.survey.options import SurveyOptions
from rdz.arrays import FloatArray, IntArray
from rdz.errors import InputError, listed
from rdz.tables import Table
from rdz.tables.places import ALTITUDES, heights_in
from rdz.zone.schema import DEFAULT_HEIGHT_M

log = logging.getLogger(__name__)

_USUAL_EXPONENTS = (0.7, 8.0)
_HIGHEST_USUAL_M, _LOWEST_USUAL_M = 150.0, -20.0
_STRAY_DB, _STRAY_SIGMAS = 35.0, 6.0
"""A reading is out of line if it is further than both from what the others give at its distance."""


def warn_of_heights(table: Table, ends: tuple[str, ...], options: SurveyOptions) -> None:
    """Heights are above the ground. A GPS gives them above the sea, and only the user knows which a column holds."""
    for end in ends:
        who = "transmitter" if end == "tx" else "receiver"
        name = next((name for name in (f"{end}_z", f"{end}_z_ft") if name in table), None)
        if name is None:
            altitudes = [one for one in table.unused(ALTITUDES) if _is_of_the_transmitter(one) == (end == "tx")]
            if altitudes:
                log.warning(
                    "%s: %r is not used, since it may be above the sea, so the %s is taken to be %g m above the "
                    "ground. If it is a height above the ground, %s; or %s_z_ft, if it is in feet.",
                    table.path,
                    altitudes[0][:40],
                    who,
                    DEFAULT_HEIGHT_M,
                    options.column_cure(f"{end}_z", altitudes[0]),
                    end,
                )
            elif end == "tx" and options.tx_at:
                log.warning("%s: the transmitter has no height, and is put at %g m.", table.path, DEFAULT_HEIGHT_M)
        elif (lowest_m := np.fmin.reduce(heights_in(table, end))) > _HIGHEST_USUAL_M:
            log.warning(
                "%s: %r puts every %s at least %.0f m above the ground. If it is above the sea, subtract the ground's "
                "elevation.",
                table.path,
                table.heading(name)[:40],
                who,
                lowest_m,
            )
        elif lowest_m < _LOWEST_USUAL_M:
            log.warning(
                "%s: %r puts a %s %.0f m under the ground on line %d. If that is a code for no height, empty it.",
                *(table.path, table.heading(name)[:40], who, -lowest_m),
                table.lines[int(np.nanargmin(heights_in(table, end)))],
            )


def _is_of_the_transmitter(heading: str) -> bool:
    words = r"tx|transmitter|source|sender|cell|serving|gateway|gw|mast|tower|site|bs|base|.*[_ (]tx"
    return bool(re.match(words, heading.lower()))


def warn_of_stray_readings(
    table: Table, reading: str, source: IntArray, distance_m: FloatArray, gain_db: FloatArray
) -> None:
    """Name what may be a code for no signal, but cannot be told from a reading. The arrays go row by row."""
    rows = np.flatnonzero(table.flags("detected", True) & ~table.flags("clipped", False))
    if len(rows) < 12:
        return
    values, heading = table.numbers(reading)[rows], table.heading(reading)[:40]
    cure = "If that stands for no signal, empty those cells, or mark them false in a column `detected`."
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 10 and reading == "power_db":
        is_apart = distinct[1] - distinct[0] >= 6 and counts[0] >= 3 * np.median(counts)
        if is_apart or counts[0] >= max(0.05 * len(rows), 4 * counts[1:6].max()):
            log.warning(
                "%s: %r is %g on %d rows, and never less, and these are fitted as readings. %s",
                *(table.path, heading, distinct[0], counts[0], cure),
            )
            return
    _, own, sizes = np.unique(source[rows], return_inverse=True, return_counts=True)
    x, y = (one - (np.bincount(own, one) / sizes)[own] for one in (np.log10(distance_m[rows]), gain_db[rows]))
    errors_db = y - x * (x @ y) / max(float(x @ x), 1e-9)
    errors_db = np.abs(errors_db - np.median(errors_db))
    if len(strays := np.flatnonzero(errors_db > max(_STRAY_DB, _STRAY_SIGMAS * 1.48 * np.median(errors_db)))):
        shown = listed([f"{values[one]:g} on line {table.lines[rows[one]]}" for one in strays])
        log.warning(
            "%s: %r is over %g dB from what its distance suggests: %s. Check the place. %s",
            *(table.path, heading, _STRAY_DB, shown, cure),
        )


def _warn_of_a_setting(table: Table, reading: str, options: SurveyOptions) -> bool:
    values = table.numbers(reading)
    if is_constant := len(values) >= 4 and bool(np.ptp(values) == 0):
        log.warning(
            "%s: %r is %g on every row, like a setting and not a reading. For another heading, %s. %s",
            table.path,
            table.heading(reading)[:40],
            values[0],
            options.column_cure("power_db", "HEADING"),
            table.list_headings(),
        )
    return is_constant


def warn_of_odd_readings(table: Table, reading: str, options: SurveyOptions) -> None:
    """For readings whose distances are not known, so that only their values can be judged."""
    is_setting = _warn_of_a_setting(table, reading, options)
    if (
        not is_setting
        and reading == "power_db"
        and reading not in options.columns
        and table.numbers(reading).min() > 20
    ):
        log.warning(
            "%s: every reading is over 20 dB. If they are path loss, or lack their minus sign, %s.",
            table.path,
            options.column_cure("path_loss_db", table.heading(reading)),
        )


def check_path_loss(table: Table, reading: str, links: Links, options: SurveyOptions) -> None:
    """Power must fall with distance. `reading` is the column of the readings."""
    if _warn_of_a_setting(table, reading, options):
        return
    heading, values = table.heading(reading), table.numbers(reading)
    exponent, sigma = _exponent(links.take(links.bound == MEASURED))
    if exponent + 2 * sigma < 0 and reading == "power_db" and np.median(values) > 0:
        problem = (
            f"{table.path}: power rises with distance, and {heading[:40]!r} is positive. If it is path loss, or a "
            f"power with its minus sign left off, {options.column_cure('path_loss_db', heading)}."
        )
        if "power_db" not in options.columns and exponent + 4 * sigma < 0 and values.min() > 20:
            as_it_is = f" To fit it as it is, {options.column_cure('power_db', heading)}." * bool(options.given_as)
            raise InputError(problem + as_it_is)
        log.warning("%s", problem)
    elif exponent + 2 * sigma < _USUAL_EXPONENTS[0] or exponent - 3 * sigma > _USUAL_EXPONENTS[1]:
        log.warning(
            "%s: power %s with distance: the path-loss exponent is %.1f, where 2 to 4 is usual. Check the "
            "transmitter's place, and that %r is a received power in dB.",
            table.path,
            "rises" if exponent + 2 * sigma < 0 else "hardly falls" if exponent < 2 else "falls too steeply",
            exponent,
            heading[:40],
        )


def _exponent(links: Links) -> tuple[float, float]:
    """The path-loss exponent and its standard error, by least squares with a level for each transmitter."""
    _, source, counts = np.unique(links.source, return_inverse=True, return_counts=True)
    if (freedom := len(links) - len(counts) - 1) < 4:
        return 0, np.inf
    x, y = (
        values - (np.bincount(source, values) / counts)[source]
        for values in (-10 * np.log10(distances_m(links.tx_m, links.rx_m)), links.gain_db)
    )
    if x @ x < 1:
        return 0, np.inf
    exponent = x @ y / (x @ x)
    return float(exponent), float(np.sqrt(np.sum((y - exponent * x) ** 2) / freedom / (x @ x)))
