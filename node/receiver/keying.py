"""Whether a pilot is steady or keyed on and off, and in which frames it is on.

    sums[i] = energies[i] · on[i] · gain[i] + noise

The gain is the random walk of `gain`. `on` is a two-state Markov chain, found by the Viterbi algorithm from each
frame's log-likelihood ratio, (2 · Re(conj(gain) · sums) − energies · |gain|²) / noise. The two are fitted in turn,
starting from all frames and from the frames that traffic fills. The hypothesis with the most evidence is taken.
"""

from dataclasses import dataclass, replace

import numpy as np

from node.receiver.gain import Gain, fit_gain, phasors, residual_frequency
from rdz.arrays import BoolArray, ComplexArray, FloatArray

_SWITCH_COST = 4.0
_COST_WITH_TRAFFIC = 1.5
"""In nats, for switching just when traffic does."""
_STEADY_PRIOR = 5.0
_LEAST_FRAMES = 4


@dataclass(frozen=True, eq=False)
class Keying:
    frequency: float
    """What the offset must change by, in cycles a frame."""
    gain: Gain
    on: FloatArray
    """The share of each frame for which the pilot is on."""
    whole: BoolArray
    """The frames that the gain rests on: those that are on, and not beside a switch."""
    evidence: float
    switches: int = 0
    cost: float = 0.0
    """Of the switches, in nats: about as much as choosing them gathers from noise."""
    doubt_db: float = 0.0
    """The standard error that comes of not being sure when the pilot is on."""


@dataclass(frozen=True, eq=False)
class Frames:
    """A pilot's correlation in each frame, whose noise has the variance `noise` · `energies`."""

    sums: ComplexArray
    energies: FloatArray
    noise: float
    reach: float
    """How far the offset may move, in cycles a frame."""

    def turned(self, frequency: float) -> ComplexArray:
        """The sums, once the offset has changed by `frequency`."""
        return self.sums * phasors(-frequency, len(self.sums), (1 - len(self.sums)) / 2)


def fit_steady(frames: Frames) -> Keying:
    frequency = residual_frequency(frames.sums, frames.reach)
    gain = fit_gain(frames.turned(frequency), frames.energies, frames.noise)
    return Keying(frequency, gain, np.ones(len(frames.sums)), np.ones(len(frames.sums), bool), gain.evidence)


def fit_keying(frames: Frames, loud_sets: list[BoolArray], last_on: BoolArray) -> Keying:
    """The likelier of a steady pilot and a keyed one."""
    steady = fit_steady(frames)
    if _is_plainly_steady(frames, steady, loud_sets):
        return steady
    costs = np.full(len(frames.sums) - 1, _SWITCH_COST)
    for loud in loud_sets:
        costs[loud[1:] != loud[:-1]] = _COST_WITH_TRAFFIC
    tried = [fit for on in [*loud_sets, last_on] if (fit := _fit_while(frames, on, costs))]
    for start in [steady, *sorted(tried, key=lambda fit: fit.evidence)[-1:]]:
        for _ in range(3):
            fit = _fit_while(frames, _likeliest_states(_ratios(frames, start), costs), costs)
            if fit is None:
                break
            tried.append(fit)
            if abs(fit.evidence - start.evidence) < 3:
                break
            start = fit
    if not tried:
        return steady
    keyed = max(tried, key=lambda fit: fit.evidence)
    # A strong pilot's evidence moves with every small misfit, so the pauses must also be seen to be empty.
    emptiness = -float(_ratios(frames, keyed)[keyed.on == 0].sum()) - _COST_WITH_TRAFFIC * keyed.switches
    lead = min(keyed.evidence - steady.evidence, emptiness) - _STEADY_PRIOR
    best = keyed if lead > 0 else steady
    # The chain's likeliest path stands for many, so that a narrow lead over many switches settles nothing.
    apart_db = abs(10 * np.log10(_level(frames, keyed) / _level(frames, steady)))
    doubt_db = min(apart_db, 20.0) / 2 * np.exp(-abs(lead) / (4 + keyed.switches))
    # Where a packet is too faint to be sure of, those that noise has favoured are picked.
    faint_db = -10 * np.log10(max(1 - best.cost * frames.noise / max(best.gain.energy, frames.noise), 0.1))
    return replace(best, doubt_db=float(np.hypot(doubt_db, faint_db)))


