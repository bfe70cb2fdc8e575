"""A pilot's complex gain over time, which phase noise, fading and data bits all move.

The gain g is modelled as a random walk over frames i (the local level model), so its estimate minimises

    Σᵢ energies[i] · |sums[i] / energies[i] − g[i]|² + stiffness · Σᵢ |g[i + 1] − g[i]|²

`sums` is each frame's correlation with the pilot, and `energies` the pilot's energy in it. The stiffness is chosen by
marginal likelihood, so a steady pilot is integrated coherently over the whole block, and a fading one only for its
coherence time.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from rdz.arrays import BoolArray, ComplexArray, FloatArray

_STIFFEST = 16.0
"""In units of the total energy times the number of frames. Such a gain is all but steady."""
_STEADY_PRIOR = 2.0
"""In nats. A steady gain is preferred until the data speak clearly against it."""
_LOOSER = 16.0
_GROUP = 8


@dataclass(frozen=True, eq=False)
class Gain:
    values: ComplexArray
    """The best estimate of the gain in each frame."""
    energy: float
    """The pilot's energy, less what the fit gathers from noise."""
    freedom: float
    """How many independent values the energy rests on."""
    evidence: float
    """The log of the marginal likelihood, against that of no pilot."""
    trust: FloatArray
    """From 1 in frames where the gain is well known, to 0 where it is only guessed from afar."""


def phasors(frequency: float, count: int, first: float = 0.0) -> ComplexArray:
    """exp(2πj · frequency · t) for t = first, first + 1 and so on."""
    steps = np.full(count, cmath.exp(2j * math.pi * frequency))
    steps[0] = cmath.exp(2j * math.pi * frequency * first)
    return steps.cumprod()


def residual_frequency(sums: ComplexArray, reach: float) -> float:
    """The periodogram's peak within `reach`, in cycles a frame."""
    # Where the reach is small, sums of several frames show as much.
    group = _GROUP if reach * _GROUP < 0.2 and len(sums) % _GROUP == 0 and len(sums) >= 64 * _GROUP else 1
    sums, reach = sums.reshape(-1, group) @ np.ones(group, complex), reach * group
    size = int(fft.next_fast_len(4 * len(sums)))
    span = int(min(reach, 0.49) * size) + 1
    power = np.abs(fft.fft(sums, size).take(np.arange(-span - 1, span + 2), mode="wrap"))
    peak = 1 + int(np.argmax(power[1:-1]))
    before, at, after = power[peak - 1 : peak + 2].tolist()
    bend = before - 2 * at + after
    return float(peak - span - 1 + (min(max(0.5 * (before - after) / bend, -1), 1) if bend < 0 else 0)) / size / group


def frame_noise(sums: ComplexArray, energies: FloatArray) -> float:
    """The noise in one degree of freedom, from differences between frames; infinite where too few can be compared."""
    full = energies > 0.25 * (energies @ energies) / energies.sum()
    steps = _squared_steps(sums, energies, full)
    return float(steps.sum()) / len(steps) if len(steps) >= 64 else np.inf


def noise_among(sums: ComplexArray, energies: FloatArray, chosen: BoolArray) -> float:
    """Like `frame_noise`, in some frames only, and unmoved by a few jumps; 0 where too few can be compared."""
    steps = _squared_steps(sums, energies, chosen) if chosen.any() else np.zeros(0)
    return float(np.median(steps) / np.log(2)) if len(steps) >= 24 else 0.0


def _squared_steps(sums: ComplexArray, energies: FloatArray, chosen: BoolArray) -> FloatArray:
    """From each chosen frame to the next, if that is chosen too."""
    inverses = 1 / np.where(chosen, energies, 1)
    gains = sums * inverses
    steps = gains[1:] - gains[:-1]
    return np.asarray(((steps.real**2 + steps.imag**2) / (inverses[1:] + inverses[:-1]))[chosen[1:] & chosen[:-1]])


