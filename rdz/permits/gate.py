"""What a transmitter may do now, given the permits and stops that have come.

Whatever could mean stop, stops. Only a fresh permit from after the stop ends it.
"""

import math
from dataclasses import dataclass

from rdz.clock import CLOCK_TOLERANCE_S, Moment
from rdz.errors import InputError
from rdz.messages import Order, Permit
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
        self.is_starting = False
        """Whether a stop that the broker retains may still be on its way. A fresh permit would have come after it."""
        self._stop_reason: str | None = None
        self._stopped_s = -math.inf
        """By the steady clock, so that neither a wrong date nor a corrected clock can shut out later permits."""
        self._topics_with_a_stop: set[str] = set()

    def offer(self, permit: Permit, retained: bool, now: Moment) -> None:
        """Raises `InputError` for a permit that is ignored. Time spent on the way counts against its life."""
        age_s, fault = now.wall_s - permit.time, self._fault(permit, retained, now)
        if permit.by_operator or (permit.action == "stop" and not self._transmitter.advisory):
            # If its date is in doubt, it outranks all that was sent before it came.
            self._stop(permit.reason, now.steady_s + (min(max(-age_s, 0), CLOCK_TOLERANCE_S) if fault else -age_s))
        elif fault:
            raise InputError(fault)
        elif now.steady_s - age_s < self._stopped_s:
            raise InputError("it is older than a stop")
        elif not self._topics_with_a_stop:
            self._stop_reason = None
        if not fault:
            self.permit, self.expires_s = permit, now.steady_s + permit.valid_for_s - max(age_s, 0)
            self.is_starting = False

    def follow(self, topic_name: str, order: Order | None, now: Moment) -> None:
        """Take what a retained topic now says. A release sends nothing by itself, since it may be an old one."""
        if order and order.stop:
            self._topics_with_a_stop.add(topic_name)
            self.stop(f"stopped by an operator, on {topic_name}: {order.reason or 'no reason was given'}", now)
        else:
            self._topics_with_a_stop.discard(topic_name)

    def stop(self, reason: str, now: Moment) -> None:
        """Be silent until a later permit comes, even if advisory."""
        self._stop(reason, now.steady_s)

    def _stop(self, reason: str | None, since_s: float) -> None:
        self._stop_reason, self._stopped_s = reason or "no reason was given", max(self._stopped_s, since_s)

    def _fault(self, permit: Permit, retained: bool, now: Moment) -> str | None:
        """Why it is not fresh."""
        age_s = now.wall_s - permit.time
        if retained:
            return "it was retained by the broker"
        if not -CLOCK_TOLERANCE_S <= age_s < permit.valid_for_s:
            return f"it is dated {abs(age_s):,.1f} s {'ago' if age_s > 0 else 'ahead'}. Check both clocks"
        # The order is forgotten in the end, or a clock that was once ahead would shut out all permits until then.
        if self.permit and permit.time <= self.permit.time and now.steady_s < self.expires_s + _LEAST_MEMORY_S:
            return "it is no newer than one that came before"
        return None

    def grant(self, now: Moment) -> Grant | None:
        """None means silence. An advisory transmitter heeds only a stop that may be an operator's."""
        permit, transmitter = self.permit, self._transmitter
        if self.is_starting or self._stop_reason:
            return None
        if transmitter.advisory:
            return self._grant(self.wanted_dbm, self._home_hz)
        if permit is None or now.steady_s >= self.expires_s or permit.action == "stop" or permit.max_power_dbm is None:
            return None
        asked_hz = self._home_hz if permit.center_hz is None else permit.center_hz
        listed = [hz for hz in (self._home_hz, *transmitter.fallback_hz) if abs(hz - asked_hz) < 1]
        return self._grant(min(self.wanted_dbm, permit.max_power_dbm), listed[0]) if listed else None

    def _grant(self, power_dbm: float, center_hz: float) -> Grant:
        return Grant(power_dbm, self._transmitter.pilot_dbm_at(power_dbm), center_hz)

    def reason(self) -> str:
        """Why the grant is what it is, unless the permit has lapsed."""
        if self._stop_reason:
            return f"{self._stop_reason!r:.300}"
        if self.permit is None:
            return "no permit has come yet."
        return (
            f"{self.permit.reason!r:.300}" if self.permit.action != "continue" else "its permit has lapsed or changed."
        )
