"""Cross-validation: each sensor's readings are predicted by a model that has seen none of them.

With error = predicted − measured, RMSE = √mean(error²). The coverage of a share p is the fraction of links with
|error| ≤ Φ⁻¹((1 + p) / 2) · sigma.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from fusion.links import MEASURED, Links
from fusion.model.base import FitError, Model
from fusion.model.joint.neighbourhoods import MOST_EXACT_LINKS
from fusion.model.methods import METHODS, Method, fit
from rdz.arrays import FloatArray, IntArray

_HELD_WORK = 1_000_000
"""Links times held-out sensors. In a large survey, only an even sample of the sensors is held out."""
_LEAST_HELD = 12
_FIT_WORK = 3_000_000
"""Fits times the cost of each: the links times those that each is solved together with, and an overhead."""
_LINKS_A_BLOCK, _FIT_OVERHEAD = 250, 30_000
_LEAST_FOLDS = 4
_LEAST_BATCHES = 12
"""About one sensor in this many is out at a time, at the most, so that each keeps its near neighbours."""
_MOST_SENSORS_HELD_SINGLY = 24
_MOST_MOVES = 4
_MOST_PLACEMENTS = 200
"""How many arrangements of moving transmitters are tried in all. Each needs a prediction of its own."""

_Part = tuple[IntArray, FloatArray, FloatArray]
"""Some links, their errors and their sigmas."""


@dataclass(frozen=True, eq=False)
class Score:
    model: Model
    """The model fitted on all links."""
    rows: IntArray
    errors_db: FloatArray
    """Predicted less measured."""
    sigmas_db: FloatArray

    @property
    def rmse_db(self) -> float:
        return float(np.sqrt(np.mean(self.errors_db**2)))

    @property
    def bias_db(self) -> float:
        return float(np.mean(self.errors_db))

    def coverage(self, share: float) -> float:
        return float(np.mean(np.abs(self.errors_db) <= ndtri(0.5 + share / 2) * self.sigmas_db))


def cross_validate(
    links: Links, on_progress: Callable[[float], None] = lambda _: None
) -> tuple[dict[str, Score], dict[str, str]]:
    """Each method's score on the same links, or why it has none. A roaming sensor is held out a place at a time.

    Neither the parameters nor the readings that predict a sensor ever include that sensor's own. A small survey is
    fitted again for each sensor. A larger one leaves a fold of sensors out of each fit. They are predicted in batches
    that lie far apart, with the rest of the fold put back.
    """
    unit = np.unique(np.column_stack([links.sensor, links.rx_m]), axis=0, return_inverse=True)[1]
    folds = _folds(links, unit)
    scores, failures = {}, {}
    for done, method in enumerate(METHODS):
        try:
            whole, parts = fit(links, method), []
            for number, batches in enumerate(folds):
                parts += _predict_fold(links, method, unit, batches)
                on_progress((done + (number + 1) / len(folds)) / len(METHODS))
            if not parts:
                raise FitError("too little is left when a sensor is held out. Add sensors.")
            scores[str(method)] = Score(whole, *map(np.concatenate, zip(*parts, strict=True)))
        except FitError as error:
            failures[str(method)] = str(error)
    common = np.ones(len(links), bool)
    for score in scores.values():
        common &= np.isin(np.arange(len(links)), score.rows)
    return {
        name: _on(score, common[score.rows]) for name, score in scores.items()
    } if common.any() else scores, failures


def _on(score: Score, kept: np.ndarray) -> Score:
    return Score(score.model, score.rows[kept], score.errors_db[kept], score.sigmas_db[kept])


def _folds(links: Links, unit: IntArray) -> list[list[IntArray]]:
    """The sensors to hold out, as folds of batches. The choice depends on places alone, and never on readings."""
    first = np.unique(unit, return_index=True)[1]
    count, most = len(first), max(_HELD_WORK // len(links), _LEAST_HELD)
    if (links.tx_m != links.sources.positions_m[links.source]).any():
        moves = min(len(links) / len(np.unique(unit * len(links.sources.ids) + links.source)), _MOST_MOVES)
        most = min(most, int(_MOST_PLACEMENTS / moves))
    # A k-d tree's order keeps neighbours together, so every so many of its places lie far apart.
    held = KDTree(links.rx_m[first], leafsize=1).indices[np.linspace(0, count - 1, min(count, most)).astype(int)]
    cost = len(links) * (len(links) if len(links) <= MOST_EXACT_LINKS else _LINKS_A_BLOCK) + _FIT_OVERHEAD
    batches = count if count <= _MOST_SENSORS_HELD_SINGLY else -(-_LEAST_BATCHES * len(held) // count)
    folds = max(_FIT_WORK // cost, _LEAST_FOLDS)
    batches_a_fold = -(-batches // folds)
    if batches_a_fold > 1:
        folds = -(-batches // batches_a_fold)
    return [_dealt(fold, batches_a_fold) for fold in _dealt(held, folds)]


def _dealt(units: IntArray, groups: int) -> list[IntArray]:
    return [units[group::groups] for group in range(min(groups, len(units)))]


def _predict_fold(links: Links, method: Method, unit: IntArray, batches: list[IntArray]) -> list[_Part]:
    parts: list[_Part] = []
    try:
        model = fit(links.take(~np.isin(unit, np.concatenate(batches))), method)
        for batch in batches:
            others = links.take(~np.isin(unit, batch))
            informed = model.updated(others)
            for positions_m, rows in _by_placement(links, unit, batch):
                placed = informed.updated(replace(others, sources=replace(links.sources, positions_m=positions_m)))
                places_m, place = np.unique(links.rx_m[rows], axis=0, return_inverse=True)
                estimate, source = placed.predict(places_m), links.source[rows]
                errors_db = (estimate.power_db - links.sources.offsets_db)[place, source] - links.gain_db[rows]
                parts.append((rows, errors_db, estimate.sigma_reading_db[place, source]))
    except FitError:
        return []
    return parts


def _by_placement(links: Links, unit: IntArray, batch: IntArray) -> Iterator[tuple[FloatArray, IntArray]]:
    """The batch's measured links, in sets that have the transmitters at the same places, each with those places."""
    sets: dict[bytes, tuple[FloatArray, list[IntArray]]] = {}
    for one in batch:
        for rows in _at_one_time(links, np.flatnonzero((unit == one) & (links.bound == MEASURED))):
            positions_m = links.sources.positions_m.copy()
            positions_m[links.source[rows]] = links.tx_m[rows]
            sets.setdefault(positions_m.tobytes(), (positions_m, []))[1].append(rows)
    return ((positions_m, np.concatenate(rows)) for positions_m, rows in sets.values())


def _at_one_time(links: Links, rows: IntArray) -> Iterator[IntArray]:
    """Sets of a sensor's links with at most one for each source. A source that moves is tried at a few places."""
    by_source = [rows[links.source[rows] == source] for source in np.unique(links.source[rows])]
    sampled = [own[np.linspace(0, len(own) - 1, min(len(own), _MOST_MOVES)).astype(int)] for own in by_source]
    for turn in range(max(map(len, sampled), default=0)):
        yield np.array([own[turn] for own in sampled if turn < len(own)])
