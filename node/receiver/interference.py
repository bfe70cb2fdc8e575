"""What is in a capture besides pilots: bursts, tones, noise and clipping.

For a pilot that is itself a burst, other bursts are weighted down gently, by about the inverse of their power:

    weight[i] = min(1, 1.5 · median(power) / max(power[i − 1], power[i], power[i + 1]))

where `power` is the mean |x|² of each frame. Tones and the noise floor are read from Welch's averaged periodogram,
with a Hann window.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from rdz.arrays import BoolArray, ComplexArray, FloatArray

FRAME = 128
"""Samples that share one weight and one value of a pilot's gain."""

_NOTCH_BINS = 4096
_MOST_TONES = 12
_SHARP = 0.02
"""The share of the band that tones may take."""
_SPECTRUM_BINS = 512
_OVER_PILOTS = 10.0
_PROBES = 8
"""This many frames of the spectrum are enough to show that there is no strong tone."""


def frame_powers(samples: ComplexArray) -> FloatArray:
    frames = samples.view(np.float32).reshape(-1, 2 * FRAME)
    return np.vecdot(frames, frames).astype(np.float64) / FRAME


def mean_power(samples: ComplexArray) -> float:
    return float(np.vdot(samples, samples).real) / len(samples)


def ranked(values: FloatArray, share: float) -> float:
    """The value that this share of them lie under: a quantile, at a fraction of the cost."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def burst_weights(powers: FloatArray, own: FloatArray | None = None) -> FloatArray:
    """1 for ordinary frames, and the inverse of the excess for loud ones.

    `own` is the power of the pilot being fitted. A frame does not count as loud for that pilot's own misfit.
    """
    usual = max(ranked(powers, 0.5), 1e-4 * float(powers.mean()), 1e-30)
    allowed = 1.5 * (usual + (0 if own is None else widened(own)))
    return allowed / np.maximum(widened(powers), allowed)


def widened(powers: FloatArray) -> FloatArray:
    """The most of each frame and its two neighbours."""
    edged = np.concatenate([powers[:1], powers, powers[-1:]])
    return np.maximum(powers, np.maximum(edged[:-2], edged[2:]))


def without_bursts(samples: ComplexArray) -> ComplexArray:
    """Loud frames turned down to the usual level, and all scaled so that a steady pilot keeps its amplitude."""
    scale = np.sqrt(burst_weights(frame_powers(samples)))
    if scale.min() > 0.8:
        return samples
    return (samples.reshape(-1, FRAME) * (scale / scale.mean()).astype(np.float32)[:, None]).ravel()


@dataclass(frozen=True, eq=False)
class Notch:
    """Stretches of spectrum that are lost to tones or other narrowband signals."""

    lost: BoolArray
    """A flag for each frequency bin. The bins span the sample rate evenly, from 0 Hz upwards."""

    @property
    def is_sharp(self) -> bool:
        return bool(self.lost.mean() < _SHARP)

    def covers(self, frequencies: FloatArray) -> BoolArray:
        return self.lost.take(np.rint(frequencies * len(self.lost)).astype(int), mode="wrap")

    def stretches(self) -> list[tuple[float, float]]:
        """The centre and the width of each, in cycles a sample."""
        count = len(self.lost)
        starts, ends = (np.flatnonzero(self.lost & ~np.roll(self.lost, step)) for step in (1, -1))
        widths = (np.roll(ends, -int(ends[0] < starts[0])) - starts) % count + 1
        return list(zip(((starts + (widths - 1) / 2) / count).tolist(), (widths / count).tolist(), strict=True))

    def part_of(self, samples: ComplexArray) -> ComplexArray:
        """The signal inside the notch. What it misses of a tone lies at the block's ends, and counts as a burst."""
        spectrum = fft.fft(samples)
        spectrum *= self.covers(fft.fftfreq(len(samples)))
        return fft.ifft(spectrum, overwrite_x=True)


