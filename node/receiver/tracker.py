"""The receiver: acquisition and tracking of each pilot, from one capture to the next.

In each block it tracks the pilots that it has locked, gives the missing ones a coarse search, gives some of those a
deep search within a budget, and drops false locks. A pilot's reading is

    power_db = 10 · log10(mean |x|² / passed_share)

in dBFS, where x is its fitted signal while it is on, and `passed_share` the share of its power that fits in the sample
rate. Power that the fit has left over is added, and counts as an error of its own size.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from scipy import fft

from node.receiver.bands import shares_in_bands, slice_length
from node.receiver.cancelled import Cancelled, spectrum_of
from node.receiver.interference import FRAME, is_clipped, mean_power
from node.receiver.leftover import find_leftover
from node.receiver.quantisation import gain_error_db, widened_bound
from node.receiver.readings import Block, Bound, Measured, Totals
from node.receiver.search import deep_cost
from node.receiver.separation import Lock, Separation
from node.receiver.template import Template
from rdz.arrays import ComplexArray, FloatArray
from rdz.blas import one_thread
from rdz.decibels import DB_PER_NEPER
from rdz.errors import InputError
from rdz.messages import Reading
from rdz.pilots.waveform import Pilot
from rdz.zone.values import Zone

_BLOCK = 2**17
_DEEP_SEGMENTS = 8
_SEARCH_CELLS_PER_SAMPLE = 16
"""The budget for deep searches, which holds their cost to about a fifth of real time on a desktop."""
_SHARE_WHEN_EMPTY = 0.5
"""Of that budget, while nothing on the air repeats with a missing pilot's period."""
_MOST_BLOCKS_BETWEEN_SEARCHES = 16
_BLOCKS_BETWEEN_CHECKS = 16
_SAME_POWER = 0.05


