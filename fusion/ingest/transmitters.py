"""What each transmitter says that it is doing, and was doing when a reading was taken."""

from collections import deque
from dataclasses import replace

import numpy as np

from fusion.emission import Emission
from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M, Position
from rdz.messages import TransmitterState
from rdz.zone.values import Zone


class TransmitterLog:
    def __init__(self, zone: Zone) -> None:
        self._zone = zone
        self._states = {(name, False): self.emission_of(name, TransmitterState()) for name in zone.transmitters}
        self._history = {name: deque([(-np.inf, self._states[name, False])], maxlen=64) for name in zone.transmitters}

    def record(
        self, transmitter_id: str, state: TransmitterState | None, is_experiment: bool, now_s: float
    ) -> float | None:
        """None withdraws the state. Gives the time from which the emission has changed, if it has."""
        if transmitter_id not in self._history:
            raise InputError("the zone file has no such transmitter")
        state = state or TransmitterState(time=now_s, on=not is_experiment)
        self._states[transmitter_id, is_experiment] = self.emission_of(transmitter_id, state)
        emission, history = self._states[transmitter_id, False], self._history[transmitter_id]
        if (beside := self._states.get((transmitter_id, True))) and beside.on:
            width_hz = max(emission.width_hz * emission.on, beside.width_hz)
            is_main = not emission.on or beside.power_dbm >= emission.power_dbm
            emission = (
                replace(beside, pilot_on_channel=emission.pilot_on_channel, pilot_dbm=emission.pilot_dbm)
                if is_main
                else emission
            )
            emission = replace(emission, width_hz=width_hz)
        if emission == history[-1][1]:
            return None
        history.append((max(min(state.time, now_s), history[-1][0]), emission))
        return history[-1][0]

    def declared(self, transmitter_id: str, is_experiment: bool) -> Emission:
        """What one of its two topics says now."""
        silence = self.emission_of(transmitter_id, TransmitterState(on=False))
        return self._states.get((transmitter_id, is_experiment), silence)

    def emission_of(self, transmitter_id: str, state: TransmitterState) -> Emission:
        declared, channel = self._zone.transmitters[transmitter_id], self._zone.channel
        power_dbm = declared.power_dbm if state.power_dbm is None else state.power_dbm
        pilot_dbm = declared.pilot_dbm_at(power_dbm) if state.pilot_dbm is None else state.pilot_dbm
        power_dbm, center_hz = max(power_dbm, pilot_dbm), state.center_hz or channel.center_hz
        return Emission(
            on=state.on,
            pilot_on_channel=state.on and abs(center_hz - channel.center_hz) <= channel.search_reach_hz,
            power_dbm=power_dbm,
            pilot_dbm=pilot_dbm,
            center_hz=center_hz,
            wanted_dbm=max(declared.power_dbm, power_dbm) if state.wanted_dbm is None else state.wanted_dbm,
            position=self._position(state, declared.position),
            width_hz=max(state.bandwidth_hz or declared.bandwidth_hz or 0, channel.sample_rate_hz),
        )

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
        position = Position(x_m, y_m, height_m)
        # Messages round to a centimetre.
        return declared if np.abs(position.xyz - declared.xyz).max() < 0.01 else position

    def at(self, transmitter_id: str, time_s: float) -> Emission:
        return self.between(transmitter_id, time_s, time_s)[0]

    def between(self, transmitter_id: str, start_s: float, end_s: float) -> list[Emission]:
        """The emissions that held at any time in the interval, the latest first."""
        found, history = [], self._history[transmitter_id]
        for since_s, emission in reversed(history):
            if since_s <= end_s:
                found.append(emission)
            if since_s <= start_s:
                break
        return found or [history[0][1]]

    def steady_since(self, time_s: float) -> dict[str, Emission]:
        """The emissions that have not changed since then."""
        return {name: history[-1][1] for name, history in self._history.items() if history[-1][0] <= time_s}

    def now(self) -> dict[str, Emission]:
        return {name: history[-1][1] for name, history in self._history.items()}
