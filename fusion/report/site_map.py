"""The zone from above, laid out for the map's template. North is up, and lengths are in the picture's own units."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fusion.report.history import History
from fusion.report.wording import distance, shortened
from rdz.arrays import FloatArray
from rdz.geometry import Circle

_MARGIN = 22.0
_FAR = 3.0
"""A receiver this many times the zone's reach from its middle is drawn at the edge, so that the zone stays legible."""
_LETTER_WIDTH, _LINE_HEIGHT, _GAP = 6.2, 11.0, 8.0
_MAIN_LABELS, _MOST_LABELS = 6, 80
_STEADY_SHARE = 0.95


@dataclass
class Mark:
    kind: str
    """`transmitter`, `receiver`, `far`, or for a sensor `steady`, `patchy` or `absent`."""
    name: str
    x: float
    y: float
    bearing_deg: float = 0.0
    away: str = ""
    """For a far receiver, its distance from the middle of the zone."""
    label: str = ""
    label_x: float = 0.0
    label_y: float = 0.0


class SiteMap:
    """The zone as last defined in the range. A limit that had gone by then is drawn where it last was."""

    def __init__(self, history: History, width: float, height: float, names_all: bool) -> None:
        self.width, self.height = width, height
        content = history.definitions[-1].content
        places = {
            name: limit["place"]
            for one in history.definitions
            if one.content["origin"] == content["origin"]
            for name, limit in one.content.get("limits", {}).items()
            if limit["place"]
        }
        receivers = {name: _outline(place) for name, place in places.items()}
        boundary_m = _outline(content["boundary"]) if "boundary" in content else np.zeros((0, 2))
        own = [*_transmitters(history), *_sensors(history)]
        zone_m = np.array([*boundary_m, *(xy_m for _, _, xy_m in own)] or [(0.0, 0.0)])
        self._middle_m = (zone_m.min(axis=0) + zone_m.max(axis=0)) / 2
        reach_m = max(np.ptp(zone_m, axis=0).max() / 2, 10)
        near = {n: xy_m for n, xy_m in receivers.items() if np.abs(xy_m - self._middle_m).max() <= _FAR * reach_m}
        far = [self._far(name, xy_m.mean(axis=0)) for name, xy_m in receivers.items() if name not in near]
        shown_m = np.vstack([zone_m, *near.values()])
        self._middle_m = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2
        room = np.array([width, height]) - 2 * _MARGIN * (1.5 if far else 1)
        self._scale = float((room / np.maximum(np.ptp(shown_m, axis=0), 20)).min())

        self.boundary = self._points(boundary_m) if len(boundary_m) else ""
        self.areas = [self._points(xy_m) for xy_m in near.values() if len(xy_m) > 1]
        marked = [*(("receiver", name, xy_m.mean(axis=0)) for name, xy_m in near.items()), *own]
        self.marks = far + [Mark(kind, name, *self._drawn(np.array(xy_m)).tolist()) for kind, name, xy_m in marked]
        self.sensor_radius = 3.5 if len(content["sensors"]) <= 100 else 1.5
        most_m = width / 4 / self._scale
        bar_m = max(m for step in (1, 2, 5) if (m := step * 10 ** math.floor(math.log10(most_m))) <= most_m)
        self.bar_length, self.bar_text = round(bar_m * self._scale, 1), distance(bar_m)
        main = {one.name for one in history.worst_limits_first[:_MAIN_LABELS]}
        main |= set(list(history.transmitters)[:_MAIN_LABELS])
        self._label([one for one in self.marks if names_all or one.name in main])

    def _drawn(self, xy_m: FloatArray) -> FloatArray:
        return ((xy_m - self._middle_m) * [self._scale, -self._scale] + [self.width / 2, self.height / 2]).round(1)

    def _points(self, xy_m: FloatArray) -> str:
        line = shapely.simplify(shapely.LineString(self._drawn(xy_m)), 0.2)
        return " ".join(f"{x:g},{y:g}" for x, y in shapely.get_coordinates(line))

    def _far(self, name: str, xy_m: FloatArray) -> Mark:
        east_m, north_m = (xy_m - self._middle_m).tolist()
        scale = 1 / max(abs(east_m) / (self.width / 2 - 10), abs(north_m) / (self.height / 2 - 10), 1e-9)
        x, y = round(self.width / 2 + east_m * scale, 1), round(self.height / 2 - north_m * scale, 1)
        away = f", {distance(math.hypot(east_m, north_m))}"
        return Mark("far", name, x, y, round(math.degrees(math.atan2(east_m, north_m))), away)

    def _label(self, marks: list[Mark]) -> None:
        """Each takes the first side that is free of other labels and, if it can, of marks. Failing that, none."""
        taken = [shapely.box(0, self.height - 24, self.bar_length + 10, self.height)]
        symbols = shapely.MultiPoint([(one.x, one.y) for one in self.marks])
        frame = shapely.box(1, 1, self.width - 1, self.height - 1)
        for mark in marks[:_MOST_LABELS]:
            text = shortened(mark.name, 16) + mark.away
            wide, high = _LETTER_WIDTH * len(text), _LINE_HEIGHT
            corners = [(_GAP, -high / 2), (-_GAP - wide, -high / 2)]
            corners += [(dx, dy) for dx in (-wide / 2, 0, -wide) for dy in (-_GAP - high, _GAP)]
            boxes = [shapely.box(mark.x + x, mark.y + y, mark.x + x + wide, mark.y + y + high) for x, y in corners]
            free = [box for box in boxes if frame.contains(box) and box.disjoint(taken).all()]
            if free:
                taken.append(box := min(free, key=lambda box: box.distance(symbols) < 4))
                mark.label, mark.label_x, mark.label_y = text, round(box.bounds[0], 1), round(box.bounds[3] - 2, 1)


def _outline(shape: Mapping[str, Any]) -> FloatArray:
    if "center" in shape:
        return Circle(shape["center"][0], shape["center"][1], shape["radius_m"]).outline(120)
    return np.array(shape.get("polygon") or [shape["point"]], float)


def _transmitters(history: History) -> Iterator[tuple[str, str, Any]]:
    """Each is where it last said it was."""
    defined = history.definitions[-1].content.get("transmitters", {})
    for name, one in history.transmitters.items():
        if one.emissions:
            yield "transmitter", name, (one.emissions[-1]["x"], one.emissions[-1]["y"])
        elif name in defined:
            yield "transmitter", name, defined[name]["position"][:2]


def _sensors(history: History) -> Iterator[tuple[str, str, Any]]:
    for name, xyz in history.definitions[-1].content["sensors"].items():
        share = history.sensors[name].share
        yield "steady" if share >= _STEADY_SHARE else "patchy" if share else "absent", name, xyz[:2]
