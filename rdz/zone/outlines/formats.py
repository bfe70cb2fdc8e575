"""The shapes in a file. Its content decides the format, whatever it is called."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rdz.errors import InputError, listed
from rdz.files import read_text
from rdz.zone.outlines.geojson import name_among, shapes_of_geojson, to_degrees
from rdz.zone.outlines.shape import Shape
from rdz.zone.outlines.shapefiles import SHAPEFILE_START, SIDECARS, shapes_of_shapefile

_MOST_BYTES = 32 * 2**20
_FORMATS = "KML, KMZ, GeoJSON, GPX or a shapefile"


def read_shapes(path: Path) -> list[Shape]:
    if zipfile.is_zipfile(path):
        shapes = _of_archive(path)
    elif path.suffix.lower() in SIDECARS and path.suffix.lower() != ".shp":
        raise InputError(f"{path}: is only one part of a shapefile. Name the .shp beside it.")
    elif _bytes_of(path, len(SHAPEFILE_START)) == SHAPEFILE_START:
        shapes = shapes_of_shapefile(path, {suffix: _sidecar(path, suffix) for suffix in SIDECARS})
    else:
        try:
            text = read_text(path, _MOST_BYTES, legacy_encoding="cp1252")
        except InputError as error:
            if isinstance(error.__cause__, UnicodeError):
                raise InputError(f"{path}: is not {_FORMATS}. Export the outline as one of those.") from error
            raise
        shapes = _of_text(path, text)
    if not all(abs(lon) <= 180 and abs(lat) <= 90 for shape in shapes for lon, lat in shape.points):
        raise InputError(
            f"{path}: its places are not longitude and then latitude, in degrees. Export it again, in EPSG:4326."
        )
    return shapes


def _bytes_of(path: Path, most: int) -> bytes:
    """Nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError):
        return b""


def _sidecar(path: Path, suffix: str) -> bytes:
    names = [path] if suffix == ".shp" else [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    content = next(filter(None, (_bytes_of(name, _MOST_BYTES + 1) for name in names)), b"")
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {_MOST_BYTES // 2**20} MiB. Export only the outline.")
    return content


def _of_archive(path: Path) -> list[Shape]:
    """A KMZ, or a zipped shapefile."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = {one.filename.lower(): one for one in archive.infolist() if "__MACOSX" not in one.filename}

            def unpack(name: str, counted: Sequence[str] = ()) -> bytes:
                if name in entries and sum(entries[one].file_size for one in counted or [name]) > _MOST_BYTES:
                    raise InputError(
                        f"{path}: unpacks to more than the limit of {_MOST_BYTES // 2**20} MiB. Keep only the outline."
                    )
                return archive.read(entries[name]) if name in entries else b""

            if kmls := [name for name in entries if name.endswith(".kml")]:
                texts = (unpack(name, kmls).decode("utf-8-sig", "replace") for name in kmls)
                return [shape for text in texts for shape in _of_text(path, text)]
            layers = [name.removesuffix(".shp") for name in entries if name.endswith(".shp")]
            if len(layers) == 1:
                return shapes_of_shapefile(path, {suffix: unpack(layers[0] + suffix) for suffix in SIDECARS})
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError, ValueError) as error:
        raise InputError(f"{path}: is an archive that cannot be unpacked. Save the outline again.") from error
    if layers:
        raise InputError(f"{path}: holds several shapefiles: {listed(layers)}. Unpack it, and name one .shp.")
    raise InputError(f"{path}: is an archive with no KML or shapefile in it. Unpack it, and name the outline's file.")


def _of_text(path: Path, text: str) -> list[Shape]:
    text = text.lstrip()
    if text[:1] not in ("<", "{"):
        raise InputError(f"{path}: is not {_FORMATS}. Export the outline as one of those.")
    if "<!ENTITY" in text:
        raise InputError(f"{path}: declares XML entities, which can make a short file huge. Save it without them.")
    kind = "GeoJSON" if text[0] == "{" else "GPX" if re.search(r"<gpx[\s>]", text[:5000]) else "KML"
    try:
        if kind == "GeoJSON":
            return _of_geojson(path, json.loads(text))
        # ArcGIS uses this prefix without declaring it.
        text = re.sub(r'xsi:schemaLocation="[^"]*"', "", text)
        return _of_gpx(text) if kind == "GPX" else list(_of_kml(ElementTree.fromstring(text), ""))
    except InputError:
        raise
    except (json.JSONDecodeError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: is not whole and well-formed {kind}: {error}. Export it again.") from error
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path}: is not {kind} with longitude and latitude in degrees. Export it again, in EPSG:4326."
        ) from error


def _of_geojson(path: Path, content: Any) -> list[Shape]:
    """QGIS keeps a layer's own coordinate system unless told otherwise, and names it in `crs`."""
    shapes = list(shapes_of_geojson(content, ""))
    system = content["crs"]["properties"]["name"] if content.get("crs") else "CRS84"
    try:
        return shapes if system.endswith(("CRS84", ":4326")) else to_degrees(shapes, system)
    except RuntimeError as error:
        raise InputError(f"{path}: its crs, {system!r:.60}, is not known. Export it again, in EPSG:4326.") from error


def _of_gpx(text: str) -> list[Shape]:
    """A track's segments are one walk, with pauses between. A point at 0, 0 is a lost fix."""
    import gpxpy
    from gpxpy.gpx import GPXException

    try:
        gpx = gpxpy.parse(text)
    except GPXException as error:
        raise ElementTree.ParseError(str(error)[:100]) from error
    walks: list[tuple[str | None, list[Any]]] = [
        (track.name, [point for part in track.segments for point in part.points]) for track in gpx.tracks
    ]
    walks += [(route.name, route.points) for route in gpx.routes]
    return [
        Shape(name or "", [(p.longitude, p.latitude) for p in points if p.longitude or p.latitude], False)
        for name, points in walks
    ]


def _of_kml(element: ElementTree.Element, name: str) -> Iterator[Shape]:
    tag = element.tag.rpartition("}")[2]
    if tag == "Placemark":
        data = {one.get("name", ""): one.text for one in element.iterfind(".//{*}SimpleData")}
        name = (element.findtext("{*}name") or "").strip() or name_among(data)
    if tag == "Track":
        places = ((one.text or "").split() for one in element.iterfind("{*}coord"))
        yield Shape(name, [(float(place[0]), float(place[1])) for place in places if place], False)
    elif tag in ("Polygon", "LineString", "LinearRing"):
        rings = element.findall(".//{*}coordinates")
        if (outer := element.find("{*}outerBoundaryIs//{*}coordinates")) is not None or rings:
            text = ",".join(map(str.strip, ((rings[0] if outer is None else outer).text or "").split(",")))
            points = [(float(lon), float(lat)) for lon, lat, *_ in (point.split(",") for point in text.split())]
            yield Shape(name, points, tag != "LineString", holes=len(rings) - 1)
    else:
        for child in element:
            yield from _of_kml(child, name)
