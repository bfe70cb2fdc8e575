"""What a transmitter's two state topics say that it has on the air."""

from dataclasses import replace

import numpy as np

from fusion.emission import Emission
from rdz.errors import InputError
from rdz.geometry import MAX_RANGE_M, Position
from rdz.messages import TransmitterState
from rdz.zone.values import Zone


def emission_of(zone: Zone, transmitter_id: str, state: TransmitterState) -> Emission:
    declared, channel = zone.transmitters[transmitter_id], zone.channel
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
        position=_position(zone, state, declared.position),
        width_hz=max(state.bandwidth_hz or declared.bandwidth_hz or 0, channel.sample_rate_hz),
    )


def with_experiment(zone: Zone, transmitter_id: str, beacon: Emission, state: TransmitterState) -> Emission:
    """The louder of the two, with the beacon's pilot and place. One that is off may start where it says that it is."""
    experiment, at = emission_of(zone, transmitter_id, state), _position(zone, state, beacon.position)
    is_louder = experiment.on and (not beacon.on or experiment.power_dbm >= beacon.power_dbm)
    return replace(
        experiment if is_louder else beacon,
        pilot_on_channel=beacon.pilot_on_channel,
        pilot_dbm=beacon.pilot_dbm,
        position=beacon.position,
        width_hz=max(beacon.width_hz * (beacon.on or not experiment.on), experiment.width_hz * experiment.on),
        experiment_at=None if at == beacon.position else at,
    )


def _position(zone: Zone, state: TransmitterState, usual: Position) -> Position:
    height_m = usual.height_m if state.height_m is None else state.height_m
    if state.x is not None and state.y is not None:
        x_m, y_m = state.x, state.y
    elif state.lat is not None and state.lon is not None and zone.frame:
        x_m, y_m = zone.frame.to_metres(state.lat, state.lon).tolist()
    elif (state.x, state.y, state.lat, state.lon) == (None,) * 4:
        x_m, y_m = usual.x_m, usual.y_m
    else:
        raise InputError("its position needs x and y, or lat and lon in a zone that is tied to the Earth")
    if not np.hypot(x_m - usual.x_m, y_m - usual.y_m) < MAX_RANGE_M:
        raise InputError("its position is over 500 km from the zone file's")
    position = Position(x_m, y_m, height_m)
    # Messages round to a centimetre.
    return usual if np.abs(position.xyz - usual.xyz).max() < 0.01 else position
