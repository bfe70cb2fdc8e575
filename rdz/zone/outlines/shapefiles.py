"""Esri shapefiles, which are several files of one name."""

import codecs
import logging
import warnings
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

from rdz.errors import InputError
from rdz.zone.outlines.geojson import name_among, shapes_of_geojson, to_degrees
from rdz.zone.outlines.shape import Shape

log = logging.getLogger(__name__)

SHAPEFILE_START = (9994).to_bytes(4, "big")
SIDECARS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def shapes_of_shapefile(path: Path, parts: Mapping[str, bytes]) -> list[Shape]:
    """`parts` has the content for each of `SIDECARS`, which is empty for a file that is missing."""
    if 2 * int.from_bytes(parts[".shp"][24:28], "big") > len(parts[".shp"]):
        raise InputError(f"{path}: is a shapefile that has been cut short. Copy or export it again.")
    shapes = _shapes(path, parts)
    if system := parts[".prj"].decode("utf-8-sig", "replace").strip():
        try:
            return to_degrees(shapes, system)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path}: its .prj names no known coordinate system. Export it in EPSG:4326.") from error
    if not all(abs(x) <= 180 and abs(y) <= 90 for shape in shapes for x, y in shape.points):
        raise InputError(f"{path}: is not in degrees, and the .prj that says what it is in is missing. Copy that too.")
    log.warning("%s: has no .prj beside it, so it is taken to be in WGS 84 degrees.", path)
    return shapes


def _shapes(path: Path, parts: Mapping[str, bytes]) -> list[Shape]:
    import shapefile

    files = {suffix[1:]: BytesIO(parts[suffix]) for suffix in (".shp", ".shx", ".dbf") if parts[suffix]}
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(**files, encoding=_encoding(parts[".cpg"]), encodingErrors="replace")
            shapes: list[Shape] = []
            for index, one in enumerate(reader.iterShapes()):
                # A record is None where its shape has been deleted.
                record = reader.record(index) if "dbf" in files else None
                if one and one.points and (record is not None or "dbf" not in files):
                    shapes += shapes_of_geojson(one.__geo_interface__, name_among(record.as_dict() if record else {}))
            return shapes
    # The library lets whatever its unpacking raises go through.
    except Exception as error:
        raise InputError(f"{path}: is a damaged shapefile, or its parts do not match. Export it again.") from error


def _encoding(code_page: bytes) -> str:
    name = code_page.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    try:
        return codecs.lookup(f"cp{name}" if name.isdigit() else name).name
    except (LookupError, ValueError):
        return "utf-8"
