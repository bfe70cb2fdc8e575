"""Taking one block apart into its pilots, by successive interference cancellation with refitting.

    samples = DC + Σ components + residual

Pilots are subtracted strongest first. Each is then refitted against what the others leave, which is coordinate
descent on Σ |residual|², with traffic cut out or weighted down. The residual itself keeps that traffic. See Verdú,
Multiuser Detection, on successive cancellation.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from node.receiver.activity import Activity
from node.receiver.component import Component
from node.receiver.interference import mean_power
from node.receiver.periodicity import Periodicity
from node.receiver.residual import Residual
from node.receiver.search import COARSE_SEGMENT, DEEP_SEGMENT, Candidate, Scan, Search, View
from node.receiver.template import FEW_CHIPS, Placement, Template
from node.receiver.views import views_for
from rdz.arrays import ComplexArray

_TRACKING_REACH_HZ = 250.0
_MAX_SWEEPS = 8
_NEGLIGIBLE_MISFIT = 0.05
"""A misfit under this share of the residual is not worth a refit."""
_SPOILING_MISFIT = 0.2
"""One over this share has spoiled the fits of weaker pilots too."""
_NEGLIGIBLE_BIAS = 0.01
"""A share of a pilot's power: 0.04 dB."""
_MAX_COMPONENTS = 3
_LEAST_PEAK = 50.0
"""Over the mean of the delay profile, for a fit that no search has confirmed. Chance gives about 12."""
_LEAST_COHERENCE = 0.05
_MOST_CHANGE = 1.25
"""The factor by which a steady pilot's power may differ from the last, beyond its errors."""


@dataclass(frozen=True)
class Lock:
    """A pilot's tracking state, which carries over from one block to the next. Delay and phase do not."""

    offset: float
    drift: float
    power: float
    components: int
    steady: Placement | None
    """Given if the pilot held so still that it is worth fitting in the next block without a search."""


