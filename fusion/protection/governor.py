"""Permits over time: cut at once, and restore slowly."""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fusion.protection.allocation import Request, allocate
from fusion.protection.exposure import Exposure, Plan
from rdz.arrays import IntArray
from rdz.messages import Permit
from rdz.zone.schema import DEEPEST_CUT_DB
from rdz.zone.values import Zone

_LEAST_CUT_DB = 0.4
"""A smaller one is not made. It comes out of the back-off."""
_LEAST_RISE_DB = 1.0
_STEP_DB = 3.0
_RESTART_DB = 12.0
"""After a stop or a move, a transmitter starts this far under what it could have."""
_ROOM_DB = 3.0
"""To start again, or to change its channel by choice, it needs this much more than its least useful power."""
_CALM_PERIODS = 3
_AWAY_PERIODS = 30
_PROBE_PERIODS = 5
_PERIODS_BETWEEN_PROBES = (30, 1800)
_BLIND_PERIODS = 60


@dataclass(frozen=True, eq=False)
class Situation:
    exposure: Exposure
    places: IntArray
    """Those that must be kept under their limits."""
    actual: Plan
    wanted_dbm: Mapping[str, float]
    measured: Collection[str]
    """The transmitters whose path gains rest on their own readings."""
    is_blind: bool
    """Whether the exposure is only the prior."""
    has_sensors: bool
    rogues: Collection[str]
    stops: Mapping[str, str]
    """Operators' stops, with their reasons."""


@dataclass
class _Standing:
    center_hz: float
    power_dbm: float | None = None
    is_new: bool = True
    """Until the first permit that rests on measurements."""
    calm: int = 0
    """For how many periods in a row it could have had more."""
    on_channel: int = 0
    stopped: int = 0
    probe_after: int = _PERIODS_BETWEEN_PROBES[0]
    blind: int = 0

    @property
    def is_probing(self) -> bool:
        return self.stopped >= self.probe_after


