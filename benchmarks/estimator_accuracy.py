"""The estimators' errors and intervals: `python -m benchmarks.estimator_accuracy`."""

from dataclasses import replace

import numpy as np

from benchmarks import field
from benchmarks.peers import pykrige_per_source
from benchmarks.timing import heading, row
from fusion import fit, read_survey
from fusion.links import AT_MOST, Links
from rdz.arrays import FloatArray
from rdz.zone.schema import Simulation
from sim_backend.cores import on_all_cores
from sim_backend.trials import Trial

ZONES = 200
_COLUMNS = "Path loss", "PyKrige", "Paper", "Joint", "90% interval of PyKrige", "90% interval of joint"


def _compared(known: Links, places_m: FloatArray, of_readings: bool) -> FloatArray:
    """The four powers, then the sigmas of PyKrige and of the joint model: each is places by sources."""
    path_loss, paper, joint = (fit(known, method).predict(places_m) for method in ("pathloss", "paper", "joint"))
    peer_db, peer_sigma_db = pykrige_per_source(known, places_m)
    sigma_db = joint.sigma_reading_db if of_readings else joint.sigma_db
    return np.array([path_loss.power_db, peer_db, paper.power_db, joint.power_db, peer_sigma_db, sigma_db])


def _on_the_boundary(radius_m: float, degrees: int, seed: int) -> FloatArray:
    trial = Trial.on_a_ring(Simulation(seed=seed), 360 // degrees, radius_m)
    places_m = trial.places_m(60)
    values = np.concatenate([_compared(trial.links, places_m, False), [trial.oracle_dbm(places_m)]])
    values[[0, 1, 2, 3, 6]] -= trial.truth_dbm(places_m)
    return values.reshape(7, -1)


def _held_out(known: Links, held: Links) -> FloatArray:
    values = _compared(known, held.rx_m, True)[:, np.arange(len(held)), held.source]
    values[:4] -= held.gain_db + held.sources.offsets_db[held.source]
    return values


def _without_sensor(links: Links, sensor: int) -> FloatArray:
    return _held_out(links.take(links.sensor != sensor), links.take(links.sensor == sensor))


def _obstructed(seed: int) -> FloatArray:
    links = Trial.on_a_ring(Simulation(seed=seed, world="obstructed"), 36).links
    return np.hstack([_without_sensor(links, sensor) for sensor in range(0, 36, 9)])


def _obstructed_between(seed: int, outside_m: float) -> FloatArray:
    trial = Trial.on_a_ring(Simulation(seed=seed, world="obstructed"), 36)
    places_m = trial.places_m(60, outside_m)
    values = _compared(trial.links, places_m, False)
    values[:4] -= trial.truth_dbm(places_m)
    return values.reshape(6, -1)


def _censored(seed: int) -> FloatArray:
    trial = Trial.on_a_ring(Simulation(seed=seed), 36)
    links, places_m = trial.links, trial.places_m(60)
    floor_db = np.median(links.gain_db)
    missed = links.gain_db < floor_db
    as_values = replace(links, gain_db=np.maximum(links.gain_db, floor_db))
    ways = replace(as_values, bound=AT_MOST * missed), as_values, links.take(~missed)
    return np.array([(fit(way).predict(places_m).power_db - trial.truth_dbm(places_m)).ravel() for way in ways])


def _cells(values: FloatArray) -> list[object]:
    rmse_db = np.sqrt(np.mean(values[:4] ** 2, axis=1))
    return [*rmse_db, *(f"{np.mean(np.abs(values[i]) < 1.645 * values[j]):.1%}" for i, j in ((1, 4), (3, 5)))]


def table_one() -> None:
    heading("Radius, spacing", *_COLUMNS, "Oracle", "Joint over oracle")
    for radius_m, degrees in [(radius_m, degrees) for radius_m in (500, 1000) for degrees in (5, 10, 20, 30)]:
        values = np.hstack(on_all_cores(_on_the_boundary, [(radius_m, degrees, seed) for seed in range(ZONES)]))
        joint_db, oracle_db = np.sqrt(np.mean(values[[3, 6]] ** 2, axis=1))
        row(f"{radius_m} m, {degrees}°", *_cells(values), oracle_db, f"{joint_db / oracle_db:.3f}")


def other_physics() -> None:
    heading("Held out", *_COLUMNS)
    links = read_survey(field.FOLDER / "surveys/powder_recip_nov23.csv").links
    draws = [field.drawn_from(links, 6, 36, seed) for seed in range(40)]
    row("POWDER, reciprocal", *_cells(np.hstack(on_all_cores(_held_out, draws))))
    links = read_survey(field.FOLDER / "surveys/powder_stationary.csv").links
    sensors = [(links, sensor) for sensor in range(len(links.sensor_ids))]
    row("POWDER, stationary", *_cells(np.hstack(on_all_cores(_without_sensor, sensors))))
    row("Obstructed world, sensors", *_cells(np.hstack(on_all_cores(_obstructed, [(seed,) for seed in range(100)]))))
    for outside_m in (0, 100, 400):
        values = np.hstack(on_all_cores(_obstructed_between, [(seed, outside_m) for seed in range(100)]))
        row(f"Obstructed world, {outside_m} m outside", *_cells(values))


def censoring() -> None:
    heading("Missed pilots are", "Bias, dB", "RMSE, dB")
    errors_db = np.hstack(on_all_cores(_censored, [(seed,) for seed in range(100)]))
    for way, values in zip(("Upper bounds", "Taken as readings", "Dropped"), errors_db, strict=True):
        row(way, values.mean(), np.sqrt(np.mean(values**2)))


if __name__ == "__main__":
    table_one()
    other_physics()
    censoring()
