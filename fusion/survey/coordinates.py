"""The coordinates of a survey: degrees, true metres, or a projection that has to be converted."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyproj

from fusion.survey.options import SurveyOptions
from fusion.survey.skipping import Skips, skip_lost_fixes
from rdz.arrays import FloatArray
from rdz.errors import InputError
from rdz.geometry import Frame
from rdz.tables import Table
from rdz.tables.places import (
    ToDegrees,
    add_degrees,
    degrees_in,
    has_degrees,
    has_metres,
    look_like_degrees,
    xy_in,
)

log = logging.getLogger(__name__)

_MOST_SCALE_ERROR = 0.01
"""It moves a power by 0.13 dB at an exponent of 3. UTM is within 0.001."""


@dataclass(frozen=True)
class Coordinates:
    frame: Frame | None
    """None if the table's own metres are used."""
    to_degrees: ToDegrees | None = None
    """For the table's x and y, if those are not true metres."""


def settle_coordinates(
    table: Table, skips: Skips, ends: tuple[str, ...], given: Frame | None, epsg: int | None, options: SurveyOptions
) -> Coordinates:
    """Skip lost fixes, and leave the table with a place for each of `ends` in the columns that the result names."""
    logged = ("rx",) if options.tx_at else ends
    can_be_degrees = all(has_degrees(table, end) for end in logged)
    can_be_metres = all(has_metres(table, end) for end in logged)
    if not (can_be_degrees or can_be_metres):
        raise _no_places(table, logged, options)
    in_degrees = can_be_degrees and bool(given or options.tx_at or not can_be_metres)
    crs = None if in_degrees or epsg is None else known_system(epsg)
    skip_lost_fixes(table, skips, logged, in_degrees, bool(crs and crs.is_geographic))
    to_degrees = None
    if not in_degrees:
        xy = np.vstack([xy_in(table, end) for end in logged])
        if crs and (not _is_true_metres(table, crs, xy) or options.tx_at):
            to_degrees = partial(_to_degrees, pyproj.Transformer.from_crs(crs, 4326, always_xy=True))
            for end in logged:
                add_degrees(table, end, to_degrees)
            log.info("%s: x and y are converted from EPSG:%d, %s, to true metres.", table.path, epsg, crs.name)
        elif _look_like_degrees(table, xy):
            raise _degrees_for_metres(table, logged, options)
    in_degrees = in_degrees or to_degrees is not None
    if options.tx_at:
        _place_the_transmitter(table, in_degrees, options)
    if not in_degrees:
        table.forget(*(f"{end}_{key}" for end in ends for key in ("lat", "lon")))
        return Coordinates(None)
    if not to_degrees:
        table.forget(*(f"{end}_{key}" for end in ends for key in "xy"))
    lat, lon = degrees_in(table, ends[0])
    middle = np.argsort(lat, kind="stable")[len(lat) // 2]
    frame = given or Frame(float(lat[middle]), float(lon[middle]))
    if options.tx_at:
        _refuse_a_far_transmitter(table, float(lat[0]), float(lon[0]))
    return Coordinates(frame, to_degrees)


def known_system(epsg: int) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_epsg(epsg)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"--epsg {epsg} is not a known projection. Look the code up in your GIS.") from error
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"--epsg {epsg} is not a projection in metres. Use one that is, such as a UTM zone.")
    return crs


def _to_degrees(transformer: pyproj.Transformer, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    lon, lat = transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist())
    return np.array(lat), np.array(lon)


def _look_like_degrees(table: Table, xy: FloatArray) -> bool:
    """`xy` has the transmitter's place for each row, if the file gives it, and then the sensor's."""
    tx, rx = xy[: -len(table.lines)], xy[-len(table.lines) :]
    if not len(tx):
        return look_like_degrees(rx)
    if 1 < np.abs(np.median(xy, axis=0)).max() <= 360 and 0 < np.median(np.hypot(*(tx - rx).T)) < 1:
        return True
    # The fixes of one sensor that stands still lie as close together as degrees do.
    sensors = len(set(table.texts("rx_id"))) if "rx_id" in table else len(rx)
    return min(sensors, len(np.unique(rx, axis=0))) > 4 and look_like_degrees(rx)


