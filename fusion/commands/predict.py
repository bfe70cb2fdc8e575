"""`rdz predict`."""

from pathlib import Path

import numpy as np

from fusion.commands.fitting import describe, fit_with_warnings, summary_of, terrain_summary, warn_of_points_off_terrain
from fusion.commands.survey_flags import ColumnFlag, OnlyFlag, TxAtFlag, survey_options
from fusion.commands.terrain_flags import EpsgFlag, FrequencyFlag, TerrainFlag, protect_inputs, read_on_terrain
from fusion.model.methods import Method
from fusion.model.terrain_gaps import predict_with_gaps
from rdz.tables import write_table
from rdz.terminal import JsonFlag, print_json, progress


def predict(
    survey: Path,
    /,
    *,
    at: Path,
    out: Path,
    tx_at: TxAtFlag = None,
    column: ColumnFlag = None,
    only: OnlyFlag = None,
    terrain: TerrainFlag = None,
    frequency: FrequencyFlag = None,
    epsg: EpsgFlag = None,
    method: Method = "joint",
    json: JsonFlag = False,
) -> None:
    """Fit a survey, and predict each transmitter's power at other places, in the survey's own unit.

    Example: `rdz predict survey.csv --at points.csv --out powers.csv`

    Parameters
    ----------
    survey
        CSV with a row for each reading.
    at
        CSV with rx_id and coordinates.
    out
        The CSV to write, with a row for each transmitter and point.
    method
        The estimator.
    """
    protect_inputs([out], [survey, at], terrain)
    loaded = read_on_terrain(survey, terrain, frequency, epsg, survey_options(tx_at, column, only))
    points = loaded.points(at)
    with progress("Fitting and predicting") as advance:
        model = fit_with_warnings(survey, loaded, method)
        values, is_off = predict_with_gaps(
            model, points.places_m, lambda e: np.stack([e.power_db, e.sigma_db, e.sigma_reading_db], -1), advance
        )
    off = [point_id for point_id, own in zip(points.ids, is_off, strict=True) if own.any()]
    warn_of_points_off_terrain(off)
    rows = (
        (source_id, point_id, *numbers)
        for source, source_id in enumerate(model.links.sources.ids)
        for point_id, numbers in zip(points.ids, values[:, source].tolist(), strict=True)
    )
    write_table(out, ("tx_id", "rx_id", "power_db", "sigma_db", "sigma_reading_db"), rows)
    if json:
        gaps = terrain_summary(model.links) | ({"points_off_terrain": off} if model.links.terrain else {})
        print_json(summary_of(model) | gaps | {"out": str(out), "rows": values[..., 0].size})
    elif out.is_file():
        print(f"{describe(model)}\nWrote {values[..., 0].size:,} rows to {out}.")
