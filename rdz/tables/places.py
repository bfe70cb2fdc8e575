"""Coordinates in tables."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from rdz.arrays import FloatArray
from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M, Frame
from rdz.tables.angles import HEMISPHERES, are_nmea, from_nmea, parse_angle
from rdz.tables.headings import plain
from rdz.tables.table import BLANKS, Table

log = logging.getLogger(__name__)

ToDegrees = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""Gives the latitudes and longitudes of rows of x and y."""

ALTITUDES = (
    r".*(altitud|height|h(ö|oe)he|hauteur|altura).*|h_[rt]x(_.*)?|[rt]x_h(_.*)?"
    r"|(.*_)?(gps|gnss|baro|rel|abs)?(alt|ele|elev|elevation|hgt|ht|agl|amsl|msl|asl|hae)"
    r"(m|meters|ft|feet|msl|agl)?(_.*)?"
)
_HEMISPHERE_HEADINGS = {
    "lat": r"n_?s(_indicator)?|lat(itude)?_?(dir|direction|hem|hemi|hemisphere|ref|ns)",
    "lon": r"e_?w(_indicator)?|lon(g|gitude)?_?(dir|direction|hem|hemi|hemisphere|ref|ew)",
}
SPARE_PLACE_HEADINGS = "|".join([ALTITUDES, *(rf"(.*_)?({one})" for one in _HEMISPHERE_HEADINGS.values())])
_FOOT_M = 0.3048
_FEET = ("ft", "feet")
_ABOVE_GROUND = (
    *("height", "z", "agl", "height_agl", "alt_agl", "altitude_agl"),
    *("height_above_ground", "antenna_height", "ant_height"),
)
_WEAK_SPELLINGS = {
    "z": [f"{word}{unit}" for unit in ("", "_m", "_metres", "_meters", "_ft", "_feet") for word in _ABOVE_GROUND]
    + [f"{word}_{unit}_agl" for unit in ("m", "ft") for word in ("height", "alt", "altitude")],
    "x": [f"{word}_{unit}" for unit in ("m", *_FEET) for word in ("x", "east", "easting")],
    "y": [f"{word}_{unit}" for unit in ("m", *_FEET) for word in ("y", "north", "northing")],
    "lat": ["gps_lat", "gps_latitude", "lat_dd", "latitude_degrees", "currentlatitude", "gpslatitude"],
    "lon": [
        "gps_lon",
        "gps_lng",
        "gps_long",
        "gps_longitude",
        "lon_dd",
        "longitude_degrees",
        "currentlongitude",
        "gpslongitude",
    ],
}
_SPELLINGS = {
    "id": ("name",),
    "x": ("x_m", "east", "easting"),
    "y": ("y_m", "north", "northing"),
    "z": ("z_m", "height", "height_m"),
    "lat": ("latitude", "lat_deg", "latitude_deg"),
    "lon": ("lng", "long", "longitude", "lon_deg", "longitude_deg"),
}


def columns_of(end: str) -> list[str]:
    """The names of the coordinate columns for one end of a link. `end` is `tx` or `rx`."""
    return [f"{end}_{key}" for key in _SPELLINGS]


def aliases_of(end: str, prefixes: tuple[str, ...]) -> dict[str, str]:
    return {
        f"{prefix}{spelling}": f"{end}_{key}"
        for key, others in _SPELLINGS.items()
        for spelling in (key, *others)
        for prefix in (f"{end}_", end, *prefixes)
    }


def fallbacks_of(end: str, prefixes: tuple[str, ...]) -> dict[str, str]:
    """Rarer spellings, which count only where a column has no other."""
    return {
        f"{prefix}{spelling}": f"{end}_{key}"
        for prefix in (f"{end}_", *prefixes)
        for key, others in _WEAK_SPELLINGS.items()
        for spelling in (key, *_SPELLINGS[key], *others)
    }


def has_metres(table: Table, end: str) -> bool:
    return f"{end}_x" in table and f"{end}_y" in table


