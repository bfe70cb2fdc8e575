"""The periods in which the sensors heard more than the transmitters declare, and whose power it seemed to be."""

from collections import deque

import numpy as np

from fusion.model.payloads.attribution import Attribution
from rdz.arrays import FloatArray

_ENOUGH = 3
_COMPLY_UNDER = 0.1
_FIRST_HOLD, _LEAST_HOLD, _HOLD_PER_GAP, _MOST_HOLD = 20, 4, 5, 120
_IGNORES_A_MUTE = 0.3
"""The prior share of over-strong payloads that stay on when their transmitter says that it is off."""


class OwnerOdds:
    """They are forgotten after some quiet periods, and after more if they have come with gaps."""

    def __init__(self, transmitters: int) -> None:
        self._chances: deque[FloatArray] = deque(maxlen=_ENOUGH)
        self._weights = np.ones(transmitters + 1)
        self._quiet = self._in_a_row = self._longest_gap = 0

    def add(self, found: Attribution) -> bool:
        """Gives whether it shows an excess."""
        if found.p_comply < _COMPLY_UNDER:
            self._longest_gap = max(self._longest_gap, self._quiet) if self._chances else 0
            self._chances.append(np.append(found.p_over, found.p_stranger))
            self._quiet, self._in_a_row = 0, self._in_a_row + 1
            return True
        self._quiet, self._in_a_row = self._quiet + 1, 0
        hold = _LEAST_HOLD + _HOLD_PER_GAP * self._longest_gap if self.are_enough else _FIRST_HOLD
        if self._quiet >= min(hold, _MOST_HOLD):
            self.forget()
        return False

    def forget(self) -> None:
        self._chances.clear()
        self._weights[:], self._in_a_row = 1, 0

    def outlasted_a_mute(self, source: int) -> None:
        self._weights[source] = _IGNORES_A_MUTE

    def was_tested(self, source: int) -> bool:
        return bool(self._weights[source] < 1)

    @property
    def are_enough(self) -> bool:
        return len(self._chances) == _ENOUGH

    @property
    def are_steady(self) -> bool:
        return self._in_a_row >= _ENOUGH

    @property
    def chances(self) -> FloatArray:
        """That each transmitter is over, and last that it is a stranger. A mean, since periods share their errors."""
        if not self.are_enough:
            return np.zeros(len(self._weights))
        mean = np.mean(self._chances, axis=0)
        return np.minimum(mean * self._weights / (1 - np.minimum(mean, 1) @ (1 - self._weights) + 1e-12).clip(1e-9), 1)
