"""Cutting traffic out in time and frequency. LoRa, FM and FSK are narrow at any instant, however wide they sweep.

X[t, f] is the short-time Fourier transform, with Hann windows of two frames that overlap by half. A cell is lost if

    |X|², averaged over 3 windows and 3 bins  >  5 · the 60th percentile of that average over f

so what fills most of the band is never cut, and is left to the weights in time. A signal with a flat spectrum keeps the
share of its amplitude, and noise the share of its power, that is not lost.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from node.receiver.interference import FRAME
from rdz.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_BINS = 2 * FRAME
_WINDOW = np.hanning(_BINS + 1)[:-1].astype(np.complex64)
_THRESHOLD = 5.0
_WORTHWHILE = 3.0
"""Nothing is cut unless some window's mean density is this many times its usual density."""
_PROBE_STEP = 8


@dataclass(frozen=True, eq=False)
class Excision:
    lost: BoolArray
    """A row for each boundary between frames, and a column for each frequency bin from 0 Hz upwards."""
    lost_in_frames: FloatArray
    """The same for each frame, as the share of its two windows that lose the bin."""

    def applied_to(self, samples: ComplexArray) -> ComplexArray:
        """The samples without the lost cells."""
        rows = np.flatnonzero(self.lost.any(axis=1))
        spectra = fft.fft(_windows(samples)[rows] * _WINDOW, overwrite_x=True)
        spectra *= self.lost[rows]
        cut = np.zeros((len(self.lost), _BINS), np.complex64)
        cut[rows] = fft.ifft(spectra, overwrite_x=True)
        return samples - (cut[:-1, FRAME:] + cut[1:, :FRAME]).ravel()

    def kept_of_noise(self) -> FloatArray:
        """For each frame, the share of white noise that is left."""
        return 1 - self.lost_in_frames.mean(axis=1, dtype=np.float64)

    def kept_in_frames(self, frequencies: FloatArray, energy: FloatArray) -> FloatArray:
        """For each frame, the share that is left of a pilot with this energy at these frequencies."""
        spectrum = np.bincount(_bins(frequencies), energy / energy.sum(), _BINS).astype(np.float32)
        return np.maximum(1 - self.lost_in_frames @ spectrum, 0.02).astype(np.float64)

    def kept_in_lines(self, frequencies: FloatArray, frame_energies: FloatArray) -> FloatArray:
        """For each frequency, the share that is left of a pilot with this energy in each frame."""
        lost = (frame_energies / frame_energies.sum()).astype(np.float32) @ self.lost_in_frames
        return 1 - lost[_bins(frequencies)].astype(np.float64)


def needs_excision(samples: ComplexArray, is_quiet: bool = False) -> bool:
    """Whether anything narrow holds enough power to matter. While the power holds still, it would do so throughout."""
    probes = sliding_window_view(samples, _BINS)[:: _PROBE_STEP * FRAME * (8 if is_quiet else 1)]
    probed = (_densities(probes).reshape(-1, 4) @ np.ones(4, np.float32)).reshape(len(probes), -1)
    return bool(np.any(probed.mean(axis=1) > _WORTHWHILE * _usual(probed)))


def find_excision(samples: ComplexArray) -> Excision:
    level = _densities(_windows(samples))
    level = level + np.roll(level, 1, axis=1) + np.roll(level, -1, axis=1)
    edged = np.concatenate([level[:1], level, level[-1:]])
    level = edged[:-2] + level + edged[2:]
    lost = level > _THRESHOLD * _usual(level[:, ::2])[:, None]
    return Excision(lost, (lost[:-1].astype(np.float32) + lost[1:]) / 2)


def _windows(samples: ComplexArray) -> ComplexArray:
    return sliding_window_view(np.pad(samples, FRAME), _BINS)[::FRAME]


def _densities(windows: ComplexArray) -> FloatArray:
    return np.abs(fft.fft(windows * _WINDOW, overwrite_x=True)) ** 2


def _usual(level: FloatArray) -> FloatArray:
    return np.sort(level, axis=1)[:, int(0.6 * level.shape[1])]


def _bins(frequencies: FloatArray) -> IntArray:
    return np.rint(frequencies * _BINS).astype(int) % _BINS
