"""What the record says of the zone at each start, since the zone file may change."""

from collections.abc import Mapping
from typing import Any

from rdz.zone.values import Zone


def describe(zone: Zone, terrain: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The `description` of a row of `zones`."""
    return {
        "period_s": zone.period_s,
        "origin": [zone.frame.lat, zone.frame.lon] if zone.frame else None,
        "sensors": {name: sensor.position.xyz.tolist() for name, sensor in zone.sensors.items()},
    } | ({"terrain": terrain} if terrain else {})
