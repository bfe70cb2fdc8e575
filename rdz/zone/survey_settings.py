"""The zone file's `survey` section: a drive test that fusion fits beside the sensors."""

import re
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator, model_validator

from rdz.files import PLAIN_MINUS
from rdz.tables.angles import parse_angle
from rdz.zone.document import Section


class GivenPlace(Section):
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=360)
    height_m: float | None = Field(None, ge=0, le=1e5)


def parse_place(text: str) -> GivenPlace:
    """`LAT,LON` or `LAT,LON,HEIGHT`."""
    parts = [part.strip() for part in text.translate(PLAIN_MINUS).split(",")]
    if len(parts) in (2, 3):
        lat, lon = parse_angle(parts[0], "lat"), parse_angle(parts[1], "lon")
        height = re.fullmatch(r"(\d{1,5}(?:\.\d*)?) ?m?", parts[2]) if parts[2:] else None
        if lat is not None and lon is not None and abs(lat) <= 90 and -180 <= lon <= 360 and (height or not parts[2:]):
            return GivenPlace(lat=lat, lon=lon, height_m=float(height[1]) if height else None)
    raise ValueError(
        f"{text!r:.60} is no place. Give the latitude, the longitude and the height above the ground in metres, as in "
        "47.31,-101.52,20."
    )


class SurveySection(Section):
    path: Path
    sigma_db: float = Field(3.0, ge=0, le=100)
    """How far all of its readings together may lie from true dBm."""
    tx_at: GivenPlace | str | None = None
    """For a log of one transmitter: its place, or the id of the zone's transmitter that it is."""
    tx_id: str | None = None
    """The zone's transmitter that the whole log is of, wherever it stood."""
    column: dict[str, str] = Field(default_factory=dict)
    """For a column's name, its heading in the file."""
    only: dict[str, str] = Field(default_factory=dict)
    """For a heading, the value that a row needs in order to be read."""

    @property
    def transmitter_id(self) -> str | None:
        return self.tx_id or (self.tx_at if isinstance(self.tx_at, str) else None)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_path(cls, value: Any) -> Any:
        if isinstance(value, dict) and "columns" in value and "column" not in value:
            return {"column" if key == "columns" else key: item for key, item in value.items()}
        return {"path": value} if isinstance(value, str) else value

    @field_validator("tx_at", mode="before")
    @classmethod
    def _accept_a_place_or_an_id(cls, value: Any) -> Any:
        if isinstance(value, dict) and set(value) - {"height_m"} == {"lat", "lon"}:
            value = [value[key] for key in ("lat", "lon", "height_m") if value.get(key) is not None]
        if value is None or isinstance(value, GivenPlace) or (isinstance(value, str) and "," not in value):
            return value
        return parse_place(",".join(map(str, value)) if isinstance(value, list) else str(value))

    @field_validator("column", "only", mode="before")
    @classmethod
    def _accept_the_flags_form(cls, value: Any) -> Any:
        pairs = [value] if isinstance(value, str) else value
        if isinstance(pairs, list) and all(isinstance(pair, str) and "=" in pair for pair in pairs):
            return {key.strip(): item.strip() for key, item in (pair.split("=", 1) for pair in pairs)}
        return value
