"""A permit as it is published: its action, and why."""

import numpy as np

from fusion.kernel.governor import OFF
from fusion.kernel.situation import Case, Situation
from rdz.decibels import FLOOR_DB
from rdz.messages import Permit


def permit_of(now: Situation, case: Case) -> Permit:
    (power_dbm, center_hz), is_muted = case.governor.setting, case.name == now.state.control.muted
    is_off, is_full = power_dbm == OFF or is_muted, power_dbm >= case.wanted_dbm - 0.005
    return Permit(
        time=now.wall_s,
        action="stop" if is_off else "move" if center_hz != now.home_hz else "continue" if is_full else "reduce",
        max_power_dbm=None if is_off else max(power_dbm, FLOOR_DB),
        center_hz=now.home_hz if is_off else center_hz,
        valid_for_s=now.policy.valid_for_s,
        reason=_reason(now, case, is_muted, is_full),
        by_operator=case.stop_reason is not None,
    )


def _reason(now: Situation, case: Case, is_muted: bool, is_full: bool) -> str:
    governor = case.governor
    if case.stop_reason is not None:
        return f"stopped by an operator: {case.stop_reason or 'no reason was given'}"
    if case.outside_m:
        return f"it says that it is {case.outside_m:,.0f} m outside the zone"
    if is_muted:
        return f"a test mute of up to {now.policy.mute_s:g} s, to learn whether it sends more than it declares"
    if governor.power_dbm == OFF:
        return (
            f"no permit rises while {case.hold}"
            if case.hold
            else f"no useful power is known to keep {_limit(now, case)}"
        )
    if governor.probe_s is not None:
        return "a short probe, to learn whether the stop is still needed"
    if governor.center_hz != now.home_hz:
        return f"on the zone's channel no useful power keeps {_limit(now, case)}"
    if is_full:
        return "it may send all that it asks for"
    if governor.has_room(case.offer, case.wanted_dbm, now.policy):
        return f"no permit rises while {case.hold}" if case.hold else "power is being restored step by step"
    if case.is_measured:
        return f"to keep {_limit(now, case)}"
    cause = f"the path from {case.name} has no recent proof" if now.state.fit else "nothing is measured"
    return f"{cause}, so {_limit(now, case)} is kept by a cautious prior"


def _limit(now: Situation, case: Case) -> str:
    """The one that a transmitter alone would reach first."""
    excess_db = now.for_permits.single_excess_db(np.full(len(now.cases), now.home_hz))[now.places, case.number]
    names = now.limits_at(now.places[np.argsort(excess_db)[-1:]])
    return f"the limit at {names[0] if names else 'any receiver'}"