def _is_plainly_steady(frames: Frames, steady: Keying, loud_sets: list[BoolArray]) -> bool:
    """Whether the gain never dips, and the pilot is seen at full strength between packets."""
    level = np.abs(steady.gain.values) ** 2
    if level.min() < 0.5 * level.mean():
        return False
    if not loud_sets:
        return True
    matched = (steady.gain.values.conj() * frames.turned(steady.frequency)).real
    expected = frames.energies * level
    return all(matched @ ~loud > max(0.8 * expected @ ~loud, 50 * frames.noise) for loud in loud_sets)


def _level(frames: Frames, fit: Keying) -> float:
    return max(fit.gain.energy, frames.noise) / float(frames.energies @ fit.whole)


def _fit_while(frames: Frames, on: BoolArray, costs: FloatArray) -> Keying | None:
    switches = on[1:] != on[:-1]
    beside = np.append(switches, False) | np.append(False, switches)
    whole = on & ~beside
    if not switches.any() or whole.sum() < _LEAST_FRAMES:
        return None
    frequency = residual_frequency(frames.sums * whole, frames.reach)
    sums = frames.turned(frequency)
    gain = fit_gain(sums * whole, frames.energies * whole, frames.noise)
    matched = (gain.values.conj() * sums).real / frames.noise
    expected = np.maximum(frames.energies * np.abs(gain.values) ** 2 / frames.noise, 1e-30)
    # Beside a switch the pilot may be on for any part of the frame. A faint frame keeps the state that it was given.
    shares = np.where(beside, np.clip((matched + 2 * on) / (expected + 2), 0, 1), on)
    at_switches = float(np.sum((2 * shares * matched - shares**2 * expected - np.log1p(expected) / 4)[beside]))
    cost = float(costs[switches].sum())
    return Keying(frequency, gain, shares, whole, gain.evidence + at_switches - cost, int(switches.sum()), cost)


def _ratios(frames: Frames, fit: Keying) -> FloatArray:
    """For each frame, the log of how much likelier it is that the pilot is on than off."""
    amplitude = np.abs(fit.gain.values)
    level = (amplitude**2 * frames.energies * fit.whole) * fit.gain.trust
    usual = float(level @ amplitude) / max(float(level.sum()), 1e-300)
    # A strong pilot is on even in a fade: it is off only where next to nothing is left.
    plain = np.sqrt(20 * frames.noise / np.maximum(frames.energies, 1e-300))
    sought = np.clip(plain, usual / 8, usual)
    matched = (np.exp(-1j * np.angle(fit.gain.values)) * frames.turned(fit.frequency)).real
    return np.asarray((2 * sought * matched - frames.energies * sought**2) / frames.noise)


def _likeliest_states(ratios: FloatArray, costs: FloatArray) -> BoolArray:
    """Viterbi for two states, which needs only the lead of "on" over "off"."""
    leads = [lead := float(ratios[0])]
    for ratio, cost in zip(ratios[1:].tolist(), costs.tolist(), strict=True):
        leads.append(lead := ratio + (cost if lead > cost else -cost if lead < -cost else lead))
    # A frame whose lead is more than a switch costs has its own state. Any other takes that of the next such frame.
    decided = np.flatnonzero(np.append(np.abs(leads[:-1]) > costs, True))
    return np.asarray(np.array(leads)[decided[np.searchsorted(decided, np.arange(len(leads)))]] > 0)
