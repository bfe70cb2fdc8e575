"""A zone's sensors from a table."""

from typing import Any

import numpy as np

from rdz.errors import InputError
from rdz.geometry import Frame
from rdz.tables import Table
from rdz.tables.places import (
    SPARE_PLACE_HEADINGS,
    aliases_of,
    columns_of,
    degrees_in,
    fallbacks_of,
    has_degrees,
    has_metres,
    look_like_degrees,
    places_in,
    warn_of_unused_altitudes,
)
from rdz.zone.document import Document
from rdz.zone.schema import DEFAULT_HEIGHT_M, check_id

_TEXTS = {"radio": ("radio", "kind"), "calibration": ("calibration", "path")} | {
    name: ("radio", name) for name in ("uri", "serial", "host")
}
_NUMBERS = {"offset_db": "calibration", "sigma_db": "calibration", "gain_db": "radio", "port": "radio"}
_SOAPY_TEXTS = ("args", "antenna", "channel")
"""Read only in the rows of that kind of radio: in others, such a column is somebody's note."""
_COLUMNS = [*columns_of("rx"), *_TEXTS, *_SOAPY_TEXTS, *_NUMBERS]
_PREFIXES = ("", "sensor_", "node_")
_FALLBACKS = fallbacks_of("rx", _PREFIXES)
_ALIASES = aliases_of("rx", _PREFIXES) | {"sensor": "rx_id", "node": "rx_id", "kind": "radio"}
_MOST_SENSORS = 20_000


def expand_sensor_table(document: Document, frame: Frame | None) -> None:
    """Where `sensors` names a file, put its rows there as if they had been typed."""
    name = document.content.get("sensors")
    if isinstance(name, str):
        try:
            table = Table(
                document.path.parent / name, _COLUMNS, _ALIASES, fallbacks=_FALLBACKS, spare=SPARE_PLACE_HEADINGS
            )
            document.content["sensors"] = _entries(table, frame)
        except InputError as error:
            document.content["sensors"] = None
            document.problem(("sensors",), str(error))


def _entries(table: Table, frame: Frame | None) -> dict[str, Any]:
    ids, entries = table.ids("rx_id"), {}
    if len(ids) > _MOST_SENSORS:
        raise InputError(f"{table.path}: has more than the limit of {_MOST_SENSORS:,} sensors. Split the zone.")
    for row, (name, position) in enumerate(zip(ids, _positions(table, frame), strict=True)):
        try:
            check_id(name)
        except ValueError as error:
            raise table.error(row, "rx_id", str(error)) from error
        if name in entries:
            raise table.error(row, "rx_id", f"{name!r} is on an earlier line too. Give each sensor its own id.")
        entries[name] = {"position": position}
    columns = [(keys, table.texts(column)) for column, keys in _TEXTS.items() if column in table]
    columns += [((part, key), _as_text(table.numbers(key))) for key, part in _NUMBERS.items()]
    for (part, key), cells in columns:
        for entry, cell in zip(entries.values(), cells, strict=True):
            if cell:
                entry.setdefault(part, {})[key] = cell
    for key in (key for key in _SOAPY_TEXTS if key in table):
        for entry, cell in zip(entries.values(), table.texts(key), strict=True):
            if cell and entry.get("radio", {}).get("kind") == "soapy":
                entry["radio"][key] = cell
    return entries


def _positions(table: Table, frame: Frame | None) -> list[dict[str, str]]:
    in_degrees = has_degrees(table, "rx") and bool(frame or not has_metres(table, "rx"))
    if not (in_degrees or has_metres(table, "rx")):
        raise InputError(f"{table.path}: needs the columns x and y in metres, or lat and lon.")
    if in_degrees and not frame:
        raise InputError(f"{table.path}: is in degrees, but the zone is not. Add `origin: {{lat: , lon: }}` to it.")
    places = places_in(table, "rx", frame if in_degrees else None, DEFAULT_HEIGHT_M)
    if not in_degrees and len(places) > 2 and look_like_degrees(places[:, :2]):
        raise InputError(f"{table.path}: its x and y look like degrees, not metres. Name the columns lon and lat.")
    warn_of_unused_altitudes(table, DEFAULT_HEIGHT_M)
    if in_degrees:
        places[:, :2] = np.column_stack(degrees_in(table, "rx"))
    keys = ("lat", "lon", "height_m") if in_degrees else ("x", "y", "height_m")
    return [dict(zip(keys, _as_text(place), strict=True)) for place in places]


def _as_text(values: np.ndarray) -> list[str]:
    return ["" if np.isnan(value) else f"{value:.15g}" for value in values]
