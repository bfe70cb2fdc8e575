"""Each limit's state. It worsens at once, and improves only on fresh proof that it has been clearly better."""

import math

import numpy as np

from fusion.kernel.exposure import Assessment
from fusion.kernel.governor import Setting
from fusion.kernel.policy import Policy
from fusion.kernel.situation import Situation, plan_of
from fusion.kernel.state import Judgement
from fusion.targets import Target
from rdz.messages import LEVELS, ReceiverEstimate, RiskState


def judge(now: Situation, target: Target, is_protected: bool) -> ReceiverEstimate:
    evidence, judgement = now.evidence, now.state.control.limits.setdefault(target.name, Judgement())
    # Sensors that cannot show a limit to be kept may still show it to be broken.
    if not (now.is_known or (now.state.fit and evidence.alive and is_protected)):
        return unknown(target, evidence.blindness and f"{evidence.blindness}.", now.wall_s, is_protected)
    assessment = now.proven.assess(target, now.sent)
    if not is_protected:
        judgement.state, judgement.better_s = "ok", 0.0
        return _estimate(target, "ok", assessment, now.wall_s, False)
    margin_db, doubt = _margin_db(target, assessment), now.doubt(target.name)
    if margin_db < 0 <= _margin_db(target, now.remembered.assess(target, now.sent)):
        return unknown(
            target, f"{doubt or 'what is sent may breach it, on a path that has no recent proof'}.", now.wall_s
        )
    _follow(judgement, margin_db, now)
    permitted = plan_of(Setting(one.governor.power_dbm + one.over_db, one.governor.center_hz) for one in now.cases)
    if now.proven.excess_db(now.sent, np.arange(target.places.start, target.places.stop), [permitted]).max() > 0:
        doubt = doubt or "what is permitted would breach it, beside what is sent without a permit"
    if doubt and judgement.state != "violation":
        return unknown(target, f"{doubt}.", now.wall_s)
    return _estimate(target, judgement.state, assessment, now.wall_s, True)


def unknown(target: Target, reason: str | None, time_s: float, protected: bool = True) -> ReceiverEstimate:
    risk = target.protection.risk
    return ReceiverEstimate(
        time=time_s, state="unknown", limit_dbm=target.limit_dbm, risk=risk, protected=protected, reason=reason
    )


def _follow(judgement: Judgement, margin_db: float, now: Situation) -> None:
    evidence, policy = now.evidence, now.policy
    state, clearly = _state_at(margin_db, policy), _state_at(margin_db - policy.hysteresis_db, policy)
    is_in_doubt = evidence.is_in_doubt or not evidence.unwatched.isdisjoint(now.on_air)
    if LEVELS[clearly] >= LEVELS[judgement.state] or is_in_doubt:
        judgement.better_s = 0.0
    elif now.is_period and evidence.is_current:
        judgement.better_s += policy.period_s
    if LEVELS[state] > LEVELS[judgement.state]:
        judgement.state = state
    elif policy.has_lasted(judgement.better_s, policy.calm_s):
        judgement.state, judgement.better_s = clearly, 0.0


def _estimate(
    target: Target, state: RiskState, one: Assessment | None, time_s: float, protected: bool
) -> ReceiverEstimate:
    """There is no assessment where nothing is on."""
    figures: dict[str, object] = {"p_exceed": 0.0, "reason": "No transmitter is on."}
    if one:
        figures = {"power_dbm": one.power_dbm, "upper_dbm": one.upper_dbm, "p_exceed": one.p_exceed}
        figures |= {"margin_db": _margin_db(target, one), "x": one.x_m, "y": one.y_m, "shares": one.shares}
    return unknown(target, None, time_s, protected).model_copy(update=figures | {"state": state})


def _margin_db(target: Target, assessment: Assessment | None) -> float:
    return target.limit_dbm - assessment.upper_dbm if assessment else math.inf


def _state_at(margin_db: float, policy: Policy) -> RiskState:
    return "violation" if margin_db < 0 else "warning" if margin_db < policy.warning_db else "ok"
