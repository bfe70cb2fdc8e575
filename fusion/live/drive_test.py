"""The survey that a zone file names."""

from dataclasses import replace

import numpy as np

from fusion.links import MEASURED, Links
from fusion.survey import read_survey
from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M
from rdz.zone.values import Zone


class DriveTest:
    """The survey is of the past. When the live sensors see a source rise, its readings in the survey rise with them.

    A fall is left to the model, which believes it more slowly.
    """

    def __init__(self, links: Links) -> None:
        self._links = links
        self._first_db: dict[tuple[str, str], tuple[tuple[float, ...], float]] = {}
        self._change_db = dict.fromkeys(links.sources.ids, 0.0)

    def joined_to(self, live: Links) -> Links:
        for source, name in enumerate(live.sources.ids):
            if name in self._change_db:
                self._follow(name, live.take((live.source == source) & (live.bound >= MEASURED)))
        rise_db = np.maximum(list(self._change_db.values()), 0)
        return live.joined(replace(self._links, gain_db=self._links.gain_db + rise_db[self._links.source]))

    def _follow(self, name: str, heard: Links) -> None:
        changes_db, new = [], {}
        for sensor, tx_m, gain_db, bound in zip(heard.sensor, heard.tx_m, heard.gain_db, heard.bound, strict=True):
            key, setting = (name, heard.sensor_ids[sensor]), (*tx_m, heard.calibration_sigma_db[sensor])
            if key in self._first_db and self._first_db[key][0] == setting:
                changes_db.append(gain_db - self._first_db[key][1])
            elif bound == MEASURED:
                new[key] = setting, gain_db
        if changes_db:
            self._change_db[name] = float(np.median(changes_db))
        self._first_db |= {key: (setting, gain_db - self._change_db[name]) for key, (setting, gain_db) in new.items()}


def read_drive_test(zone: Zone) -> DriveTest | None:
    """Its readings share one calibration error. Without a power of its own, it is taken to be of the zone's pilots."""
    if zone.survey is None:
        return None
    path = zone.path.parent / zone.survey.path
    survey = read_survey(path, zone.frame)
    links = survey.links
    if survey.frame and not zone.frame:
        raise InputError(
            f"{path}: is in degrees, but {zone.path} is in metres. Add `origin: {{lat: , lon: }}` to the zone file."
        )
    if np.hypot(*(links.rx_m[:, :2] - zone.boundary.shape.outline(1)).T).min() > MAX_RANGE_M:
        raise InputError(f"{path}: lies over 500 km from the zone. Give both in the same coordinates.")
    pilots_dbm = np.array(
        [zone.transmitters[name].pilot_dbm if name in zone.transmitters else 0 for name in links.sources.ids]
    )
    links = replace(
        links,
        sensor_ids=tuple(f"survey/{name}" for name in links.sensor_ids),
        gain_db=links.gain_db - (pilots_dbm * np.isnan(links.sources.power_dbm))[links.source],
        shared_sigma_db=np.full(len(links), zone.survey.sigma_db),
    )
    return DriveTest(links)
