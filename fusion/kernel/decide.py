"""One decision: share out the limits, cut, judge the limits, and only then let permits rise."""

import math

import numpy as np

from fusion.kernel.allocation import Request, allocate
from fusion.kernel.decision import Decision
from fusion.kernel.exposure import Plan
from fusion.kernel.governor import OFF, Setting
from fusion.kernel.limits import judge
from fusion.kernel.reasons import permit_of
from fusion.kernel.rises import raise_permits
from fusion.kernel.situation import Case, Situation, plan_of


def decide(now: Situation) -> Decision:
    policy, targets = now.policy, now.site.targets.all
    # To leave a fallback channel is to rise at home, from nothing.
    may_return = not any(now.evidence.lost_keys or now.doubt(limit) for limit in now.limits_at(now.places))
    for case in now.cases:
        if now.is_period:
            case.governor.pass_a_period(bool(now.evidence.alive), case.transmitter.declared.pilot_on_channel, policy)
        if case.outside_m or case.stop_reason is not None:
            case.governor.forbid()
        else:
            listed = now.site.zone.transmitters[case.name]
            case.request = case.governor.request(
                listed, case.wanted_dbm, now.home_hz, case.is_measured, may_return, policy
            )
    _make_offers(now)
    for case in now.cases:
        case.governor.cut(case.offer, case.wanted_dbm, policy)
        _begin(now, case)
    limits = {target.name: judge(now, target, bool(now.protected[k])) for k, target in enumerate(targets)}
    raise_permits(now, limits)
    _follow_mute(now)
    for case in now.cases:
        case.governor.issue(case.before, now.now_s, policy)
    margins_db = [one.margin_db or 0 for one in limits.values() if one.protected]
    now.state.control.margin_db = max(min(margins_db, default=math.inf), policy.back_off_db)
    return Decision(
        permits={case.name: permit_of(now, case) for case in now.cases},
        limits=limits,
        is_known=now.is_known,
        threats=now.threats,
        overruns={case.name: overrun for case in now.cases if (overrun := now.overrun(case))},
        outside_m={case.name: case.outside_m for case in now.cases if case.outside_m},
        by_an_old_clock=tuple(targets[k].name for k in np.flatnonzero(now.protected & ~now.by_the_wall)),
    )


def _make_offers(now: Situation) -> None:
    """The most that each could have. The others then make room for what those who do not obey really send."""
    requests = {case.number: case.request for case in now.cases if case.request}
    plan = allocate(now.for_permits, now.places, requests, Plan(np.full(len(now.cases), OFF), now.sent.center_hz))
    for case, power_dbm, center_hz in zip(now.cases, plan.power_dbm.tolist(), plan.center_hz.tolist(), strict=True):
        case.offer = Setting(power_dbm, center_hz)
    free = {case.number for case in now.cases if case.sent.power_dbm > OFF and _is_uncontrolled(now, case)}
    if not free:
        return
    others = {}
    for number in sorted(requests.keys() - free):
        request, (most_dbm, center_hz) = requests[number], now.cases[number].offer
        if most_dbm > OFF:
            others[number] = Request(most_dbm, min(request.least_dbm, most_dbm), request.priority, ((center_hz, 0),))
    fixed = plan_of(case.sent if case.number in free else Setting(OFF, now.home_hz) for case in now.cases)
    beside = allocate(now.for_permits, now.places, others, fixed)
    for number in others:
        now.cases[number].offer = Setting(float(beside.power_dbm[number]), now.cases[number].offer.center_hz)


def _is_uncontrolled(now: Situation, case: Case) -> bool:
    excess, overrun = case.transmitter.excess, now.overrun(case)
    is_advisory = now.site.zone.transmitters[case.name].advisory
    return is_advisory or bool(excess and excess.ignores_cuts) or bool(overrun and overrun.is_declared)


def _begin(now: Situation, case: Case) -> None:
    """A first permit needs no ramp. Nor does what a transmitter has sent from the start, once that is measured."""
    governor, offer, declared = case.governor, case.offer, case.transmitter.declared
    if governor.issued_s == math.inf and offer.power_dbm > OFF:
        governor.power_dbm, governor.center_hz = offer
    if not (governor.is_new and case.is_measured):
        return
    governor.is_new = False
    # One that sends too much has its first permit put right only before anyone has had time to act on that.
    is_fit = declared.power_dbm <= offer.power_dbm or now.now_s <= governor.issued_s + now.policy.period_s
    if (
        is_fit
        and declared.on
        and declared.center_hz == offer.center_hz == governor.center_hz
        and governor.probe_s is None
    ):
        governor.power_dbm = max(governor.power_dbm, min(declared.power_dbm, offer.power_dbm))
        governor.stopped_s = 0.0


def _follow_mute(now: Situation) -> None:
    """The permit carries on beneath a test mute, so it comes back with no ramp."""
    control, zone = now.state.control, now.site.zone
    name, since_s = control.suspicion.transmitter, now.now_s - control.muted_s
    if control.muted:
        if name is None or now.policy.has_lasted(since_s, now.policy.mute_s):
            control.muted = None
    elif name and now.is_period and zone.test_mutes_per_hour and since_s >= 3600 / zone.test_mutes_per_hour:
        power_dbm = np.where(np.equal(now.site.names, name), control.suspicion.power_dbm, now.sent.power_dbm)
        is_at_stake = np.any(now.proven.excess_db(Plan(power_dbm, now.sent.center_hz), now.places) > 0)
        if is_at_stake and not zone.transmitters[name].advisory:
            control.muted, control.muted_s = name, now.now_s
