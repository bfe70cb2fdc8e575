"""Each period's permits: what the allocation offers, passed through each transmitter's state machine."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.protection.allocation import Request, allocate
from fusion.protection.exposure import Exposure, Plan
from fusion.protection.permit_state import OFF, Offer, PermitState, Phase, advance, is_being_restored
from rdz.arrays import IntArray
from rdz.messages import Permit
from rdz.zone.schema import DEEPEST_CUT_DB
from rdz.zone.values import Zone

_HYSTERESIS_DB = 3.0
"""To start again, or to change its channel by choice, a transmitter needs this much over its least useful power."""
_PERIODS_AWAY = 30
"""A transmitter stays on a fallback channel for at least so long."""


@dataclass(frozen=True, eq=False)
class PermitInputs:
    exposure: Exposure
    places: IntArray
    """The exposure's places that must be kept under their limits."""
    actual: Plan
    wanted_dbm: Mapping[str, float]
    measured: Collection[str]
    """The transmitters whose path gains rest on their own readings."""
    is_prior: bool
    """Whether the exposure is only the prior."""
    has_sensors: bool
    uncontrolled: Collection[str]
    """The transmitters that are advisory, or do not obey."""
    stops: Mapping[str, str]
    """Operators' stops, with their reasons."""
    holds: Mapping[str, str]
    """The transmitters whose permits may not rise, with the reasons."""