class Governor:
    """A transmitter that is stopped cannot be measured, so nothing would ever show that it may start again. From time
    to time it is therefore let send, under its least useful power and within the limits.
    """

    def __init__(self, zone: Zone, remembered: Mapping[str, Any]) -> None:
        self._zone, self._home_hz = zone, zone.channel.center_hz
        self.valid_for_s = max(3 * zone.period_s, 3.0)
        self._standings = {name: _Standing(self._home_hz) for name in zone.transmitters}
        for name, fields in remembered.items():
            if name in zone.transmitters and fields["center_hz"] in (
                self._home_hz,
                *zone.transmitters[name].fallback_hz,
            ):
                self._standings[name] = _Standing(**fields)
        self._before_restart_dbm = {n: s.power_dbm for n, s in self._standings.items() if s.power_dbm is not None}

    def memory(self) -> dict[str, Any]:
        return {name: asdict(standing) for name, standing in self._standings.items()}

    def permits(self, situation: Situation, time_s: float) -> dict[str, Permit]:
        names = list(self._standings)
        requests = {i: self._request(name, situation) for i, name in enumerate(names) if name not in situation.stops}
        nothing = Plan(np.full(len(names), -np.inf), situation.actual.center_hz)
        best = allocate(situation.exposure, situation.places, requests, nothing)
        is_rogue = np.isin(names, list(situation.rogues)) & np.isfinite(situation.actual.power_dbm)
        if is_rogue.any():
            # The advice to those who do not obey stands, but the others must make room for what they really send.
            others = {
                i: Request(best.power_dbm[i], min(r.least_dbm, best.power_dbm[i]), r.priority, r.channels)
                for i, r in requests.items()
                if not is_rogue[i] and np.isfinite(best.power_dbm[i])
            }
            fixed = Plan(np.where(is_rogue, situation.actual.power_dbm, -np.inf), situation.actual.center_hz)
            beside = allocate(situation.exposure, situation.places, others, fixed)
            best = Plan(
                *(np.where(is_rogue, a, b) for a, b in zip(vars(best).values(), vars(beside).values(), strict=True))
            )
        permits = {}
        for i, name in enumerate(names):
            power_dbm = self._follow(name, situation, float(best.power_dbm[i]), float(best.center_hz[i]), i)
            permits[name] = self._permit(name, situation, power_dbm, float(best.power_dbm[i]), time_s)
        return permits

    def _least_dbm(self, name: str, situation: Situation) -> float:
        """One that is not yet measured may send less than is of use, so that it can be."""
        transmitter = self._zone.transmitters[name]
        deepest_dbm = min(transmitter.power_dbm - DEEPEST_CUT_DB, transmitter.min_power_dbm)
        return min(transmitter.min_power_dbm if name in situation.measured else deepest_dbm, situation.wanted_dbm[name])

    def _request(self, name: str, situation: Situation) -> Request:
        transmitter, standing = self._zone.transmitters[name], self._standings[name]
        is_stopped = standing.power_dbm is None and not standing.is_new
        channels = [(standing.center_hz, _ROOM_DB * is_stopped)]
        if standing.center_hz != self._home_hz and standing.on_channel >= _AWAY_PERIODS and name in situation.measured:
            channels.insert(0, (self._home_hz, _ROOM_DB))
        channels += [(hz, _ROOM_DB * is_stopped) for hz in (self._home_hz, *transmitter.fallback_hz)]
        most_dbm, least_dbm = situation.wanted_dbm[name], self._least_dbm(name, situation)
        if standing.is_probing:
            return Request(least_dbm, least_dbm - 2 * DEEPEST_CUT_DB, -math.inf, ((self._home_hz, 0),))
        return Request(most_dbm, least_dbm, transmitter.priority, tuple(channels))

    def _follow(self, name: str, situation: Situation, best_dbm: float, center_hz: float, source: int) -> float | None:
        """Move the standing towards the best that it could have, and give the power to permit."""
        standing, wanted_dbm = self._standings[name], situation.wanted_dbm[name]
        standing.on_channel += 1
        standing.blind = standing.blind + situation.has_sensors if situation.is_blind else 0
        if name in situation.stops:
            standing.power_dbm, standing.is_new, standing.calm, standing.stopped = None, False, 0, 0
            self._before_restart_dbm.pop(name, None)
            return None
        if standing.is_probing:
            standing.stopped += 1
            if standing.stopped >= standing.probe_after + _PROBE_PERIODS:
                standing.stopped, standing.probe_after = 0, min(2 * standing.probe_after, _PERIODS_BETWEEN_PROBES[1])
            return best_dbm if best_dbm > -math.inf else None
        held_dbm = -math.inf if standing.power_dbm is None else standing.power_dbm
        if not situation.is_blind:
            # The wait for the first fit after a restart costs no ramp.
            held_dbm = max(held_dbm, self._before_restart_dbm.pop(name, -math.inf))
        if standing.is_new:
            # It has had only the prior's permit. There is no sense in a ramp up to what it is sending already.
            held_dbm = best_dbm if situation.is_blind else max(held_dbm, float(situation.actual.power_dbm[source]))
            standing.is_new = situation.is_blind
        elif situation.is_blind and standing.blind < _BLIND_PERIODS:
            # Losing the sensors is no reason to send more.
            best_dbm = min(best_dbm, held_dbm)
        rise_db = best_dbm - held_dbm if best_dbm > -math.inf else -math.inf
        standing.calm = (
            standing.calm + 1 if rise_db >= _LEAST_RISE_DB or (rise_db > 0 and best_dbm >= wanted_dbm) else 0
        )
        restart_dbm = min(max(best_dbm - _RESTART_DB, self._least_dbm(name, situation)), best_dbm)
        if best_dbm > -math.inf and center_hz != standing.center_hz and held_dbm > -math.inf:
            held_dbm = restart_dbm
        elif rise_db < -_LEAST_CUT_DB or held_dbm > wanted_dbm:
            held_dbm = best_dbm
        elif standing.calm >= _CALM_PERIODS * (1 if rise_db >= _LEAST_RISE_DB else 3):
            held_dbm = restart_dbm if held_dbm == -math.inf else min(held_dbm + _STEP_DB, best_dbm)
            # A ramp that is under way does not wait again for its last small step.
            standing.calm = 3 * _CALM_PERIODS
        if held_dbm == -math.inf:
            standing.power_dbm, standing.stopped = None, standing.stopped + (not situation.is_blind)
            return None
        if center_hz != standing.center_hz:
            standing.center_hz, standing.on_channel = center_hz, 0
        standing.power_dbm, standing.stopped, standing.probe_after = held_dbm, 0, _PERIODS_BETWEEN_PROBES[0]
        return held_dbm

    def _permit(
        self, name: str, situation: Situation, power_dbm: float | None, best_dbm: float, time_s: float
    ) -> Permit:
        standing = self._standings[name]
        center_hz = self._home_hz if standing.power_dbm is None else standing.center_hz
        sent_dbm = situation.actual.power_dbm[list(self._standings).index(name)]
        action: Any = "reduce"
        if name in situation.stops:
            action, reason = "stop", f"stopped by an operator: {situation.stops[name] or 'no reason was given'}"
        elif power_dbm is None:
            action, reason = "stop", f"no useful power is known to keep the limit at {self._tightest(name, situation)}"
        elif standing.power_dbm is None:
            reason = "a short probe, to learn whether the stop is still needed"
        elif center_hz != self._home_hz:
            action, reason = (
                "move",
                f"on the zone's channel no useful power keeps the limit at {self._tightest(name, situation)}",
            )
        elif power_dbm >= situation.wanted_dbm[name] - 0.005:
            action, reason = "continue", "all limits are kept"
        elif situation.is_blind:
            reason = (
                f"nothing is measured, so the limit at {self._tightest(name, situation)} is kept by a cautious prior"
            )
        elif best_dbm >= min(power_dbm + _LEAST_RISE_DB, situation.wanted_dbm[name]) and sent_dbm <= best_dbm:
            reason = "power is being restored step by step"
        else:
            reason = f"to keep the limit at {self._tightest(name, situation)}"
        return Permit(
            time=time_s,
            action=action,
            max_power_dbm=None if power_dbm is None else max(power_dbm, -999),
            center_hz=center_hz,
            valid_for_s=self.valid_for_s,
            reason=reason,
            by_operator=name in situation.stops,
        )

    def _tightest(self, name: str, situation: Situation) -> str:
        targets, names = situation.exposure.targets, list(self._standings)
        if not len(situation.places):
            return "any receiver"
        excess_db = situation.exposure.single_excess_db(np.full(len(names), self._home_hz))[:, names.index(name)]
        return targets.all[targets.owner[situation.places[np.argmax(excess_db[situation.places])]]].name
