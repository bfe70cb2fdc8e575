"""`rdz reproduce`."""

import sys
from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter, validators

from rdz.figures import save_figure
from rdz.files import make_folder
from rdz.tables import write_table
from rdz.terminal import JsonFlag, print_json, print_table, progress
from sim_backend.cores import on_all_cores
from sim_backend.reproduce import plots
from sim_backend.reproduce.experiments import ANGLES_DEG, RADII_M, Results, Row, run_zone

_FIGURES = {
    "figure3_power_at_sensors": (Results.power_at_sensors, plots.power_at_sensors),
    "figure4_spacing": (Results.spacing, plots.spacing),
    "figure5_rmse": (Results.rmse_by_angle, plots.rmse_by_angle),
    "figure6_parameters": (Results.parameter_errors, plots.parameter_errors),
    "outside_the_boundary": (Results.outside, plots.outside),
}


def reproduce(
    *,
    out: Path,
    trials: Annotated[int, Parameter(validator=validators.Number(gte=1, lte=20_000))] = 200,
    seed: int = 0,
    json: JsonFlag = False,
) -> None:
    """Run the paper's experiments on this code, and write each as PNG and CSV.

    Example: `rdz reproduce --trials 50 --out figures`

    Parameters
    ----------
    out
        The folder to write to.
    trials
        Random zones for each radius and angle.
    seed
        The same seed gives the same figures.
    """
    make_folder(out)
    cases = list(product(RADII_M, ANGLES_DEG))
    tasks = [(*case, seed * 10**6 + trial) for trial in range(trials) for case in cases]
    print(f"Fitting {len(tasks):,} zones with each method.", file=sys.stderr)
    with progress("Zones") as advance:
        outcomes = on_all_cores(run_zone, tasks, advance)
    results = Results({case: outcomes[k :: len(cases)] for k, case in enumerate(cases)})
    tables = {name: list(tabulate(results)) for name, (tabulate, _) in _FIGURES.items()}
    for name, rows in tables.items():
        header = list(dict.fromkeys(key for row in rows for key in row))
        write_table(out / f"{name}.csv", header, ([_cell(row.get(key, "")) for key in header] for row in rows))
        save_figure(_FIGURES[name][1](rows), out / f"{name}.png")
    steps_db = -np.diff([row["power_dbm"] for row in tables["figure3_power_at_sensors"] if row["percentile"] == 90])
    if json:
        return print_json(
            {"trials": trials, "guard_steps_db": steps_db.round(2).tolist(), "rmse": tables["figure5_rmse"]}
        )
    _print_rmse(tables["figure5_rmse"])
    print(f"\nWider guards cut the 90th percentile by {steps_db[0]:.1f} and {steps_db[1]:.1f} dB; the paper: 5 and 4.")
    print(f"Wrote {len(tables)} figures and their tables to {out}.")


def _cell(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.5g}"


def _print_rmse(rows: list[Row]) -> None:
    cases: dict[str, dict[str, str]] = {}
    for row in rows:
        cases.setdefault(f"{row['radius_m']} m, {row['angle_deg']}°", {})[str(row["method"])] = f"{row['rmse_db']:.2f}"
    print_table(("RMSE, dB", *next(iter(cases.values()))), [(case, *cells.values()) for case, cells in cases.items()])
