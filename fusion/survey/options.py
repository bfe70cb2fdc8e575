"""What the user says about a log that the log does not say itself."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class TxPlace:
    """Where a log's one transmitter stands. A zone may know it in degrees, in metres, or in both."""

    lat_lon: tuple[float, float] | None = None
    height_m: float | None = None
    xy_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class SurveyOptions:
    tx_at: TxPlace | None = None
    tx_id: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """For a column's name, its heading in the file."""
    only: Mapping[str, str] = field(default_factory=dict)
    """For a heading, the value that a row needs in order to be read."""
    given_as: Literal["flags", "zone"] | None = None
    """Where the user can set these, so that a message offers a cure that works there. None is nowhere."""

    def column_cure(self, name: str, heading: str) -> str:
        """`NAME` and `HEADING` stand for what the user has to fill in."""
        heading = heading[:60]
        match self.given_as:
            case "flags":
                return f"give --column {name}={shlex.quote(heading)}"
            case "zone":
                return f"add `column: {{{name}: {_yaml(heading)}}}` to the zone's survey"
        if heading == "HEADING":
            return "rename it" if name == "NAME" else f"rename it to {name}"
        return f"rename {heading!r} to {name}"

    def only_cure(self, heading: str, value: str) -> str:
        heading, value = heading[:60], value[:60]
        match self.given_as:
            case "flags":
                return f"give --only {shlex.quote(f'{heading}={value}')}"
            case "zone":
                return f"add `only: {{{_yaml(heading)}: {_yaml(value)}}}` to the zone's survey"
        return f"keep only the rows whose {heading} is {value!r}"

    @property
    def tx_at_cure(self) -> str:
        match self.given_as:
            case "flags":
                return "give --tx-at LAT,LON,HEIGHT"
            case "zone":
                return "add `tx_at:` with the transmitter's id to the zone's survey"
        return "add the columns tx_lat and tx_lon"


def _yaml(text: str) -> str:
    return text if re.fullmatch(r"\w[\w ]*", text) else json.dumps(text, ensure_ascii=False)
