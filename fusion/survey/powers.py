"""Which column holds a survey's readings, in what unit, and which of its values are codes for no signal."""

import logging
import re

import numpy as np

from fusion.survey.columns import LIKELY_POWERS, LOSS_HEADINGS, POWER_HEADINGS, READINGS, SNR_HEADINGS
from fusion.survey.options import SurveyOptions
from fusion.survey.skipping import Skips
from rdz.arrays import BoolArray, FloatArray
from rdz.errors import InputError, listed
from rdz.tables import Table
from rdz.tables.headings import plain
from rdz.tables.places import has_degrees

log = logging.getLogger(__name__)

_MOST_DB = 400
_USUAL_CODES = (0, -1, -200, -255, -256, -300, -340, 99, 127, 200, 255)
_CODE_GAP_DB = 20
"""How far from every reading a value must lie to be taken for a code."""
_THERMAL_NOISE_DBM_HZ = -174
_UNDER_A_MILLIWATT_DB = {"uw": 30, "\u00b5w": 30, "\u03bcw": 30, "nw": 60, "pw": 90}
_RECEIVED = r"(?!.*(noise|neighbo)).*(rsrp|rscp|rssi|rx_?(lev|pwr|power)|signal_?strength|received_?power).*"
"""Headings that name a received power, whatever else they say."""
_WATTS = {"power_mw": rf"(.*_)?(mw|milliwatts?)|.*_({'|'.join(_UNDER_A_MILLIWATT_DB)})", "power_w": r"(.*_)?(w|watts?)"}
_OF_THE_TRANSMITTER = r"(.*_)?(tx|transmit|transmitter|eirp|erp|output|set|setting|battery|batt).*"


def choose_readings(table: Table, options: SurveyOptions) -> str:
    """Leave the table with one of `READINGS`, and give its name."""
    name = next((name for name in READINGS if name in options.columns), None) or _likeliest(table, options)
    heading = table.heading(name)
    if name == "power_db":
        name = _unit_of(heading) or name
    if name not in table:
        table.use(name, heading)
    table.forget(*(other for other in READINGS if other != name))
    return name


def _unit_of(heading: str) -> str | None:
    """The column that a heading's own words make it, if that is not a power in dB."""
    patterns = {"path_loss_db": LOSS_HEADINGS} | _WATTS
    return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, plain(heading))), None)