def fit_gain(sums: ComplexArray, energies: FloatArray, noise: float) -> Gain:
    """Fit sums = energies · gain + noise, where the noise has variance `noise` · energies."""
    total = float(energies.sum())
    steady = sums.sum() / total
    # A steady gain costs nothing under the prior. Taking it out first keeps the precision of a strong pilot.
    moving = sums - steady * energies
    parts = moving.view(np.float64).reshape(-1, 2)

    def tried(stiffness: float) -> tuple[float, float, FloatArray]:
        pivots, solution = _solve(energies, stiffness, parts)
        return (
            np.vdot(parts, solution) / noise - np.log(pivots / stiffness).sum() - np.log(stiffness),
            stiffness,
            solution,
        )

    coherent, stiffest = abs(steady) ** 2 * total, _STIFFEST * total * len(sums)
    if energies.min() > 0.5 * energies.mean():
        mean = total / len(sums)
        stiffnesses, passed, costs = _even_walks(len(sums))
        cosines = fft.dct(parts * (mean / energies)[:, None], axis=0, norm="ortho")
        explained = passed @ (cosines[:, 0] ** 2 + cosines[:, 1] ** 2) / mean
        scores = explained / noise - costs - np.log(mean)
        if scores.max() <= scores[0] + _STEADY_PRIOR:
            # The third stiffness is the looser fit of the first.
            freedom = 1 + float(passed[2].sum())
            energy = coherent + float(explained[2]) - noise * freedom
            spread = np.full(len(sums), freedom / total)
            return _gain(np.full(len(sums), steady), energy, spread, scores[0] + coherent / noise, energies, noise)
        score, stiffness, solution = tried(mean * stiffnesses[np.argmax(scores)])
    else:
        held = tried(stiffest)
        best = max(map(tried, stiffest * 64.0 ** -np.arange(1, np.log2(len(sums)) / 3 + 2.5)), key=itemgetter(0))
        best = max(best, tried(best[1] / 6), tried(best[1] * 6), key=itemgetter(0))
        score, stiffness, solution = best if best[0] > held[0] + _STEADY_PRIOR else held
    # The best estimate shrinks the fast part of the gain, and so loses some of its power. A looser fit keeps it.
    pivots, loose = _solve(energies, stiffness / _LOOSER, parts)
    backward, _ = _solve(energies[::-1], stiffness / _LOOSER, parts)
    spread = 1 / (pivots + backward[::-1] - _diagonal(energies, stiffness / _LOOSER))
    energy = coherent + float(np.vdot(parts, loose)) - noise * float(energies @ spread)
    values = steady + solution[:, 0] + 1j * solution[:, 1]
    return _gain(values, energy, spread, score + coherent / noise, energies, noise)


def _gain(
    values: ComplexArray, energy: float, spread: FloatArray, score: float, energies: FloatArray, noise: float
) -> Gain:
    """`spread` is the variance of each value, over `noise`."""
    total = float(energies.sum())
    # The level of the walk has a prior as wide as the gain itself.
    evidence = score + np.log(total) - np.log1p(max(energy, 0) / noise)
    allowed = max(0.1 * energy / total / noise, 4 * float(spread.min()))
    return Gain(values, energy, float(energies @ spread), float(evidence), 1 / (1 + (spread / allowed) ** 2))


@lru_cache(maxsize=2)
def _even_walks(count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For frames of energy 1: stiffnesses, the share of each cosine that each passes, and each one's log determinant.

    Where all frames have the same energy, the cosine transform makes the fit diagonal, so all are tried at once.
    """
    stiffnesses = _STIFFEST * count**2 * 4.0 ** -np.arange(np.log2(count) + 7.5)
    passed = 1 / (1 + np.outer(stiffnesses, 4 * np.sin(np.pi / 2 * np.arange(count) / count) ** 2))
    costs = -np.log(passed[:, 1:] * stiffnesses[:, None]).sum(axis=1)
    passed[:, 0] = 0
    return stiffnesses, passed, costs


def _diagonal(energies: FloatArray, stiffness: float) -> FloatArray:
    diagonal = energies + 2 * stiffness
    diagonal[[0, -1]] -= stiffness
    return diagonal


def _solve(energies: FloatArray, stiffness: float, parts: FloatArray) -> tuple[FloatArray, FloatArray]:
    pivots, _, solution, _ = lapack.dptsv(_diagonal(energies, stiffness), np.full(len(energies) - 1, -stiffness), parts)
    return pivots, solution
