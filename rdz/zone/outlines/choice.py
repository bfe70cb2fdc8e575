"""Which of a file's shapes is the outline. Where that is not plain, the user is given their names to choose from."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from rdz.arrays import FloatArray
from rdz.errors import InputError, listed
from rdz.zone.outlines.shape import Point, Shape

log = logging.getLogger(__name__)

_METRES_PER_DEGREE = 111_195.0
_GAP_SHARE, _GAP_M, _MOST_GAP_SHARE = 0.02, 10.0, 0.1
"""A path is closed if its ends are within a share of its length, or within a GPS fix's error if it is short."""
_MOST_IN_LOOPS = 0.01
"""The share of the area that may lie in small loops, where a walked track crosses itself."""
_TRACK_TOLERANCE_M = 0.5
_JOIN_M = 3.0
"""Lines that are drawn by hand to meet may miss by this much."""
_MOST_LISTED = 40


@dataclass(frozen=True, eq=False)
class _Candidate:
    shape: Shape
    metres: FloatArray
    """On a flat Earth, which is good enough for lengths."""

    @property
    def gap_m(self) -> float:
        return 0.0 if self.shape.is_polygon else float(np.hypot(*(self.metres[-1] - self.metres[0])))

    @cached_property
    def is_closed(self) -> bool:
        length_m = float(np.hypot(*np.diff(self.metres, axis=0).T).sum())
        allowed_m = max(_GAP_SHARE * length_m, min(_GAP_M, _MOST_GAP_SHARE * length_m))
        return self.gap_m <= allowed_m and self.hull.area > 0

    @cached_property
    def hull(self) -> shapely.Geometry:
        """In degrees, so that those of two shapes can be compared."""
        return shapely.convex_hull(shapely.multipoints(self.metres / _metres_per_degree(self.shape.points)))

    @property
    def across_m(self) -> float:
        return float(np.ptp(self.metres, axis=0).max())

    def __str__(self) -> str:
        kind = "polygon" if self.shape.is_polygon else "closed path" if self.is_closed else "open path"
        return f"{self.shape.name!r:.80} ({kind}, {self.across_m:,.0f} m across)"


def choose(path: Path, shapes: list[Shape], name: str | None) -> list[Point]:
    candidates = [_candidate(one) for one in _named_apart(_joined([one for one in shapes if len(one.points) > 1]))]
    if not candidates:
        raise InputError(f"{path}: holds no polygon, path or track. Markers alone make no outline: draw one.")
    chosen = _only_plain_one(path, candidates) if name is None else _by_name(path, candidates, name)
    if not chosen.is_closed:
        fault = f"ends {chosen.gap_m:,.0f} m from its start" if chosen.hull.area > 0 else "has no area"
        raise InputError(f"{path}: {chosen} {fault}. Draw it as a polygon, or continue it back to its start.")
    if chosen.shape.holes and name is None:
        raise InputError(
            f"{path}: {chosen} has holes. For its outer edge, add `shape: {chosen.shape.name!r:.80}` beside the file."
        )
    return chosen.shape.points if chosen.shape.is_polygon else _closed(path, chosen)


def _candidate(shape: Shape) -> _Candidate:
    degrees = np.array(shape.points)
    degrees[:, 0] = np.unwrap(degrees[:, 0], period=360)
    return _Candidate(shape, degrees * _metres_per_degree(shape.points))


def _metres_per_degree(points: list[Point]) -> FloatArray:
    return _METRES_PER_DEGREE * np.array([np.cos(np.radians(points[0][1])), 1])


def _joined(shapes: list[Shape]) -> list[Shape]:
    """A fence that is drawn as several lines, end to end, is offered as a whole as well."""
    lines = [one for one in shapes if not one.is_polygon and one.points[0] != one.points[-1]]
    if len(lines) < 2:
        return shapes
    snapped = _snapped(lines)
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(snapped)))
    wholes = []
    for points in (list(line.coords) for line in merged):
        corners = set(points)
        if len(parts := [one for one, own in zip(lines, snapped, strict=True) if {own[0], own[-1]} <= corners]) > 1:
            names = {one.name for one in parts}
            wholes.append(Shape(names.pop() if len(names) == 1 else "joined lines", points, False))
            shapes = [one for one in shapes if one not in parts]
    return [*shapes, *wholes]


