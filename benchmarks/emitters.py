"""Emitters at known places, to be located as if they were not: the POWDER surveys, and simulated ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.drives import with_ends_exchanged
from benchmarks.field import FOLDER
from fusion import read_survey
from fusion.links import Links, Sources
from fusion.model.locating.session import calibrated
from rdz.arrays import BoolArray, FloatArray
from rdz.geometry import Frame, at_height
from rdz.zone.schema import Simulation
from sim_backend.worlds import make_world

_CAMPUS = Frame(40.765, -111.84)


def powder_walk() -> Links:
    """With its roles swapped back: 351 places of one radio, heard by 21 uncalibrated sensors."""
    links = read_survey(FOLDER / "surveys" / "powder_recip_nov23.csv", _CAMPUS).links
    count = len(links.sensor_ids)
    places_m = links.rx_m[np.unique(links.sensor, return_index=True)[1]]
    return replace(with_ends_exchanged(links), sources=Sources(links.sensor_ids, places_m, np.full(count, np.nan)))


def powder_stationary() -> Links:
    return read_survey(FOLDER / "surveys" / "powder_stationary.csv", _CAMPUS).links


def simulated(simulation: dict[str, Any], seed: int, emitters: int, reach_m: float, sensors: int = 20) -> Links:
    """Uncalibrated sensors with noise floors, over a square of 1 km. Emitters of any power, over one of `2·reach_m`."""
    generator = np.random.default_rng([seed, 2])
    world = make_world(Simulation.model_validate(simulation | {"seed": seed}), 915e6, np.zeros(2), 700.0)
    sensors_m = at_height(generator.uniform(-500, 500, (sensors, 2)), 2.0)
    gains_db, floors_db = generator.normal(0, 5, sensors), generator.normal(-105, 2, sensors)
    places_m = at_height(generator.uniform(-reach_m, reach_m, (emitters, 2)), 2.0)
    names = tuple(f"e{reach_m:.0f}-{i}" for i in range(emitters))
    power_db = np.array(
        [world.gain_db(name, place_m, sensors_m) for name, place_m in zip(names, places_m, strict=True)]
    )
    power_db += generator.uniform(20, 45, (emitters, 1))
    power_db = 10 * np.log10(10 ** (power_db / 10) + 10 ** (floors_db / 10)) + gains_db
    power_db += generator.normal(0, 1, power_db.shape)
    source, sensor = np.divmod(np.arange(power_db.size), sensors)
    zeros = np.zeros(power_db.size)
    return Links(
        Sources(names, places_m, np.full(emitters, np.nan)),
        tuple(f"s{k}" for k in range(sensors)),
        np.full(sensors, np.nan),
        *(
            source,
            sensor,
            places_m[source],
            sensors_m[sensor],
            power_db.ravel(),
            zeros,
            zeros,
            zeros.astype(int),
            zeros,
        ),
    )


def of_emitters(links: Links, chosen: BoolArray) -> Links:
    kept, links = links.sources, links.take(chosen[links.source])
    sources = Sources(tuple(np.array(kept.ids)[chosen].tolist()), kept.positions_m[chosen], kept.power_dbm[chosen])
    return replace(links, sources=sources, source=(np.cumsum(chosen) - 1)[links.source])


def of_sensors(links: Links, chosen: BoolArray) -> Links:
    links = links.take(chosen[links.sensor])
    return replace(
        links,
        sensor_ids=tuple(np.array(links.sensor_ids)[chosen].tolist()),
        calibration_sigma_db=links.calibration_sigma_db[chosen],
        sensor=(np.cumsum(chosen) - 1)[links.sensor],
    )


def errors_and_radii_m(readings: Links, survey: Links | None) -> FloatArray:
    """A row for each emitter. The estimator is told neither places nor powers."""
    sources = readings.sources
    hidden = replace(
        readings,
        sources=Sources(sources.ids, sources.positions_m * np.nan, sources.power_dbm * np.nan),
        tx_m=readings.tx_m * np.nan,
        gain_db=readings.gain_db + sources.offsets_db[readings.source],
    )
    found = zip(calibrated(hidden, survey).posteriors(), sources.positions_m, strict=True)
    return np.array([(np.hypot(*(one.centre_m - place_m[:2])), one.radius_m) for one, place_m in found])


def held_out(readings: Links, survey: Links, folds: int = 5, block_m: float = 250.0) -> FloatArray:
    """As `errors_and_radii_m`, with each block of emitters located from a survey that leaves it out."""
    block = np.unique(readings.sources.positions_m[:, :2] // block_m, axis=0, return_inverse=True)[1]
    fold = (np.random.default_rng(0).permutation(block.max() + 1) % folds)[block]
    results = np.zeros((len(fold), 2))
    for one in range(folds):
        results[fold == one] = errors_and_radii_m(of_emitters(readings, fold == one), of_emitters(survey, fold != one))
    return results
