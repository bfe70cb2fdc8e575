"""A zone's boundary from a GeoJSON file."""

import json
from pathlib import Path
from typing import Any

from rdz.errors import InputError
from rdz.files import read_text
from rdz.zone.schema import Place


def read_outline(path: Path) -> list[Place]:
    """The vertices of the file's one polygon."""
    text = read_text(path, 32 * 2**20)
    try:
        polygons = _polygons(json.loads(text))
        outlines = [[Place(lon=point[0], lat=point[1]) for point in ring] for rings in polygons for ring in rings]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is not GeoJSON in degrees. Export it as GeoJSON in EPSG:4326.") from error
    if len(outlines) != 1:
        raise InputError(f"{path}: holds {len(outlines)} outlines. Keep exactly one polygon, with no holes.")
    return outlines[0]


def _polygons(item: Any) -> list[Any]:
    match item and item["type"]:
        case "FeatureCollection":
            return [polygon for feature in item["features"] for polygon in _polygons(feature)]
        case "Feature":
            return _polygons(item["geometry"])
        case "Polygon":
            return [item["coordinates"]]
        case "MultiPolygon":
            return list(item["coordinates"])
    return []