class Separation:
    """One block's fitted components, and the residual that they leave."""

    def __init__(
        self, templates: Mapping[str, Template], samples: ComplexArray, scale: float, is_as_before: bool
    ) -> None:
        """`samples` is overwritten. `scale` is the power that it has at 1.

        `is_as_before` says that the last block had no interference and the same power. Any that is new is then
        weaker than the pilots, and is looked for only once they are subtracted.
        """
        self._scale = scale
        self._templates = templates
        self.residual = Residual(samples, templates.values())
        self._unconfirmed: set[str] = set()
        self.components: dict[str, list[Component]] = {}
        self.bounds: dict[str, float] = {}
        """For each pilot that was searched for in vain, the most power that it can have if it is steady."""
        self.deferred = False
        """Whether the last search passed over a peak because another was far stronger."""
        if not (is_as_before and self.residual.is_quiet):
            self._refit_interference()

    def periodicity(self, name: str) -> Periodicity:
        return self.residual.periodicity(self._templates[name])

    def missing(self) -> list[str]:
        return [name for name in self._templates if name not in self.components]

    def track(self, locks: Mapping[str, Lock], check_aliases: bool) -> None:
        """Look for each pilot where it was last, strongest first."""
        for name in sorted(locks.keys() & self.missing(), key=lambda name: (-locks[name].power, name)):
            template, lock = self._templates[name], locks[name]
            if self._fit_as_before(name, lock):
                continue
            if not (self.residual.is_checked or self.components):
                self._refit_interference()
            if found := self._first_in_views(name, self.residual.searched(), partial(_near_lock, template, lock)):
                self._add(name, found, check_aliases)

    def _fit_as_before(self, name: str, lock: Lock) -> bool:
        """Fit a steady pilot at its last offset and drift, with no search. The fit is undone if it shows a change."""
        if lock.steady is None or len(lock.steady.slots) != len(self.residual.samples) or not self.residual.is_quiet:
            return False
        part = Component(self._templates[name], lock.offset, lock.steady, self.residual.activity(), may_be_keyed=True)
        self._refine(part, is_locked=True)
        coherence, last, error = part.coherence(lock.offset), lock.power / self._scale, 4 * np.sqrt(part.variance)
        if not (
            part.profile.max() > _LEAST_PEAK * part.profile.mean()
            and coherence > _LEAST_COHERENCE
            and part.is_level
            and last / _MOST_CHANGE - error < part.power < last * _MOST_CHANGE + error
        ):
            self._put_back(part.samples)
            return False
        # The paths rest on only the coherent share of the power.
        if part.path_misfit * (1 / coherence - 1) > 0.002 * part.power:
            self._refine(part, is_locked=True)
        else:
            part.misfit += part.path_misfit * (1 / coherence - 1)
            part.path_misfit /= coherence
        self.components[name] = [part]
        return True

    def coarse_search(self) -> bool:
        """Search all offsets, on a small part of the block, for each missing pilot that may be there.

        Says whether any was found.
        """
        names = [name for name in self.missing() if self.periodicity(name).is_plausible]
        self.bounds |= {name: np.inf if name in names else self.periodicity(name).bound for name in self.missing()}
        if not names:
            return False
        left = self.residual.searched()
        return self._add_strongest(
            {name: self._first_in_views(name, left, partial(self._coarsely, name)) for name in names}
        )

    def deep_search(self, names: Collection[str], segments: int) -> bool:
        """Search all offsets on long segments. Says whether any pilot was found."""
        left = self.residual.searched()
        return self._add_strongest(
            {name: self._first_in_views(name, left, partial(self._deeply, name, segments)) for name in names}
        )

    def _coarsely(self, name: str, view: View) -> Candidate | None:
        template = self._templates[name]
        scan = self._scan(name, view, COARSE_SEGMENT, 2)
        if not scan.stands_out:
            return None
        return Search(template, view, DEEP_SEGMENT).near(scan.offsets[0], 2 * scan.step, None, template.max_offset)

    def _deeply(self, name: str, segments: int, view: View) -> Candidate | None:
        template = self._templates[name]
        scan, search = self._scan(name, view, DEEP_SEGMENT, segments), Search(template, view, DEEP_SEGMENT)
        return next(filter(None, (search.examine(offset, template.max_offset) for offset in scan.offsets)), None)

    def _scan(self, name: str, view: View, segment: int, most: int) -> Scan:
        """A steady pilot is in every view, so that each gives a bound."""
        template = self._templates[name]
        scan = Search(template, view, segment, most).scan(0, template.max_offset)
        self.bounds[name] = min(scan.bound, self.bounds.get(name, np.inf))
        return scan

    def _first_in_views(self, name: str, left: Activity, look: Callable[[View], Candidate | None]) -> Candidate | None:
        return next(filter(None, map(look, views_for(self._templates[name], left))), None)

    def add_moving_paths(self, names: Collection[str]) -> bool:
        """Paths with another Doppler shift, or that fade on their own, need a component of their own."""
        added = False
        for name, parts in self.components.items():
            template, first, worth = self._templates[name], parts[0], 0.005 * self.power(name)
            if (
                name in names
                and len(parts) < _MAX_COMPONENTS
                and first.on.min() == 1
                and self._residual_power() > worth
                and self.periodicity(name).bound > worth
            ):
                reach, left = _tracking_reach(template), self.residual.activity()
                search = Search(template, views_for(template, left)[0], DEEP_SEGMENT)
                found = search.near(first.offset, reach, first.drift, reach)
                if found and found.peak_power > worth:
                    parts.append(Component.of_candidate(template, found, left, may_be_keyed=False))
                    self._refine(parts[-1])
                    added = True
        return added

    def refit(self) -> None:
        """Refit each pilot against what the others leave, until nothing moves. This is the joint least-squares fit."""
        settled, residual = True, self.residual
        for sweep in range(_MAX_SWEEPS if self.components else 0):
            before = {name: self.power(name) for name in self.components}
            had_cuts = bool(residual.notch or residual.excision)
            if sweep < 2 or had_cuts:
                had_cuts |= self._refit_interference()
            left = self._residual_power()
            is_disturbed = not settled or (
                not sweep
                and bool(had_cuts or residual.notch or residual.excision or residual.activity().weights.min() < 0.3)
            )
            self._sweep(sorted(before, key=lambda name: (-before[name], name)), left, is_disturbed)
            settled = all(self._has_settled(name, power) for name, power in before.items())
            if settled and self._residual_power() > 0.5 * left:
                break

    def _sweep(self, names: list[str], left: float, is_disturbed: bool) -> None:
        """Refit each of these pilots as far as it needs. `left` is the power of the residual."""
        gains_are_stale = False
        for name in names:
            first, *others = parts = self.components[name]
            # Once a pilot is refitted, so are all weaker ones, to which it may have given much power back.
            is_disturbed |= bool(others) or first.path_misfit > _SPOILING_MISFIT * left
            gains_are_stale |= first.may_overfit or first.misfit > _SPOILING_MISFIT * left
            is_plain = first.template.is_noise_like and first.is_level
            is_disturbed |= gains_are_stale and not is_plain
            if is_disturbed or (first.path_misfit if is_plain else first.misfit) > _NEGLIGIBLE_MISFIT * left:
                for part in parts:
                    self._refine(part)
            elif gains_are_stale or first.misfit > _NEGLIGIBLE_MISFIT * left or (is_plain and self._is_biased(first)):
                first.refine_gain(self.residual.activity())
                self.residual.changed()

    def _is_biased(self, part: Component) -> bool:
        """Whether its power has gained or lost by a chance likeness to a pilot that was subtracted after it."""
        error = 2 * float(np.vdot(part.samples, self.residual.samples).real) / len(part.samples)
        return abs(error) > _NEGLIGIBLE_BIAS * part.power

    def _has_settled(self, name: str, before: float) -> bool:
        """The fit of a long pilot converges so fast that its next step would be a hundredth of its last."""
        first, *others = self.components[name]
        share, sigmas = (0.004, 0.5) if others or first.template.chips < FEW_CHIPS else (0.04, 1.0)
        return bool(abs(self.power(name) - before) <= max(share * before, sigmas * np.sqrt(self.variance(name))))

    def drop_false_locks(self) -> bool:
        """Drop each pilot that no longer stands out once the others are subtracted. Says whether any was dropped."""
        dropped = False
        for name in sorted(self.components, key=lambda name: (self.power(name), name)):
            first = self.components[name][0]
            faded = self.power(name) ** 2 < 9 * self.variance(name)
            if name not in self._unconfirmed and not faded:
                continue
            own = sum((part.samples for part in self.components[name][1:]), first.samples)
            left = Activity(self.residual.with_tones + own, self.residual.excision)
            if not (self.power(name) > 0 and self._first_in_views(name, left, partial(_at_fit, first))):
                self._put_back(own)
                self.bounds[name] = max(self.bounds.get(name, 0), 4 * self.power(name))
                del self.components[name]
                dropped = True
        self._unconfirmed.clear()
        return dropped

    def power(self, name: str) -> float:
        parts = self.components[name]
        shared = sum(float(np.vdot(a.samples, b.samples).real) for a, b in combinations(parts, 2))
        return sum(part.power for part in parts) + 2 * shared / len(self.residual.samples)

    def variance(self, name: str) -> float:
        return sum(part.variance for part in self.components[name])

    def _residual_power(self) -> float:
        return mean_power(self.residual.samples)

    def _add_strongest(self, candidates: Mapping[str, Candidate | None]) -> bool:
        """A peak far under another may be that pilot's cross-correlation, so it waits for the next round."""
        found = {name: candidate for name, candidate in candidates.items() if candidate}
        if not found:
            return False
        # Whatever was fitted before these were subtracted may be no more than their cross-correlation.
        self._unconfirmed.update(self.components)
        strongest = max(candidate.peak_power for candidate in found.values())
        for name in sorted(found, key=lambda name: (-found[name].peak_power, name)):
            if found[name].peak_power > 0.1 * strongest:
                self._add(name, found[name], check_aliases=True)
                self._unconfirmed.add(name)
        self.deferred = not found.keys() <= self.components.keys()
        return True

    def _add(self, name: str, found: Candidate, check_aliases: bool) -> None:
        template, residual = self._templates[name], self.residual
        residual.uncover(template, found.offset)
        is_cut = residual.excision is not None and self._is_what_was_cut(template, found)
        if is_cut:
            residual.excision = None
            residual.changed()
        component = Component.of_candidate(template, found, residual.activity(), may_be_keyed=True)
        if check_aliases and len(template.aliases):
            self._refine(component)
            component.resolve_alias(residual.samples, residual.excision)
            residual.changed()
        self._refine(component)
        self.components[name] = [component]
        if is_cut:
            self._refit_interference()

    def _is_what_was_cut(self, template: Template, found: Candidate) -> bool:
        """Whether the pilot is so much of the block's power that its own peaks may have been taken for traffic."""
        trial = Component.of_candidate(template, found, Activity(self.residual.samples, None), may_be_keyed=False)
        return trial.power > 0.05 * self._residual_power()

    def _refine(self, part: Component, is_locked: bool = False) -> None:
        part.refine(self.residual.activity(), self.residual.notch, is_locked)
        self.residual.changed()

    def _put_back(self, samples: ComplexArray) -> None:
        self.residual.samples += samples
        self.residual.changed()

    def _refit_interference(self) -> bool:
        return self.residual.refit_interference([first for first, *_ in self.components.values()])


def _near_lock(template: Template, lock: Lock, view: View) -> Candidate | None:
    # Most pilots are strong and have not moved, so that one look at one segment is enough.
    found = Search(template, view, DEEP_SEGMENT, most=1).examine(lock.offset, 0, lock.drift)
    reach = _tracking_reach(template)
    return found or Search(template, view, DEEP_SEGMENT).near(lock.offset, reach, lock.drift, reach)


def _at_fit(fitted: Component, view: View) -> Candidate | None:
    return Search(fitted.template, view, DEEP_SEGMENT).examine(fitted.offset, 0, fitted.drift)


def _tracking_reach(template: Template) -> float:
    """A burst looks the same one line away, so it is followed no further than a part of that."""
    reach = _TRACKING_REACH_HZ / template.sample_rate_hz
    return min(reach, 0.2 / template.period) if 1 in template.aliases else reach