def has_degrees(table: Table, end: str) -> bool:
    return f"{end}_lat" in table and f"{end}_lon" in table


def look_like_degrees(xy: FloatArray) -> bool:
    """Whether different places, if they were in metres, would mostly lie within half a metre of one spot."""
    if len(xy) < 2 or not np.ptp(xy, axis=0).any():
        return False
    middle = np.median(xy, axis=0)
    is_in_range = np.abs(middle).max() <= 360 and np.abs(middle).min() <= 90
    return bool(is_in_range and np.median(np.hypot(*(np.unique(xy, axis=0) - middle).T)) < 0.5)


def written_degrees(table: Table, end: str) -> tuple[FloatArray, FloatArray]:
    """Signed decimal degrees, however they are written. NaN where a cell is empty."""
    lat, lon = (_angles(table, end, axis) for axis in HEMISPHERES)
    if are_nmea(lat, lon):
        log.info("%s: %s_lat and %s_lon are read as NMEA's degrees and minutes, ddmm.mmmm.", table.path, end, end)
        lat, lon = from_nmea(lat), from_nmea(lon)
        for axis, values in ("lat", lat), ("lon", lon):
            table.rewrite(f"{end}_{axis}", [*map(repr, values.tolist())])
    return lat, lon


def _angles(table: Table, end: str, axis: str) -> FloatArray:
    name, letters = f"{end}_{axis}", HEMISPHERES[axis]
    try:
        values = table.numbers(name)
    except InputError:
        cells = table.texts(name)
        if all(cell.lower() in BLANKS or re.fullmatch(r"[-+\d.,]+", cell) for cell in cells):
            raise
        parsed = [np.nan if cell.lower() in BLANKS else parse_angle(cell, axis) for cell in cells]
        table.refuse(
            np.array([value is None for value in parsed]),
            name,
            f"is no {'latitude' if axis == 'lat' else 'longitude'}. Write it as 47.31, or as 47°18'36\"{letters[0]}.",
        )
        values = np.array(parsed, float)
        table.rewrite(name, [*map(repr, values.tolist())])
    # A column of N and S belongs to the latitude whose heading begins as its own does.
    prefix = re.sub(r"(lat|lon|lng).*", "", plain(table.heading(name)))
    for heading in table.unused(rf"({re.escape(prefix)}{'|' * (end == 'rx')})({_HEMISPHERE_HEADINGS[axis]})")[:1]:
        table.use(f"{name}_hemisphere", heading)
    if f"{name}_hemisphere" in table:
        is_negative = [cell[:1].upper() == letters[1] for cell in table.texts(f"{name}_hemisphere")]
        values = np.where(is_negative, -np.abs(values), values)
    return np.where(np.isinf(values), np.nan, values)


def degrees_in(table: Table, end: str) -> tuple[FloatArray, FloatArray]:
    lat, lon = written_degrees(table, end)
    for axis, values in ("lon", lon), ("lat", lat):
        table.refuse(np.isnan(values), f"{end}_{axis}", "is no coordinate. Correct it, or remove the row.")
        table.refuse(
            np.abs(values) > 360,
            f"{end}_{axis}",
            "is not in degrees. Convert it if it is degrees times 10,000,000, or degrees and minutes run together. "
            f"Only if it is metres, name the columns {end}_x and {end}_y.",
        )
    table.refuse(np.abs(lat) > 90, f"{end}_lat", "is no latitude. Check that latitude and longitude are not swapped.")
    return lat, lon


def xy_in(table: Table, end: str) -> FloatArray:
    """As written, in whatever unit."""
    return np.column_stack([_finite(table, f"{end}_{key}") for key in "xy"])


def add_degrees(table: Table, end: str, to_degrees: ToDegrees) -> None:
    lat, lon = to_degrees(xy_in(table, end))
    table.refuse(~((np.abs(lat) <= 90) & (np.abs(lon) <= 360)), f"{end}_x", "lies off the Earth. Check --epsg.")
    for axis, values in ("lat", lat), ("lon", lon):
        table.fill(f"{end}_{axis}", [*map(repr, values.tolist())])