class Governor:
    def __init__(self, zone: Zone, remembered: Mapping[str, Any]) -> None:
        self._zone, self._home_hz = zone, zone.channel.center_hz
        self.valid_for_s = max(3 * zone.period_s, 3.0)
        self.states = {name: PermitState(self._home_hz) for name in zone.transmitters}
        for name, transmitter in zone.transmitters.items():
            if name in remembered and remembered[name]["center_hz"] in (self._home_hz, *transmitter.fallback_hz):
                self.states[name] = PermitState.recalled(remembered[name])

    def memory(self) -> dict[str, Any]:
        return {name: state.memory() for name, state in self.states.items()}

    def permits(self, inputs: PermitInputs, time_s: float) -> dict[str, Permit]:
        allocated, permits = self._allocate(inputs), {}
        for source, name in enumerate(self.states):
            offer = Offer(
                power_dbm=float(allocated.power_dbm[source]),
                center_hz=float(allocated.center_hz[source]),
                home_hz=self._home_hz,
                wanted_dbm=inputs.wanted_dbm[name],
                least_dbm=self._least_dbm(name, inputs),
                sent_dbm=float(inputs.actual.power_dbm[source]),
                is_prior=inputs.is_prior,
                has_sensors=inputs.has_sensors,
                is_ordered_off=name in inputs.stops,
                is_held=name in inputs.holds,
            )
            self.states[name] = advance(self.states[name], offer)
            permits[name] = self._permit(name, offer, inputs, time_s)
        return permits

    def _allocate(self, inputs: PermitInputs) -> Plan:
        names, actual = list(self.states), inputs.actual
        requests = {i: self._request(name, inputs) for i, name in enumerate(names) if name not in inputs.stops}
        best = allocate(inputs.exposure, inputs.places, requests, Plan(np.full(len(names), OFF), actual.center_hz))
        is_uncontrolled = np.isin(names, list(inputs.uncontrolled)) & np.isfinite(actual.power_dbm)
        if not is_uncontrolled.any():
            return best
        # The advice to those who do not obey stands, but the others must make room for what they really send.
        others = {
            i: Request(best.power_dbm[i], min(r.least_dbm, best.power_dbm[i]), r.priority, r.channels)
            for i, r in requests.items()
            if not is_uncontrolled[i] and np.isfinite(best.power_dbm[i])
        }
        fixed = Plan(np.where(is_uncontrolled, actual.power_dbm, OFF), actual.center_hz)
        beside = allocate(inputs.exposure, inputs.places, others, fixed)
        return Plan(
            np.where(is_uncontrolled, best.power_dbm, beside.power_dbm),
            np.where(is_uncontrolled, best.center_hz, beside.center_hz),
        )

    def _least_dbm(self, name: str, inputs: PermitInputs) -> float:
        """A transmitter that is not yet measured may send less than is of use, so that it can be."""
        transmitter = self._zone.transmitters[name]
        deepest_dbm = min(transmitter.power_dbm - DEEPEST_CUT_DB, transmitter.min_power_dbm)
        return min(transmitter.min_power_dbm if name in inputs.measured else deepest_dbm, inputs.wanted_dbm[name])

    def _request(self, name: str, inputs: PermitInputs) -> Request:
        transmitter, state = self._zone.transmitters[name], self.states[name]
        least_dbm = self._least_dbm(name, inputs)
        if state.is_due_to_probe and name not in inputs.holds:
            return Request(least_dbm, least_dbm - 2 * DEEPEST_CUT_DB, -math.inf, ((self._home_hz, 0),))
        room_db = _HYSTERESIS_DB * (state.is_off and state.phase is not Phase.STARTING)
        channels = [(hz, room_db) for hz in (state.center_hz, self._home_hz, *transmitter.fallback_hz)]
        if state.center_hz != self._home_hz and state.periods_on_channel >= _PERIODS_AWAY and name in inputs.measured:
            channels.insert(0, (self._home_hz, _HYSTERESIS_DB))
        return Request(inputs.wanted_dbm[name], least_dbm, transmitter.priority, tuple(channels))

    def _permit(self, name: str, offer: Offer, inputs: PermitInputs, time_s: float) -> Permit:
        state = self.states[name]
        action, reason = self._explain(name, offer, inputs)
        return Permit(
            time=time_s,
            action=action,
            max_power_dbm=None if state.power_dbm == OFF else max(state.power_dbm, -999),
            center_hz=self._home_hz if state.is_off else state.center_hz,
            valid_for_s=self.valid_for_s,
            reason=reason,
            by_operator=state.phase is Phase.ORDERED_OFF,
        )

    def _explain(self, name: str, offer: Offer, inputs: PermitInputs) -> tuple[Any, str]:
        """The permit's action, and its reason."""
        state = self.states[name]
        if state.phase is Phase.ORDERED_OFF:
            return "stop", f"stopped by an operator: {inputs.stops[name] or 'no reason was given'}"
        if state.power_dbm == OFF and name in inputs.holds and offer.power_dbm > OFF:
            return "stop", f"no permit rises while {inputs.holds[name]}"
        if state.power_dbm == OFF:
            return "stop", f"no useful power is known to keep the limit at {self._tightest(name, inputs)}"
        if state.phase is Phase.PROBING:
            return "reduce", "a short probe, to learn whether the stop is still needed"
        if state.center_hz != self._home_hz:
            return "move", f"on the zone's channel no useful power keeps the limit at {self._tightest(name, inputs)}"
        if state.power_dbm >= offer.wanted_dbm - 0.005:
            return "continue", "it may send all that it asks for"
        if name in inputs.holds and offer.power_dbm > state.power_dbm:
            return "reduce", f"no permit rises while {inputs.holds[name]}"
        if inputs.is_prior:
            place = self._tightest(name, inputs)
            return "reduce", f"nothing is measured, so the limit at {place} is kept by a cautious prior"
        if is_being_restored(state, offer):
            return "reduce", "power is being restored step by step"
        return "reduce", f"to keep the limit at {self._tightest(name, inputs)}"

    def _tightest(self, name: str, inputs: PermitInputs) -> str:
        """The limit that this transmitter alone would reach first."""
        targets, names = inputs.exposure.targets, list(self.states)
        if not len(inputs.places):
            return "any receiver"
        excess_db = inputs.exposure.single_excess_db(np.full(len(names), self._home_hz))[:, names.index(name)]
        return targets.all[targets.owner[inputs.places[np.argmax(excess_db[inputs.places])]]].name
