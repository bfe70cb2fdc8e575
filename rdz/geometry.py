"""Places and shapes, in metres east and north of an origin."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rdz.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    import pyproj

# pyproj and shapely are imported where they are used: together they would cost every node 30 MB.

MAX_RANGE_M = 500e3
"""A place further than this from a frame's centre is taken for a mistake."""


@dataclass(frozen=True)
class Position:
    x_m: float
    y_m: float
    height_m: float

    @property
    def xyz(self) -> FloatArray:
        return np.array([self.x_m, self.y_m, self.height_m])


@dataclass(frozen=True)
class Frame:
    """An azimuthal equidistant projection of WGS 84. Distances are true to 1 part in 10,000 within 150 km."""

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: FloatArray, lon: FloatArray) -> Self:
        """Centre a frame on some places, which may lie either side of the 180th meridian."""
        return cls(float(np.mean(lat)), float(np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)))

    @cached_property
    def _projection(self) -> "pyproj.Proj":
        import pyproj

        return pyproj.Proj(proj="aeqd", lat_0=self.lat, lon_0=self.lon, datum="WGS84")

    def to_metres(self, lat: FloatArray | float, lon: FloatArray | float) -> FloatArray:
        """East and north along the last axis."""
        return np.stack(self._projection(lon, lat), axis=-1)

    def to_degrees(self, xy_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude."""
        lon, lat = self._projection(xy_m[..., 0], xy_m[..., 1], inverse=True)
        return np.asarray(lat), np.asarray(lon)


@dataclass(frozen=True)
class Circle:
    x_m: float
    y_m: float
    radius_m: float

    @property
    def perimeter_m(self) -> float:
        return 2 * np.pi * self.radius_m

    def outline(self, count: int) -> FloatArray:
        """Evenly spaced points, anticlockwise from due east."""
        angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
        return np.column_stack([self.x_m + self.radius_m * np.cos(angle), self.y_m + self.radius_m * np.sin(angle)])

    def nearest_on_edge(self, xy_m: FloatArray) -> FloatArray:
        angle = np.arctan2(xy_m[:, 1] - self.y_m, xy_m[:, 0] - self.x_m)
        return np.column_stack([self.x_m + self.radius_m * np.cos(angle), self.y_m + self.radius_m * np.sin(angle)])

    def depth_m(self, position: Position) -> float:
        """Distance from the edge: positive inside, negative outside."""
        return self.radius_m - float(np.hypot(position.x_m - self.x_m, position.y_m - self.y_m))


@dataclass(frozen=True)
class Polygon:
    vertices_m: tuple[tuple[float, float], ...]

    @cached_property
    def _shape(self) -> Any:
        import shapely

        return shapely.Polygon(self.vertices_m)

    @property
    def is_simple(self) -> bool:
        """Whether it encloses an area and no edge crosses another."""
        return bool(self._shape.is_valid and self._shape.area > 0)

    @property
    def perimeter_m(self) -> float:
        return float(self._shape.length)

    def outline(self, count: int) -> FloatArray:
        """Evenly spaced points, from the first vertex and in the order of the vertices."""
        import shapely

        shares = np.arange(count) / count
        return shapely.get_coordinates(shapely.line_interpolate_point(self._shape.exterior, shares, normalized=True))

    def holds(self, xy_m: FloatArray) -> BoolArray:
        import shapely

        return shapely.contains_xy(self._shape, *xy_m.T)

    def nearest_on_edge(self, xy_m: FloatArray) -> FloatArray:
        import shapely

        return shapely.get_coordinates(shapely.shortest_line(self._shape.exterior, shapely.points(xy_m)))[::2]

    def depth_m(self, position: Position) -> float:
        """Distance from the edge: positive inside, negative outside."""
        import shapely

        point = shapely.Point(position.x_m, position.y_m)
        return float(self._shape.exterior.distance(point)) * (1 if self._shape.contains(point) else -1)


@dataclass(frozen=True)
class Grid:
    """Square cells. The coordinates are those of the south-west cell's centre; rows run north and columns east."""

    x_m: float
    y_m: float
    cell_m: float
    columns: int
    rows: int

    @classmethod
    def covering(cls, xy_m: FloatArray, margin_m: float, cells: int) -> Self:
        """Cover some places and a margin, with `cells` cells along the longer side."""
        low, high = xy_m.min(axis=0) - margin_m, xy_m.max(axis=0) + margin_m
        cell_m = float((high - low).max()) / cells
        counts = np.maximum(np.ceil((high - low) / cell_m - 1e-6), 2)
        x_m, y_m = (low + high) / 2 - cell_m * (counts - 1) / 2
        return cls(float(x_m), float(y_m), cell_m, int(counts[0]), int(counts[1]))

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The outer edges: west, east, south and north."""
        west, south = self.x_m - self.cell_m / 2, self.y_m - self.cell_m / 2
        return west, west + self.columns * self.cell_m, south, south + self.rows * self.cell_m

    def centres(self) -> FloatArray:
        """Every cell's centre, row by row."""
        east, north = np.meshgrid(np.arange(self.columns), np.arange(self.rows))
        return np.column_stack([self.x_m + self.cell_m * east.ravel(), self.y_m + self.cell_m * north.ravel()])


def at_height(xy_m: FloatArray, height_m: float) -> FloatArray:
    return np.column_stack([xy_m, np.full(len(xy_m), height_m)])
