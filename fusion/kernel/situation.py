"""The facts that one decision rests on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fusion.kernel.allocation import Request
from fusion.kernel.credit import credit, exposure_of
from fusion.kernel.decision import Overrun
from fusion.kernel.evidence import Evidence
from fusion.kernel.exposure import Plan
from fusion.kernel.governor import OFF, Governor, Setting
from fusion.kernel.site import Site
from fusion.kernel.state import State
from fusion.kernel.stops import stop_reason
from fusion.kernel.transmitter import Transmitter
from fusion.kernel.unowned import threats
from rdz.arrays import IntArray


@dataclass
class Case:
    """One transmitter, in one decision."""

    number: int
    name: str
    transmitter: Transmitter
    governor: Governor
    before: Setting
    sent: Setting
    """What it is taken to send, less `over_db`. Permits are on that scale."""
    over_db: float
    is_measured: bool
    stop_reason: str | None
    outside_m: float
    request: Request | None = None
    """None if it may not send at all."""
    offer: Setting = Setting(OFF, 0)  # noqa: RUF009
    hold: str | None = None
    """Why it does not rise."""

    @property
    def wanted_dbm(self) -> float:
        return self.transmitter.declared.wanted_dbm


class Situation:
    def __init__(self, site: Site, state: State, evidence: Evidence) -> None:
        control, policy, targets = state.control, site.policy, site.targets
        assert control.clock.last
        self.site, self.state, self.evidence, self.policy = site, state, evidence, policy
        self.now_s, self.wall_s, self.is_period = control.clock.now_s, control.clock.last.wall_s, control.is_period_open
        self.home_hz = site.zone.channel.center_hz
        self.credit = credit(site, state, evidence, self.is_period)
        self.remembered, self.proven, self.for_permits = (
            exposure_of(site, state, one)
            for one in (self.credit.remembered, self.credit.proven, self.credit.for_permits)
        )
        self.cases = [self._case(number, name) for number, name in enumerate(site.names)]
        self.sent = plan_of(Setting(one.sent.power_dbm + one.over_db, one.sent.center_hz) for one in self.cases)
        self.on_air = [one.name for one in self.cases if one.sent.power_dbm > OFF]
        self.is_known = evidence.blindness is None and bool(state.fit or not self.on_air)
        self.by_the_wall, self.protected = control.clock.protected(site, state.calendar, 0)
        # A permit must not outlast the start of a receiver's hours.
        soon = control.clock.protected(site, state.calendar, policy.valid_for_s + policy.period_s)[1]
        self.places = np.flatnonzero(soon[targets.owner])
        """Those that permits must keep under their limits."""
        found = threats(site, state, evidence, self.credit.remembered, self.remembered.median_dbm(self.sent))
        self.threats = {name: found[name] for name in self.limits_at(self.places) if name in found}

    def doubt(self, limit: str) -> str | None:
        """Why a limit cannot be shown as kept, whatever its bound."""
        evidence = self.evidence
        if limit in self.threats:
            return f"unexplained power could breach the limit at {limit}"
        for name in self.on_air:
            if name in evidence.lost_pilots:
                return f"the sensors have lost the pilot of {name}"
        if evidence.blindness and evidence.has_seen:
            return evidence.blindness
        return next((f"too few sensors hear {name}" for name in self.on_air if name in evidence.unwatched), None)

    def limits_at(self, places: IntArray) -> list[str]:
        targets = self.site.targets
        return [targets.all[number].name for number in sorted(set(targets.owner[places].tolist()))]

    def overrun(self, case: Case) -> Overrun | None:
        """Permits take time to arrive and to be obeyed, so the most lenient of the last few counts."""
        one, policy, governor = case.transmitter, self.policy, case.governor
        declared = one.emission(self.home_hz)
        sent = one.real(declared, self.home_hz) if one.excess and one.excess.is_named else declared
        if not (sent.on and policy.has_lasted(self.now_s - governor.issued_s, policy.obey_s)):
            return None
        recent = [old for end_s, old in governor.earlier if not policy.has_lasted(self.now_s - end_s, policy.obey_s)]
        reach_hz = self.site.zone.channel.sample_rate_hz / 2
        most_dbm = max(
            (dbm for dbm, hz in (governor.setting, *recent) if abs(hz - sent.center_hz) < reach_hz), default=OFF
        )
        heard_dbm = sent.power_dbm + (one.level_db if one.level_db > policy.undeclared_db else 0)
        is_declared = declared.on and declared.power_dbm > most_dbm + policy.obey_db
        return Overrun(heard_dbm, is_declared, most_dbm) if heard_dbm > most_dbm + policy.obey_db else None

    def _case(self, number: int, name: str) -> Case:
        one, shape = self.state.control.transmitters[name], self.site.zone.boundary.shape
        real, over_db = one.real(one.emission(self.home_hz), self.home_hz), one.excess.over_db if one.excess else 0.0
        sent = Setting(real.power_dbm - over_db if real.on else OFF, real.center_hz)
        outside_m = max(0.0, *(-shape.depth_m(at) for at in (real.position, real.experiment_at) if at))
        facts = bool(self.credit.is_measured[number]), stop_reason(self.state.orders, name), outside_m
        return Case(number, name, one, one.governor, one.governor.setting, sent, over_db, *facts)


def plan_of(settings: Iterable[Setting]) -> Plan:
    return Plan(*np.array(list(settings), float).T)
