"""`rdz map`."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter, validators

from fusion.commands.fitting import describe, fit_with_warnings, summary_of, terrain_summary, warn_of_points_off_terrain
from fusion.commands.survey_flags import ColumnFlag, OnlyFlag, TxAtFlag, survey_options
from fusion.commands.terrain_flags import EpsgFlag, FrequencyFlag, TerrainFlag, protect_inputs, read_on_terrain
from fusion.maps.gis import write_geojson, write_geotiff
from fusion.maps.landmarks import landmarks_of
from fusion.maps.picture import write_picture
from fusion.maps.raster import MapCoordinates, Raster, compute_raster
from fusion.maps.relief import relief_light
from fusion.model.base import Model
from fusion.model.methods import Method
from fusion.model.propagation.terrain import Terrain
from fusion.survey.coordinates import known_system
from rdz.arrays import FloatArray
from rdz.errors import InputError
from rdz.geometry import Grid, at_height
from rdz.terminal import JsonFlag, print_json, progress
from rdz.zone.loading import load_zone

log = logging.getLogger(__name__)

_WRITERS: dict[str, Callable[[Path, Raster], None]] = {
    ".png": write_picture,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".geojson": write_geojson,
}


def map_survey(
    survey: Path,
    /,
    *,
    out: list[Path],
    limit_db: Annotated[float | None, Parameter(validator=validators.Number(gte=-400, lte=400))] = None,
    source: list[str] | None = None,
    cells: Annotated[int, Parameter(validator=validators.Number(gte=2, lte=4000))] = 200,
    margin_m: Annotated[float | None, Parameter(validator=validators.Number(gte=0, lte=1e5))] = None,
    height_m: Annotated[float | None, Parameter(validator=validators.Number(gte=0, lte=1e5))] = None,
    zone: Path | None = None,
    at: Path | None = None,
    tx_at: TxAtFlag = None,
    column: ColumnFlag = None,
    only: OnlyFlag = None,
    terrain: TerrainFlag = None,
    frequency: FrequencyFlag = None,
    epsg: EpsgFlag = None,
    method: Method = "joint",
    json: JsonFlag = False,
) -> None:
    """Map the transmitters' summed power, its uncertainty, and the chance that it exceeds a limit.

    Example: `rdz map survey.csv --limit-db -70 --out map.png --out map.tif`

    Parameters
    ----------
    survey
        CSV with a row for each reading.
    out
        A .png, .tif or .geojson file. May be repeated.
    limit_db
        In the survey's own unit.
    source
        Map only this transmitter. May be repeated.
    cells
        Along the longer side.
    margin_m
        Around the survey. By default a fifth of its size.
    height_m
        By default the sensors' usual height.
    zone
        Reach out to this zone file's boundary and receivers, and draw them. Its channel is the default --frequency.
    at
        Reach out to the points in this CSV, which has rx_id and coordinates, and draw them.
    method
        The estimator.
    """
    for path in out:
        if path.suffix.lower() not in _WRITERS:
            raise InputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}.")
    site = load_zone(zone) if zone else None
    protect_inputs(out, [survey, zone, at], [*(terrain or ()), *(site.terrain if site else ())])
    if site and terrain and frequency is None:
        frequency = str(site.channel.center_hz)
    if site and site.terrain and not terrain:
        log.warning("%s: its terrain is not used for a map. Give the files with --terrain.", zone)
    loaded = read_on_terrain(survey, terrain, frequency, epsg, survey_options(tx_at, column, only))
    known = loaded.links.sources.ids
    for name in set(source or ()) - set(known):
        raise InputError(f"{survey}: has no transmitter {name!r}. Use one of: {', '.join(known[:20])}.")
    # A map is drawn in metres, so a survey in feet or degrees gets its UTM zone.
    is_metric = not (epsg and loaded.to_degrees) or known_system(epsg).axis_info[0].unit_name == "metre"
    coordinates = MapCoordinates(loaded, epsg if is_metric else None)
    if coordinates.epsg is None and any(path.suffix.lower() == ".geojson" for path in out):
        raise InputError(f"{survey}: is in metres, and GeoJSON needs degrees. Name its projection with --epsg.")
    points = (at, loaded.points(at)) if at else None
    landmarks = landmarks_of(coordinates, site, points)
    grid = coordinates.grid(cells, margin_m, landmarks.all_m)
    _warn_of_scale(coordinates, grid)
    with progress("Mapping") as advance:
        model = fit_with_warnings(survey, loaded, method)
        height_m = loaded.usual_height_m if height_m is None else height_m
        chosen = list(dict.fromkeys(source or known))
        raster = compute_raster(model, coordinates, grid, height_m, chosen, limit_db, advance)
    named_m = landmarks.receivers_m | landmarks.points_m
    gaps = _terrain_gaps(model, raster, named_m, height_m)
    ground, light = loaded.links.terrain, None
    if isinstance(ground, Terrain) and any(path.suffix.lower() == ".png" for path in out):
        light = relief_light(ground, coordinates, grid)
    writers = _WRITERS | {".png": partial(write_picture, landmarks=landmarks, light=light)}
    for path in out:
        writers[path.suffix.lower()](path, raster)
    if json:
        shape = {"columns": grid.columns, "rows": grid.rows, "cell_m": grid.cell_m, "epsg": coordinates.epsg}
        print_json(summary_of(model) | shape | gaps | {"out": list(map(str, out))})
    else:
        print(describe(model))
        print(f"Wrote {grid.columns} × {grid.rows} cells of {grid.cell_m:.3g} m to {', '.join(map(str, out))}.")


def _warn_of_scale(coordinates: MapCoordinates, grid: Grid) -> None:
    step = coordinates.from_survey(coordinates.links.rx_m[:1]) + np.array([[0, 0], [0, grid.cell_m]])
    ground_m = float(np.linalg.norm(np.diff(coordinates.to_survey(step), axis=0)))
    if abs(ground_m / grid.cell_m - 1) > 0.01:
        log.warning(
            "the map's metres are those of EPSG:%s, where a cell of %.3g m is %.3g m on the ground. The powers are "
            "computed in true metres.",
            coordinates.epsg,
            grid.cell_m,
            ground_m,
        )


def _terrain_gaps(model: Model, raster: Raster, named_m: dict[str, FloatArray], height_m: float) -> dict[str, Any]:
    """Warn of the cells and named places whose paths leave the elevation files, and give them for the JSON."""
    terrain, sources = model.links.terrain, model.links.sources
    if terrain is None:
        return {}
    if cells := int(raster.is_off_terrain.sum()):
        log.warning(
            "paths to %d of %d cells leave the elevation files or cross a void, and get no credit for terrain.",
            cells,
            raster.is_off_terrain.size,
        )
    off: list[str] = []
    if named_m:
        places_m = at_height(raster.coordinates.to_survey(np.array([*named_m.values()])), height_m)
        loss_db = terrain.loss_db(sources.positions_m[np.isin(sources.ids, raster.source_ids)], places_m[:, None])
        off = [name for name, own_db in zip(named_m, loss_db, strict=True) if np.isnan(own_db).any()]
    warn_of_points_off_terrain(off)
    return terrain_summary(model.links) | {"points_off_terrain": off, "cells_off_terrain": cells}
