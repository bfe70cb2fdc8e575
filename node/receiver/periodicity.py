"""Whether anything in some samples repeats with a pilot's period: a test that costs a hundredth of a search.

    r(lag) = Σₙ x[n + lag] · conj(x[n]) / Σₙ |x[n]|²

A steady pilot adds its share of the power to |r| at every multiple of its period, whatever its offset, delay and paths.
Drift and a period that is no whole number spread that over neighbouring lags, so three are summed at each multiple.
In white noise, each count · |r|² is exponential with mean 1. Tones and coloured noise only raise it.
"""

import math
from dataclasses import dataclass

import numpy as np

from node.receiver.interference import mean_power
from node.receiver.template import Template
from rdz.arrays import ComplexArray

_MULTIPLES = (1, 2, 3)
"""Fading, or another signal of the same period, may cancel a pilot at one or two of these, but not at all."""
_THRESHOLD = 15.0
"""Noise passes it once in 27 times, and a pilot with 1% of the power in a block of 2¹⁷ samples nearly always."""
_MARGIN = 2.0
"""Noise hides this much of the root of a pilot's score less than once in 10,000 times."""
_LEAST_KEPT = 0.1
"""Of the 3 that |r|² sums to for a pilot alone. This much is left by fading at the worst rate, near 300 Hz."""
_LEAST_PERIODS = 32
_LEAST_SAMPLES = 100_000
"""In a shorter block, the test would miss pilots that a coarse search finds."""


@dataclass(frozen=True)
class Periodicity:
    """The default is that nothing is known."""

    is_plausible: bool = True
    """Whether enough repeats that a coarse search might find the pilot."""
    share: float = 1.0
    """The likeliest share of the power that a steady pilot has."""
    bound: float = math.inf
    """The most power that the pilot can have."""


def find_periodicity(template: Template, samples: ComplexArray) -> Periodicity:
    """The samples must be free of bursts."""
    count, power = len(samples), mean_power(samples)
    if count < max(_LEAST_SAMPLES, _LEAST_PERIODS * template.period) or not (power and template.is_noise_like):
        return Periodicity()
    lags = [round(multiple * template.period) + step for multiple in _MULTIPLES for step in (-1, 0, 1)]
    score = sum(abs(complex(np.vdot(samples[:-lag], samples[lag:])) / power) ** 2 / (count - lag) for lag in lags)
    share = math.sqrt(max(score - len(lags), 0) / len(_MULTIPLES) / count)
    return Periodicity(score > _THRESHOLD, share, power * (math.sqrt(score) + _MARGIN) / math.sqrt(_LEAST_KEPT * count))
