"""One transmitter's permit. It falls at once, and rises slowly and only when it is told that it may."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from fusion.kernel.allocation import Request
from fusion.kernel.policy import Policy
from rdz.zone.schema import DEEPEST_CUT_DB
from rdz.zone.values import Transmitter

OFF = -math.inf
"""The power of a transmitter that may not send."""


class Setting(NamedTuple):
    power_dbm: float
    center_hz: float


@dataclass
class Governor:
    center_hz: float
    """Where it sends, or last sent."""
    power_dbm: float = OFF
    issued_s: float = math.inf
    """When it got its first permit."""
    is_new: bool = True
    """Whether no permit has yet rested on its own readings."""
    earlier: list[tuple[float, Setting]] = field(default_factory=list)
    """The permits that it may still be acting on, each with the time when it was replaced."""
    ceiling_dbm: float = math.inf
    """Its last permit while the sensors by the receivers could be believed."""
    calm_s: float = 0.0
    """For how long it could have had more."""
    is_ramping: bool = False
    on_air_s: float = 0.0
    on_channel_s: float = 0.0
    stopped_s: float = 0.0
    probes: int = 0
    probe_s: float | None = None
    """For how long its permit has been a probe."""

    @property
    def setting(self) -> Setting:
        return Setting(self.power_dbm, self.center_hz)

    def is_due_to_probe(self, policy: Policy) -> bool:
        wait_s = min(policy.first_probe_s * 2 ** min(self.probes, 20), policy.last_probe_s)
        return self.probe_s is not None or policy.has_lasted(self.stopped_s, wait_s)

    def pass_a_period(self, is_watched: bool, is_on_air: bool, policy: Policy) -> None:
        self.on_air_s += policy.period_s * is_on_air
        self.on_channel_s += policy.period_s
        if self.probe_s is not None:
            self.probe_s += policy.period_s
            if policy.has_lasted(self.probe_s, policy.probe_s):
                self.power_dbm, self.probe_s, self.probes = OFF, None, self.probes + 1
        elif self.power_dbm == OFF and is_watched:
            self.stopped_s += policy.period_s

    def request(
        self,
        listed: Transmitter,
        wanted_dbm: float,
        home_hz: float,
        is_measured: bool,
        may_return: bool,
        policy: Policy,
    ) -> Request:
        """One that is not measured may send less than is of use, so that it can be."""
        useful_dbm = min(listed.min_power_dbm, wanted_dbm)
        least_dbm = useful_dbm if is_measured else min(useful_dbm, listed.power_dbm - DEEPEST_CUT_DB)
        if self.is_due_to_probe(policy):
            return Request(least_dbm, least_dbm - 2 * DEEPEST_CUT_DB, -math.inf, ((home_hz, 0),))
        room_db = policy.restart_room_db * (self.power_dbm == OFF and not self.is_new)
        channels = [(hz, room_db) for hz in (self.center_hz, home_hz, *listed.fallback_hz)]
        if may_return and self.center_hz != home_hz and policy.has_lasted(self.on_channel_s, policy.away_s):
            channels.insert(0, (home_hz, useful_dbm - least_dbm + policy.restart_room_db))
        return Request(wanted_dbm, least_dbm, listed.priority, tuple(channels))

    def cut(self, offer: Setting, wanted_dbm: float, policy: Policy) -> None:
        if offer.center_hz != self.center_hz and OFF not in (offer.power_dbm, self.power_dbm):
            self.power_dbm, self.calm_s = OFF, policy.calm_s
        elif offer.power_dbm < self.power_dbm - policy.least_cut_db or self.power_dbm > wanted_dbm:
            self.power_dbm, self.is_ramping = offer.power_dbm, False

    def forbid(self) -> None:
        self.power_dbm, self.probe_s, self.stopped_s, self.calm_s, self.is_ramping = OFF, None, 0.0, 0.0, False

    def has_room(self, offer: Setting, wanted_dbm: float, policy: Policy) -> bool:
        """Whether the offer is worth a rise."""
        return offer.power_dbm > self.power_dbm and offer.power_dbm >= min(
            self.power_dbm + policy.least_rise_db, wanted_dbm
        )

    def wait(self, is_calm: bool, policy: Policy) -> None:
        """Count a period in which it could have had more, or begin again."""
        self.calm_s, self.is_ramping = (self.calm_s + policy.period_s, self.is_ramping) if is_calm else (0.0, False)

    def next_step_dbm(self, offer: Setting, least_dbm: float, policy: Policy) -> float:
        """The most that it may rise to in this period. Physics needs no ramp, and nor does a probe."""
        if self.probe_s is not None:
            return self.power_dbm
        if self.is_new or self.is_due_to_probe(policy):
            return offer.power_dbm
        calm_s = policy.calm_s if offer.power_dbm >= self.power_dbm + policy.least_rise_db else policy.small_rise_calm_s
        if not (self.is_ramping or policy.has_lasted(self.calm_s, calm_s)):
            return self.power_dbm
        if self.power_dbm == OFF:
            return min(max(offer.power_dbm - policy.restart_db, least_dbm), offer.power_dbm)
        return min(self.power_dbm + policy.ramp_db, offer.power_dbm)

    def rise(self, to: Setting, policy: Policy) -> None:
        if self.is_due_to_probe(policy):
            self.probe_s = 0.0
        else:
            self.probes, self.is_ramping = 0, True
        self.on_channel_s *= to.center_hz == self.center_hz
        self.power_dbm, self.center_hz, self.stopped_s = to.power_dbm, to.center_hz, 0.0

    def issue(self, before: Setting, now_s: float, policy: Policy) -> None:
        life_s = policy.valid_for_s + policy.period_s
        self.earlier = [one for one in self.earlier if one[0] > now_s - life_s]
        self.earlier += [(now_s, before)] * (before != self.setting)
        self.issued_s = min(self.issued_s, now_s)
