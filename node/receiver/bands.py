"""Power by band and by time, and the highest level in it, free of the bias that a plain maximum has.

Samples are cut into slices of about 0.5 ms. Each loses its own DC, and gets a Tukey window and one FFT. A frame is any
four slices in a row, so that a burst of 2.5 ms fills one wherever it starts.

The power of noise in a frame scatters by σ = 1 / √(bandwidth · duration), which is 7% in one band at 2.048 MS/s. The
largest of 500 frames is thus 0.8 dB high. So the peak is the mean of all frames that chance could have put that far
apart: level = mean(frames over level · (1 − 3σ)), iterated down from the maximum.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from rdz.arrays import ComplexArray, FloatArray
from rdz.messages.spectrum import BANDS

SLICES_IN_FRAME = 4
_SLICE_S = 0.5e-3
_LEAST_SLICE = 128
_TAPERED = 0.25
_WINDOW_LOSS = 1.1
"""The factor by which the window raises the variance of a power."""
_MOST_SCATTER = 0.2
_SAMPLES_AT_A_TIME = 2**15


def slice_length(sample_rate_hz: float, count: int) -> int:
    usual = max(2 ** round(math.log2(_SLICE_S * sample_rate_hz)), _LEAST_SLICE)
    return int(min(usual, 2 ** int(math.log2(count))))


def band_powers(samples: ComplexArray, length: int) -> FloatArray:
    """A row for each slice of `length` samples, which sums to its power, and a column for each band, lowest first."""
    slices = samples[: len(samples) // length * length].reshape(-1, length)
    window, weights, passed = _window(length)
    powers, step = np.empty((len(slices), BANDS)), max(_SAMPLES_AT_A_TIME // length, 1)
    for start in range(0, len(slices), step):
        some = slices[start : start + step]
        tapered = some - np.vecdot(weights, some)[:, None]
        tapered *= window
        parts = fft.fft(tapered, overwrite_x=True).view(np.float32).reshape(len(some), BANDS, -1)
        powers[start : start + step] = np.vecdot(parts, parts)
    return np.asarray(fft.fftshift(powers / passed, axes=1))


@cache
def _window(length: int) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """The window, the weights that give DC, and the share of white noise in each band that is not taken for DC."""
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(from_edge / (length * _TAPERED / 2), 1)) ** 2
    energy = window**2 / np.sum(window**2)
    lost = np.abs(fft.fft(np.sqrt(energy))) ** 2 / length
    passed = 1 - lost.reshape(BANDS, -1).mean(axis=1)
    return np.sqrt(energy / length).astype(np.complex64), energy.astype(np.complex64), passed


def shares_in_bands(frequencies: FloatArray, shares: FloatArray) -> FloatArray:
    """Of a pilot's lines, whose frequencies are in cycles a sample."""
    return np.bincount(np.floor((frequencies + 0.5) * BANDS).astype(int) % BANDS, shares, BANDS).astype(float)


def frames_of(slices: FloatArray) -> FloatArray:
    """The running mean over a frame, along the first axis."""
    width = min(SLICES_IN_FRAME, len(slices))
    return np.asarray(sum(slices[i : len(slices) - width + 1 + i] for i in range(width)) / width)


def band_scatter(length: int) -> float:
    """The relative standard deviation of the power of white noise in one band and one frame."""
    return math.sqrt(_WINDOW_LOSS * BANDS / (SLICES_IN_FRAME * length))


def peak_levels(runs: list[FloatArray], least_scatter: FloatArray | float) -> FloatArray:
    """For each column, the highest level among the frames of some runs of slices.

    A narrow signal scatters more than `least_scatter`, which is measured.
    """
    gap = np.zeros((1, runs[0].shape[1]))
    frames = np.concatenate([part for run in runs for part in (frames_of(run), gap)]).T.copy()
    levels, slices = frames.max(axis=1), np.concatenate(runs).T.copy()
    pairs, steps = slices[:, 1:] + slices[:, :-1], np.abs(np.diff(slices))
    loud = pairs > levels[:, None]
    counts, rows = loud.sum(axis=1), np.arange(len(levels))
    ordered = np.sort(np.divide(steps, pairs, out=np.full(steps.shape, np.inf), where=loud))
    measured = np.zeros(len(levels))
    if (enough := counts > 2 * SLICES_IN_FRAME).any():
        middles = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
        measured[enough] = 1.05 * middles[enough]
    scatter = np.maximum(least_scatter, np.minimum(measured, _MOST_SCATTER))
    for _ in range(6):
        near = frames > (levels * (1 - 3 * scatter))[:, None]
        levels = np.vecdot(frames, near) / np.maximum(near.sum(axis=1), 1)
    # The frames at a burst's ends are only partly filled.
    inner = near & np.roll(near, 1, axis=1) & np.roll(near, -1, axis=1)
    return np.where(inner.any(axis=1), np.vecdot(frames, inner) / np.maximum(inner.sum(axis=1), 1), levels)
