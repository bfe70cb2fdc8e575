"""A pilot's propagation paths: as few as explain its lines, found by orthogonal matching pursuit.

    measured[k] ≈ lines[k] · Σₚ amplitude[p] · exp(−2πj · k · delay[p])

k counts the pilot's spectral lines, and delays are in periods. Every path that is fitted gathers noise, and some of
any neighbour's power, so none is added unless it stands out from the delay profile around it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import lapack
from scipy.ndimage import uniform_filter1d

from node.receiver.template import Template
from rdz.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_MAX_TAPS = 160
_MAX_ROUNDS = 12
_MOST_DIRECT = 2**17
"""Up to this many products, it is quicker to subtract taps one by one than by two transforms."""
_NEAR_CELLS = 24
_NEAR_THRESHOLD = 5.5
_DYNAMIC_RANGE = 1e-6
"""Paths this far under the strongest are as weak as the error of synthesis."""


@dataclass(frozen=True, eq=False)
class Paths:
    lines: ComplexArray
    """The pilot's lines after all paths."""
    taps: int
    noise: float
    """The power that one tap gathers from noise and interference."""
    profile: FloatArray
    """The measured power over delay."""


def fit_paths(template: Template, measured: ComplexArray, weights: FloatArray | None = None) -> Paths:
    """Fit lines by least squares on a growing set of delays: orthogonal matching pursuit, several peaks a round.

    `weights` are for lines that interference has taken a share of.
    """
    matched, energy, autocorrelation = measured * template.lines.conj(), template.energy, template.autocorrelation
    if weights is not None:
        weights = weights / (weights @ energy)
        matched, energy = matched * weights, energy * weights
        autocorrelation = template.over_delay(energy.astype(np.complex128))
    correlation = template.over_delay(matched)
    single = correlation.astype(np.complex64)
    profile = np.abs(single).astype(np.float64) ** 2
    strongest = int(np.argmax(profile))
    # Three taps half a cell apart follow a path that lies anywhere between them.
    spacing = max(1, int(template.taps_per_cell / 2))
    triple = np.array([-spacing, 0, spacing])
    threshold, near = (
        np.full(template.taps, np.log(template.cells) + 7),
        math.ceil(_NEAR_CELLS * template.taps_per_cell),
    )
    threshold[np.arange(strongest - near + 1, strongest + near) % template.taps] = _NEAR_THRESHOLD
    most = min(_MAX_TAPS, max(3, int(template.chips / 2)))
    chosen = np.zeros(template.taps, bool)
    chosen[(strongest + triple) % template.taps] = True
    missed: ComplexArray
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        delays = np.flatnonzero(chosen)
        amplitudes = _solve(autocorrelation, correlation, delays)
        if weights is None and len(delays) * template.taps < _MOST_DIRECT:
            missed = (
                single - amplitudes.astype(np.complex64) @ template.delayed_autocorrelations[template.taps - delays]
            )
        else:
            missed = template.over_delay(
                (matched - energy * _response(template, delays, amplitudes)).astype(np.complex64)
            )
        left = np.abs(missed) ** 2
        # Each tap has taken its share of the interference. Uncorrected, the falling floor would admit ever more.
        floor = _floor(template, left) / (1 - len(delays) / (template.chips + 3)) ** 2
        peaks = _peaks(left, left > np.maximum(threshold * floor, _DYNAMIC_RANGE * profile[strongest]))
        room = (most - len(delays)) // 3
        added = (peaks[:room, None] + triple).ravel() % template.taps
        if not rounds_left or chosen[added].all():
            break
        chosen[added] = True
    lines = template.lines * _response(template, delays, amplitudes)
    return Paths(lines, len(delays), float(floor[strongest % len(floor)]), profile)


def _solve(autocorrelation: ComplexArray, correlation: ComplexArray, delays: IntArray) -> ComplexArray:
    """The amplitudes of the best taps at these delays."""
    gram = autocorrelation[delays[:, None] - delays]
    gram.flat[:: len(delays) + 1] += 1e-9
    return np.asarray(lapack.zposv(gram, correlation[delays])[1])


def _response(template: Template, delays: IntArray, amplitudes: ComplexArray) -> ComplexArray:
    """Of these taps, at each line."""
    taps = np.zeros(template.taps, complex)
    taps[delays] = amplitudes
    return fft.fft(taps, overwrite_x=True)[: len(template.lines)]


def _floor(template: Template, power: FloatArray) -> FloatArray:
    """The mean power around each delay. Even the briefest interference spreads over a cell for each chip.

    If that is all of them, one value stands for all.
    """
    if template.chips > template.cells / 2:
        return np.array([float(power.sum()) / len(power)])
    width = int(template.chips * template.taps_per_cell)
    local, wide = (uniform_filter1d(power.astype(np.float64), n, mode="wrap") for n in (width, 3 * width))
    return np.maximum(local, wide)


def _peaks(power: FloatArray, allowed: BoolArray) -> IntArray:
    """Local maxima, strongest first, leaving out those that could be the strongest one's sidelobes."""
    where = np.flatnonzero(allowed)
    if not len(where):
        return where
    where = where[(power[where] >= power[where - 1]) & (power[where] >= power[(where + 1) % len(power)])]
    where = where[(-power[where]).argsort()]
    return where[power[where] > 0.15 * power[where[0]]] if len(where) else where


def best_alias(template: Template, measured: ComplexArray, margin: int, shifts: IntArray) -> int:
    """The shift under which most power lies in one cluster of delays. `measured` has `margin` spare lines each side.

    The highest single peak would not do: where it falls between taps matters more than which alias it is.
    """
    reference = template.lines.conj().astype(np.complex64)
    width = min(int(2 * _NEAR_CELLS * template.taps_per_cell), template.taps // 4)
    window = np.minimum(2 * np.hanning(width // 2 * 2 + 3)[1:-1], 1)
    scores = []
    for shift in shifts:
        lines = measured[margin + shift : margin + shift + len(reference)].astype(np.complex64) * reference
        power = np.abs(template.over_delay(lines)) ** 2
        around = power.take(np.argmax(power) + np.arange(-(width // 2), width // 2 + 1), mode="wrap")
        scores.append(around @ window)
    return int(shifts[np.argmax(scores)])
