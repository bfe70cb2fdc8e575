"""What every format of outline is read into."""

from dataclasses import dataclass

Point = tuple[float, float]
"""Longitude and latitude, in degrees."""


@dataclass(frozen=True)
class Shape:
    name: str
    """It may be empty, or shared with other shapes."""
    points: list[Point]
    is_polygon: bool
    """If not it is a line, which may or may not return to its start."""
    holes: int = 0