def _is_true_metres(table: Table, crs: pyproj.CRS, xy: FloatArray) -> bool:
    """Whether a step along either axis, at the survey, is as long on the ground."""
    if crs.is_geographic:
        if len(np.unique(xy, axis=0)) > 1 and not _look_like_degrees(table, xy):
            raise InputError(
                f"{table.path}: its x and y are not degrees, and --epsg {crs.to_epsg()} is not a projection in metres. "
                "Use one that is, such as a UTM zone."
            )
        return False
    steps = np.median(xy, axis=0) + np.array([[0, 0], [100, 0], [0, 100]])
    lat, lon = _to_degrees(pyproj.Transformer.from_crs(crs, 4326, always_xy=True), steps)
    if not np.isfinite([lat, lon]).all():
        raise InputError(f"{table.path}: lies outside the area of EPSG:{crs.to_epsg()}. Check --epsg.")
    lengths_m = np.hypot(*Frame(float(lat[0]), float(lon[0])).to_metres(lat[1:], lon[1:]).T)
    return bool(np.abs(lengths_m / 100 - 1).max() < _MOST_SCALE_ERROR)


def _no_places(table: Table, ends: tuple[str, ...], options: SurveyOptions) -> InputError:
    metres, degrees = (
        " and ".join(", ".join(f"{end}_{key}" for end in ends for key in keys).rsplit(", ", 1))
        for keys in (("x", "y"), ("lat", "lon"))
    )
    placed = [end for end in ends if has_degrees(table, end) or has_metres(table, end)]
    if placed == ["rx"]:
        cure = f"For a log of one transmitter, {options.tx_at_cure}."
    elif len(placed) == 2:
        cure = "One end is in degrees and the other is not. Give both in the same."
    else:
        cure = f"For each under another heading, {options.column_cure('NAME', 'HEADING')}. {table.list_headings()}"
    return InputError(f"{table.path}: needs {metres} in metres, or {degrees}. {cure}")


def _degrees_for_metres(table: Table, ends: tuple[str, ...], options: SurveyOptions) -> InputError:
    lon, lat = ("y", "x") if np.abs(np.median(table.numbers("rx_y"))) > 90 else ("x", "y")
    renamed = ", ".join(
        f"{table.heading(f'{end}_{key}')[:40]!r} to {end}_{name}"
        for end in ends
        for key, name in ((lon, "lon"), (lat, "lat"))
    )
    flag = "give --epsg 4326, or " * (
        options.given_as == "flags" and lon == "x" and len(ends) + bool(options.tx_at) > 1
    )
    return InputError(
        f"{table.path}: its x and y look like degrees: as metres, most places would lie within 1 m. If these are "
        f"degrees and {lon} is the longitude, {flag}rename {renamed}."
    )


def _place_the_transmitter(table: Table, in_degrees: bool, options: SurveyOptions) -> None:
    place = options.tx_at
    assert place
    keys, values = (("lat", "lon"), place.lat_lon) if in_degrees else (("x", "y"), place.xy_m)
    if values is None and in_degrees:
        raise InputError(
            f"{table.path}: is in degrees, but the zone is in metres. Add `origin: {{lat: , lon: }}` to it."
        )
    if values is None:
        cure = "Name its projection with --epsg" if options.given_as == "flags" else "Give the zone an `origin`"
        raise InputError(
            f"{table.path}: is in metres, but the transmitter's place is given in degrees. {cure}, or give the place "
            "in columns tx_x and tx_y instead."
        )
    if has_degrees(table, "tx") or has_metres(table, "tx"):
        log.warning("%s: its own places for the transmitter are not used, since one is given.", table.path)
    table.forget("tx_lat", "tx_lon", "tx_x", "tx_y")
    for key, value in zip(keys, values, strict=True):
        table.fill(f"tx_{key}", [repr(float(value))] * len(table.lines))
    if place.height_m is not None:
        table.forget("tx_z_ft")
        table.fill("tx_z", [repr(float(place.height_m))] * len(table.lines))


def _refuse_a_far_transmitter(table: Table, lat: float, lon: float) -> None:
    rx_lat, rx_lon = degrees_in(table, "rx")
    distances_km = np.hypot(*Frame(lat, lon).to_metres(rx_lat, rx_lon).T) / 1000
    problem = (
        f"the transmitter at {lat:.7g}, {lon:.7g} is {distances_km.min():,.0f} km from the nearest reading, and the "
        f"first is at {rx_lat[0]:.7g}, {rx_lon[0]:.7g}. Give its latitude first, and check the signs."
    )
    if distances_km.min() > 500:
        raise InputError(f"{table.path}: {problem}")
    if distances_km.min() > 30:
        log.warning("%s: %s", table.path, problem)
