"""One pilot's signal in one block, fitted by alternating least squares.

    x[n] = on[n] · gain[n] · exp(2πj · offset · n) · Σₖ lines[k] · exp(2πj · k · (1 + drift) · n / period)

n and `period` are in samples, `offset` is in cycles a sample, and `drift` is the relative error of the sample clock.
`lines` are the pilot's Fourier coefficients after all paths, and k runs over its harmonics. `on` is 1 throughout
for a steady pilot. Each step is fitted to the residual after excision, and scaled up by the share that was cut.
"""

import math
from typing import Self

import numpy as np

from node.receiver.activity import Activity
from node.receiver.excision import Excision
from node.receiver.gain import frame_noise, noise_among, phasors
from node.receiver.interference import FRAME, Notch, burst_weights, frame_powers, mean_power
from node.receiver.keying import Frames, Keying, fit_keying, fit_steady
from node.receiver.paths import best_alias, fit_paths
from node.receiver.search import DEEP_SEGMENT, Candidate
from node.receiver.template import FEW_CHIPS, MAX_DRIFT, Placement, Template
from rdz.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from rdz.decibels import DB_PER_NEPER

_LOCKED_DRIFT_SIGMAS = 2.5
"""A drift from the last block is as well known as this block can show it, so it yields only to a clear difference."""
_WITHIN_FRAME = np.arange(FRAME) - (FRAME - 1) / 2
_SHAPES = np.array([np.ones(FRAME), _WITHIN_FRAME / FRAME]).repeat(2, axis=0) * [[1], [1j], [1], [1j]]
"""What the real and imaginary parts of a frame's gain and of its slope are multiplied by."""


