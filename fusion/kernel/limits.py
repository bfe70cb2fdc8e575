"""Each limit's state. It worsens at once, and improves only on fresh proof that it has been clearly better."""

import numpy as np

from fusion.kernel.exposure import Assessment
from fusion.kernel.policy import Policy
from fusion.kernel.state import Judgement
from fusion.targets import Target
from rdz.messages import LEVELS, ReceiverEstimate, RiskState


def follow_margin(judgement: Judgement, margin_db: float, proven_s: float | None, policy: Policy) -> None:
    """`proven_s` is how much time of sound evidence has passed, or None if the evidence is in doubt."""
    state, clearly = _state_at(margin_db, policy), _state_at(margin_db - policy.hysteresis_db, policy)
    is_better = proven_s is not None and LEVELS[clearly] < LEVELS[judgement.state]
    judgement.better_s = judgement.better_s + (proven_s or 0) if is_better else 0.0
    if LEVELS[state] > LEVELS[judgement.state]:
        judgement.state = state
    elif policy.has_lasted(judgement.better_s, policy.calm_s):
        judgement.state, judgement.better_s = clearly, 0.0


def margin_db(target: Target, assessment: Assessment | None) -> float:
    """There is no assessment where nothing is on."""
    return target.limit_dbm - assessment.upper_dbm if assessment else np.inf


def unknown(target: Target, reason: str | None, time_s: float, protected: bool = True) -> ReceiverEstimate:
    limit = {"limit_dbm": target.limit_dbm, "risk": target.protection.risk, "protected": protected}
    return ReceiverEstimate.model_validate(limit | {"time": time_s, "state": "unknown", "reason": reason})


def estimate(
    target: Target, state: RiskState, assessment: Assessment | None, time_s: float, protected: bool
) -> ReceiverEstimate:
    figures: dict[str, object] = {"p_exceed": 0.0, "reason": "No transmitter is on."}
    if assessment:
        figures = {key: getattr(assessment, key) for key in ("power_dbm", "upper_dbm", "p_exceed", "shares")}
        figures |= {"margin_db": margin_db(target, assessment), "x": assessment.x_m, "y": assessment.y_m}
    return unknown(target, None, time_s, protected).model_copy(update=figures | {"state": state})


def _state_at(margin_db: float, policy: Policy) -> RiskState:
    return "violation" if margin_db < 0 else "warning" if margin_db < policy.warning_db else "ok"