def is_in_feet(table: Table, name: str) -> bool:
    return name in table and any(word in _FEET for word in plain(table.heading(name)).split("_"))


def heights_in(table: Table, end: str) -> FloatArray:
    """In metres, from a column in metres or feet. NaN where none is given."""
    is_named_feet = f"{end}_z_ft" in table
    name = f"{end}_z_ft" if is_named_feet else f"{end}_z"
    heights = table.numbers(name)
    table.refuse(np.abs(heights) > 1e5, name, "is no height. Correct it.")
    return heights * (_FOOT_M if is_named_feet or is_in_feet(table, name) else 1)


def warn_of_unused_altitudes(table: Table, default_height_m: float) -> None:
    """For a table of single places. An altitude may be above the sea, so it is never taken unasked."""
    if "rx_z" not in table and (headings := table.unused(ALTITUDES)):
        log.warning(
            "%s: %r is not used, since it may be above the sea, so all are %g m above the ground. If it is above the "
            "ground, rename it height, or height_ft.",
            table.path,
            headings[0][:40],
            default_height_m,
        )


def places_in(table: Table, end: str, frame: Frame | None, default_height_m: float) -> FloatArray:
    """East, north and height. The table's degrees are used if there is a frame, and its metres if not."""
    if frame:
        xy_m = frame.to_metres(*degrees_in(table, end))
        far = ~(np.hypot(*xy_m.T) < MAX_RANGE_M)
        if far.any():
            lat, lon = degrees_in(table, end)
            swapped = far & (np.hypot(*frame.to_metres(np.clip(lon, -90, 90), lat).T) < MAX_RANGE_M)
            table.refuse(swapped, f"{end}_lat", "fits only as a longitude: the two look swapped. Swap them back.")
        table.refuse(
            far, f"{end}_lat", "lies over 500 km from the rest. Check signs, lost fixes, and for swapped columns."
        )
    else:
        xy_m = xy_in(table, end) * [_FOOT_M if is_in_feet(table, f"{end}_{key}") else 1 for key in "xy"]
    height_m = heights_in(table, end)
    return np.column_stack([xy_m, np.where(np.isnan(height_m), default_height_m, height_m)])


def _finite(table: Table, name: str) -> FloatArray:
    values = table.numbers(name)
    table.refuse(~(np.abs(values) < 1e9), name, "is no coordinate. Correct it, or remove the row.")
    return values


@dataclass(frozen=True, eq=False)
class Points:
    ids: tuple[str, ...]
    places_m: FloatArray


def read_points(
    path: str | PathLike[str], frame: Frame | None, default_height_m: float, to_degrees: ToDegrees | None = None
) -> Points:
    """With `to_degrees`, x and y are in a projection that is not true metres."""
    prefixes = ("", "point_", "sensor_", "receiver_")
    aliases, fallbacks = aliases_of("rx", prefixes), fallbacks_of("rx", prefixes)
    table = Table(Path(path), columns_of("rx"), aliases, fallbacks=fallbacks, spare=SPARE_PLACE_HEADINGS)
    if to_degrees and has_metres(table, "rx"):
        add_degrees(table, "rx", to_degrees)
    if not (has_degrees if frame else has_metres)(table, "rx"):
        needed = "degrees: give columns rx_lat and rx_lon" if frame else "metres: give columns rx_x and rx_y"
        raise InputError(f"{path}: must be in the same units as the survey or the zone, which is in {needed}.")
    points = Points(tuple(table.ids("rx_id")), places_in(table, "rx", frame, default_height_m))
    if not frame and look_like_degrees(points.places_m[:, :2]):
        log.warning("%s: its x and y are read as metres, but look like degrees. If they are, convert them.", path)
    warn_of_unused_altitudes(table, default_height_m)
    return points
