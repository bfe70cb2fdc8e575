"""Shapes from GeoJSON's structure, which the shapefile library gives too."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from rdz.zone.outlines.shape import Shape

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def shapes_of_geojson(item: Any, name: str) -> Iterator[Shape]:
    kind = item and item["type"]
    if kind == "Feature":
        name = name_among(item.get("properties") or {}) or name_among({"id": item.get("id")})
        yield from shapes_of_geojson(item["geometry"], name)
    elif kind in _MEMBERS:
        for member in item[_MEMBERS[kind]]:
            yield from shapes_of_geojson(member, name)
    elif kind in ("Polygon", "MultiPolygon", "LineString", "MultiLineString"):
        is_polygon = kind.endswith("Polygon")
        for part in item["coordinates"] if kind.startswith("Multi") else [item["coordinates"]]:
            if rings := part if is_polygon else [part]:
                yield Shape(name, [(float(x), float(y)) for x, y, *_ in rings[0]], is_polygon, len(rings) - 1)


def name_among(attributes: Mapping[str, Any]) -> str:
    """The attribute that is most like a name: one that is called so, or else the first text, or else the first."""
    given = {key.lower(): value for key, value in attributes.items() if value not in (None, "")}
    keys = [
        *(key for key in ("name", "title", "label") if key in given),
        *(key for key in given if "name" in key),
        *(key for key, value in given.items() if isinstance(value, str)),
        *given,
    ]
    return str(given[keys[0]]).strip() if keys else ""


@lru_cache(maxsize=8)
def _transformer(system: str) -> Any:
    """Finding one takes a tenth of a second, and many receivers may come from one file."""
    import pyproj

    return pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)


def to_degrees(shapes: list[Shape], system: str) -> list[Shape]:
    transformer = _transformer(system)
    return [
        replace(one, points=[(x, y) for x, y in transformer.itransform(one.points)]) for one in shapes if one.points
    ]
