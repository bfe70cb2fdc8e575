"""The zone as fusion recorded it at each start and reload, in words, and what changed from one to the next."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fusion.record.queries import Setback
from fusion.report.spans import Spans
from fusion.report.wording import NOT_RECORDED, counted, frequency
from rdz.geometry import Frame

ZONE_SUBJECT = "Zone", ""
_MOST_CORNERS = 8
_SECONDS_TO_START = 60.0
_PATHS = {
    "auto": "as measured or computed",
    "like_sensors": "vouched to be like the sensors' paths",
    "line_of_sight": "line of sight",
}

Facts = dict[str, str]
"""Each aspect of one thing, such as a limit's risk, with its value in words."""


@dataclass(frozen=True, eq=False)
class Definition:
    """One content of the zone file. Restarts that changed nothing are part of it."""

    start_s: float
    content: Mapping[str, Any]
    in_force: Spans
    """Within the range. The first definition also stands for the time before the record began."""

    @property
    def is_whole(self) -> bool:
        """Release 0.1 recorded only the period, the origin and the sensors' places."""
        return "limits" in self.content

    @property
    def is_missing(self) -> bool:
        """A record that was begun while fusion ran, in place of a damaged one, has none until the next start."""
        return "period_s" not in self.content

    @cached_property
    def frame(self) -> Frame | None:
        return Frame(*self.content["origin"]) if self.content["origin"] else None

    @cached_property
    def facts(self) -> dict[tuple[str, str], Facts]:
        """By the kind and the name of each thing."""
        content, equipment = self.content, self.content.get("equipment", {})
        facts = {ZONE_SUBJECT: self._zone()}
        facts |= {("Limit", name): self._limit(one) for name, one in content.get("limits", {}).items()}
        facts |= {("Transmitter", n): self._transmitter(one) for n, one in content.get("transmitters", {}).items()}
        for name, xyz in content["sensors"].items():
            facts["Sensor", name] = self._stand(xyz) | (_equipment(equipment[name]) if equipment else {})
        return facts

    def place(self, xy_m: Sequence[float]) -> str:
        if self.frame is None:
            return f"x {round(xy_m[0], 1) + 0.0:.10g} m, y {round(xy_m[1], 1) + 0.0:.10g} m"
        lat, lon = (round(float(one), 5) for one in self.frame.to_degrees(np.array(xy_m[:2])))
        return f"{abs(lat):.5f}° {'NS'[lat < 0]}, {abs(lon):.5f}° {'EW'[lon < 0]}"

    def shape(self, shape: Mapping[str, Any], most_corners: int = _MOST_CORNERS) -> str:
        if "point" in shape:
            return self.place(shape["point"])
        if "center" in shape:
            return f"a circle of radius {shape['radius_m']:,.10g} m around {self.place(shape['center'])}"
        corners = shape["polygon"]
        if len(corners) <= most_corners:
            return f"a polygon with corners at {'; '.join(map(self.place, corners))}"
        text = f"a polygon of {counted(len(corners), 'corner')} around {self.place(np.mean(corners, axis=0).tolist())}"
        # The checksum shows a redrawn outline as a change.
        return text + f" (checksum {zlib.crc32(json.dumps(corners).encode()):08x})" * bool(most_corners)

    def _stand(self, xyz: Sequence[float]) -> Facts:
        return {"Place": self.place(xyz), "Height": f"{xyz[2]:g} m"}

    def _zone(self) -> Facts:
        content = self.content
        facts = {"Software": NOT_RECORDED, "Period": NOT_RECORDED if self.is_missing else f"{content['period_s']:g} s"}
        if not self.is_whole:
            return facts
        survey, prior, shared_db = content["survey"], content["prior"], content["shared_calibration_sigma_db"]
        return facts | {
            "Software": f"rdz {content['software']}",
            "Frequency": frequency(content["channel"]["center_hz"]),
            "Width monitored": frequency(content["channel"]["sample_rate_hz"]),
            "Boundary": self.shape(content["boundary"]),
            "Guard": f"{content['boundary']['guard_m']:g} m",
            "Time zone": content["timezone"],
            "Capture": f"{content['capture_s']:g} s",
            "Terrain": ", ".join(content["terrain_files"]) or "none",
            "Drive test": _drive_test(survey) if survey else "none",
            "Prior": f"exponent {prior['exponent']:g}, sigma {prior['sigma_db']:g} dB",
            "Shared calibration error": "the default" if shared_db is None else f"{shared_db:g} dB",
            "Test mutes": f"up to {content['test_mutes_per_hour']:g} an hour",
            "Readings kept": f"{content['retention']['readings_days']:g} days",
            "Record kept": f"{content['retention']['record_days']:g} days",
        }

    def _limit(self, limit: Mapping[str, Any]) -> Facts:
        level, flux, band_hz, path = (
            f"{limit['limit_dbm']:g} dBm",
            *map(limit.get, ("limit_dbw_m2_hz", "band_hz", "path")),
        )
        times = [*limit["hours"], *([f"the windows of {limit['schedule']}"] if limit["schedule"] else [])]
        facts = {
            "Limit": level if flux is None else f"{flux:g} dBW/m²/Hz ({level})",
            "Risk": f"{100 * limit['risk']:g}%",
            "Place": self.shape(limit["place"]) if limit["place"] else "all along the boundary",
            "Height": f"{limit['height_m']:g} m",
            "Band": " to ".join(map(frequency, band_hz)) if band_hz else "all frequencies",
            "Antenna gain": f"{limit['antenna_gain_dbi']:g} dBi",
            "Path": f"vouched at {path['extra_loss_db']:g} dB over free space"
            if isinstance(path, dict)
            else _PATHS.get(str(path), str(path)),
            "Protected": f"{', '.join(times)} ({self.content['timezone']})" if times else "always",
        }
        return facts | ({"Rejection outside the band": f"{limit['rejection_db']:g} dB"} if band_hz else {})

    def _transmitter(self, one: Mapping[str, Any]) -> Facts:
        return self._stand(one["position"]) | {
            "EIRP": f"{one['power_dbm']:g} dBm",
            "Pilot": f"{one['pilot_dbm']:g} dBm",
            "Bandwidth": frequency(one["bandwidth_hz"]) if one["bandwidth_hz"] else "the width monitored",
            "Fallback": ", ".join(map(frequency, one["fallback_hz"])) or "none",
            "Least useful power": f"{one['min_power_dbm']:g} dBm",
            "Priority": str(one["priority"]),
            "Permits": "advisory" if one["advisory"] else "binding",
            "Radio": one["radio"] or "not named",
        }


