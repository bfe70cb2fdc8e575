"""The joint model's time and memory: `python -m benchmarks.estimator_speed`."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.peers import pykrige_per_source
from benchmarks.timing import heading, median_seconds, row, run_command
from fusion import fit
from fusion.links import Links
from rdz.blas import one_thread
from rdz.geometry import Grid, at_height
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial, survey_of
from tests.support import write_survey


@one_thread()
def against_pykrige(sensors: int, sources: int) -> None:
    links = Trial.on_a_ring(Simulation(seed=1), sensors, sources=sources).links
    places_m = at_height(Grid(-700, -700, 7.0, 200, 200).centres(), 2)
    peer_s = median_seconds(lambda: pykrige_per_source(links, places_m), 3)
    cold_s = median_seconds(lambda: fit(links).predict(places_m), 3)
    model = fit(links)
    view, newer = model.view(places_m), replace(links, gain_db=links.gain_db + 1)
    update_s = median_seconds(lambda: view(model.updated(newer)), 15)
    row(
        f"{sensors} × {sources}",
        f"{peer_s:.2f} s",
        f"{cold_s:.2f} s, {peer_s / cold_s:.1f} ×",
        f"{update_s * 1e3:.0f} ms, {peer_s / update_s:.0f} ×",
    )


def _scattered(sensors: int, sources: int) -> Links:
    trial = Trial.on_a_ring(Simulation(seed=1, a=0.3, b=0.2), 4, sources=sources)
    places_m = at_height(np.random.default_rng(0).uniform(-1000, 1000, (sensors, 2)), 2)
    return survey_of(trial.world, trial.links.sources.positions_m, places_m)


def at_scale() -> None:
    heading("`rdz map` on", "Cells", "Seconds", "Peak MB")
    work = {
        "1,000 sensors on a ring × 10 sources": (Trial.on_a_ring(Simulation(seed=1), 1000, 2000, 10).links, 200),
        "30,000 rows: 10,000 places × 3 sources": (_scattered(10_000, 3), 200),
        "30,000 rows: 1,500 places × 20 sources": (_scattered(1500, 20), 200),
        "72 × 3": (Trial.on_a_ring(Simulation(seed=1), 72).links, 1000),
        "360 × 8": (Trial.on_a_ring(Simulation(seed=1), 360, sources=8).links, 1000),
    }
    with TemporaryDirectory() as folder:
        for name, (links, cells) in work.items():
            survey = write_survey(Path(folder, "survey.csv"), links)
            cost = run_command(
                "map", survey, "--cells", cells, "--limit-db", -70, "--epsg", 3857, "--out", Path(folder, "map.tif")
            )
            row(name, f"{cells} × {cells}", *map(round, cost))


if __name__ == "__main__":
    heading("Sensors × sources", "PyKrige", "Fit and map from cold", "New readings")
    against_pykrige(72, 3)
    against_pykrige(360, 8)
    at_scale()
