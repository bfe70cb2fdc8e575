"""The spectrum of a whole period, from a scan of every capture and the true cancellation of a few.

Pilots fade and are keyed, so their power is never simply subtracted. Each capture is split into its level between
bursts and the energy of its bursts, and the cancelled captures say how much of each is not pilot:

    mean = interpolate(quiet level, between the cancelled captures) + share · burst energy

Nothing is carried beyond what cancellation has shown. The one exception is a burst so narrow that no pilot can be it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from node.receiver.bands import band_scatter, frames_of, peak_levels
from node.receiver.cancelled import Cancelled, spectrum_of
from node.receiver.scan import SIGNIFICANT, Scan
from rdz.arrays import BoolArray, FloatArray
from rdz.messages.spectrum import BANDS, Spectrum

_MOST_RIPPLE = 20.0
"""How far a pilot's best band may stand over the worst quarter of its bands."""
_SPLASH = 0.002


@dataclass(frozen=True, eq=False)
class _Split:
    quiet: FloatArray
    """Each band's mean between bursts."""
    extra: FloatArray
    """What bursts add to its mean."""

    @classmethod
    def of(cls, slices: FloatArray, bursts: BoolArray) -> Self:
        # A capture that was cancelled in several blocks has a few slices fewer than its scan.
        bands, bursts = slices[:, :BANDS], bursts[np.arange(len(slices)) * len(bursts) // len(slices)]
        quiet = bands.min(axis=0) if bursts.all() else bands[~bursts].mean(axis=0)
        return cls(quiet, np.maximum(bands.mean(axis=0) - quiet, 0))


def period_spectrum(
    scans: Sequence[Scan], cancelled: Mapping[int, list[Cancelled]], shapes: Sequence[FloatArray], trusts_bursts: bool
) -> Spectrum:
    """`cancelled` goes by the place in `scans`. `shapes` give each pilot's share in each band.

    Without `trusts_bursts`, bursts may be of a keyed pilot that none of the cancelled captures holds.
    """
    blocks = [block for some in cancelled.values() for block in some]
    if len(cancelled) == len(scans):
        return spectrum_of(blocks, 0)
    fading = 2 * np.max([block.fading for block in blocks], axis=0)
    bursts = [scan.bursts(np.append(fading, fading.sum())) for scan in scans]
    raw = [_Split.of(scan.slices, loud) for scan, loud in zip(scans, bursts, strict=True)]
    rests = {i: np.concatenate([block.rest for block in some]) for i, some in cancelled.items()}
    known = [(raw[i], _Split.of(rest, bursts[i])) for i, rest in rests.items()]
    quiet = _interpolated(np.array([split.quiet for split in raw]), known)
    share = _share_in_bursts(known) * trusts_bursts
    means, peaks = quiet.copy(), np.zeros(BANDS)
    for i, scan in enumerate(scans):
        if i in rests:
            means[i] = rests[i].mean(axis=0)
        elif bursts[i].any():
            rises = _narrow_rises(scan, raw[i].quiet, fading, shapes)
            means[i] += np.where(rises > 0, 1, share) * raw[i].extra
            peaks = np.maximum(peaks, (quiet[i] + rises) * (rises > 0))
    mean = np.average(means, axis=0, weights=[len(scan.slices) * scan.length for scan in scans])
    pilots = max(block.pilots for block in blocks)
    unseen = min(SIGNIFICANT * np.sqrt(2) * float(np.median([scan.scatter[-1] for scan in scans])), pilots)
    return spectrum_of(blocks, 0, mean, peaks, unseen)


def _interpolated(levels: FloatArray, known: list[tuple[_Split, _Split]]) -> FloatArray:
    """What would be left of each row of quiet levels."""
    before, after = (np.array([pair[side].quiet for pair in known]) for side in (0, 1))
    order = np.argsort(before, axis=0)
    return np.column_stack(
        [np.interp(levels[:, b], before[order[:, b], b], after[order[:, b], b]) for b in range(BANDS)]
    )


def _share_in_bursts(known: list[tuple[_Split, _Split]]) -> FloatArray:
    """In each band, the share of the bursts' energy that is not pilot."""
    before, after = (np.sum([pair[side].extra for pair in known], axis=0) for side in (0, 1))
    return np.asarray(np.minimum(after / np.maximum(before, 1e-300), 1))


def _narrow_rises(scan: Scan, quiet: FloatArray, fading: FloatArray, shapes: Sequence[FloatArray]) -> FloatArray:
    """For each band, how far its peak stands over `quiet`, or 0 if that may be chance or a pilot."""
    frames, scatter = frames_of(scan.slices[:, :BANDS]), scan.scatter[:BANDS]
    # A row for each band, with the rise in all bands at the time of its peak.
    rises = np.maximum(frames[frames.argmax(axis=0)] - quiet, 0)
    least = SIGNIFICANT * scatter + fading
    for shape in shapes:
        filled = shape > 0.3 * shape.max()
        powers = np.sort((rises + scatter)[:, filled] / shape[filled], axis=1)[:, filled.sum() // 4]
        # Its frequency offset may carry it into the next band, and its keying splashes into all.
        reach = np.max([shape, np.roll(shape, 1), np.roll(shape, -1)], axis=0) + _SPLASH * shape.max()
        least = np.maximum(least, _MOST_RIPPLE * powers * reach)
    # Fading too can lift one band alone, but not abruptly.
    risen = (rises.diagonal() > least) & (rises.diagonal() < 2 * scan.edges[:BANDS])
    found = np.zeros(BANDS)
    if risen.any():
        found[risen] = peak_levels([scan.slices[:, :BANDS][:, risen]], band_scatter(scan.length)) - quiet[risen]
    return np.maximum(found, 0)
