"""Steady carriers, which can be fitted and subtracted. Unlike a notch, that leaves no ringing and costs no band.

    carrier[n] = amplitude(n) · exp(2πj · frequency · n)

The amplitude is a complex polynomial of low degree, which follows a slow drift in level and frequency.
"""

from functools import lru_cache

import numpy as np

from node.receiver.gain import phasors, residual_frequency
from node.receiver.interference import FRAME, Notch
from rdz.arrays import ComplexArray, FloatArray

_DEGREE = 7
_MOST_CARRIERS = 3
_WIDEST = 0.005
"""The share of the band that the notch around a carrier may take."""
_LEAST_FRAMES = 256


def fit_carriers(samples: ComplexArray, notch: Notch) -> ComplexArray | None:
    """The sum of a carrier for each stretch of the notch, unless they are too many or too wide to be carriers."""
    frames, stretches = samples.reshape(-1, FRAME), notch.stretches()
    if len(frames) < _LEAST_FRAMES or len(stretches) > _MOST_CARRIERS or any(w > _WIDEST for _, w in stretches):
        return None
    carriers = _fit(frames, *stretches[0])
    for stretch in stretches[1:]:
        carriers += _fit(frames - carriers, *stretch)
    return carriers.ravel()


def _fit(frames: ComplexArray, centre: float, width: float) -> ComplexArray:
    frequency = centre + residual_frequency(_mixed_down(frames, centre)[0], FRAME * width / 2) / FRAME
    sums, across, within = _mixed_down(frames, frequency)
    basis = _polynomials(len(frames))
    amplitude = basis @ (sums @ basis) / FRAME
    return np.outer((amplitude * across).astype(np.complex64), within)


def _mixed_down(frames: ComplexArray, frequency: float) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Each frame's correlation with a tone, and that tone at the start of each frame and within one."""
    across = phasors(frequency * FRAME, len(frames))
    within = phasors(frequency, FRAME).astype(np.complex64)
    return frames @ within.conj() * across.conj(), across, within


@lru_cache(maxsize=2)
def _polynomials(count: int) -> FloatArray:
    """An orthonormal column for each degree."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _DEGREE))[0]