class Receiver:
    """Measures each pilot's power, in dBFS. Give it one radio's captures in order: it tracks what it has found."""

    def __init__(self, pilots: Mapping[str, Pilot], sample_rate_hz: float, max_offset_hz: float) -> None:
        if not 0 <= max_offset_hz <= sample_rate_hz / 2:
            raise InputError(
                f"the largest offset must lie between 0 and half the sample rate, {sample_rate_hz / 2:g} Hz."
            )
        self._templates = {}
        for name, pilot in pilots.items():
            try:
                self._templates[name] = Template(pilot, sample_rate_hz, max_offset_hz)
            except InputError as error:
                raise InputError(f"pilot {name}: {error}") from error
        self.sample_rate_hz = sample_rate_hz
        self.shapes = [shares_in_bands(one.frequencies(0, 0), one.energy) for one in self._templates.values()]
        """Each pilot's share in each band of the spectrum."""
        self._locks: dict[str, Lock] = {}
        self._searched_at = dict.fromkeys(pilots, -math.inf)
        self._search_budget = 0.0
        self._blocks = 0
        self._clear_power = 0.0
        """That of the last block, if it held only pilots and noise."""
        self._profiles: dict[str, FloatArray] = {}
        longest = max((template.period for template in self._templates.values()), default=0)
        self.least_samples = FRAME * math.ceil(max(longest, 1024) / FRAME)
        self._block = max(_BLOCK, 2 * self.least_samples)
        # glibc hands working arrays back to the kernel, to be faulted in anew, until it has freed a larger block.
        np.empty(2**24, np.uint8)

    @classmethod
    def for_zone(cls, zone: Zone) -> Self:
        return cls(zone.pilots, zone.channel.sample_rate_hz, zone.channel.search_reach_hz)

    def measure(self, samples: ComplexArray) -> Reading:
        """One reading, with its spectrum, of samples that have no gaps."""
        reading, blocks = self.cancel(samples)
        spectrum = spectrum_of(blocks, len(samples) / self.sample_rate_hz)
        return reading.model_copy(update={"spectrum": spectrum.model_copy(update={"clipped": reading.clipped})})

    @one_thread()
    def cancel(self, samples: ComplexArray, is_extra: bool = False) -> tuple[Reading, list[Cancelled]]:
        """A reading with no spectrum, and what the pilots leave of each block.

        An extra capture, out of the usual order, gets no deep search, and causes none.
        """
        self.check(samples)
        totals, blocks = Totals(list(self._templates)), []
        for start, stop in self.split(len(samples)):
            block, cancelled = self._measure_block(np.ascontiguousarray(samples[start:stop], np.complex64), is_extra)
            totals.add(block)
            blocks.append(cancelled())
        return totals.reading(), blocks

    def check(self, samples: ComplexArray) -> None:
        if np.ndim(samples) != 1 or len(samples) < self.least_samples:
            raise InputError(
                f"a capture must be one row of at least {self.least_samples:,} samples, to hold each pilot."
            )

    def split(self, count: int) -> list[tuple[int, int]]:
        """Where to cut a run of samples into blocks. A run that is too short gives none."""
        pieces = max(1, count // self._block) if count >= self.least_samples else 0
        return [(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]

    @one_thread()
    def measure_blocks(self, blocks: Iterable[ComplexArray]) -> Reading:
        """One reading of blocks cut by `split`. Nothing is integrated coherently from one to the next."""
        totals = Totals(list(self._templates))
        for block in blocks:
            totals.add(self._measure_block(np.ascontiguousarray(block, np.complex64))[0])
        return totals.reading()

    def delay_profiles(self) -> dict[str, tuple[FloatArray, FloatArray]]:
        """For each pilot, when it was last found: seconds after its strongest path, and the power relative to that."""
        profiles = {}
        for name, profile in self._profiles.items():
            centred = np.roll(profile, len(profile) // 2 - int(np.argmax(profile))) / profile.max()
            profiles[name] = (fft.fftshift(fft.fftfreq(len(profile))) * self._templates[name].pilot.period_s, centred)
        return profiles

    def _measure_block(self, samples: ComplexArray, is_extra: bool = False) -> tuple[Block, Callable[[], Cancelled]]:
        total = mean_power(samples)
        if not math.isfinite(total):
            raise InputError("the samples are not all finite, or are absurdly large.")
        # At unit power, single precision has room above and below whatever the scale of the samples.
        scale = total or 1.0
        usable = samples[: len(samples) // FRAME * FRAME] * np.float32(scale**-0.5)
        parts = self._separate(usable, scale, is_extra)
        unexplained = mean_power(parts.residual.unexplained)
        found, bounds = {}, {}
        activity, converter_db = parts.residual.activity(), gain_error_db(samples)
        hidden = activity.hidden_power() if parts.missing() else 0.0
        for name, template in self._templates.items():
            factor = scale / template.passed_share
            if name not in parts.components:
                steady = min(parts.bounds.get(name, unexplained), 1.5 * unexplained)
                limits = (steady * factor, max(steady, hidden) * factor)
                bounds[name] = Bound(*(widened_bound(limit, samples, converter_db) for limit in limits))
                if name in self._locks and not is_extra:
                    self._locks[name] = replace(self._locks[name], steady=None)
                continue
            first = parts.components[name][0]
            self._locks[name] = self._lock(parts, name, scale)
            self._profiles[name] = first.profile
            offset_hz = first.offset * self.sample_rate_hz
            leftover = find_leftover(first, parts.power(name), activity.samples, parts.periodicity(name))
            power = parts.power(name) + leftover.power
            while_on_db = converter_db and gain_error_db(samples, first.on == 1)
            doubt_db = math.hypot(first.doubt_db, while_on_db, DB_PER_NEPER * leftover.power / power)
            found[name] = Measured(
                power * factor, parts.variance(name) * factor**2, doubt_db, offset_hz, leftover.present
            )
        noise, length = parts.residual.noise_power() * scale, slice_length(self.sample_rate_hz, len(usable))
        block = Block(len(samples), total, noise, unexplained * scale, is_clipped(samples), found, bounds)
        return block, partial(Cancelled.of, parts, noise, scale, length)

    def _lock(self, parts: Separation, name: str, scale: float) -> Lock:
        (first, *others), last = parts.components[name], self._locks.get(name)
        has_stayed = last is None or abs(first.offset - last.offset) * len(first.samples) < 1
        is_steady = has_stayed and not others and first.is_level and first.template.is_noise_like
        steady = first.placed if is_steady else None
        return Lock(first.offset, first.drift, parts.power(name) * scale, 1 + len(others), steady)

    def _separate(self, samples: ComplexArray, scale: float, is_extra: bool) -> Separation:
        parts = Separation(self._templates, samples, scale, abs(scale - self._clear_power) < _SAME_POWER * scale)
        self._blocks += not is_extra
        thorough = self._blocks % _BLOCKS_BETWEEN_CHECKS == 0 and not is_extra
        parts.track(self._locks, thorough)
        parts.refit()
        self._acquire(parts, len(samples), is_extra)
        to_recheck = [name for name in parts.components if thorough or self._has_changed(parts, name, scale)]
        for _ in range(2):
            if not parts.add_moving_paths(to_recheck):
                break
            parts.refit()
        if parts.drop_false_locks():
            parts.refit()
        for name in () if is_extra else parts.components:
            # If the pilot is lost, the search for it comes at once.
            self._searched_at[name] = -math.inf
        is_clear = parts.components and parts.residual.is_quiet and not parts.residual.has_carriers
        self._clear_power = scale if is_clear else 0.0
        return parts

    def _acquire(self, parts: Separation, count: int, is_extra: bool) -> None:
        """Search for missing pilots, cheapest search first. Each find may uncover weaker pilots."""

        def coarse_search() -> None:
            while parts.coarse_search():
                parts.track(self._locks, check_aliases=False)
                parts.refit()

        coarse_search()
        due = [] if is_extra else self._due(parts, count)
        # Among several, most are found by a short search, which leaves the long one to the few.
        for segments in (2, _DEEP_SEGMENTS) if len(due) > 1 else (_DEEP_SEGMENTS,):
            while (waiting := [name for name in due if name not in parts.components]) and parts.deep_search(
                waiting, segments
            ):
                parts.track(self._locks, check_aliases=False)
                parts.refit()
                if self._share_found(parts, waiting) < 0.2 and not parts.deferred:
                    break
                coarse_search()

    def _has_changed(self, parts: Separation, name: str, scale: float) -> bool:
        """Whether a pilot is new, or has shown signs of paths that move."""
        lock = self._locks.get(name)
        if lock is None or lock.components > 1:
            return True
        fall = lock.power / scale - parts.power(name)
        return fall > 0.02 * parts.power(name) + 3 * math.sqrt(parts.variance(name))

    @staticmethod
    def _share_found(parts: Separation, names: list[str]) -> float:
        """The newly found power, over the power that is left."""
        found = sum(parts.power(name) for name in names if name in parts.components)
        return found / max(mean_power(parts.residual.unexplained), 1e-30)

    def _due(self, parts: Separation, count: int) -> list[str]:
        """The pilots to search for deeply now: those never tried or just lost, and the others in turn."""
        missing = parts.missing()
        due = [name for name in missing if self._searched_at[name] == -math.inf]
        if waiting := sorted(set(missing) - set(due), key=lambda name: (self._searched_at[name], name)):
            cost = deep_cost(self._templates[waiting[0]], count, _DEEP_SEGMENTS)
            is_empty = not any(parts.periodicity(name).is_plausible for name in waiting)
            cells = _SEARCH_CELLS_PER_SAMPLE * count * (_SHARE_WHEN_EMPTY if is_empty else 1)
            self._search_budget += max(cells, cost / _MOST_BLOCKS_BETWEEN_SEARCHES)
            if self._search_budget >= cost:
                self._search_budget = 0.0
                due.append(waiting[0])
        self._searched_at.update(dict.fromkeys(due, self._blocks))
        return due
