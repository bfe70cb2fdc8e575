"""The grounds for an alert. Every stage can find some."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from rdz.geometry import Position
from rdz.zone.values import Zone


@dataclass(frozen=True)
class AlertCondition:
    """Something that is wrong in this period."""

    kind: str
    place: str
    text: str
    position: Position | None = None
    margin_db: float | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    periods: int = 1
    """For how many periods in a row the condition must hold before it is an alert."""

    @property
    def id(self) -> str:
        return f"{self.kind}.{self.place}"


def possible_alert_ids(zone: Zone) -> list[str]:
    sensors, scheduled = list(zone.sensors), [name for name, one in zone.receivers.items() if one.schedule]
    places: dict[str, Iterable[str]] = {
        "leakage": zone.limits,
        "stray": zone.limits,
        "schedule": [name for name, one in zone.limits.items() if one.hours or name in scheduled],
        "permit": zone.transmitters,
        "pilot": zone.transmitters,
        "outside": zone.transmitters,
        "overpower": zone.transmitters,
        "state": zone.transmitters,
        "muted": zone.transmitters,
        "stranger": ["zone"],
        "unattributed": ["zone"],
        "deaf": ["sensors"],
        "fallen": sensors,
        "unexplained": sensors,
        "silent": sensors,
        "suspect": [*sensors, "survey"],
        "clock": [*sensors, "fusion"],
        "duplicate": [*sensors, "fusion"],
        "zone": sensors,
        "record": ["fusion"],
        "checker": ["fusion"],
    }
    return [f"{kind}.{place}" for kind, names in places.items() for place in names]