def _equipment(one: Mapping[str, Any]) -> Facts:
    stated = one["calibration"] or {"file": "none"}
    calibration = stated.get("file") or f"offset {stated['offset_db']:g} dB, to ±{stated['sigma_db']:g} dB"
    return {"Radio": one["radio"] or "not named", "Calibration": calibration}


def definitions_of(
    rows: Sequence[sqlite3.Row], setbacks: Sequence[Setback], recorded: Spans, start_s: float, end_s: float
) -> list[Definition]:
    """`rows` are those of `zones` that hold in the range, in the order of writing."""
    first_s = min((row["time"] for row in rows), default=end_s)
    undescribed = recorded & Spans([(start_s, start_s if rows and setbacks else first_s)])
    missing = [Definition(start_s, {"origin": None, "sensors": {}}, Spans([(start_s, first_s)]))] * bool(undescribed)
    runs: list[tuple[sqlite3.Row, list[tuple[float, float]]]] = []
    for index, row in enumerate(rows):
        until_s = rows[index + 1]["time"] if index + 1 < len(rows) else end_s
        # A run that the next one overlaps went on until the clock was set back.
        until_s = max([until_s, *(one.from_s for one in setbacks if _ends_run(one, row["time"], until_s))])
        if until_s <= start_s:
            continue
        if not runs or runs[-1][0]["description"] != row["description"]:
            runs.append((row, []))
        runs[-1][1].append((max(row["time"], start_s) if index or missing else start_s, min(until_s, end_s)))
    return missing + [Definition(row["time"], json.loads(row["description"]), Spans(spans)) for row, spans in runs]


def _ends_run(setback: Setback, start_s: float, next_start_s: float) -> bool:
    is_at_next_start = 0 <= setback.to_s - next_start_s <= _SECONDS_TO_START
    return start_s <= setback.from_s and (is_at_next_start or setback.to_s <= next_start_s < start_s)


@dataclass(frozen=True)
class Change:
    time_s: float
    kind: str
    """Zone, Limit, Transmitter or Sensor."""
    name: str
    text: str


def changes_of(definitions: Sequence[Definition]) -> Iterator[Change]:
    """Only what both sides recorded can be compared."""
    for before, after in pairwise(definitions):
        if before.is_missing:
            continue
        is_comparable = before.is_whole and after.is_whole
        for subject in before.facts | after.facts:
            old, new = before.facts.get(subject), after.facts.get(subject)
            if old and new:
                lines = [f"{key}: {old[key]} → {new[key]}" for key in new if old.get(key, new[key]) != new[key]]
            else:
                lines = ["Added" if new else "Removed"] * (is_comparable or subject[0] == "Sensor")
            if lines:
                yield Change(after.start_s, *subject, "\n".join(lines))


def _drive_test(survey: Mapping[str, Any]) -> str:
    """The file, and how it was read."""
    how = [f"{key} {survey[key]}" for key in ("tx_at", "tx_id", "column", "only") if survey.get(key)]
    return ", ".join([survey["file"], f"to ±{survey['sigma_db']:g} dB", *how])
