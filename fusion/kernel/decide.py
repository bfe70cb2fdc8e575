"""One decision: share out the limits, cut, judge the limits, and only then let permits rise."""

import math
from collections.abc import Iterable

import numpy as np

from fusion.kernel import limits
from fusion.kernel.allocation import Request, allocate
from fusion.kernel.credit import credit, exposure_of
from fusion.kernel.decision import Decision, Overrun
from fusion.kernel.evidence import Evidence
from fusion.kernel.exposure import Plan
from fusion.kernel.governor import OFF, Setting
from fusion.kernel.site import Site
from fusion.kernel.state import Judgement, State
from fusion.kernel.stops import stop_reason
from fusion.kernel.unowned import threats
from fusion.targets import Target
from rdz.decibels import FLOOR_DB
from rdz.messages import Permit, ReceiverEstimate

_NOBODY = "any receiver"


class Round:
    """The working of one decision. Transmitters are in the order of `site.names`."""

    def __init__(self, site: Site, state: State, evidence: Evidence) -> None:
        control, self._policy = state.control, site.policy
        assert control.clock.last
        self._site, self._state, self._evidence = site, state, evidence
        self._now_s, self._wall_s = control.clock.now_s, control.clock.last.wall_s
        self._home_hz, self._is_period = site.zone.channel.center_hz, control.is_period_open
        self._all = [control.transmitters[name] for name in site.names]
        self._before = [one.governor.setting for one in self._all]
        self.credit = credit(site, state, evidence, site.policy.period_s * self._is_period)
        self._exposure = exposure_of(site, state, self.credit.for_permits)
        self._proven = exposure_of(site, state, self.credit.proven)
        self._sent = Plan.of(one.real(one.emission(self._home_hz), self._home_hz) for one in self._all)
        self._over_db = np.array([one.excess.over_db if one.excess else 0.0 for one in self._all])
        by_the_wall, self._protected = control.clock.protected(site, state.calendar, 0)
        self._by_an_old_clock = self._names_of(self._protected & ~by_the_wall)
        # A permit must not outlast the start of a receiver's hours.
        self._soon = control.clock.protected(site, state.calendar, site.policy.valid_for_s + site.policy.period_s)[1]
        self._places = np.flatnonzero(self._soon[site.targets.owner])
        known_dbm = exposure_of(site, state, self.credit.remembered).median_dbm(self._sent)
        found = threats(site, state, evidence, self.credit.remembered, known_dbm)
        self._threats = {name: found[name] for name in self._names_of(self._soon) if name in found}
        self._outside_m = {n: m for i, n in enumerate(site.names) if (m := self._metres_outside(i)) > 0}
        self._holds: dict[int, str] = {}
        """Why each transmitter that could have had more did not get it."""

    def decide(self) -> Decision:
        site, policy = self._site, self._policy
        requests = self._requests()
        offers = self._offers(requests)
        for one, offer in zip(self._all, offers, strict=True):
            one.governor.cut(offer, one.declared.wanted_dbm, policy)
        for i in requests:
            self._begin(i, offers[i])
        is_known = self._evidence.blindness is None and (self.credit.has_model or not self._on_air())
        estimates = {target.name: self._judge(k, target, is_known) for k, target in enumerate(site.targets.all)}
        self._raise(requests, offers, estimates)
        self._follow_mute()
        for one, before in zip(self._all, self._before, strict=True):
            one.governor.issue(before, self._now_s, policy)
        margins_db = [one.margin_db for one in estimates.values() if one.protected and one.margin_db is not None]
        self._state.control.margin_db = max(min(margins_db, default=policy.back_off_db), policy.back_off_db)
        return Decision(
            permits={name: self._permit(i, offers[i]) for i, name in enumerate(site.names)},
            limits=estimates,
            is_known=is_known,
            threats=self._threats,
            overruns={name: over for i, name in enumerate(site.names) if (over := self._overrun(i))},
            outside_m=self._outside_m,
            by_an_old_clock=self._by_an_old_clock,
            unmeasured=tuple(np.compress(~self.credit.is_measured, site.names).tolist()),
        )

    def _requests(self) -> dict[int, Request]:
        requests, policy = {}, self._policy
        for i, (name, one) in enumerate(zip(self._site.names, self._all, strict=True)):
            if self._is_period:
                one.governor.pass_a_period(self._evidence.blindness is None, one.declared.pilot_on_channel, policy)
            if name in self._outside_m or stop_reason(self._state.orders, name) is not None:
                one.governor.forbid()
            else:
                listed, is_measured = self._site.zone.transmitters[name], bool(self.credit.is_measured[i])
                requests[i] = one.governor.request(listed, one.declared.wanted_dbm, self._home_hz, is_measured, policy)
        return requests

    def _offers(self, requests: dict[int, Request]) -> list[Setting]:
        """The most that each could have. The others make room for what those who do not obey really send."""
        sent_dbm, sent_hz = self._sent.power_dbm - self._over_db, self._sent.center_hz
        plan = allocate(self._exposure, self._places, requests, Plan(np.full(len(sent_hz), OFF), sent_hz))
        is_free = np.array([self._is_uncontrolled(i) for i in range(len(sent_hz))]) & np.isfinite(sent_dbm)
        if is_free.any():
            others = {
                i: Request(plan.power_dbm[i], min(one.least_dbm, plan.power_dbm[i]), one.priority, one.channels)
                for i, one in requests.items()
                if not is_free[i] and np.isfinite(plan.power_dbm[i])
            }
            beside = allocate(self._exposure, self._places, others, Plan(np.where(is_free, sent_dbm, OFF), sent_hz))
            plan = Plan(
                np.where(is_free, plan.power_dbm, beside.power_dbm), np.where(is_free, plan.center_hz, beside.center_hz)
            )
        return [Setting(*one) for one in zip(plan.power_dbm.tolist(), plan.center_hz.tolist(), strict=True)]

    def _begin(self, i: int, offer: Setting) -> None:
        """A first permit needs no ramp. Nor does what a transmitter has sent from the start, once that is measured."""
        governor = self._all[i].governor
        if governor.issued_s == math.inf and offer.power_dbm > OFF:
            governor.power_dbm, governor.center_hz = offer.power_dbm, offer.center_hz
        if governor.is_new and self.credit.is_measured[i]:
            governor.is_new, sent = False, self._all[i].declared
            if sent.on and sent.center_hz == offer.center_hz and governor.probe_s is None:
                kept_dbm = max(governor.power_dbm, min(sent.power_dbm, offer.power_dbm))
                governor.power_dbm, governor.center_hz, governor.stopped_s = kept_dbm, offer.center_hz, 0.0

    def _judge(self, number: int, target: Target, is_known: bool) -> ReceiverEstimate:
        evidence, is_protected, wall_s = self._evidence, bool(self._protected[number]), self._wall_s
        judgement = self._state.control.limits.setdefault(target.name, Judgement())
        has_reports = any(
            self._now_s - one.reported_s <= self._policy.fresh_s for one in self._state.air.sensors.values()
        )
        if not (is_known or (self.credit.has_model and has_reports and is_protected)):
            return limits.unknown(target, evidence.blindness and f"{evidence.blindness}.", wall_s, is_protected)
        assessment = self._proven.assess(target, self._sent)
        if not is_protected:
            judgement.state, judgement.better_s = "ok", 0.0
            return limits.estimate(target, "ok", assessment, wall_s, False)
        if limits.margin_db(target, assessment) < 0:
            # A breach is claimed only if it holds with all the credit that was ever measured.
            remembered = exposure_of(self._site, self._state, self.credit.remembered).assess(target, self._sent)
            if limits.margin_db(target, remembered) >= 0:
                return limits.unknown(target, "what is sent may breach it, on a path that has no recent proof.", wall_s)
        doubt = self._doubt(target.name)
        is_sound = evidence.is_current and not (evidence.is_in_doubt or evidence.blindness or self._unwatched())
        proven_s = self._policy.period_s * self._is_period if is_sound else None if evidence.is_current else 0.0
        limits.follow_margin(judgement, limits.margin_db(target, assessment), proven_s, self._policy)
        permitted = self._plan(one.governor.setting for one in self._all)
        worst = [Plan(permitted.power_dbm + self._over_db, permitted.center_hz)]
        if not doubt and self._proven.excess_db(self._sent, self._places_of(target), worst).max() > 0:
            doubt = "what is permitted would breach it, beside what is sent without a permit"
        if doubt and judgement.state != "violation":
            return limits.unknown(target, f"{doubt}.", wall_s)
        return limits.estimate(target, judgement.state, assessment, wall_s, True)

    def _doubt(self, limit: str) -> str | None:
        """Why a limit cannot be shown as kept, whatever its bound."""
        if limit in self._threats:
            return f"unexplained power could breach the limit at {limit}"
        if lost := [name for name in self._unwatched() if name in self._evidence.lost_pilots]:
            return f"the sensors have lost the pilot of {lost[0]}"
        if self._evidence.blindness and self._evidence.has_seen:
            return self._evidence.blindness
        return next((f"too few sensors hear {name}" for name in self._unwatched()), None)

    def _raise(self, requests: dict[int, Request], offers: list[Setting], shown: dict[str, ReceiverEstimate]) -> None:
        """A permit rises only into room that is seen to be free, at limits that are shown as kept."""
        evidence, policy, steps = self._evidence, self._policy, {}
        for i, one in enumerate(self._all):
            governor, offer = one.governor, offers[i]
            if not evidence.lost_keys or governor.issued_s == math.inf:
                governor.ceiling_dbm = governor.power_dbm
            if i not in requests or offer.power_dbm <= governor.power_dbm:
                governor.wait(offer, one.declared.wanted_dbm, True, policy)
                continue
            reached = self._reached(i, offer.center_hz)
            if self._is_period and (evidence.is_current or not reached):
                governor.wait(offer, one.declared.wanted_dbm, bool(reached) and evidence.is_in_doubt, policy)
            step_dbm = (
                offer.power_dbm if governor.is_new else governor.next_step_dbm(offer, requests[i].least_dbm, policy)
            )
            if reached and evidence.lost_keys and step_dbm >= governor.ceiling_dbm:
                step_dbm = governor.ceiling_dbm
                self._holds[i] = f"{evidence.lost_keys[0]}, which stands by a receiver, cannot be believed"
            if hold := self._hold(i, reached, shown):
                self._holds[i] = hold
            elif step_dbm > governor.power_dbm and (self._is_period or offer.center_hz != self._before[i].center_hz):
                steps[i] = Setting(step_dbm, offer.center_hz), reached
        if not steps:
            return
        plan = self._plan(steps[i][0] if i in steps else one.governor.setting for i, one in enumerate(self._all))
        excess_db = self._exposure.excess_db(plan, self._places, self._not_seen_to_end())
        full = {self._site.targets.all[k].name for k in self._site.targets.owner[self._places[excess_db > 0]]}
        for i, (step, reached) in steps.items():
            if taken := sorted(full.intersection(reached)):
                self._holds[i] = f"others have not been seen to leave room at {taken[0]}"
            else:
                self._all[i].governor.rise(step, policy)

    def _hold(self, i: int, reached: Iterable[str], shown: dict[str, ReceiverEstimate]) -> str | None:
        name, excess, evidence = self._site.names[i], self._all[i].excess, self._evidence
        if excess and excess.ignores_cuts:
            return f"power is heard from the place of {name}, whatever it is permitted"
        for limit in reached:
            if doubt := self._doubt(limit):
                return doubt
            # Before anything is measured every limit is unknown, and physics alone keeps it.
            if shown[limit].state == "violation" or (shown[limit].state == "unknown" and evidence.has_seen):
                return f"the limit at {limit} is not shown as kept"
            if name in evidence.unwatched:
                return f"too few sensors could hear {name}"
            if evidence.is_in_doubt or not evidence.is_current:
                return "the latest readings are missing, or may show a fault"
        return None

    def _not_seen_to_end(self) -> list[Plan]:
        """All that each transmitter may still be sending, since the sensors have had no time to show otherwise."""
        columns = []
        for i, one in enumerate(self._all):
            # The zone file's values stood only until it spoke.
            spoke_s = next((since_s for since_s, _ in one.history if since_s > -math.inf), -math.inf)
            since_s = max(self._now_s - self._policy.fresh_s, spoke_s)
            lately = [e for e in one.between(since_s, self._now_s) if e.on]
            sent = Setting(self._sent.power_dbm[i] - self._over_db[i], self._sent.center_hz[i])
            settings = [sent, self._before[i], *(old for _, old in one.governor.earlier)]
            settings += [Setting(emission.power_dbm, emission.center_hz) for emission in lately]
            columns.append([Setting(dbm, hz) for hz, dbm in {hz: dbm for dbm, hz in sorted(settings)}.items()])
        return [self._plan(one[k % len(one)] for one in columns) for k in range(max(map(len, columns)))]

    def _follow_mute(self) -> None:
        """The permit carries on beneath a test mute, so it comes back with no ramp."""
        control, per_hour = self._state.control, self._site.zone.test_mutes_per_hour
        name, since_s = control.suspicion.transmitter, self._now_s - control.muted_s
        if control.muted:
            control.muted = (
                None if name is None or self._policy.has_lasted(since_s, self._policy.mute_s) else control.muted
            )
        elif name and self._is_period and per_hour and since_s >= 3600 / per_hour:
            power_dbm = np.where(np.equal(self._site.names, name), control.suspicion.power_dbm, self._sent.power_dbm)
            is_at_stake = np.any(self._proven.excess_db(Plan(power_dbm, self._sent.center_hz), self._places) > 0)
            if is_at_stake and not self._site.zone.transmitters[name].advisory:
                control.muted, control.muted_s = name, self._now_s

    def _permit(self, i: int, offer: Setting) -> Permit:
        name, governor = self._site.names[i], self._all[i].governor
        action, reason = self._explain(i, offer)
        return Permit.model_validate(
            {"time": self._wall_s, "action": action, "reason": reason, "valid_for_s": self._policy.valid_for_s}
            | {"max_power_dbm": None if action == "stop" else min(max(governor.power_dbm, FLOOR_DB), -FLOOR_DB)}
            | {"center_hz": self._home_hz if governor.power_dbm == OFF else governor.center_hz}
            | {"by_operator": stop_reason(self._state.orders, name) is not None}
        )

    def _explain(self, i: int, offer: Setting) -> tuple[str, str]:
        """The permit's action, and its reason."""
        name, one, governor = self._site.names[i], self._all[i], self._all[i].governor
        action = "stop" if governor.power_dbm == OFF else "reduce" if governor.center_hz == self._home_hz else "move"
        if (reason := stop_reason(self._state.orders, name)) is not None:
            return "stop", f"stopped by an operator: {reason or 'no reason was given'}"
        if name in self._outside_m:
            return "stop", f"it says that it is {self._outside_m[name]:,.0f} m outside the zone"
        if name == self._state.control.muted:
            return (
                "stop",
                f"a test mute of up to {self._policy.mute_s:g} s, to learn whether it sends more than it declares",
            )
        if governor.probe_s is not None and action != "stop":
            return action, "a short probe, to learn whether the stop is still needed"
        if action == "move":
            return action, f"on the zone's channel no useful power keeps the limit at {self._tightest(i)}"
        if governor.power_dbm >= one.declared.wanted_dbm - 0.005:
            return "continue", "it may send all that it asks for"
        has_room = offer.power_dbm >= min(governor.power_dbm + self._policy.least_rise_db, one.declared.wanted_dbm)
        if has_room and i in self._holds:
            return action, f"no permit rises while {self._holds[i]}"
        if action == "stop":
            return action, f"no useful power is known to keep the limit at {self._tightest(i)}"
        if not self.credit.is_measured[i] and not has_room:
            cause = "nothing is measured" if not self.credit.has_model else f"the path from {name} has no recent proof"
            return action, f"{cause}, so the limit at {self._tightest(i)} is kept by a cautious prior"
        return (
            action,
            "power is being restored step by step" if has_room else f"to keep the limit at {self._tightest(i)}",
        )

    def _overrun(self, i: int) -> Overrun | None:
        """Permits take time to arrive and to be obeyed, so the most lenient of the last few counts."""
        one, policy, governor = self._all[i], self._policy, self._all[i].governor
        declared, width_hz = one.emission(self._home_hz), self._site.zone.channel.sample_rate_hz
        sent = one.real(declared, self._home_hz) if one.excess and one.excess.is_named else declared
        if not sent.on or not policy.has_lasted(self._now_s - governor.issued_s, policy.obey_s):
            return None
        recent = [
            old for until_s, old in governor.earlier if not policy.has_lasted(self._now_s - until_s, policy.obey_s)
        ]
        here = [dbm for dbm, hz in (governor.setting, *recent) if abs(hz - sent.center_hz) < width_hz / 2]
        permitted_dbm = max(here, default=OFF)
        heard_dbm = sent.power_dbm + (one.level_db if one.level_db > policy.undeclared_db else 0)
        if heard_dbm <= permitted_dbm + policy.obey_db:
            return None
        return Overrun(heard_dbm, declared.on and declared.power_dbm > permitted_dbm + policy.obey_db, permitted_dbm)

    def _is_uncontrolled(self, i: int) -> bool:
        excess, overrun = self._all[i].excess, self._overrun(i)
        is_advisory = self._site.zone.transmitters[self._site.names[i]].advisory
        return is_advisory or bool(excess and excess.ignores_cuts) or bool(overrun and overrun.is_declared)

    def _reached(self, i: int, center_hz: float) -> tuple[str, ...]:
        """The limits that a transmitter would bear on, at all the power that it wants."""
        excess_db = self._exposure.single_excess_db(np.full(len(self._all), center_hz))[self._places, i]
        is_reached = excess_db + self._all[i].declared.wanted_dbm > -self._policy.reach_db
        return tuple(
            self._site.targets.all[k].name for k in sorted(set(self._site.targets.owner[self._places[is_reached]]))
        )

    def _tightest(self, i: int) -> str:
        """The limit that a transmitter alone would reach first."""
        excess_db = self._exposure.single_excess_db(np.full(len(self._all), self._home_hz))[self._places, i]
        targets = self._site.targets
        return targets.all[targets.owner[self._places[np.argmax(excess_db)]]].name if len(excess_db) else _NOBODY

    def _metres_outside(self, i: int) -> float:
        declared = self._all[i].declared
        return max(
            -self._site.zone.boundary.shape.depth_m(at) for at in (declared.position, declared.experiment_at) if at
        )

    def _on_air(self) -> list[str]:
        return np.compress(np.isfinite(self._sent.power_dbm), self._site.names).tolist()

    def _unwatched(self) -> list[str]:
        return [name for name in self._on_air() if name in self._evidence.unwatched]

    def _names_of(self, is_chosen: Iterable[bool]) -> tuple[str, ...]:
        return tuple(one.name for one, is_in in zip(self._site.targets.all, is_chosen, strict=True) if is_in)

    @staticmethod
    def _places_of(target: Target) -> np.ndarray:
        return np.arange(target.places.start, target.places.stop)

    @staticmethod
    def _plan(settings: Iterable[Setting]) -> Plan:
        return Plan(*np.array(list(settings), float).T)
