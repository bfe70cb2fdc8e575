"""`rdz validate`."""

from pathlib import Path

from fusion.commands.fitting import describe, summary_of, terrain_summary
from fusion.commands.survey_flags import ColumnFlag, OnlyFlag, TxAtFlag, survey_options
from fusion.commands.terrain_flags import EpsgFlag, FrequencyFlag, TerrainFlag, protect_inputs, read_on_terrain
from fusion.model.validation import cross_validate
from rdz.errors import InputError
from rdz.terminal import JsonFlag, print_json, print_table, progress


def validate(
    survey: Path,
    /,
    *,
    plot: Path | None = None,
    tx_at: TxAtFlag = None,
    column: ColumnFlag = None,
    only: OnlyFlag = None,
    terrain: TerrainFlag = None,
    frequency: FrequencyFlag = None,
    epsg: EpsgFlag = None,
    json: JsonFlag = False,
) -> None:
    """Leave sensors out, and see how well each method predicts their readings.

    Example: `rdz validate survey.csv --plot validation.png`

    Parameters
    ----------
    survey
        CSV with a row for each reading.
    plot
        Save diagnostics as this PNG.
    """
    protect_inputs([plot], [survey], terrain)
    links = read_on_terrain(survey, terrain, frequency, epsg, survey_options(tx_at, column, only)).links
    with progress("Validating") as advance:
        scores, failures = cross_validate(links, advance)
    if not scores:
        raise InputError(f"{survey}: no method can be validated: {failures['joint']}")
    if json:
        methods = {
            name: summary_of(s.model)
            | {
                "rmse_db": round(s.rmse_db, 3),
                "bias_db": round(s.bias_db, 3),
                "coverage_90": round(s.coverage(0.9), 4),
                "held_out_links": len(s.rows),
            }
            for name, s in scores.items()
        }
        ignoring = {"ignore_terrain": [name for name in scores if name != "joint"]} if links.terrain else {}
        print_json({"methods": methods, "failures": failures} | ignoring | terrain_summary(links))
    else:
        rows = [
            (name, f"{s.rmse_db:.2f}", f"{s.bias_db:+.2f}", f"{s.coverage(0.9):.1%}", f"{len(s.rows):,}")
            for name, s in scores.items()
        ]
        print_table(("Method", "RMSE, dB", "Bias, dB", "Inside the 90% interval", "Links held out"), rows)
        print("", *(describe(score.model) for score in scores.values()), sep="\n")
        if links.terrain:
            print("The paper and pathloss methods ignore the terrain.")
        for name, failure in failures.items():
            print(f"Could not validate {name}: {failure}")
        for suspect in (suspect for score in scores.values() for suspect in score.model.suspects):
            print(f"Suspect: {suspect}")
    if plot:
        from fusion.model.validation_plot import plot_validation

        plot_validation(plot, links, scores)