class Component:
    """Each method takes the residual, from which `samples` is already subtracted, and updates it in place."""

    power: float
    """The mean power while it is on."""
    on: FloatArray
    """The share of each frame for which it is on."""
    doubt_db: float
    """The standard error that comes of what the fit could not see, which `variance` leaves out."""
    variance: float
    """The variance of `power`."""
    is_level: bool
    """Whether it is on throughout, and does not fade."""
    may_overfit: bool
    """Whether the fit is free enough to take 0.02 dB from a neighbour that is not yet subtracted."""

    def __init__(
        self, template: Template, offset: float, placed: Placement, left: Activity, may_be_keyed: bool
    ) -> None:
        """Begin with a gain that holds still. Nothing is subtracted until `refine`."""
        self._may_be_keyed = may_be_keyed
        self._loud_sets: list[BoolArray] = left.loud_sets if self._may_be_keyed else []
        self._lost_lines: BoolArray = np.zeros(len(template.lines), bool)
        self.on = np.ones(len(left.powers))
        self.template = template
        self.offset = offset
        self.placed = placed
        self.profile: FloatArray = np.zeros(template.taps)
        self.samples: ComplexArray = np.zeros(0, np.complex64)
        self.misfit = 0.0
        """About how much power the last fit has left in the residual, or wrongly taken from it."""
        self.path_misfit = 0.0
        """The part of that which comes of its paths and its drift."""
        self._lines = template.lines
        self._times = np.arange(len(self.on)) * FRAME + (FRAME - 1) / 2 - len(left.samples) // 2
        self._taps = 1
        self._weights = burst_weights(left.powers) if template.is_burst else left.weights
        self._noise = max(float(left.powers @ self._weights) / len(self.on), 1e-30)
        self._gain = _with_slopes(np.ones(len(self.on), complex))
        self._frame_energy: FloatArray = np.full(len(self.on), float(FRAME))

    @classmethod
    def of_candidate(cls, template: Template, found: Candidate, left: Activity, may_be_keyed: bool) -> Self:
        """Begin by following the gain on the strongest path."""
        self = cls(template, found.offset, template.place(len(left.samples), found.drift), left, may_be_keyed)
        self._lines = template.lines * np.exp(-2j * np.pi * template.harmonics * found.delay)
        waveform = template.synthesize_coarsely(self._lines, self.placed)
        self._fit_gain(self._correlate(left.samples, waveform), waveform, self._kept_in_frames(left.excision))
        return self

    @property
    def drift(self) -> float:
        return self.placed.drift

    def coherence(self, offset: float) -> float:
        """The share of its power that a gain which holds still at this offset would gather."""
        gain = self._gain[:, 0]
        gathered = abs(gain @ self._tone(self.offset - offset)) ** 2 / len(gain)
        return float(gathered / max(float(np.vdot(gain, gain).real), 1e-300))

    @property
    def line_shares(self) -> FloatArray:
        """The share of the received power in each line."""
        return np.abs(self._lines) ** 2

    @property
    def frame_powers(self) -> FloatArray:
        return self._frame_energy * self.on**2 / FRAME

    @property
    def roughness(self) -> float:
        """About the share of its power that phase noise, too fast for one gain a frame, leaves in the residual."""
        gain = self._gain[:, 0]
        return mean_power(np.diff(gain, 2)) / max(mean_power(gain), 1e-300) / 2

    def refine(self, left: Activity, notch: Notch | None, is_locked: bool = False) -> None:
        """One round of alternating least squares: drift and paths, then offset and gain."""
        template, residual, excision = self.template, left.uncut, left.excision
        is_first = not len(self.samples)
        if template.is_burst:
            self._weights = burst_weights(left.powers, self._frame_energy / FRAME * (3 if is_first else 1))
        elif not is_first:
            self._weights = left.weights
        if self._may_be_keyed and not is_first:
            self._loud_sets = left.loud_sets
        mixed = self._carrier(self._weights * self.on, conjugate=True)
        mixed *= left.samples
        energies = np.maximum(self._weights * self._frame_energy * self.on**2, 1e-200)
        middle = min(max(int(np.cumsum(energies).searchsorted(energies.sum() / 2)), 1), len(energies) - 1)
        early, late = (template.fold(mixed[part], self.placed.slots[part]) for part in _halves(middle * FRAME))
        kept = self._kept_in_lines(notch, excision, energies)
        self._lost_lines = np.zeros_like(self._lost_lines) if kept is None else kept < 0.1
        step = (early + late) * (1 / energies.sum())
        if kept is not None:
            step /= np.maximum(kept, 0.05)
            energies *= self._kept_in_frames(excision)
            # A line that is wholly lost counts only enough to keep noise from running wild there.
            kept = np.maximum(kept, np.clip(30 * self._noise / energies.sum(), 1e-6, 0.01))
        paths = fit_paths(template, step + (0 if is_first else self._lines), kept)
        self._lines, self._taps, self.profile = paths.lines, paths.taps, paths.profile
        self._noise = max(paths.noise * float(energies.sum()), 1e-30)
        change = self._drift_change(early, late, energies, middle, _LOCKED_DRIFT_SIGMAS if is_locked else 1.0)
        if change:
            middle_time = _mean(self._times, energies)
            self._lines *= np.exp(-2j * np.pi * template.harmonics * change * middle_time / template.period)
            self.placed = template.place(len(residual), self.drift + change)
        self._lines *= 1 / np.sqrt(np.vdot(self._lines, self._lines).real)
        self._subtract_anew(residual, left)
        # A step in drift is good to about a fifth of itself.
        slip_cells = change * len(residual) * template.cells / template.period
        slip = self.power * (0.2 * slip_cells) ** 2
        self.misfit += slip
        self.path_misfit += slip

    def refine_gain(self, left: Activity) -> None:
        """Half a round, for a pilot that is no burst: offset and gain, on the paths that it has."""
        self._weights, self._loud_sets = left.weights, left.loud_sets if self._may_be_keyed else []
        self._subtract_anew(left.uncut, left)

    def _kept_in_lines(self, notch: Notch | None, excision: Excision | None, energies: FloatArray) -> FloatArray | None:
        frequencies = self.template.frequencies(self.offset, self.drift)
        if excision:
            return excision.kept_in_lines(frequencies, energies)
        return 1.0 - notch.covers(frequencies) if notch else None

    def _kept_in_frames(self, excision: Excision | None) -> FloatArray | float:
        if not excision:
            return 1.0
        return excision.kept_in_frames(self.template.frequencies(self.offset, self.drift), np.abs(self._lines) ** 2)

    def _drift_change(
        self, early: ComplexArray, late: ComplexArray, energies: FloatArray, middle: int, sigmas: float
    ) -> float:
        """A Gauss-Newton step, from how far the second half of the block is delayed against the first."""
        template = self.template
        first, second = (energies[part] for part in _halves(middle))
        if min(first.sum(), second.sum()) < 0.05 * energies.sum():
            return 0.0
        apart = _mean(self._times[middle:], second) - _mean(self._times[:middle], first)
        centre = _mean(template.harmonics, np.abs(self._lines) ** 2)
        slope = (template.harmonics - centre) * self._lines * (2j * np.pi * apart / template.period)
        curvature = float(np.vdot(slope, slope).real)
        # The prior matters only where the block is too short, or the pilot too weak, to show any drift.
        prior = self._noise * (1 / first.sum() + 1 / second.sum()) / (2 * MAX_DRIFT**2)
        gradient = (
            float(np.vdot(slope, late * (1 / second.sum()) - early * (1 / first.sum())).real) - prior * self.drift
        )
        if (gradient / sigmas) ** 2 < (curvature + prior) * prior * MAX_DRIFT**2:
            return 0.0  # A step within its own standard error is not worth resampling for.
        limit = 0.5 * template.period / template.cells / apart
        change = float(np.clip(gradient / (curvature + prior), -limit, limit))
        return float(np.clip(self.drift + change, -3 * MAX_DRIFT, 3 * MAX_DRIFT)) - self.drift

    def resolve_alias(self, residual: ComplexArray, excision: Excision | None) -> None:
        """Move to the true offset, where the pilot looks nearly the same a whole number of lines away."""
        template = self.template
        spacing = (1 + self.drift) / template.period
        for _ in range(3):
            shifts = np.append(0, template.aliases)
            shifts = shifts[(np.abs(self.offset + shifts * spacing) < template.max_offset + spacing) | (shifts == 0)]
            margin = int(np.abs(shifts).max())
            if not margin:
                return
            left = Activity(residual, excision)
            weights = burst_weights(left.powers, self._frame_energy / FRAME)
            mixed = (left.samples + self.samples) * self._carrier(weights, conjugate=True)
            lines = template.fold(mixed, self.placed.slots, margin)
            shift = best_alias(template, lines, margin, shifts)
            if not shift:
                return
            self.offset += shift * spacing
            lines = fit_paths(template, lines[margin + shift : margin + shift + len(self._lines)]).lines
            self._lines = lines / np.linalg.norm(lines)
            self._subtract_anew(residual, left)
            self.misfit = self.path_misfit = self.power

    def _subtract_anew(self, residual: ComplexArray, left: Activity) -> None:
        """`left` is the residual as it is now, with the last fit subtracted."""
        waveform, kept = self.template.synthesize(self._lines, self.placed), self._kept_in_frames(left.excision)
        if len(self.samples):
            residual += self.samples
        if not left.excision:
            sums = self._correlate(residual, waveform)
        else:
            sums = self._correlate(left.samples, waveform)
            sums += kept * self._correlate(self.samples, waveform) if len(self.samples) else 0
        self._fit_gain(sums, waveform, kept)
        self.samples = waveform
        self.samples *= self._carrier(self.on)
        residual -= self.samples

    def _correlate(self, data: ComplexArray, waveform: ComplexArray) -> ComplexArray:
        within = np.exp(2j * np.pi * self.offset * _WITHIN_FRAME).astype(np.complex64)
        return np.vecdot(waveform.reshape(-1, FRAME) * within, data.reshape(-1, FRAME)) * self._tone(-self.offset)

    def _fit_gain(self, sums: ComplexArray, waveform: ComplexArray, kept: FloatArray | float) -> None:
        template = self.template
        plain = frame_powers(waveform) * FRAME
        sums, energies = sums * self._weights, plain * self._weights * kept
        reach = FRAME * min(3 / min(DEEP_SEGMENT, len(waveform)), 0.5 / template.period)
        # Interference that repeats with the period fills the delay profile, but does not move the gain.
        noise = max(min(self._noise, frame_noise(sums, energies)), 1e-30)
        # Were loud frames any noisier than the fit believes, the gain would follow their traffic.
        in_traffic = noise_among(sums, energies, self._weights < 0.3) if not template.is_burst else 0.0
        noise, self._noise = max(noise, in_traffic), max(self._noise, in_traffic)
        frames = Frames(sums, energies, noise, reach)
        fit = fit_keying(frames, self._loud_sets, self.on > 0.5) if self._may_be_keyed else fit_steady(frames)
        gain, self.on = fit.gain, fit.on
        self.offset += fit.frequency / FRAME
        self._gain = _with_slopes(gain.values)
        level = np.abs(gain.values) ** 2
        self._frame_energy = plain * level
        self.is_level = bool(not fit.switches and level.min() * len(level) > 0.5 * level.sum())
        # Besides its taps, the fit gathers noise through offset and drift, and through taps chosen for their noise.
        energy = max(gain.energy - (self._taps + 1) * self._noise, 0.0)
        # Frames that were weighted down count as much as any in the mean power, if the gain around them is known.
        seen = plain * fit.whole * gain.trust
        scale = float(seen @ level / seen.sum() / max((energies * fit.whole) @ level, 1e-300))
        # Paths predict the lost lines only roughly, so the answer is taken halfway to an even spectrum.
        scale *= math.sqrt(self._evenly_over_fitted())
        self.doubt_db = self._doubt_db(fit, level, seen, float(plain @ fit.whole))
        self.power = energy * scale
        unseen_paths = (4 * self._noise) ** 2
        gathered = self._taps * self._noise**2 + gain.freedom * noise**2 / 2
        self.variance = (2 * energy * self._noise + gathered + unseen_paths) * scale**2
        self.may_overfit = self._taps + gain.freedom > 0.002 * len(waveform) or template.chips < FEW_CHIPS
        # As much again lies in paths that were too weak to tell from the interference.
        self.path_misfit = 2 * self._taps * self._noise * scale
        self.misfit = self.path_misfit + gain.freedom * noise * scale

    def _doubt_db(self, fit: Keying, level: FloatArray, seen: FloatArray, whole: float) -> float:
        """A gain that moves may do anything while traffic covers it, and paths may favour the band that is lost.

        `seen` is each frame's energy times the trust in its gain. With full trust it would sum to `whole`.
        """
        trust = float(seen.sum()) / whole
        mean = max(_mean(level, seen), 1e-300)
        scatter = math.sqrt(_mean((level / mean - 1) ** 2, seen))
        lost = float(self.template.energy @ self._lost_lines)
        unseen = ((1 - trust) * max(scatter, 0.2), 0.4 * lost, math.log(self._evenly_over_fitted()) / 2)
        return math.hypot(fit.doubt_db, DB_PER_NEPER * math.hypot(*unseen))

    def _evenly_over_fitted(self) -> float:
        """The power if the lost lines are as strong as the others, over the power that the paths predict."""
        if not self._lost_lines.any():
            return 1.0
        seen, energy = ~self._lost_lines, np.abs(self._lines) ** 2
        return max(float(energy @ seen / energy.sum()), 0.01) / max(float(self.template.energy @ seen), 0.01)

    def _carrier(self, weights: FloatArray | float, conjugate: bool = False) -> ComplexArray:
        """The offset and the gain at every sample. Within a frame the gain follows its local slope."""
        across = weights * self._tone(self.offset)
        within = np.exp(2j * np.pi * self.offset * _WITHIN_FRAME)
        terms = (self._gain * across[:, None]).astype(np.complex64)
        shapes = (_SHAPES.conj() * within.conj() if conjugate else _SHAPES * within).astype(np.complex64)
        # As a real product this is several times faster.
        return (terms.view(np.float32) @ shapes.view(np.float32)).view(np.complex64).ravel()

    def _tone(self, frequency: float) -> ComplexArray:
        """exp(2πj · frequency · t) at the middle of each frame."""
        return phasors(frequency * FRAME, len(self._times), self._times[0] / FRAME)


def _with_slopes(values: ComplexArray) -> ComplexArray:
    both = np.empty((len(values), 2), complex)
    both[:, 0] = values
    both[1:-1, 1] = (values[2:] - values[:-2]) * 0.5
    both[0, 1], both[-1, 1] = values[1] - values[0], values[-1] - values[-2]
    return both


def _mean(values: FloatArray | IntArray, weights: FloatArray) -> float:
    return float(values @ weights / weights.sum())


def _halves(middle: int) -> tuple[slice, slice]:
    return slice(middle), slice(middle, None)
