"""A permit rises only on fresh proof, at limits that are shown as kept, and into room that is seen to be free."""

import math
from collections.abc import Mapping

import numpy as np

from fusion.kernel.credit import exposure_of
from fusion.kernel.governor import OFF, Setting
from fusion.kernel.situation import Case, Situation, plan_of
from rdz.messages import ReceiverEstimate


def raise_permits(now: Situation, shown: Mapping[str, ReceiverEstimate]) -> None:
    steps = {case.name: step for case in now.cases if (step := _next_step(now, case, shown))}
    if not steps:
        return
    plan = plan_of(steps.get(case.name, case.governor.setting) for case in now.cases)
    columns = [_not_seen_to_end(now, case) for case in now.cases]
    others = [plan_of(one[k % len(one)] for one in columns) for k in range(max(map(len, columns)))]
    full = now.limits_at(now.places[now.for_permits.excess_db(plan, now.places, others) > 0])
    for case in (case for case in now.cases if case.name in steps):
        if taken := [limit for limit in _reached(now, case) if limit in full]:
            case.hold = f"others have not been seen to leave room at {taken[0]}"
        else:
            case.governor.rise(steps[case.name], now.policy)


def _next_step(now: Situation, case: Case, shown: Mapping[str, ReceiverEstimate]) -> Setting | None:
    evidence, governor, offer = now.evidence, case.governor, case.offer
    if not evidence.lost_keys or governor.issued_s == math.inf:
        governor.ceiling_dbm = governor.power_dbm
    if not (case.request and governor.has_room(offer, case.wanted_dbm, now.policy)):
        governor.wait(False, now.policy)
        return None
    reached = _reached(now, case)
    if (
        reached
        and case.before.power_dbm == OFF
        and evidence.is_listening
        and (evidence.blindness or case.name in evidence.unwatched)
    ):
        return _start_to_be_heard(now, case, case.request.least_dbm, reached, shown)
    if now.is_period and (evidence.is_current or not reached):
        governor.wait(not (reached and evidence.is_in_doubt), now.policy)
    step_dbm = governor.next_step_dbm(offer, case.request.least_dbm, now.policy)
    if hold := _hold(now, case, reached, shown):
        case.hold = hold
        return None
    if reached and evidence.lost_keys and step_dbm >= governor.ceiling_dbm:
        step_dbm = governor.ceiling_dbm
        case.hold = f"{evidence.lost_keys[0]}, which stands by a receiver, cannot be believed"
    is_retuned = case.before.power_dbm > OFF and offer.center_hz != case.before.center_hz
    return (
        Setting(step_dbm, offer.center_hz) if step_dbm > governor.power_dbm and (now.is_period or is_retuned) else None
    )


def _start_to_be_heard(
    now: Situation, case: Case, least_dbm: float, reached: list[str], shown: Mapping[str, ReceiverEstimate]
) -> Setting | None:
    """Only a pilot can show that a link has healed, so one that is off may start at what physics alone allows it."""
    assert now.state.prior
    case.hold = _hold(now, case, reached, shown)
    is_breached = any(limit in now.threats or shown[limit].state == "violation" for limit in reached)
    if is_breached or not now.is_period:
        return None
    case.governor.wait(True, now.policy)
    channels_hz, prior = np.full(len(now.cases), case.offer.center_hz), now.state.prior.gains
    excess_db = exposure_of(now.site, now.state, prior).single_excess_db(channels_hz)[now.places, case.number].max()
    share_dbm = -float(excess_db) - case.over_db - now.policy.back_off_db - 10 * math.log10(len(now.cases))
    step_dbm = min(case.governor.next_step_dbm(case.offer, least_dbm, now.policy), share_dbm)
    return Setting(step_dbm, case.offer.center_hz) if step_dbm > OFF else None


def _hold(now: Situation, case: Case, reached: list[str], shown: Mapping[str, ReceiverEstimate]) -> str | None:
    evidence = now.evidence
    if case.transmitter.excess and case.transmitter.excess.ignores_cuts:
        return f"power is heard from the place of {case.name}, whatever it is permitted"
    if case.name == now.state.control.muted:
        return f"{case.name} is muted for a test"
    for limit in reached:
        if doubt := now.doubt(limit):
            return doubt
        # Before anything is measured every limit is unknown, and physics alone keeps it.
        if shown[limit].state == "violation" or (shown[limit].state == "unknown" and now.state.fit):
            return f"the limit at {limit} is not shown as kept"
    if reached and case.name in evidence.unwatched:
        return f"too few sensors could hear {case.name}"
    if reached and (evidence.is_in_doubt or not evidence.is_current):
        return "the latest readings are missing, or may show a fault"
    return None


def _reached(now: Situation, case: Case) -> list[str]:
    """The limits that a transmitter would bear on, at all the power that it wants."""
    excess_db = now.for_permits.single_excess_db(np.full(len(now.cases), case.offer.center_hz))[now.places, case.number]
    return now.limits_at(now.places[excess_db + case.wanted_dbm > -now.policy.reach_db])


def _not_seen_to_end(now: Situation, case: Case) -> list[Setting]:
    """The most that it may still be sending on each channel, since the sensors have had no time to show otherwise."""
    one = case.transmitter
    # The zone file's values stood only until it spoke.
    spoke_s = next((since_s for since_s, _ in one.history if since_s > -math.inf), -math.inf)
    declared = one.between(max(now.now_s - now.policy.fresh_s, spoke_s), now.now_s)
    settings = [case.sent, case.before, *(old for _, old in case.governor.earlier)]
    settings += [Setting(emission.power_dbm, emission.center_hz) for emission in declared if emission.on]
    return list({setting.center_hz: setting for setting in sorted(settings)}.values())
