"""The flags that lay a survey on elevation files."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from pydantic import TypeAdapter, ValidationError

from fusion.model.propagation.elevation_files import SUFFIXES, local_paths
from fusion.survey import Survey, SurveyOptions, read_survey
from rdz.errors import InputError
from rdz.files import refuse_to_overwrite
from rdz.zone.schema import Frequency

log = logging.getLogger(__name__)

TerrainFlag = Annotated[
    list[Path] | None, Parameter(help="An elevation file (GeoTIFF or SRTM .hgt), or a folder of them. May be repeated.")
]
FrequencyFlag = Annotated[str | None, Parameter(help="Of the survey, for --terrain: 868e6 or 868MHz.")]
EpsgFlag = Annotated[
    int | None, Parameter(help="The coordinate system of a survey's x and y, such as 32612, to place it on the Earth.")
]


def read_on_terrain(
    path: Path, terrain: Sequence[Path] | None, frequency: str | None, epsg: int | None, options: SurveyOptions
) -> Survey:
    frequency_hz = None if frequency is None else _hertz(frequency)
    if frequency is not None and not terrain:
        log.warning("--frequency has no effect without --terrain.")
    return read_survey(path, terrain=terrain, frequency_hz=frequency_hz, epsg=epsg, options=options)


def protect_inputs(
    outputs: Iterable[Path | None], inputs: Sequence[Path | None], terrain: Sequence[Path] | None
) -> None:
    """Refuse an output that would replace an input, or be taken for an elevation file by the next run."""
    elevations = local_paths(terrain) if terrain else ()
    folders = [path for path in elevations if path.is_dir()]
    within = [file for folder in folders for file in folder.rglob("*") if file.name.lower().endswith(SUFFIXES)]
    for output in filter(None, outputs):
        refuse_to_overwrite(output, *filter(None, inputs), *elevations, *within)
        if output.name.lower().endswith(SUFFIXES) and any(
            output.resolve().is_relative_to(f.resolve()) for f in folders
        ):
            raise InputError(f"{output}: lies among the elevation files, and would be read as one. Write it elsewhere.")


def _hertz(text: str) -> float:
    try:
        return TypeAdapter(Frequency).validate_python(text.strip())
    except ValidationError as error:
        raise InputError(
            f"--frequency {text!r:.40} is no frequency. Give hertz or a unit: 868e6, or 868MHz."
        ) from error
