"""The estimators' time and memory: `python -m benchmarks.estimator_speed [maps] [fits] [validation] [scale]`.

Times are those of the processor, so that other work on the machine counts for little. Peers take turns.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.drives import drive, write_drive
from benchmarks.peers import pykrige_per_source
from benchmarks.released import release
from benchmarks.timing import heading, median_seconds, row, run_command
from fusion import fit
from fusion.links import Links
from rdz.blas import one_thread
from rdz.geometry import Grid, at_height
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial, survey_of
from tests.support import write_survey

_TIME_FITS = """
import sys, time
from fusion import fit
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial
sensors, sources, zones = map(int, sys.argv[1:])
surveys = [Trial.on_a_ring(Simulation(seed=seed), sensors, sources=sources).links for seed in range(zones)]
fit(surveys[0])
start = time.process_time()
for links in surveys:
    fit(links)
print((time.process_time() - start) / zones)
"""


def _processor_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


@one_thread()
def against_pykrige(sensors: int, sources: int, turns: int) -> None:
    links = Trial.on_a_ring(Simulation(seed=1), sensors, sources=sources).links
    places_m = at_height(Grid(-700, -700, 7.0, 200, 200).centres(), 2)
    works = lambda: pykrige_per_source(links, places_m), lambda: fit(links).predict(places_m)
    peer_s, cold_s = np.median([[_processor_seconds(work) for work in works] for _ in range(turns)], axis=0)
    model = fit(links)
    view, newer = model.view(places_m), replace(links, gain_db=links.gain_db + 1)
    update_s = median_seconds(lambda: view(model.updated(newer)), 15)
    row(
        f"{sensors} × {sources}",
        f"{peer_s:.2f} s",
        f"{cold_s:.2f} s, {peer_s / cold_s:.1f} ×",
        f"{update_s * 1e3:.0f} ms, {peer_s / update_s:.0f} ×",
    )


def maps() -> None:
    heading("Sensors × sources", "PyKrige", "Fit and map from cold", "New readings")
    against_pykrige(72, 3, 11)
    against_pykrige(360, 8, 3)


def _fit_seconds(options: dict[str, Any], *size: int) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _TIME_FITS, *map(str, size)], **options))


def fits() -> None:
    heading("Sensors × sources", "Release 0.1", "The fit alone")
    with release() as released:
        for size in ((72, 3, 20), (360, 8, 2)):
            turns = [[_fit_seconds(options, *size) for options in (released, {})] for _ in range(5)]
            then_s, now_s = np.median(turns, axis=0)
            row(f"{size[0]} × {size[1]}", f"{then_s * 1e3:.0f} ms", f"{now_s * 1e3:.0f} ms, {then_s / now_s:.1f} ×")


def _validated(survey: Path) -> tuple[float, int]:
    """The processor's seconds for `rdz validate`, start-up included, and how many links it held out."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.check_output(
        [sys.executable, "-c", "import rdz.cli; rdz.cli.main()", "validate", survey, "--json"]
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(output)["methods"]["joint"]["held_out_links"]


def validation() -> None:
    heading("`rdz validate` on a drive, rows", "One transmitter", "Three transmitters", "Links held out")
    with TemporaryDirectory() as folder:
        for rows in (50, 100, 200, 350, 500, 600, 700, 1000, 2000, 5000):
            costs = [_validated(write_drive(Path(folder, "drive.csv"), drive(rows, count))) for count in (1, 3)]
            row(f"{rows:,}", *(f"{seconds:.1f} s" for seconds, _ in costs), " and ".join(str(n) for _, n in costs))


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
    parts = {"maps": maps, "fits": fits, "validation": validation, "scale": at_scale}
    for name in sys.argv[1:] or parts:
        parts[name]()
