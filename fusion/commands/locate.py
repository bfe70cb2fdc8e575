"""`rdz locate`."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.commands.survey_flags import ColumnFlag, OnlyFlag, survey_options
from fusion.commands.terrain_flags import EpsgFlag, protect_inputs
from fusion.model.locating.posterior import Posterior
from fusion.model.locating.session import Session, calibrated
from fusion.survey import Survey, SurveyOptions, read_readings, read_survey
from fusion.survey.radios import respelt
from rdz.errors import InputError, listed
from rdz.tables import write_table
from rdz.terminal import JsonFlag, print_json, progress

log = logging.getLogger(__name__)

_LEAST_SENSORS = 3
_NOTABLE_GAIN_DB = 8.0
_MOST_REGIONS = 6


def locate(
    readings: Path,
    /,
    *,
    out: Path,
    survey: Path | None = None,
    plot: Path | None = None,
    column: ColumnFlag = None,
    only: OnlyFlag = None,
    epsg: EpsgFlag = None,
    json: JsonFlag = False,
) -> None:
    """Find where emitters are, from the power that sensors hear. Their own power need not be known.

    Example: `rdz locate readings.csv --survey survey.csv --out places.csv --plot places.png`

    Parameters
    ----------
    readings
        A survey without the transmitters' places. Each tx_id is one emitter at one place. --column and --only are
        for this file.
    out
        The CSV to write. Each emitter gets a place, and a radius_m that holds it 9 times in 10.
    survey
        A survey with the transmitters' places, from the same sensors. It gives their gains and shadowing.
    plot
        A map to draw, as PNG, SVG or PDF.
    """
    protect_inputs([out, plot], [readings, survey], None)
    if plot:
        from rdz.figures import check_picture_path

        check_picture_path(plot)
        if plot.resolve() == out.resolve():
            raise InputError(f"{plot}: is named for both --out and --plot. Give each a name of its own.")
    heard, known = _read(readings, survey, epsg, survey_options(None, column, only))
    names, rows = heard.links.sources.ids, []
    shown: list[Posterior] = []
    with progress("Locating") as advance:
        session = calibrated(heard.links, known.links if known else None)
        for done, posterior in enumerate(session.posteriors(), start=1):
            rows.append((*posterior.centre_m, posterior.radius_m))
            if len(names) <= _MOST_REGIONS:
                shown.append(posterior)
            advance(done / len(names))
    places_m, radii_m = np.array(rows)[:, :2], np.array(rows)[:, 2]
    _warn(readings, session, known is not None)

    if heard.frame:
        header = ("tx_lat", "tx_lon")
        cells = [[f"{degrees:.7f}" for degrees in axis] for axis in heard.frame.to_degrees(places_m)]
    else:
        header, cells = ("tx_x", "tx_y"), places_m.T.tolist()
    table = zip(names, *cells, radii_m.tolist(), map(str, session.heard_by), strict=True)
    write_table(out, ("tx_id", *header, "radius_m", "heard_by"), table)
    if plot:
        from fusion.maps.emitters_picture import plot_emitters

        sensors_m = np.unique(heard.links.rx_m[:, :2], axis=0)
        plot_emitters(plot, names, places_m, radii_m, [one.region() for one in shown], sensors_m, heard.frame)
    radius_m = round(float(np.median(radii_m)))
    if json:
        gains_db = dict(zip(heard.links.sensor_ids, session.gain_db.round(1).tolist(), strict=True))
        print_json({"out": str(out), "emitters": len(names), "median_radius_m": radius_m, "gains_db": gains_db})
    elif out.is_file():
        emitters = "1 emitter" if len(names) == 1 else f"{len(names):,} emitters"
        print(f"Wrote {emitters} to {out}. The median radius is {radius_m:,} m, and holds its emitter 9 times in 10.")


def _read(
    readings: Path, survey: Path | None, epsg: int | None, options: SurveyOptions
) -> tuple[Survey, Survey | None]:
    """Both in the same metres."""
    heard = read_readings(readings, epsg=epsg, options=options)
    if survey is None:
        if (count := len(np.unique(heard.links.rx_m[:, :2].round(), axis=0))) < _LEAST_SENSORS:
            raise InputError(
                f"{readings}: locating needs sensors at {_LEAST_SENSORS} or more places, and this has {count}. "
                "Add sensors, or give a --survey."
            )
        return heard, None
    known = read_survey(survey, heard.frame, epsg=epsg)
    if known.frame and not heard.frame:
        heard = read_readings(readings, known.frame, epsg=epsg, options=options)
    if known.frame != heard.frame:
        units = ("degrees", "metres") if heard.frame else ("metres", "degrees")
        raise InputError(f"{readings}: is in {units[0]}, but {survey} is in {units[1]}. Give both in the same.")
    if spellings := respelt(known.links.sensor_ids, heard.links.sensor_ids):
        log.warning(
            "%s: took %s for the sensors that %s spells in another case.", survey, listed([*spellings]), readings
        )
        sensor_ids = tuple(spellings.get(name, name) for name in known.links.sensor_ids)
        known = replace(known, links=replace(known.links, sensor_ids=sensor_ids))
    if not set(heard.links.sensor_ids) & set(known.links.sensor_ids):
        raise InputError(
            f"{survey}: has none of the sensors of {readings}, such as {heard.links.sensor_ids[0]!r:.60}. "
            "Give each sensor the same rx_id in both, or leave out --survey."
        )
    return heard, known


def _warn(path: Path, session: Session, has_survey: bool) -> None:
    links = session.readings
    if few := [name for name, count in zip(links.sources.ids, session.heard_by, strict=True) if count < _LEAST_SENSORS]:
        log.warning("%s: fewer than 3 sensors hear %s above their noise. Go by the radius.", path, listed(few))
    if has_survey and (
        new := [name for name, is_in in zip(links.sensor_ids, session.is_surveyed, strict=True) if not is_in]
    ):
        log.warning("%s: the survey says nothing of %s, so they count for less.", path, listed(new))
    gains_db = dict(zip(links.sensor_ids, session.gain_db, strict=True))
    if odd := [f"{name} ({gain_db:+.0f} dB)" for name, gain_db in gains_db.items() if abs(gain_db) > _NOTABLE_GAIN_DB]:
        than = "in the survey" if has_survey else "the others"
        log.warning("%s: allowed for sensors that read otherwise than %s: %s.", path, than, listed(odd))