def fine_spectrum(samples: ComplexArray) -> FloatArray:
    """Welch's spectrum between bursts, from 0 Hz upwards, fine enough to show tones."""
    # Bursts are dealt with in time. Left in, each would cost its whole bandwidth for the whole block.
    return _welch(_quiet(_frames(samples, _NOTCH_BINS)))


def may_hold_tone(samples: ComplexArray) -> bool:
    """Whether `find_notch` could find anything in samples that hold pilots, judged from a few frames."""
    frames = _quiet(_frames(samples, _NOTCH_BINS))
    level = _welch(frames[:: max(len(frames) // _PROBES, 1)][:_PROBES])
    return bool(level.max() > 0.7 * _OVER_PILOTS * ranked(level, 0.75))


def find_notch(level: FloatArray, holds_pilots: bool) -> Notch | None:
    """The strongest few stretches of a `fine_spectrum` that stand far above the rest, if there are any.

    While the samples may still hold pilots, only a sharp tone counts: a broad hump may be a pilot's multipath.
    """
    loud = level > (_OVER_PILOTS if holds_pilots else 4) * ranked(level, 0.75)
    if not loud.any():
        return None
    loud |= np.roll(loud, 1) | np.roll(loud, -1)
    # A comb of many tones is a periodic signal, and may be a pilot that is not yet fitted well.
    stretch = np.cumsum(loud & ~np.roll(loud, 1)) * loud
    strength = np.bincount(stretch, level * loud, minlength=_MOST_TONES + 1)
    order = np.argsort(-strength)
    strongest = order[strength[order] > 4 * strength[order[_MOST_TONES]]]
    widths = np.bincount(stretch, loud)[strongest]
    loud &= np.isin(stretch, strongest[np.cumsum(widths) < (_SHARP if holds_pilots else 0.25) * len(loud)])
    return Notch(loud) if loud.any() else None


def power_spectrum(samples: ComplexArray) -> FloatArray:
    """Welch's spectrum from the lowest frequency up, scaled so that its mean is the power."""
    return fft.fftshift(_welch(_frames(samples, _SPECTRUM_BINS)))


def _frames(samples: ComplexArray, most_bins: int) -> ComplexArray:
    bins = min(most_bins, max(len(samples) // 32, 16))
    return samples[: len(samples) // bins * bins].reshape(-1, bins)


def _quiet(frames: ComplexArray) -> ComplexArray:
    powers = np.vecdot(frames, frames).real
    quiet = powers <= (1.25 + 4 / np.sqrt(frames.shape[1])) * ranked(powers, 0.3)
    return frames if quiet.all() else frames[quiet]


def _welch(frames: ComplexArray) -> FloatArray:
    window = _hann(frames.shape[1])
    parts = fft.fft(frames * window, overwrite_x=True).view(np.float32)
    sums = np.einsum("ij,ij->j", parts, parts)
    return np.asarray((sums[::2] + sums[1::2]) / (len(frames) * float(np.vdot(window, window).real)))


@cache
def _hann(length: int) -> ComplexArray:
    return np.hanning(length + 2)[1:-1].astype(np.complex64)


def noise_power(samples: ComplexArray) -> float:
    """The median density between bursts, times the sample rate."""
    return float(np.median(_welch(_quiet(_frames(samples, _SPECTRUM_BINS)))))


def noise_in(spectrum: FloatArray) -> float:
    """The same as `noise_power`, from the `fine_spectrum` of samples with no bursts."""
    step = _NOTCH_BINS // _SPECTRUM_BINS
    return float(np.median(spectrum[: len(spectrum) // step * step].reshape(-1, step).mean(axis=1)))


def is_clipped(samples: ComplexArray) -> bool:
    """Whether I or Q piles up at a rail. Floats may pass ±1 freely, so reaching that value is no sign by itself."""
    values = samples.view(np.float32)
    rails = [rail for rail in (values.min(), values.max()) if 0.99 <= abs(rail) <= 1]
    return sum(int(np.count_nonzero(values == rail)) for rail in rails) >= max(3, 1e-4 * len(samples))
