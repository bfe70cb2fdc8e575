"""What one transmitter has on the air."""

from dataclasses import dataclass

from rdz.geometry import Position


@dataclass(frozen=True)
class Emission:
    on: bool
    pilot_on_channel: bool
    """Whether its pilot is on the zone's channel, where the sensors can hear it."""
    power_dbm: float
    """EIRP, with the pilot."""
    pilot_dbm: float
    center_hz: float
    wanted_dbm: float
    """What it would radiate if it were free to."""
    position: Position
    width_hz: float
    """What it occupies. That is never less than the sensors' sample rate, which its pilot may fill."""
    experiment_at: Position | None = None
    """Where an experiment says that it is, whose pilot a beacon at `position` sends."""
