"""Each limit's state. It worsens at once, and improves only when it has been clearly better for some periods."""

from typing import Any

from fusion.protection.exposure import Verdict
from fusion.protection.targets import Target
from rdz.messages import LEVELS, ReceiverEstimate, RiskState

WARNING_MARGIN_DB = 3.0
_HYSTERESIS_DB = 0.4
"""Less than what is left of the permits' back-off, so that a violation does end when they are obeyed."""
_BETTER_PERIODS = 3


class Judge:
    def __init__(self, target: Target) -> None:
        self.target = target
        self._state: RiskState = "ok"
        self._better = 0

    def unknown(self, reason: str | None, time_s: float) -> ReceiverEstimate:
        return self._message("unknown", time_s, reason=reason)

    def judge(self, verdict: Verdict | None, protected: bool, reason: str | None, time_s: float) -> ReceiverEstimate:
        """There is no verdict where nothing is on."""
        margin_db = self.target.limit_dbm - verdict.upper_dbm if verdict and protected else float("inf")
        state, clearly = _state_at(margin_db), _state_at(margin_db - _HYSTERESIS_DB)
        self._better = self._better + 1 if LEVELS[clearly] < LEVELS[self._state] else 0
        if LEVELS[state] > LEVELS[self._state] or not protected:
            self._state = state
        elif self._better >= _BETTER_PERIODS:
            self._state, self._better = clearly, 0
        if verdict is None:
            return self._message(self._state, time_s, p_exceed=0, protected=protected, reason="No transmitter is on.")
        return self._message(
            self._state,
            time_s,
            power_dbm=verdict.power_dbm,
            upper_dbm=verdict.upper_dbm,
            margin_db=self.target.limit_dbm - verdict.upper_dbm,
            p_exceed=verdict.p_exceed,
            protected=protected,
            x=verdict.x_m,
            y=verdict.y_m,
            shares=verdict.shares,
            reason=reason,
        )

    def _message(self, state: RiskState, time_s: float, **more: Any) -> ReceiverEstimate:
        target = self.target
        return ReceiverEstimate(
            time=time_s, state=state, limit_dbm=target.limit_dbm, risk=target.protection.risk, **more
        )


def _state_at(margin_db: float) -> RiskState:
    return "violation" if margin_db < 0 else "warning" if margin_db < WARNING_MARGIN_DB else "ok"
