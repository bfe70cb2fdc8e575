"""What each transmitter says that it is doing, and was doing when a reading was taken."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M, Position
from rdz.messages import TransmitterState
from rdz.zone.values import Zone


@dataclass(frozen=True)
class Emission:
    on: bool
    """On the air, and on the zone's channel."""
    power_dbm: float
    pilot_dbm: float
    position: Position


class TransmitterLog:
    def __init__(self, zone: Zone) -> None:
        self._zone = zone
        self._history = {
            name: deque([(-np.inf, Emission(True, t.power_dbm, t.pilot_dbm, t.position))], maxlen=64)
            for name, t in zone.transmitters.items()
        }

    def record(self, transmitter_id: str, state: TransmitterState, now_s: float) -> None:
        if transmitter_id not in self._history:
            raise InputError("the zone file has no such transmitter")
        declared, channel = self._zone.transmitters[transmitter_id], self._zone.channel
        power_dbm = declared.power_dbm if state.power_dbm is None else state.power_dbm
        pilot_dbm = power_dbm if declared.pilot_dbm == declared.power_dbm else min(declared.pilot_dbm, power_dbm)
        pilot_dbm = pilot_dbm if state.pilot_dbm is None else state.pilot_dbm
        in_band = state.center_hz is None or abs(state.center_hz - channel.center_hz) < channel.sample_rate_hz
        emission = Emission(
            state.on and in_band, max(power_dbm, pilot_dbm), pilot_dbm, self._position(state, declared.position)
        )
        history = self._history[transmitter_id]
        if emission != history[-1][1]:
            history.append((max(min(state.time, now_s), history[-1][0]), emission))

    def _position(self, state: TransmitterState, declared: Position) -> Position:
        height_m = declared.height_m if state.height_m is None else state.height_m
        if state.x is not None and state.y is not None:
            x_m, y_m = state.x, state.y
        elif state.lat is not None and state.lon is not None and self._zone.frame:
            x_m, y_m = self._zone.frame.to_metres(state.lat, state.lon).tolist()
        elif (state.x, state.y, state.lat, state.lon) == (None,) * 4:
            x_m, y_m = declared.x_m, declared.y_m
        else:
            raise InputError("its position needs x and y, or lat and lon in a zone that is tied to the Earth")
        if not np.hypot(x_m - declared.x_m, y_m - declared.y_m) < MAX_RANGE_M:
            raise InputError("its position is over 500 km from the zone file's")
        return Position(x_m, y_m, height_m)

    def at(self, transmitter_id: str, time_s: float) -> Emission:
        history = self._history[transmitter_id]
        return next((emission for since_s, emission in reversed(history) if since_s <= time_s), history[0][1])

    def now(self) -> dict[str, Emission]:
        return {name: history[-1][1] for name, history in self._history.items()}