def _likeliest(table: Table, options: SurveyOptions) -> str:
    own = [table.heading(name) for name in READINGS if name in table]
    likely = [one for one in table.unused(LIKELY_POWERS) if not re.fullmatch(_OF_THE_TRANSMITTER, plain(one))]
    order = {word: place for place, word in enumerate(["power_db", *POWER_HEADINGS])}
    known = [one for one in dict.fromkeys([*own, *likely]) if plain(one) in order or _unit_of(one)]

    def rank(heading: str) -> tuple[bool, bool, int]:
        # A setting takes few values. Received powers are mostly negative, where settings and qualities are not.
        values = _leniently(table.cells_under(heading))
        word, varies = plain(heading), len(set(values)) >= min(5, max(2, len(table.lines) // 2))
        is_power = bool(values) and (word == "power_db" or float(np.median(values)) < 0)
        if word == "power_db":
            varies = varies or (len(set(values)) > 1 and min(values) < 0) or (is_power and len(values) < 5)
        return not varies, not is_power, order.get(word, len(order))

    # With nothing better than a setting, a rarer heading is meant. Several may be a column for each transmitter.
    if all(rank(one)[1] and not _unit_of(one) and not re.fullmatch(_RECEIVED, plain(one)) for one in known):
        rarer = [one for one in likely if re.fullmatch(_RECEIVED, plain(one)) and not rank(one)[1]]
        if len(rarer) > 1:
            known, likely = [], rarer
        else:
            known += rarer
    if not known:
        raise InputError(f"{table.path}: has no column power_db. {_no_readings_cure(table, likely, options)}")
    best, *rivals = sorted(known, key=rank)
    table.use("power_db", best)
    if rivals and plain(best) != "power_db":
        log.warning(
            "%s: took %r for the readings, and not %s. If that is wrong, %s.",
            table.path,
            best,
            listed([*map(repr, rivals)]),
            options.column_cure("power_db", rivals[0]),
        )
    return "power_db"


def _leniently(cells: list[str]) -> list[float]:
    """A sample of a column's numbers, whatever else it holds."""
    sample = (re.match(r"[-−+]?\d{1,12}([.,]\d+)?([eE]-\d+)?", cell) for cell in cells[:: 1 + len(cells) // 2000])
    return [float(found[0].replace(",", ".").replace("−", "-")) for found in sample if found]


def _no_readings_cure(table: Table, likely: list[str], options: SurveyOptions) -> str:
    if likely:
        return (
            f"If {likely[0][:60]!r} holds the readings, {options.column_cure('power_db', likely[0])}. A table with a "
            "column for each transmitter is read one column at a time, or must be rearranged to a row for each "
            f"reading. {table.list_headings()}"
        )
    if snr := table.unused(SNR_HEADINGS):
        return (
            f"It has only a signal-to-noise ratio, which follows the power where the signal is weak. To fit that, "
            f"{options.column_cure('power_db', snr[0])}."
        )
    return f"For the heading of its readings, {options.column_cure('power_db', 'HEADING')}. {table.list_headings()}"


def skip_missing_readings(table: Table, skips: Skips, name: str, options: SurveyOptions) -> None:
    values = table.numbers(name)
    clipped = table.flags("clipped", False)
    # A pilot that is missed in a clipped capture may have any power.
    skips.drop(~np.isfinite(values) | (clipped & ~table.flags("detected", True)), "with no usable reading")
    values = table.numbers(name)
    if name in _WATTS:
        skips.drop((values <= 0) | (values > 1e9), "with no power above zero")
        return
    if name == "power_db" and name not in options.columns:
        _refuse_linear_powers(table, values, options)
    if table.may_be_cut_in(name) and _has_lost_a_digit(values):
        skips.drop_last()
        values = values[:-1]
    if has_degrees(table, "tx") and has_degrees(table, "rx") and (values == 0).any():
        # A mesh node logs its own packets too, with a reading of zero.
        tx, rx = (zip(table.texts(f"{end}_lat"), table.texts(f"{end}_lon"), strict=True) for end in ("tx", "rx"))
        is_own = (values == 0) & np.array([one == other for one, other in zip(tx, rx, strict=True)])
        skips.drop(is_own & ~table.flags("clipped", False), "that the receiver sent itself")
        values = table.numbers(name)
    coded = _are_codes(values, table.flags("clipped", False))
    codes = listed([f"{code:.10g}" for code in np.unique(values[coded])])
    skips.drop(coded, f"with a code for no signal, {codes}", "Check that the column is a power in dB.")


def _refuse_linear_powers(table: Table, values: FloatArray, options: SurveyOptions) -> None:
    """Powers in watts are never negative, and are either all tiny or spread over decades."""
    positive = values[(values > 0) & (values < 1e9)]
    if len(np.unique(positive)) < 4 or ((values < 0) & (values > -200)).any():
        return
    low, middle, high = np.quantile(positive, (0.1, 0.5, 0.9))
    if high < 1 or (high > 20 * low and high > 5 * middle):
        heading = table.heading("power_db")
        raise InputError(
            f"{table.path}: {heading[:40]!r} runs from {positive.min():.3g} to {positive.max():.3g}, like milliwatts "
            f"or watts, not dB. If so, {options.column_cure('power_mw', heading)}, or power_w."
            + (f" If it is in dB, {options.column_cure('power_db', heading)}." if options.given_as else "")
        )


def _has_lost_a_digit(values: FloatArray) -> bool:
    """-103 that is cut short reads as -10 or -1."""
    last, others = values[-1], values[:-1]
    return len(others) >= 5 and last == round(last) and abs(last) < 20 and bool(np.abs(others - last).min() > 10)


def _are_codes(values: FloatArray, clipped: BoolArray) -> BoolArray:
    """No power in dB is beyond 400. Within that, a code is a value that stands apart from the readings.

    It is one that loggers are known to use, or is under any receiver's noise, or recurs as a phone's -164 does.
    """
    distinct, counts = np.unique(values[(np.abs(values) <= _MOST_DB) & ~clipped], return_counts=True)
    is_usual = np.isin(distinct, _USUAL_CODES)
    readings, counts = distinct[~is_usual], counts[~is_usual]
    recurs = (counts >= 3) & (readings % 1 == 0)
    # Where every value recurs, as when rows are repeated, a fraction is not suspect for it.
    stands_out = counts >= 3 * (np.median(counts) if len(counts) else 1)
    low = _count_low_codes(readings, recurs | stands_out | (readings < _THERMAL_NOISE_DBM_HZ))
    high = len(readings) - 1
    while high - low >= 10 and recurs[high] and readings[high] - readings[high - 1] > 1.25 * _CODE_GAP_DB:
        high -= 1
    kept = readings[low : high + 1]
    codes = [*readings[:low], *readings[high + 1 :]]
    for code in distinct[is_usual]:
        gap_db = max(kept[0] - code, code - kept[-1]) if len(kept) else np.inf
        # A value that recurs beyond all others needs less of a gap to be a code.
        if gap_db > _CODE_GAP_DB / (2 if (values == code).sum() >= 3 else 1):
            codes.append(code)
    return (np.abs(values) > _MOST_DB) | (np.isin(values, codes) & ~clipped)


def _count_low_codes(ordered: FloatArray, is_suspect: BoolArray) -> int:
    """A log may have several codes under one wide gap. The readings of one far sensor lie closer to each other."""
    count = 0
    for index, gap_db in enumerate(np.diff(ordered[:-9])):
        if not is_suspect[index] or gap_db < _CODE_GAP_DB / 4:
            break
        if gap_db > 1.25 * _CODE_GAP_DB:
            count = index + 1
    return count


def received_db(table: Table, name: str, tx_power_dbm: FloatArray, options: SurveyOptions) -> FloatArray:
    """Each row's power. Without a transmit power, a path loss gives what 0 dBm would deliver."""
    values = table.numbers(name)
    if name in _WATTS:
        written = plain(table.heading(name)).rpartition("_")[2]
        unit = written if written in _UNDER_A_MILLIWATT_DB else name[6:]
        log.info("%s: %r is converted from %s to dBm.", table.path, table.heading(name), unit[:-1] + "W")
        return 10 * np.log10(values) + 30 * (unit == "w") - _UNDER_A_MILLIWATT_DB.get(unit, 0)
    if name == "path_loss_db":
        basis = "0 dBm where there is no tx_power_dbm" if np.isnan(tx_power_dbm).any() else "tx_power_dbm"
        log.warning("%s: %r is read as path loss, and taken from %s.", table.path, table.heading(name), basis)
        # Some programs write a loss with a minus sign. No real path has gain.
        return np.nan_to_num(tx_power_dbm) - np.abs(values)
    if "noise_snr_db" in table:
        # RSSI is signal plus noise, so the signal is RSSI − 10·log10(1 + 1 / SNR).
        snr_db = table.numbers("noise_snr_db")
        table.refuse(np.abs(snr_db) > 200, "noise_snr_db", "is no ratio in dB. Correct or empty it.")
        return values - np.nan_to_num(10 * np.log10(1 + 10 ** (-snr_db / 10)))
    _warn_of_noise(table, options)
    return values


def _warn_of_noise(table: Table, options: SurveyOptions) -> None:
    heading = table.heading("power_db")
    if re.fullmatch(SNR_HEADINGS, plain(heading)):
        log.warning(
            "%s: %r is no power. A LoRa radio's SNR stops rising near 10 dB, so strong signals will read too low.",
            table.path,
            heading,
        )
    elif "rssi" in plain(heading):
        for snr in table.unused(SNR_HEADINGS)[:1]:
            if weak := sum(bool(re.match(r"[-−]0*[.,]?0*[1-9]", cell)) for cell in table.cells_under(snr)):
                log.warning(
                    "%s: %r is under 0 dB on %d of the rows, where RSSI is mostly noise and overstates the signal. "
                    "Unless the logger has taken the noise out, %s.",
                    table.path,
                    snr,
                    weak,
                    options.column_cure("noise_snr_db", snr),
                )
