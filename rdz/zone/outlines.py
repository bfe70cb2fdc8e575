"""A boundary or an area, from GeoJSON or KML."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rdz.errors import InputError
from rdz.files import read_text
from rdz.zone.schema import Place

_MOST_BYTES = 32 * 2**20
_MOST_CORNERS = 100_000

Ring = list[Any]
"""Points, each of which starts with longitude and latitude."""


def read_outline(path: Path) -> list[Place]:
    """The corners of the file's one polygon or, if it has none, of its one closed line."""
    text = _unzipped(path) if zipfile.is_zipfile(path) else read_text(path, _MOST_BYTES, legacy_encoding="cp1252")
    is_kml = text.lstrip().startswith("<")
    try:
        polygons, lines = _of_kml(text) if is_kml else _of_geojson(json.loads(text))
        rings = polygons or [line for line in lines if len(line) > 3 and line[0] == line[-1]]
        if len(rings) == 1 and len(rings[0]) <= _MOST_CORNERS:
            return [Place(lon=point[0], lat=point[1]) for point in rings[0]]
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, ElementTree.ParseError) as error:
        raise InputError(
            f"{path}: is not {'KML' if is_kml else 'GeoJSON'} with longitude and then latitude, in degrees. "
            "Export it again, in EPSG:4326."
        ) from error
    if len(rings) == 1:
        raise InputError(f"{path}: has more than the limit of {_MOST_CORNERS:,} corners. Simplify it.")
    raise InputError(f"{path}: holds {len(rings)} outlines. Keep exactly one polygon, with no holes.")


def _unzipped(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            entry = next(one for one in archive.infolist() if one.filename.lower().endswith(".kml"))
            if entry.file_size <= _MOST_BYTES:
                return archive.read(entry).decode("utf-8-sig", "replace")
    except (zipfile.BadZipFile, zlib.error, StopIteration, RuntimeError, OSError, EOFError) as error:
        raise InputError(f"{path}: is an archive with no readable KML in it. Save it as KML or KMZ.") from error
    raise InputError(f"{path}: unpacks to more than the limit of {_MOST_BYTES // 2**20} MiB. Keep only the outline.")


def _of_kml(text: str) -> tuple[list[Ring], list[Ring]]:
    if "<!ENTITY" in text:
        raise ValueError("entities can make a short file huge")
    root = ElementTree.fromstring(text.lstrip())

    def rings(shape: str) -> list[Ring]:
        texts = (
            ",".join(map(str.strip, (one.text or "").split(",")))
            for one in root.iterfind(f".//{{*}}{shape}//{{*}}coordinates")
        )
        return [[[float(part) for part in point.split(",")[:2]] for point in text.split()] for text in texts]

    return rings("Polygon"), rings("LineString")


def _of_geojson(content: Any) -> tuple[list[Ring], list[Ring]]:
    """QGIS keeps a layer's own coordinate system unless told otherwise, and names it in `crs`."""
    shapes = _rings(content, "Polygon"), _rings(content, "LineString")
    system = content["crs"]["properties"]["name"] if content.get("crs") else "CRS84"
    if system.endswith(("CRS84", ":4326")):
        return shapes
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    polygons, lines = ([list(to_degrees.itransform(point[:2] for point in ring)) for ring in rings] for rings in shapes)
    return polygons, lines


def _rings(item: Any, shape: str) -> list[Ring]:
    kind = item and item["type"]
    if kind in (shape, f"Multi{shape}"):
        parts = [item["coordinates"]] if kind == shape else item["coordinates"]
        return [ring for part in parts for ring in (part if shape == "Polygon" else [part])]
    inner = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
    members = item[inner[kind]] if kind in inner else [item["geometry"]] if kind == "Feature" else []
    return [ring for member in members for ring in _rings(member, shape)]
