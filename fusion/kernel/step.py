"""The kernel's one entry: an event changes the state, and `Decide` gives a decision."""

import math
from dataclasses import replace

import numpy as np

from fusion.kernel import checker, limits, stops
from fusion.kernel import events as on
from fusion.kernel.decide import decide
from fusion.kernel.decision import Decision
from fusion.kernel.evidence import Evidence, weigh
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.governor import OFF, Governor
from fusion.kernel.hearing import Hearing
from fusion.kernel.readings import take_reading
from fusion.kernel.site import Site
from fusion.kernel.situation import Situation
from fusion.kernel.state import Air, Sensor, State
from fusion.kernel.transmitter import Transmitter
from rdz.clock import Moment
from rdz.decibels import FLOOR_DB

_EVIDENCE = (on.Reading, on.Declaration, on.Accept, on.Start)


class Kernel:
    """After `Start` it must be given each transmitter's `Declaration`, and a `Prior` before it can decide."""

    def __init__(self, site: Site, state: State) -> None:
        self.site, self.state = site, state
        self._evidence: Evidence | None = None

    @property
    def evidence(self) -> Evidence:
        """As it stands after the last event."""
        self._evidence = self._evidence or weigh(self.site, self.state, is_tick=False, is_period=False)
        return self._evidence

    def step(self, now: Moment, event: on.Event) -> Decision | None:
        site, state, clock = self.site, self.state, self.state.control.clock
        if isinstance(event, on.Start):
            clock.restart(now, event.boot)
        if now != clock.last or isinstance(event, _EVIDENCE):
            self._evidence = None
        clock.advance(now)
        match event:
            case on.Reading():
                take_reading(site, state, event)
            case on.Start():
                self._fit_to_the_zone()
            case on.Declaration():
                self._declare(event)
            case on.Command():
                stops.obey(state.orders, event, now.wall_s)
                state.is_urgent |= event.stop
            case on.StopsRecalled():
                stops.recall(state.orders, event.stops, now.wall_s)
                state.is_urgent |= bool(event.stops)
            case on.MemoryLost():
                stops.presume_a_stop(state.orders, now.wall_s)
            case on.Accept():
                self._accept(event)
            case on.Calendar():
                state.calendar = event
            case on.Prior():
                state.prior = event
            case on.Fit():
                is_finite = all(np.isfinite(one).all() for one in (event.gains.mean_db, event.gains.covariance))
                state.fit = event if is_finite and event.layout == site.layout else state.fit
            case on.PowerMeasured():
                self._follow_power(event)
            case on.Owner():
                self._charge(event)
            case on.Emitter():
                state.control.emitter = event
            case on.Suspicion():
                state.control.suspicion = event
            case on.Tick():
                is_period = clock.begins_a_period(site.policy.period_s)
                state.control.is_period_open |= is_period
                self._evidence = weigh(site, state, True, is_period)
            case _:
                return self._decide(now)
        return None

    def _decide(self, now: Moment) -> Decision:
        site, state = self.site, self.state
        before = {name: _in_force(one) for name, one in state.control.transmitters.items()}
        decision = decide(situation := Situation(site, state, self.evidence))
        state.control.is_period_open = state.is_urgent = False
        found = tuple(checker.objections(site, state, situation.credit.proven, before, decision))
        if not found:
            return decision
        reason, permits = f"the checker has refused a decision: {found[0]}", {}
        for case in situation.cases:
            case.governor.forbid()
            case.governor.issue(case.before, situation.now_s, site.policy)
            is_ordered = stops.stop_reason(state.orders, case.name) is not None
            stop = {"action": "stop", "max_power_dbm": None, "by_operator": is_ordered, "reason": reason}
            permits[case.name] = decision.permits[case.name].model_copy(update=stop)
        shown = {target.name: limits.unknown(target, f"{reason}.", now.wall_s) for target in site.targets.all}
        return replace(decision, permits=permits, limits=shown, objections=found)

    def _fit_to_the_zone(self) -> None:
        """Keep all that still applies. Neither a new position nor a new channel in the zone file mends a sensor."""
        site, zone, state, control = self.site, self.site.zone, self.state, self.state.control
        control.transmitters = {name: one for name, one in control.transmitters.items() if name in zone.transmitters}
        control.limits = {name: one for name, one in control.limits.items() if name in zone.limits}
        if not {control.muted, control.suspicion.transmitter} <= {None, *site.names}:
            control.muted, control.suspicion = None, on.Suspicion()
        if state.air.center_hz != zone.channel.center_hz:
            for one in control.transmitters.values():
                one.hearing, one.level_db, one.floors_db = Hearing(), 0.0, {}
            deaf = {
                name: Sensor(sensor.position, sensor.calibration_sigma_db, is_deaf=True, low_db=sensor.low_db)
                for name, sensor in state.air.sensors.items()
                if sensor.is_deaf
            }
            state.air, state.fit = Air(zone.channel.center_hz, deaf), None
        for name, one in control.transmitters.items():
            if one.governor.center_hz not in (zone.channel.center_hz, *zone.transmitters[name].fallback_hz):
                one.governor.forbid()
                one.governor.center_hz = zone.channel.center_hz
        for name, sensor in list(state.air.sensors.items()):
            sensor.links = {source: link for source, link in sensor.links.items() if source in zone.transmitters}
            if sensor.reported_s > control.clock.now_s:
                # The clock that dated it has been lost, so it may be of any age.
                sensor.reported_s = sensor.proved_s = -math.inf
                for link in sensor.links.values():
                    link.proved_s = -math.inf
            has_fault = sensor.is_deaf or any(link.fault for link in sensor.links.values())
            moved_m = math.dist(sensor.position.xyz, zone.sensors[name].position.xyz) if name in zone.sensors else 0
            if name not in zone.sensors or (moved_m > site.policy.sensor_correction_m and not has_fault):
                del state.air.sensors[name]
            else:
                sensor.position = zone.sensors[name].position
        state.fit = state.fit if state.fit and state.fit.layout == site.layout else None

    def _declare(self, event: on.Declaration) -> None:
        control, emission = self.state.control, event.emission
        now_s, one = control.clock.now_s, control.transmitters.get(event.transmitter)
        if one is None:
            governor, history = Governor(self.site.zone.channel.center_hz), [(-math.inf, emission)]
            one = control.transmitters[event.transmitter] = Transmitter(emission, governor, emission.position, history)
        before, placed = one.declared, one.history[-1][1]
        one.declare(emission, now_s - event.age_s, now_s, self.site.policy)
        is_over = emission.on and emission.power_dbm > one.governor.power_dbm + self.site.policy.obey_db
        has_moved = (one.place, one.history[-1][1].experiment_at) != (placed.position, placed.experiment_at)
        self.state.is_urgent |= has_moved or (is_over and (not before.on or emission.power_dbm > before.power_dbm))

    def _accept(self, event: on.Accept) -> None:
        """Take the links as they are now, and forget those that cannot be measured."""
        policy, control, links, backgrounds = self.site.policy, self.state.control, 0, 0
        chosen = {name: one for name, one in control.transmitters.items() if event.transmitter in (None, name)}
        for name, sensor in self.state.air.sensors.items():
            if event.sensor not in (None, name):
                continue
            is_gone = event.transmitter is None and control.clock.now_s - sensor.proved_s > policy.fresh_s
            for source in chosen.keys() & sensor.links.keys():
                link = sensor.links[source]
                links += bool(link.fault or is_gone)
                is_only_a_bound, link.at_least_db = link.mean is None and link.at_least_db is not None, None
                is_stale = link.fault and not (link.fault == "fallen" and link.is_expected)
                is_faded = link.is_missed and chosen[source].hearing.is_lost(policy)
                if is_gone or is_stale or is_faded or is_only_a_bound:
                    del sensor.links[source]
                elif link.mean:
                    # One that is too weak to be heard now has fallen with the others.
                    level_db = chosen[source].clear_level_db(policy)
                    fall_db = max(-level_db * (event.sensor is None), sensor.low_db * (event.transmitter is None), 0)
                    gain_db = link.mean.gain_db if link.is_expected else min(link.mean.gain_db, link.gain_db - fall_db)
                    link.origin, link.least_db = None, -math.inf
                    link.rebase(gain_db, max(level_db, 0) if event.sensor else 0)
            sensor.low_db = 0.0
            sensor.is_deaf &= any(link.fault for link in sensor.links.values())
            backgrounds += bool(event.transmitter is None and sensor.excess and sensor.excess.accept(policy))
        for one in chosen.values():
            one.floors_db = {}
            if event.sensor is None:
                one.level_db, one.excess, one.offences, one.hearing.quiet_s, one.undeclared_s = 0.0, None, 0, 0.0, 0.0
        if event == on.Accept():
            control.clock.old_epochs_s = []
        self.state.fit = self.state.fit if any(one.links for one in self.state.air.sensors.values()) else None
        self.state.accepted = links, backgrounds

    def _follow_power(self, event: on.PowerMeasured) -> None:
        one, policy = self.state.control.transmitters[event.transmitter], self.site.policy
        if one.excess:
            one.excess.follow(event, policy)
            one.excess = None if policy.has_lasted(one.excess.complied_s, one.excess.comply_s) else one.excess

    def _charge(self, event: on.Owner) -> None:
        """Diagnosis may take back a likely owner, which leaves the excess unowned. A named one must comply."""
        one, policy = self.state.control.transmitters[event.power.transmitter], self.site.policy
        if event.verdict == "unlikely":
            one.excess = one.excess if one.excess and one.excess.is_named else None
            return
        if one.excess is None:
            comply_s = max(policy.comply_s * 4 ** min(one.offences, 9), policy.bursty_comply_s * (not event.is_steady))
            one.excess, one.offences = OwnedExcess(min(comply_s, policy.longest_comply_s)), one.offences + 1
            one.excess.take(event.power, policy)
            one.excess.sent_dbm = FLOOR_DB if self.state.control.muted else one.excess.sent_dbm
        if event.verdict == "named" and not one.excess.is_named:
            one.excess.is_named = True
            for sensor in self.state.air.sensors.values():
                if sensor.excess:
                    sensor.excess.judge_afresh(policy)


def _in_force(transmitter: Transmitter) -> tuple[float, float]:
    """A first permit is no rise, and nor is one for what a new transmitter already sends."""
    governor, declared = transmitter.governor, transmitter.declared
    if governor.issued_s == math.inf:
        return math.inf, math.nan
    return max(governor.power_dbm, declared.power_dbm if governor.is_new and declared.on else OFF), governor.center_hz
