"""What is left of some samples once the pilots are cancelled, by band and by time, and the spectrum of that.

No fit is perfect, least of all where each path fades by itself. What it leaves of a pilot is measured period by period,
and subtracted in power. A level that such residue could still account for is given as the noise floor, and `masked_db`
says how high that reaches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from node.receiver.bands import band_powers, band_scatter, frames_of, peak_levels, shares_in_bands
from node.receiver.component import Component
from node.receiver.interference import FRAME, frame_powers
from node.receiver.leftover import leftover_in_time
from node.receiver.separation import Separation
from rdz.arrays import ComplexArray, FloatArray
from rdz.decibels import to_db
from rdz.messages.spectrum import BANDS, Spectrum

_LEAST_RESIDUE = 1e-4
"""The share of any pilot's power that the error of synthesis may leave."""
_RESIDUE_MARGIN = 1.5
"""Covers leftovers that favour some bands."""
_LEAST_RIPPLE_SNR = 300.0
"""A pilot's power squared over its variance. Each band's gain is then good to about 1 dB."""
_LEAST_BAND_SHARE = 0.1 / BANDS


@dataclass(frozen=True, eq=False)
class Cancelled:
    """Powers are linear, with 1 at full scale. A row is a slice of time, and a column is a band."""

    length: int
    """Of a slice, in samples."""
    rest: FloatArray
    pilots: float
    """The most power that the pilots had."""
    fading: FloatArray
    """For each band, how far the power of the steady pilots moved."""
    residue: FloatArray
    """For each band, the most of `rest` that may be pilot."""
    noise: float
    ripple_db: dict[str, list[int]]

    @classmethod
    def of(cls, parts: Separation, noise: float, scale: float, length: int) -> Self:
        """`scale` is the power of the samples that `parts` has at 1."""
        fitted = [part for components in parts.components.values() for part in components]
        residual = _without_switching(parts.residual.unexplained, fitted)
        rest = band_powers(residual, length) * scale
        times, least = (np.arange(len(rest)) + 0.5) * length, np.minimum(rest, rest.mean(axis=0).min())
        pilots, fading, residue, ripple_db = 0.0, np.zeros(BANDS), np.zeros(BANDS), {}
        for name, components in parts.components.items():
            first, *others = components
            own = frame_powers(sum((part.samples for part in others), first.samples)) if others else first.frame_powers
            received = sum(max(part.power, 1e-30) * _in_bands(part, part.line_shares) for part in components)
            shares = np.asarray(received / np.sum(received))
            in_time = own[: len(rest) * length // FRAME].reshape(len(rest), -1).mean(axis=1) * scale
            pilots += float(in_time.max())
            if first.on.min() == 1:
                fading += shares * np.ptp(frames_of(in_time))
            sent = _in_bands(first, first.template.energy)
            leftover = leftover_in_time(first, residual, times, parts.periodicity(name)) * scale
            rest = np.maximum(rest - np.outer(leftover, sent), least) if leftover.any() else rest
            residue += (_LEAST_RESIDUE + first.roughness) * in_time.max() * np.maximum(shares, 1 / BANDS)
            residue += _RESIDUE_MARGIN * leftover.max() * np.maximum(sent, 0.1 / BANDS)
            if parts.power(name) ** 2 > _LEAST_RIPPLE_SNR * parts.variance(name):
                gains = np.where(sent > _LEAST_BAND_SHARE, shares / np.maximum(sent, _LEAST_BAND_SHARE), 1)
                ripple_db[name] = np.rint(10 * np.log10(np.clip(gains, 1e-6, 1e6))).astype(int).tolist()
        return cls(length, rest, pilots, fading, residue, noise, ripple_db)


def spectrum_of(
    blocks: Sequence[Cancelled],
    span_s: float,
    mean: FloatArray | None = None,
    least_peak: FloatArray | float = 0.0,
    unseen: float = 0.0,
) -> Spectrum:
    """The last three are of samples that were only scanned, in which a burst as weak as `unseen` is missed."""
    scatter = band_scatter(min(block.length for block in blocks))
    own_mean = np.concatenate([block.rest for block in blocks]).mean(axis=0)
    mean = own_mean if mean is None else mean
    runs = [np.column_stack([block.rest, block.rest.sum(axis=1)]) for block in blocks]
    levels = peak_levels(runs, np.append(np.full(BANDS, scatter), scatter / np.sqrt(BANDS)))
    peak, loudest = levels[:BANDS], float(levels[BANDS])
    residue, noise = np.max([block.residue for block in blocks], axis=0), min(block.noise for block in blocks) / BANDS
    # A residue that stands over the noise raises the floor with it. The emptiest band is then the better guide.
    floor = min(noise, float(own_mean.min())) if residue.max() > 0.25 * noise else noise

    def cleaned(levels: FloatArray) -> FloatArray:
        return np.where(levels < floor + residue, np.minimum(levels, floor), levels)

    mean = cleaned(mean)
    peak = np.maximum(np.maximum(cleaned(peak), least_peak), mean)
    if loudest < BANDS * floor + residue.sum():
        loudest = min(loudest, float(peak.sum()))
    return Spectrum(
        heard=1,
        span_s=span_s,
        mean_db=[_level_db(level) for level in mean],
        peak_db=[_level_db(level) for level in peak],
        loudest_db=_level_db(max(loudest, mean.sum(), peak.max())),
        ripple_db={name: ripple for block in blocks for name, ripple in block.ripple_db.items()},
        masked_db=_level_db(residue.sum()) if residue.sum() > 0.25 * BANDS * floor else None,
        missed_db=_level_db(unseen) if unseen > 0.25 * BANDS * floor else None,
    )


def _level_db(power: float) -> float:
    return to_db(max(float(power), 1e-30))


def _in_bands(fitted: Component, shares: FloatArray) -> FloatArray:
    return shares_in_bands(fitted.template.frequencies(fitted.offset, fitted.drift), shares)


def _without_switching(residual: ComplexArray, fitted: Sequence[Component]) -> ComplexArray:
    """A keyed pilot is not cancelled in the frames in which it switches. They are held to the level beside them."""
    switching = np.zeros(len(residual) // FRAME, bool)
    for part in (part for part in fitted if not part.is_level):
        steps = np.diff(part.on) != 0
        switching |= np.append(steps, False) | np.append(False, steps)
    if switching.all() or not switching.any():
        return residual
    powers, where, others = frame_powers(residual), np.flatnonzero(switching), np.flatnonzero(~switching)
    after = np.searchsorted(others, where)
    beside = np.maximum(powers[others.take(after - 1, mode="clip")], powers[others.take(after, mode="clip")])
    frames = residual.reshape(-1, FRAME).copy()
    frames[where] *= np.sqrt(np.minimum(beside / np.maximum(powers[where], 1e-30), 1))[:, None]
    return frames.ravel()
