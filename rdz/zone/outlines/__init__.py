"""A boundary or an area, from a GeoJSON, KML, GPX or shapefile."""

from pathlib import Path

from rdz.errors import InputError
from rdz.zone.schema import Place

_MOST_CORNERS = 100_000


def read_outline(path: Path, name: str | None = None) -> list[Place]:
    """The corners of the shape with this name or, without a name, of the shape that the file plainly means."""
    # Most zones have no such file, and need not load shapely for it.
    from rdz.zone.outlines.choice import choose
    from rdz.zone.outlines.formats import read_shapes

    points = choose(path, read_shapes(path), name)
    if len(points) > _MOST_CORNERS:
        raise InputError(f"{path}: has more than the limit of {_MOST_CORNERS:,} corners. Simplify it.")
    return [Place(lon=lon, lat=lat) for lon, lat in points]
