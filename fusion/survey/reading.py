"""Reading a survey, from the file to its links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from fusion.links import Links, Sources, distances_m
from fusion.survey.averaging import averaged_links, latest_rows, transmit_powers
from fusion.survey.columns import open_table, tell_columns
from fusion.survey.coordinates import settle_coordinates
from fusion.survey.mixtures import warn_of_mixed_rows
from fusion.survey.options import SurveyOptions
from fusion.survey.plausibility import check_path_loss, warn_of_heights, warn_of_odd_readings, warn_of_stray_readings
from fusion.survey.powers import choose_readings, received_db, skip_missing_readings
from fusion.survey.radios import folded, name_sensors, name_transmitters, numbered, steadied
from fusion.survey.skipping import Skips, skip_unchosen
from fusion.survey.terrain import terrain_under
from rdz.errors import InputError
from rdz.geometry import Frame
from rdz.tables import Table
from rdz.tables.places import Points, ToDegrees, places_in, read_points
from rdz.zone.schema import DEFAULT_HEIGHT_M

_MOST_JITTER_M = 5.0


@dataclass(frozen=True, eq=False)
class Survey:
    links: Links
    frame: Frame | None
    """None if the survey is in true metres."""
    to_degrees: ToDegrees | None = None
    """For the file's x and y, and those of its points, if they had to be converted."""

    @property
    def usual_height_m(self) -> float:
        return float(np.median(self.links.rx_m[:, 2]))

    def points(self, path: str | PathLike[str]) -> Points:
        """Read places to predict at. Those with no height are at the sensors' usual one."""
        return read_points(path, self.frame, self.usual_height_m, self.to_degrees)


def read_survey(
    path: str | PathLike[str],
    frame: Frame | None = None,
    *,
    terrain: Sequence[str | PathLike[str]] | str | PathLike[str] | None = None,
    frequency_hz: float | None = None,
    epsg: int | None = None,
    options: SurveyOptions | None = None,
) -> Survey:
    """Read a survey. If it is in degrees, its metres are those of `frame`, or of a frame around its transmitters.

    With `terrain`, which is elevation files, the joint method also fits diffraction at `frequency_hz`. A survey in
    metres then needs the `epsg` code of its projection. One whose projection is not true metres is converted.
    """
    options = options or SurveyOptions()
    table, skips, reading = _chosen_rows(Path(path), options)
    skip_missing_readings(table, skips, reading, options)
    coordinates = settle_coordinates(table, skips, ("tx", "rx"), frame, epsg, options)
    name_transmitters(table, options)
    _finish_table(table, skips, ("tx", "rx"), options)
    tx_m, rx_m = (places_in(table, end, coordinates.frame, DEFAULT_HEIGHT_M) for end in ("tx", "rx"))
    (source_ids, source), (sensor_ids, sensor) = numbered(table, "tx_id", tx_m), numbered(table, "rx_id", rx_m)
    if not np.any(np.linalg.norm(tx_m - rx_m, axis=1) > 1):
        raise InputError(f"{path}: no link is over 1 m long. Check the places of the transmitters and the sensors.")
    jitter_m = min(_MOST_JITTER_M, 0.01 * float(np.median(distances_m(tx_m, rx_m))))
    tx_m, rx_m = steadied(table, "tx_id", source, tx_m, jitter_m), steadied(table, "rx_id", sensor, rx_m, jitter_m)
    power_dbm = transmit_powers(table, source)
    latest = latest_rows(table, source, np.column_stack([tx_m, np.nan_to_num(power_dbm)]))
    sources = Sources(source_ids, tx_m[latest], power_dbm[latest])
    gain_db = received_db(table, reading, power_dbm, options) - np.nan_to_num(power_dbm)
    links = averaged_links(table, sources, source, sensor_ids, sensor, tx_m, rx_m, gain_db, jitter_m)
    check_path_loss(table, reading, links, options)
    warn_of_stray_readings(table, reading, source, distances_m(tx_m, rx_m), gain_db)
    if terrain:
        links = replace(links, terrain=terrain_under(links, path, terrain, frequency_hz, coordinates.frame or epsg))
    return Survey(links, coordinates.frame, coordinates.to_degrees)


def read_readings(
    path: str | PathLike[str],
    frame: Frame | None = None,
    *,
    epsg: int | None = None,
    options: SurveyOptions | None = None,
) -> Survey:
    """Read a survey without its transmitters' places. They are NaN, whatever the file says of them."""
    options = options or SurveyOptions()
    table, skips, reading = _chosen_rows(Path(path), options)
    table.forget(*(f"tx_{key}" for key in ("x", "y", "z", "z_ft", "lat", "lon")))
    name_transmitters(table, options)
    # An emitter that nobody hears keeps its id.
    source_ids, _ = numbered(table, "tx_id", None)
    skip_missing_readings(table, skips, reading, options)
    frame = settle_coordinates(table, skips, ("rx",), frame, epsg, options).frame
    _finish_table(table, skips, ("rx",), options)
    numbers = {folded(name): number for number, name in enumerate(source_ids)}
    source = np.array([numbers[folded(name)] for name in table.ids("tx_id")])
    rx_m = places_in(table, "rx", frame, DEFAULT_HEIGHT_M)
    sensor_ids, sensor = numbered(table, "rx_id", rx_m)
    if len(sensor_ids) > 1 and np.ptp(rx_m[:, :2], axis=0).max() < 1:
        raise InputError(f"{path}: its sensors lie within 1 m. If these are degrees, name the columns _lat and _lon.")
    jitter_m = float(np.clip(0.01 * np.ptp(rx_m[:, :2], axis=0).max(), 0.1, _MOST_JITTER_M))
    rx_m = steadied(table, "rx_id", sensor, rx_m, jitter_m)
    power_dbm, source_dbm = transmit_powers(table, source), np.full(len(source_ids), np.nan)
    source_dbm[source] = power_dbm
    sources = Sources(source_ids, np.full((len(source_ids), 3), np.nan), source_dbm)
    gain_db = received_db(table, reading, power_dbm, options) - np.nan_to_num(power_dbm)
    links = averaged_links(table, sources, source, sensor_ids, sensor, np.zeros_like(rx_m), rx_m, gain_db, jitter_m)
    warn_of_odd_readings(table, reading, options)
    return Survey(replace(links, tx_m=sources.positions_m[links.source]), frame)


def _chosen_rows(path: Path, options: SurveyOptions) -> tuple[Table, Skips, str]:
    """The table with the rows that the user asks for, and the column of its readings."""
    table = open_table(path, options)
    skips, reading = Skips(table), choose_readings(table, options)
    if table.is_cut_short:
        skips.drop_last()
    skip_unchosen(table, skips, options)
    return table, skips, reading


def _finish_table(table: Table, skips: Skips, ends: tuple[str, ...], options: SurveyOptions) -> None:
    """Name the sensors, and say what was understood."""
    name_sensors(table)
    tell_columns(table)
    skips.tell()
    warn_of_mixed_rows(table, options)
    warn_of_heights(table, ends, options)
