"""The columns of a survey, and the headings that loggers give them."""

import logging
import re
from pathlib import Path

from fusion.survey.options import SurveyOptions
from rdz.errors import InputError, listed
from rdz.tables import Table
from rdz.tables.headings import plain
from rdz.tables.places import ALTITUDES, SPARE_PLACE_HEADINGS, aliases_of, columns_of, fallbacks_of
from rdz.tables.table import UnknownHeadingsError

log = logging.getLogger(__name__)

READINGS = ("power_db", "path_loss_db", "power_mw", "power_w")
"""The columns that may hold the readings. A survey uses one."""
COLUMNS = [
    *columns_of("tx"),
    *columns_of("rx"),
    *READINGS,
    *("tx_power_dbm", "sigma_db", "detected", "clipped", "time", "date", "tx_z_ft", "rx_z_ft", "noise_snr_db"),
]
POWER_HEADINGS = [
    f"{prefix}{word}{unit}"
    for word in (
        *("rsrp", "ss_rsrp", "rscp", "rx_power", "received_power", "rssi", "rss", "signal_strength", "signal_level"),
        *("rx_level", "rxlev", "power", "level", "signal", "dbm"),
    )
    for prefix in ("", "rx_")
    for unit in ("", "_dbm", "_db", "_dbfs")
]
"""In order of preference. RSRP is one cell's power, where RSSI is that of the whole channel."""
LOSS_HEADINGS = r"(measured_)?(path_?loss|loss|pl|attenuation)(_db)?"
LIKELY_POWERS = rf".*(rsrp|rscp|rss|rxlev|level|signal|power|pwr|dbm|dbfs|dbuv|path_?loss).*|{LOSS_HEADINGS}|m?w"
SNR_HEADINGS = r"(rx_|lora_?|l)?snr(_db)?"
TRANSMITTER_HEADINGS = (
    r"from|sender(_id|_name)?|cgi|e?ci|cell(_?id|_?name)?|cid|pci|node|(enb|gnb|e_?nodeb)(_?id)?|b?ssid|mac"
    r"|gwaddr|gateway(_?id|_?eui|_?name)?|gw(_?id|_?eui)?|gtw_id|(.*_)?cell_?id(_.*)?|(beacon|sector)(_?id)?"
)
"""Headings that tell a log's fixed stations apart."""
FIX_HEADINGS = r"(gps_?|gnss_?|has_)?fix(_quality|_valid|_type|_status)?"
HOP_HEADINGS = r"hop_?limit|hops(_away)?"
FREQUENCY_HEADINGS = r"(tx_|rx_|cent(er|re)_)?freq(uency)?(_?[kmg]?hz)?"
BAND_HEADINGS = r"band|(dl_?)?(e|u|nr_?)?arfcn|(network_?)?tech(nology)?"
TX_POWER_HEADINGS = r"((tx|transmit|transmitter|output)_?(power|pwr|dbm)|e?irp|erp)(_.*)?"

_ALIASES = (
    aliases_of("tx", ("transmitter_", "source_"))
    | aliases_of("rx", ("", "receiver_", "sensor_"))
    | dict.fromkeys(("tx_power", "eirp_dbm"), "tx_power_dbm")
    | dict.fromkeys(("timestamp", "datetime", "date_time"), "time")
    | {"tx": "tx_id", "rx": "rx_id", "transmitter": "tx_id", "sensor": "rx_id", "sigma": "sigma_db"}
)
# Path loss is the same both ways, so a gateway that hears a moving node can stand as the transmitter.
_STATIONS = ("sender_", "transmitter_", "source_", "servingcell_", "serving_cell_", "cell_", "gateway_", "gw_")
_FALLBACKS = (
    dict.fromkeys(("from", "sender"), "tx_id")
    | fallbacks_of("tx", _STATIONS)
    | fallbacks_of("rx", ("", "receiver_", "sensor_", "device_", "node_"))
    | dict.fromkeys(POWER_HEADINGS, "power_db")
    | dict.fromkeys(("time_utc", "utc", "gps_time", "received_at", "time_stamp"), "time")
)
_LIKELY = rf"{LIKELY_POWERS}|{ALTITUDES}|(.*_)?(lat|latitude|lon|lng|long|longitude)(_.*)?"
_SPARE = (
    *(_LIKELY, SPARE_PLACE_HEADINGS, SNR_HEADINGS, TRANSMITTER_HEADINGS, FIX_HEADINGS, HOP_HEADINGS),
    *(FREQUENCY_HEADINGS, BAND_HEADINGS, TX_POWER_HEADINGS),
)


def open_table(path: Path, options: SurveyOptions) -> Table:
    for name in options.columns:
        if name not in COLUMNS:
            raise InputError(f"{path}: a survey has no column called {name!r:.40}. Use one of: {', '.join(COLUMNS)}.")
    if len(readings := [name for name in READINGS if name in options.columns]) > 1:
        raise InputError(f"{path}: both {readings[0]} and {readings[1]} are named as its readings. Name only one.")
    spare = "|".join([*_SPARE, *(re.escape(plain(heading)) for heading in options.only)])
    try:
        table = Table(path, COLUMNS, _ALIASES, fallbacks=_FALLBACKS, chosen=options.columns, spare=spare)
    except UnknownHeadingsError as error:
        if not options.given_as:
            raise
        raise InputError(f"{error} Or, for each, {options.column_cure('NAME', 'HEADING')}.") from error
    for end in ("tx", "rx"):
        # Of two columns for one thing, the one that the user names is meant, and else the usual one.
        if f"{end}_z_ft" in options.columns:
            table.forget(f"{end}_z")
        elif f"{end}_z" in table:
            table.forget(f"{end}_z_ft")
        if f"{end}_lat" in options.columns:
            table.forget(f"{end}_x", f"{end}_y")
    return table


def tell_columns(table: Table) -> None:
    """Log which heading became which column, and which likely ones were not used."""
    used = table.headings_in_use()
    shown = (name if heading == name else f"{heading[:40]!r} as {name}" for name, heading in used.items())
    log.info("%s: read %s rows, with %s.", table.path, f"{len(table.lines):,}", ", ".join(shown))
    if unused := table.unused(_LIKELY):
        log.info("%s: did not use %s.", table.path, listed([repr(heading[:40]) for heading in unused]))
