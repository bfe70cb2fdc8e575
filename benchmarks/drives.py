"""Simulated drive tests."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.links import Links, Sources
from rdz.geometry import at_height
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial, survey_of
from tests.support import write_survey

_STEP_M = 12.0
_FADING_DB = 2.0


def drive(rows: int, sources: int = 1, seed: int = 1) -> Links:
    """One receiver on a winding road, which reads every source at each step."""
    trial, generator = Trial.on_a_ring(Simulation(seed=seed), 4, sources=sources), np.random.default_rng(seed)
    heading = np.cumsum(generator.normal(0, 0.15, rows // sources))
    road_m = np.cumsum(_STEP_M * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    links = survey_of(trial.world, trial.links.sources.positions_m, at_height(road_m - road_m.mean(axis=0), 2))
    return replace(
        links,
        sensor_ids=("car",),
        calibration_sigma_db=np.array([np.nan]),
        sensor=np.zeros(len(links), int),
        gain_db=generator.normal(links.gain_db, _FADING_DB),
    )


def with_ends_exchanged(links: Links) -> Links:
    """The same paths, with the transmitter in the car and a sensor where each source was."""
    return replace(
        links,
        sources=Sources(links.sensor_ids, links.rx_m[-1:], links.sources.power_dbm[:1]),
        sensor_ids=links.sources.ids,
        calibration_sigma_db=np.full(len(links.sources.ids), np.nan),
        source=links.sensor,
        sensor=links.source,
        tx_m=links.rx_m,
        rx_m=links.tx_m,
    )


def write_drive(path: Path, links: Links) -> Path:
    """A survey file with a time for each row, which an end that moves needs."""
    headings, *rows = write_survey(path, links).read_text().splitlines()
    path.write_text("\n".join([f"time,{headings}", *(f"{second},{row}" for second, row in enumerate(rows)), ""]))
    return path
