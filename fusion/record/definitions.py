"""What the record says of the zone at each start and reload, since the zone file may change.

Release 0.1 stored only `period_s`, `origin` and `sensors`. Keys may be added, but none may change its meaning.
"""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from rdz.geometry import Circle, Polygon
from rdz.zone.radios import Setup
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import ProtectedReceiver, Sensor, Transmitter, Zone


def describe(zone: Zone, terrain: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The `description` of a row of `zones`. It opens no file, and holds no address of a broker or a radio."""
    return {
        "period_s": zone.period_s,
        "origin": [zone.frame.lat, zone.frame.lon] if zone.frame else None,
        "sensors": {name: sensor.position.xyz.tolist() for name, sensor in zone.sensors.items()},
        "software": version("rdz-sensing"),
        "timezone": zone.timezone,
        "capture_s": zone.capture_s,
        "channel": zone.channel.model_dump(mode="json"),
        "boundary": _shape(zone.boundary.shape) | {"guard_m": zone.boundary.guard_m},
        "limits": {name: _receiver(one) for name, one in zone.receivers.items()} | _boundary_limit(zone),
        "transmitters": {name: _transmitter(one) for name, one in zone.transmitters.items()},
        "equipment": {name: _equipment(one) for name, one in zone.sensors.items()},
        "prior": zone.prior.model_dump(),
        "survey": zone.survey and {"file": zone.survey.path.name} | zone.survey.model_dump(exclude={"path"}),
        "terrain_files": [path.name for path in zone.terrain],
        "shared_calibration_sigma_db": zone.shared_calibration_sigma_db,
        "test_mutes_per_hour": zone.test_mutes_per_hour,
        "retention": zone.retention.model_dump(),
    } | ({"terrain": terrain} if terrain else {})


def _shape(shape: Circle | Polygon) -> dict[str, Any]:
    if isinstance(shape, Circle):
        return {"center": [shape.x_m, shape.y_m], "radius_m": shape.radius_m}
    return {"polygon": [[round(x_m, 2), round(y_m, 2)] for x_m, y_m in shape.vertices_m]}


def _receiver(receiver: ProtectedReceiver) -> dict[str, Any]:
    """A schedule's file changes with no reload, so its windows are recorded with each estimate, as `protected`."""
    position = receiver.position
    return receiver.protection.model_dump(mode="json") | {
        "place": _shape(receiver.area) if receiver.area else {"point": [position.x_m, position.y_m]},
        "height_m": position.height_m,
        "limit_dbm": receiver.limit_dbm,
        "limit_dbw_m2_hz": receiver.limit_dbw_m2_hz,
        "schedule": receiver.schedule and receiver.schedule.name,
    }


def _boundary_limit(zone: Zone) -> dict[str, Any]:
    if zone.boundary.limit_dbm is None:
        return {}
    limit = {"place": None, "height_m": zone.usual_height_m, "limit_dbm": zone.boundary.limit_dbm}
    rest = {"limit_dbw_m2_hz": None, "schedule": None}
    return {BOUNDARY: zone.boundary.protection.model_dump(mode="json") | limit | rest}


def _transmitter(transmitter: Transmitter) -> dict[str, Any]:
    keys = "power_dbm", "pilot_dbm", "bandwidth_hz", "min_power_dbm", "priority", "advisory"
    return {key: getattr(transmitter, key) for key in keys} | {
        "position": transmitter.position.xyz.tolist(),
        "fallback_hz": list(transmitter.fallback_hz),
        "radio": _kind(transmitter.radio),
    }


def _equipment(sensor: Sensor) -> dict[str, Any]:
    """`live` is false for a radio whose samples come from no converter. Only its node reads a calibration's file."""
    calibration, stated = sensor.calibration, None
    if calibration and calibration.path:
        stated = {"file": calibration.path.name}
    elif calibration:
        stated = calibration.model_dump(include={"offset_db", "sigma_db"})
    return {"radio": _kind(sensor.radio), "live": sensor.radio and sensor.radio.driver.live, "calibration": stated}


def _kind(radio: Setup[Any, Any] | None) -> str | None:
    return radio.settings.kind if radio else None
