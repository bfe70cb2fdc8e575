"""A pilot as one radio samples it, and the two linear maps between its spectral lines and samples.

    synthesize:  x[n] = Σₖ lines[k] · exp(2πj · k · (1 + drift) · n / period)
    fold:        lines[k] = Σₙ x[n] · exp(−2πj · k · (1 + drift) · n / period)

k runs over the harmonics, and n and `period` are in samples. Both are non-uniform FFTs, through a finely sampled
table of one period.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rdz.arrays import ComplexArray, FloatArray, IntArray
from rdz.pilots.waveform import Pilot

MAX_DRIFT = 150e-6
"""The largest difference between a transmitter's sample clock and ours that the search follows."""
FEW_CHIPS = 400
"""A pilot with fewer chips is a burst or a short code, whose fit takes much from its neighbours."""
_PHASES = 4
"""The table's transform is split into this many short ones, which the processor does side by side."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where each sample of a block falls in a finely sampled period."""

    slots: IntArray
    fractions: FloatArray
    drift: float


class Template:
    """Delays are in periods. Time is in samples from the middle of the block."""

    def __init__(self, pilot: Pilot, sample_rate_hz: float, max_offset_hz: float) -> None:
        passed = pilot.within(sample_rate_hz)
        self.pilot = passed
        self.sample_rate_hz = sample_rate_hz
        self.max_offset = max_offset_hz / sample_rate_hz
        """The largest frequency offset, in cycles a sample, as all frequencies in this package are."""
        self.harmonics = passed.harmonics
        self.lines = passed.coefficients / np.sqrt(passed.power)
        self.passed_share = passed.power
        self.period = pilot.period_s * sample_rate_hz
        self.energy = np.abs(self.lines) ** 2
        self.cells = min(1 / float(np.sum(self.energy**2)), float(len(self.lines)))
        """How many delays in a period can be told apart."""
        self.chips = min(passed.time_bandwidth, self.cells)
        """How many independent values a period holds: fewer than `cells` if the pilot is a burst."""
        self.is_burst = self.chips < self.cells / 2
        self.is_narrow = self.cells < 0.55 * self.period
        """Whether it fills so little of the band that it may be taken for traffic."""
        self.taps = int(fft.next_fast_len(2 * len(self.lines)))
        """The size of the delay grid, which is at least twice as fine as a cell."""
        self.taps_per_cell = self.taps / self.cells
        span = 2 * int(np.abs(self.harmonics).max()) + 1
        self._size = _table_size(max(4 * span, min(10 * span, 2**18), 8192), self.period)
        self._rows = self.harmonics % (self._size // _PHASES)

    @cached_property
    def is_noise_like(self) -> bool:
        """Whether it is long, wide, always on and unambiguous, as the receiver's short cuts need it to be."""
        return self.chips >= FEW_CHIPS and not (self.is_burst or self.is_narrow or len(self.aliases))

    @cached_property
    def autocorrelation(self) -> ComplexArray:
        return self.over_delay(self.energy.astype(np.complex128))

    @cached_property
    def delayed_autocorrelations(self) -> ComplexArray:
        """Row `taps` − d is the autocorrelation delayed by d taps."""
        return sliding_window_view(np.tile(self.autocorrelation.astype(np.complex64), 2), self.taps)

    @cached_property
    def core(self) -> slice:
        """The lines that hold 97% of the power: all that a search needs."""
        low, high = np.searchsorted(np.cumsum(self.energy), [0.015, 0.985])
        return slice(int(low), int(high) + 1)

    @cached_property
    def aliases(self) -> IntArray:
        """Shifts, in whole lines, after which the pilot still matches itself at some delay. Chirps and bursts do."""
        reach = min(int(2 * self.max_offset * self.period), len(self.lines) - 1)
        shifts = np.arange(1, reach + 1)
        # Among many lines, only a short burst or a chirp has aliases, and either has them at the first shifts.
        if reach > 512 and not any(self._match_after(shift) > 0.4 for shift in range(1, 9)):
            return shifts[:0]
        found = shifts[[self._match_after(shift) > 0.4 for shift in shifts.tolist()]] if reach else shifts
        return np.concatenate([-found[::-1], found])

    def _match_after(self, shift: int) -> float:
        product = (self.lines[shift:] * self.lines[:-shift].conj()).astype(np.complex64)
        return float(np.abs(fft.fft(product, self.taps)).max() ** 2)

    def over_delay(self, lines: ComplexArray) -> ComplexArray:
        """Σ lines · exp(2πj · i · delay) on the delay grid, with i counted from the first line."""
        return fft.ifft(lines, self.taps, norm="forward")

    def frequencies(self, offset: float, drift: float) -> FloatArray:
        return offset + self.harmonics * ((1 + drift) / self.period)

    def place(self, count: int, drift: float) -> Placement:
        # In units of 2⁻⁶⁴ periods, overflow does the wrapping.
        phases = np.arange(-(count // 2), count - count // 2).view(np.uint64)
        phases *= np.uint64(int((1 + drift) / self.period * 2**64) % 2**64)
        phases >>= np.uint64(32)
        phases *= np.uint64(self._size)
        fractions = (phases.astype(np.uint32) >> 1).view(np.int32).astype(np.float32)
        fractions *= np.float32(2.0**-31)
        phases >>= np.uint64(32)
        return Placement(phases.view(np.int64), fractions, drift)

    def synthesize(self, lines: ComplexArray, placed: Placement) -> ComplexArray:
        """Samples from lines, by linear interpolation in a finely sampled period. The error lies 55 dB down."""
        table = self._table(lines * self._boost)
        samples = np.diff(table, append=table[:1]).take(placed.slots, mode="clip")
        samples *= placed.fractions
        samples += table.take(placed.slots, mode="clip")
        return samples

    def synthesize_coarsely(self, lines: ComplexArray, placed: Placement) -> ComplexArray:
        """Samples from lines like `synthesize`, in half the time, with the error 25 dB down."""
        return self._table(lines * self._half_slot.conj()).take(placed.slots, mode="clip")

    def _table(self, lines: ComplexArray) -> ComplexArray:
        spectra = np.zeros((self._size // _PHASES, _PHASES), np.complex64)
        spectra[self._rows] = (self._twiddles * lines.astype(np.complex64)).T
        return fft.ifft(spectra, axis=0, norm="forward", overwrite_x=True).ravel()

    def fold(self, samples: ComplexArray, slots: IntArray, margin: int = 0) -> ComplexArray:
        """Correlate samples with each line, and with `margin` more lines on either side."""
        table = np.zeros(self._size, np.complex64)
        np.add.at(table, slots, samples)
        if not margin:
            spectra = fft.fft(table.reshape(-1, _PHASES), axis=0, overwrite_x=True).take(self._rows, axis=0)
            spectra *= self._untwiddles
            return spectra @ np.ones(_PHASES, np.complex64)
        spectrum = fft.fft(table, overwrite_x=True)
        harmonics = np.arange(self.harmonics[0] - margin, self.harmonics[-1] + margin + 1)
        return spectrum[harmonics % len(table)] * np.exp(-1j * np.pi * harmonics / len(table))

    @cached_property
    def _twiddles(self) -> ComplexArray:
        return np.exp(2j * np.pi * np.outer(np.arange(_PHASES), self.harmonics) / self._size).astype(np.complex64)

    @cached_property
    def _untwiddles(self) -> ComplexArray:
        return np.ascontiguousarray((self._twiddles.conj() * self._half_slot).T, np.complex64)

    @cached_property
    def _droop(self) -> FloatArray:
        return np.sinc(self.harmonics / self._size) ** 2

    @cached_property
    def _boost(self) -> FloatArray:
        return 1 / self._droop

    @cached_property
    def _half_slot(self) -> ComplexArray:
        """Undoes the delay and the droop that come of rounding each sample down to a slot."""
        return np.asarray(np.exp(-1j * np.pi * self.harmonics / self._size) / np.sqrt(self._droop), complex)


def _table_size(least: int, period: float) -> int:
    """A fast size at which samples fall evenly between slots, so that the errors of rounding average out."""
    size = _PHASES * int(fft.next_fast_len(-(-least // _PHASES)))
    for _ in range(20):
        steps = np.arange(1, 17) * size / period
        if np.abs(steps - np.rint(steps)).min() > 1e-3:
            break
        size = _PHASES * int(fft.next_fast_len(size // _PHASES + 1))
    return size
