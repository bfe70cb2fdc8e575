"""The power of a pilot that its fit has left in the residual.

The fit holds the paths fixed for the whole block. Lost samples move them, and fast fading changes each by itself. So
the residual is correlated again, one period at a time, with nothing assumed from one period to the next:

    leftover[m] = Σ (profile[m, delay] − floor[m]) / taps_per_cell,  over the delays that stand out in period m

`profile` is the squared correlation, and `floor` its mean, which is each period's own level of interference.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from node.receiver.component import Component
from node.receiver.gain import phasors
from node.receiver.interference import FRAME
from node.receiver.periodicity import Periodicity
from rdz.arrays import ComplexArray, FloatArray, IntArray

_LEAST_SEGMENT = 1800
_PROBES = 4
_NEGLIGIBLE = 0.01
_NEGLIGIBLE_IN_RESIDUAL = 0.03
_USUAL_MISFIT = 0.05
"""The share of the residual that the fit of a steady pilot is allowed to leave."""
_NEAR_CELLS = 16


@dataclass(frozen=True)
class Leftover:
    power: float
    """What the pilot's power while on is short by."""
    present: float
    """The share of the time for which it is on, counting times at which it had only moved."""


def find_leftover(fitted: Component, power: float, residual: ComplexArray, repeating: Periodicity) -> Leftover:
    template, on = fitted.template, fitted.on
    periods = int(np.ceil(_LEAST_SEGMENT / template.period))
    length = round(periods * template.period)
    nothing = Leftover(0.0, float(on.mean()))
    if template.is_burst or length > len(residual) or power <= 0:
        return nothing
    starts = np.arange(len(residual) // length) * length
    if on.min() == 1:
        if repeating.bound < _NEGLIGIBLE * power or (fitted.is_level and not repeating.is_plausible):
            return nothing
        # Nearly every pilot is fitted well, which a few periods are enough to show.
        probes = starts[np.linspace(0, len(starts) - 1, _PROBES).astype(int)]
        if _measure(fitted, residual, probes, periods)[0].mean() < _NEGLIGIBLE * power:
            return nothing
    left, floors = _measure(fitted, residual, starts, periods)
    shares = np.array([on[start // FRAME : (start + length) // FRAME].mean() for start in starts])
    # A period counts as far as it is quiet enough to show anything.
    trust = 1 / (1 + (50 * floors / power) ** 2)
    moved = (shares < 0.5) & (left > 0.2 * power)
    short = float(left[~moved] @ trust[~moved]) / max(float(shares[~moved] @ trust[~moved]), 1e-30)
    if moved.sum() < 2:
        return Leftover(min(short, 30 * power), nothing.present)
    # Since it moves, it cannot be said to be off where traffic would hide it.
    shares = np.minimum(shares + 2 * np.sqrt(left / power), 1)[(shares > 0.5) | moved | (trust > 0.5)]
    return Leftover(min(max(short, 0.1 * power), 30 * power), 1.0 if shares.mean() > 0.9 else float(shares.mean()))


def leftover_in_time(
    fitted: Component, residual: ComplexArray, times: FloatArray, repeating: Periodicity
) -> FloatArray:
    """The leftover power at these samples, however small beside the pilot, if it is a part of the residual."""
    template = fitted.template
    periods = int(np.ceil(_LEAST_SEGMENT / template.period))
    length = round(periods * template.period)
    if (
        template.is_burst
        or length > len(residual)
        or repeating.share < (_USUAL_MISFIT if fitted.is_level else _NEGLIGIBLE_IN_RESIDUAL / 2)
    ):
        return np.zeros(len(times))
    starts = np.arange(len(residual) // length) * length
    segments = residual[: len(starts) * length].reshape(-1, length)
    powers = np.vecdot(segments, segments).real
    # What matters most is whether the loudest stretches are pilot.
    probes = np.argsort(powers)[np.array([len(starts) // 2, -3, -2, -1]) % len(starts)]
    if (
        _measure(fitted, residual, starts[probes], periods)[0] < _NEGLIGIBLE_IN_RESIDUAL * powers[probes] / length
    ).all():
        return np.zeros(len(times))
    return np.interp(times, starts + length / 2, _measure(fitted, residual, starts, periods)[0])


def _measure(
    fitted: Component, residual: ComplexArray, starts: IntArray, periods: int
) -> tuple[FloatArray, FloatArray]:
    """The leftover power and the floor, in the segments that begin at `starts`."""
    template = fitted.template
    length = round(periods * template.period)
    mixer = phasors(-fitted.offset, length).astype(np.complex64)
    spectra = fft.fft(sliding_window_view(residual, length)[starts] * mixer, norm="forward", overwrite_x=True)
    lines = spectra[:, template.harmonics * periods % length] * template.lines.conj().astype(np.complex64)
    profiles = np.abs(template.over_delay(lines)) ** 2
    floors = profiles.mean(axis=1, dtype=np.float64)
    stands_out = profiles > (np.log(template.cells) + 5) * floors[:, None]
    if not stands_out.any():
        return np.zeros(len(starts)), floors
    # A peak's skirts and its echoes are too weak to stand out by themselves, so all delays around it are summed.
    reach = int(min(_NEAR_CELLS * template.taps_per_cell, template.taps / 16))
    rows, delays = np.nonzero(stands_out)
    stands_out[rows[:, None], (delays[:, None] + np.arange(-reach, reach + 1)) % template.taps] = True
    floors = np.sum(profiles, axis=1, where=~stands_out) / np.maximum(np.sum(~stands_out, axis=1), 1)
    left = np.sum(profiles - floors[:, None], axis=1, where=stands_out) / template.taps_per_cell
    return np.maximum(left, 0), floors
