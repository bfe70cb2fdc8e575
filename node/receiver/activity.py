"""When traffic is on the air, and what follows from it: how frames are weighted, and what could hide in them.

With power[i] the mean |x|² of frame i after excision, and `floor` that of the quietest few frames,

    weight[i] = floor / max(power[i − 1], power[i], power[i + 1]), or 1 within the floor's own scatter

which is the inverse of the variance, and so the best weight for a steady pilot. A keyed pilot may be on only while its
payload is, so each level of traffic also gives a set of frames to be searched by itself.
"""

from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from node.receiver.excision import Excision
from node.receiver.interference import frame_powers, ranked, widened
from node.receiver.periodicity import Periodicity, find_periodicity
from node.receiver.template import Template
from rdz.arrays import BoolArray, ComplexArray, FloatArray

SHORTEST_PACKET = 16
"""In frames: 1 ms at 2.048 MS/s."""
_MOST_SETS = 4
_FLAT = 1.22
"""Running means within this factor of each other leave no room for a level of traffic. Those of noise mostly are."""
_LEAST_QUIET_WEIGHT = 0.5
_LEAST_STATIONARY_WEIGHT = 0.25
"""What a strong pilot's phase noise leaves in the residual scatters more than noise, and may reach this."""
_HIDDEN_MARGIN = 2.0
"""Covers a packet that straddles two windows, and a pilot whose paths favour the cells that were cut."""


class Activity:
    """What is left of a block once some pilots are subtracted."""

    def __init__(self, samples: ComplexArray, excision: Excision | None) -> None:
        self.uncut = samples
        self.samples = excision.applied_to(samples) if excision else samples
        self.excision = excision
        self.powers = frame_powers(self.samples) / (excision.kept_of_noise() if excision else 1)
        self._periodicities: dict[Template, Periodicity] = {}

    def periodicity(self, template: Template) -> Periodicity:
        """What can be said of a pilot's power without a search: nothing, among packets."""
        if self.excision or self.weights.min() < _LEAST_STATIONARY_WEIGHT or self.loud_sets:
            return Periodicity()
        if template not in self._periodicities:
            self._periodicities[template] = find_periodicity(template, self.samples)
        return self._periodicities[template]

    @cached_property
    def weights(self) -> FloatArray:
        rank = len(self.powers) // 32
        ordered = np.sort(self.powers)
        # Of frames of pure noise, the quietest thirty-second lie 16% under the mean.
        floor = max(min(ordered[len(ordered) // 2], 1.25 * ordered[rank]), 1e-8 * float(ordered.mean()), 1e-30)
        level = widened(self.powers)
        return np.where(level > 1.5 * floor, floor / np.maximum(level, floor), 1.0)

    @cached_property
    def is_quiet(self) -> bool:
        """Whether there is no sign of traffic."""
        return not self.excision and self.weights.min() > _LEAST_QUIET_WEIGHT and not self.loud_sets

    @cached_property
    def loud_sets(self) -> list[BoolArray]:
        """For each distinct level of traffic, the frames that reach it."""
        sets: list[BoolArray] = []
        for loud in _plateaus(self.powers) + (_plateaus(frame_powers(self.uncut)) if self.excision else []):
            if all(np.sum(loud ^ other) > 0.2 * loud.sum() for other in sets):
                sets.append(loud)
        return sorted(sets, key=np.count_nonzero)[:_MOST_SETS]

    def hidden_power(self) -> float:
        """The most power that a keyed pilot can have while it is on, or 0 if nothing suggests packets.

        Whatever is on for a packet's length raises the power by its own, so it cannot exceed the largest rise.
        """
        sums = np.append(0, np.cumsum(self.powers))
        scatter = ranked(np.abs(np.diff(self.powers)), 0.5) * 1.05
        lengths = [n for n in SHORTEST_PACKET * 4 ** np.arange(3) if n < len(self.powers)]
        means = [(sums[n:] - sums[:-n]) / n for n in lengths]
        varies = any(
            np.abs(mean - self.powers.mean()).max() > 4.5 * scatter / np.sqrt(n)
            for mean, n in zip(means, lengths, strict=True)
        )
        return _HIDDEN_MARGIN * float(np.ptp(means[0])) if means and (varies or self.excision) else 0.0


def _plateaus(powers: FloatArray) -> list[BoolArray]:
    """The frames above each threshold that few frames lie near."""
    sums = np.cumsum(powers)
    means = sums[SHORTEST_PACKET // 2 :] - sums[: -SHORTEST_PACKET // 2]
    if len(means) and means.max() < _FLAT * ranked(means, 1 / 32):
        return []
    level = median_filter(powers, SHORTEST_PACKET // 2 + 1, mode="nearest")
    ordered = np.sort(level)
    floor, top = max(ordered[len(level) // 32], 1e-8 * ordered[-1], 1e-30), ordered[-SHORTEST_PACKET // 2 :][0]
    sets: list[BoolArray] = []
    for threshold in floor * 1.3 ** np.arange(1, np.log(max(top / floor, 1)) / np.log(1.3)):
        more, fewer = len(level) - np.searchsorted(ordered, [threshold / 1.1, threshold * 1.1])
        if fewer >= 0.8 * more and (not sets or more < 0.8 * sets[-1].sum()):
            sets.append(level > threshold)
    return sets
