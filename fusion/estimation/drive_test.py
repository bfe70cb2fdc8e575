"""The survey that a zone file names."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusion.links import Links
from fusion.survey import SurveyOptions, TxPlace, read_survey
from fusion.survey.radios import respelt
from rdz.errors import InputError, listed
from rdz.geometry import MAX_RANGE_M
from rdz.zone.survey_settings import GivenPlace
from rdz.zone.values import Zone

log = logging.getLogger(__name__)


def with_drive_test(live: Links, survey: Links | None, change_db: Mapping[str, float]) -> Links:
    """The survey is of the past. When the live sensors see a source rise, its readings in the survey rise with them.

    A fall is left to the model, which believes it more slowly.
    """
    if survey is None:
        return live
    rise_db = np.array([max(change_db.get(name, 0), 0) for name in survey.sources.ids])
    return live.joined(replace(survey, gain_db=survey.gain_db + rise_db[survey.source]))


def drive_test_options(zone: Zone) -> SurveyOptions:
    """What the zone file says of its survey. It opens no file."""
    section = zone.survey
    assert section
    for key, name in ("tx_at", section.tx_at), ("tx_id", section.tx_id):
        if isinstance(name, str) and name not in zone.transmitters:
            raise InputError(
                f"{zone.path}: survey.{key}: the zone has no transmitter {name!r:.60}. "
                f"Use one of: {listed([*zone.transmitters])}."
            )
    place = None
    if isinstance(given := section.tx_at, GivenPlace):
        x_m, y_m = zone.frame.to_metres(given.lat, given.lon) if zone.frame else (0, 0)
        place = TxPlace((given.lat, given.lon), given.height_m, (x_m, y_m) if zone.frame else None)
    elif given:
        x_m, y_m, height_m = zone.transmitters[given].position.xyz
        lat, lon = map(float, zone.frame.to_degrees(np.array([x_m, y_m]))) if zone.frame else (0, 0)
        place = TxPlace((lat, lon) if zone.frame else None, height_m, (x_m, y_m))
    return SurveyOptions(place, section.transmitter_id, section.column, section.only, "zone")


def read_drive_test(zone: Zone) -> Links | None:
    """The survey's links, which share one calibration error. A source of no stated power is taken as its pilot."""
    if zone.survey is None:
        return None
    path = zone.path.parent / zone.survey.path
    survey = read_survey(path, zone.frame, options=drive_test_options(zone))
    spellings = respelt(survey.links.sources.ids, zone.transmitters)
    for name, own in spellings.items():
        log.warning("%s: took %r for the zone's transmitter %r, which differs only in case.", path, name, own)
    source_ids = tuple(spellings.get(name, name) for name in survey.links.sources.ids)
    if not set(source_ids) & set(zone.transmitters):
        log.warning(
            "%s: is of %s, which the zone lacks, so it gives the level of none of the zone's transmitters. If it is of "
            "one, name that with `tx_id` in the zone's survey.",
            path,
            listed(source_ids),
        )
    links = replace(survey.links, sources=replace(survey.links.sources, ids=source_ids))
    if survey.frame and not zone.frame:
        raise InputError(
            f"{path}: is in degrees, but {zone.path} is in metres. Add `origin: {{lat: , lon: }}` to the zone file."
        )
    if np.hypot(*(links.rx_m[:, :2] - zone.boundary.shape.outline(1)).T).min() > MAX_RANGE_M:
        raise InputError(f"{path}: lies over 500 km from the zone. Give both in the same coordinates.")
    pilots_dbm = np.array(
        [zone.transmitters[name].pilot_dbm if name in zone.transmitters else 0 for name in links.sources.ids]
    )
    return replace(
        links,
        sensor_ids=tuple(f"survey/{name}" for name in links.sensor_ids),
        gain_db=links.gain_db - (pilots_dbm * np.isnan(links.sources.power_dbm))[links.source],
        shared_sigma_db=np.full(len(links), zone.survey.sigma_db),
    )
