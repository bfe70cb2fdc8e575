"""A zone once it is checked, with every place in metres."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from rdz.broker_address import BrokerAddress
from rdz.errors import InputError
from rdz.geometry import Circle, Frame, Polygon, Position
from rdz.pilots.waveform import Pilot
from rdz.radio import RadioSetup
from rdz.zone.schema import Calibration, Channel, Simulation, SurveySection


@dataclass(frozen=True)
class Boundary:
    shape: Circle | Polygon
    guard_m: float
    limit_dbm: float | None
    risk: float


@dataclass(frozen=True)
class Transmitter:
    position: Position
    power_dbm: float
    pilot_dbm: float
    pilot: Pilot


@dataclass(frozen=True)
class Sensor:
    position: Position
    radio: RadioSetup | None
    calibration: Calibration | None


@dataclass(frozen=True)
class ProtectedReceiver:
    position: Position
    limit_dbm: float
    risk: float


@dataclass(frozen=True)
class Zone:
    path: Path
    name: str
    broker: BrokerAddress
    period_s: float
    capture_s: float
    channel: Channel
    frame: Frame | None
    """None when nothing ties the zone's metres to the Earth."""
    boundary: Boundary
    transmitters: Mapping[str, Transmitter]
    sensors: Mapping[str, Sensor]
    receivers: Mapping[str, ProtectedReceiver]
    survey: SurveySection | None
    """Only fusion reads the file, so only its machine needs it."""
    simulation: Simulation

    @property
    def pilots(self) -> dict[str, Pilot]:
        return {name: transmitter.pilot for name, transmitter in self.transmitters.items()}

    def sensor(self, sensor_id: str) -> Sensor:
        if sensor_id not in self.sensors:
            known = ", ".join(list(self.sensors)[:12]) or "none"
            raise InputError(f"{self.path}: has no sensor {sensor_id!r}. Add it, or use one of: {known}.")
        return self.sensors[sensor_id]
