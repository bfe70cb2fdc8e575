"""The distribution of all sources' power added in milliwatts.

    sum_db = 10 · log10(Σ 10^(power_db / 10)),   power_db ~ N(mean, covariance)

A sum of correlated log-normal powers has no closed form, so it is integrated numerically.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from fusion.model.base import Estimate
from rdz.arrays import FloatArray
from rdz.blas import one_thread
from rdz.decibels import DB_PER_NEPER

FINE, COARSE = 32768, 128
"""Draws for a decision, and for a picture."""


class SummedPower:
    """The distribution of the summed power at each of an estimate's places.

    The sources' errors are split into a shift that they all share, and the rest. The shift moves the sum by just as
    many decibels, so it is integrated exactly, which keeps the tails smooth. The rest is integrated by quasi-Monte
    Carlo, on fixed draws: the same estimate always gives the same answer.
    """

    @one_thread()
    def __init__(self, estimate: Estimate, draws: int = FINE) -> None:
        count = len(estimate.source_ids)
        root = np.linalg.cholesky(estimate.covariance + 1e-6 * np.eye(count))
        common = np.linalg.solve(root, np.ones((count, 1)))
        shift_db = 1 / np.linalg.norm(common, axis=1, keepdims=True)
        rest = ((root - shift_db**2 * common.mT) / DB_PER_NEPER).astype(np.float32)
        strongest_db = estimate.power_db.max(axis=1, keepdims=True)
        relative = ((estimate.power_db - strongest_db) / DB_PER_NEPER).astype(np.float32)
        self._shift_db = shift_db[:, 0].astype(np.float32)
        self._sums_db = np.empty((len(root), draws), np.float32)
        step = max(1, 2**18 // (count * draws))
        for part in (slice(start, start + step) for start in range(0, len(root), step)):
            nepers = (rest[part].reshape(-1, count) @ _draws(count, draws)).reshape(-1, count, draws)
            nepers += relative[part, :, None]
            milliwatts = np.exp(np.clip(nepers, -80, 80, out=nepers), out=nepers).sum(axis=1)
            self._sums_db[part] = DB_PER_NEPER * np.log(milliwatts) + strongest_db[part]

    @property
    def sigma_db(self) -> FloatArray:
        return np.sqrt(self._sums_db.var(axis=1) + self._shift_db[:, 0] ** 2).astype(np.float64)

    def chance_above(self, limit_db: float) -> FloatArray:
        return ndtr((self._sums_db - np.float32(limit_db)) / self._shift_db).mean(axis=1, dtype=np.float64)

    def exceeded_with(self, chance: float) -> FloatArray:
        """The power that is exceeded with this chance: Newton's method, kept inside a bracket."""
        sums_db, shift_db, score = self._sums_db, self._shift_db, np.float32(-ndtri(chance))
        low, high = (edge(axis=1, keepdims=True) + score * shift_db for edge in (sums_db.min, sums_db.max))
        level = np.clip(
            sums_db.mean(axis=1, keepdims=True) + score * self.sigma_db[:, None].astype(np.float32), low, high
        )
        active = np.arange(len(level))
        for _ in range(40):
            here = level[active]
            z = (sums_db[active] - here) / shift_db[active]
            excess = ndtr(z).mean(axis=1, keepdims=True) - np.float32(chance)
            density = np.exp(-0.5 * z * z).mean(axis=1, keepdims=True) / (
                np.float32(np.sqrt(2 * np.pi)) * shift_db[active]
            )
            low[active], high[active] = (
                np.where(excess > 0, here, low[active]),
                np.where(excess > 0, high[active], here),
            )
            newton = here + excess / np.maximum(density, 1e-20)
            inside = (newton >= low[active]) & (newton <= high[active])
            level[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            # Newton's error is about the square of its step.
            tolerance = np.where(inside, 0.03 * shift_db[active], 0) + 1e-3
            active = active[(np.abs(level[active] - here) > tolerance)[:, 0]]
            if not len(active):
                break
        return level[:, 0].astype(np.float64)


def prepare(sources: int) -> None:
    """Do now what the first sum would: a daemon cannot spare the seconds that this takes on a busy machine."""
    _draws(sources, FINE)


@cache
def _draws(dimensions: int, count: int) -> FloatArray:
    """Standard normal points from a Sobol sequence, with their mean and covariance made exact."""
    # scipy.stats takes half a second to load, which commands that never sum need not pay.
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(dimensions, seed=0).random(count // 2)).T
    points = np.concatenate([half, -half], axis=1)
    if count >= 4 * dimensions:
        points = np.linalg.solve(np.linalg.cholesky(points @ points.T / count), points)
    return points.astype(np.float32)