def _snapped(lines: list[Shape]) -> list[list[Point]]:
    """Each line's points. An end that meets no other is moved onto such an end of another line close by."""
    ends = [point for one in lines for point in (one.points[0], one.points[-1])]
    counts = Counter(ends)
    loose = [index for index, point in enumerate(ends) if counts[point] == 1]
    if len(loose) > 1:
        places = shapely.points(np.array([ends[index] for index in loose]) * _metres_per_degree(ends))
        for one, other in shapely.STRtree(places).query_nearest(places, _JOIN_M, exclusive=True).T:
            if loose[one] // 2 > loose[other] // 2:
                ends[loose[one]] = ends[loose[other]]
    return [[ends[2 * index], *one.points[1:-1], ends[2 * index + 1]] for index, one in enumerate(lines)]


def _named_apart(shapes: list[Shape]) -> list[Shape]:
    """Shapes with no name, or the same name, are numbered."""
    names = [" ".join(one.name.split()) or "unnamed" for one in shapes]
    counts, numbers, named = Counter(names), Counter[str](), []
    for name, shape in zip(names, shapes, strict=True):
        numbers[name] += 1
        named.append(replace(shape, name=f"{name} {numbers[name]}" if counts[name] > 1 else name))
    return named


def _by_name(path: Path, candidates: list[_Candidate], name: str) -> _Candidate:
    name = " ".join(name.split())
    exact = [one for one in candidates if one.shape.name == name]
    if len(found := exact or [one for one in candidates if one.shape.name.casefold() == name.casefold()]) == 1:
        return found[0]
    near = [one for one in candidates if name.casefold() in one.shape.name.casefold()]
    raise InputError(f"{path}: has no one shape named {name!r:.80}. Use one of: {_listed(near or candidates)}.")


def _only_plain_one(path: Path, candidates: list[_Candidate]) -> _Candidate:
    """The one polygon, or else the one closed path, unless a larger shape may be the real fence."""
    closed = [one for one in candidates if one.is_closed]
    preferred = [one for one in closed if one.shape.is_polygon] or [one for one in closed if not one.gap_m] or closed
    if len(candidates) == 1:
        return candidates[0]
    if len(preferred) == 1:
        chosen, hull = preferred[0], preferred[0].hull
        others = [one for one in candidates if one is not chosen]
        if not any(o.hull.area >= hull.area and (o.is_closed or o.hull.contains(hull)) for o in others):
            longer = [one for one in others if not one.is_closed and one.across_m > chosen.across_m]
            if passed_over := [*(one for one in others if one.is_closed), *longer]:
                log.warning("%s: %s is used, and not %s. Choose with `shape:`.", path, chosen, _listed(passed_over))
            return chosen
    raise InputError(
        f"{path}: holds several shapes: {_listed(candidates)}. Choose one by adding `shape: NAME` beside the file."
    )


def _listed(candidates: list[_Candidate]) -> str:
    return listed([*map(str, candidates)], _MOST_LISTED)


def _closed(path: Path, line: _Candidate) -> list[Point]:
    """A walked track jitters and overshoots its start. The small loops that this makes are left out."""
    points = line.shape.points
    if line.gap_m > _GAP_M:
        log.warning("%s: %s ends %.0f m from its start, and is closed by a straight line.", path, line, line.gap_m)
    if len(set(points)) < 3 or shapely.Polygon(line.metres).is_valid:
        return points
    edges = shapely.node(shapely.LineString([*line.metres, line.metres[0]]))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    areas = shapely.get_parts(shapely.union_all(faces))
    largest = max(areas, key=lambda area: area.area, default=None)
    if largest is None or largest.area < (1 - _MOST_IN_LOOPS) * shapely.area(areas).sum():
        raise InputError(f"{path}: {line} crosses itself, and encloses no one area. Draw it as a polygon.")
    outline_m = shapely.get_coordinates(shapely.Polygon(largest.exterior).simplify(_TRACK_TOLERANCE_M))
    degrees = outline_m / _metres_per_degree(points)
    return [((lon + 180) % 360 - 180, lat) for lon, lat in degrees.tolist()]
