"""What a transmitter may do now, given the permits that have come."""

import math
from dataclasses import dataclass

from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.errors import InputError
from rdz.messages import Permit
from rdz.zone.values import Zone

_LEAST_MEMORY_S = 60.0


@dataclass(frozen=True)
class Grant:
    """What to send. Powers are EIRP, and `power_dbm` includes the pilot."""

    power_dbm: float
    pilot_dbm: float
    center_hz: float


class Gate:
    def __init__(self, zone: Zone, transmitter_id: str) -> None:
        self._transmitter, self._home_hz = zone.transmitter(transmitter_id), zone.channel.center_hz
        self.wanted_dbm = self._transmitter.power_dbm
        self.permit: Permit | None = None
        self.expires_s = -math.inf
        """By the steady clock."""

    def offer(self, permit: Permit, retained: bool, now: Moment) -> None:
        """Raises `InputError` for a permit that is ignored. Time spent on the way counts against its life."""
        age_s = now.wall_s - permit.time
        if retained:
            raise InputError("it was retained by the broker")
        if not -CLOCK_TOLERANCE_S <= age_s < permit.valid_for_s:
            raise InputError(f"it is dated {abs(age_s):,.1f} s {'ago' if age_s > 0 else 'ahead'}. Check both clocks")
        # The order is forgotten in the end, or a clock that was once ahead would shut out all permits until then.
        if self.permit and permit.time <= self.permit.time and now.steady_s < self.expires_s + _LEAST_MEMORY_S:
            raise InputError("it is no newer than one that came before")
        self.permit, self.expires_s = permit, now.steady_s + permit.valid_for_s - max(age_s, 0)

    def grant(self, now: Moment) -> Grant | None:
        """None means silence. An advisory transmitter heeds only an operator's stop."""
        permit, transmitter = self.permit, self._transmitter
        if transmitter.advisory:
            return None if permit and permit.by_operator else self._grant(self.wanted_dbm, self._home_hz)
        if permit is None or now.steady_s >= self.expires_s or permit.action == "stop" or permit.max_power_dbm is None:
            return None
        asked_hz = self._home_hz if permit.center_hz is None else permit.center_hz
        listed = [hz for hz in (self._home_hz, *transmitter.fallback_hz) if abs(hz - asked_hz) < 1]
        return self._grant(min(self.wanted_dbm, permit.max_power_dbm), listed[0]) if listed else None

    def _grant(self, power_dbm: float, center_hz: float) -> Grant:
        return Grant(power_dbm, self._transmitter.pilot_dbm_at(power_dbm), center_hz)

    def reason(self) -> str:
        """Why the grant is what it is, unless the permit has lapsed."""
        if self.permit is None:
            return "no permit has come yet."
        return (
            f"{self.permit.reason!r:.300}" if self.permit.action != "continue" else "its permit has lapsed or changed."
        )
