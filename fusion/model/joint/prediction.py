"""The posterior at new places.

Shadowing is made of 2 + N fields with one spatial kernel: east and north, which each source weights by its direction,
and one for each of the N sources. Kriging the fields, and only then combining them for each source, gives all sources
and their covariance for about the cost of one.

    mean = x · β + kᵀ · K⁻¹ · (y − X · β)

This is universal kriging. β is the effects' posterior mean, x their terms at the place, K the local covariance of the
readings y, and k their covariance with the place.

Arrays that are worked on by element have the places along their last axis, where numpy is fast.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fusion.links import Links, directions
from fusion.model.joint.effects import SHARED
from fusion.model.joint.likelihood import Factor, Solution
from fusion.model.joint.local_covariance import LocalCovariance, distinct_places
from fusion.model.joint.matrices import (
    QuadraticForms,
    gram,
    inverted,
    lower_gram,
    packed,
    packed_positions,
    quadratic_forms,
)
from fusion.model.joint.neighbourhoods import MOST_EXACT_LINKS, Neighbourhoods
from fusion.model.joint.parameters import Parameters, log_distances_m
from rdz.arrays import FloatArray, IntArray

_CACHED_KRIGERS = 24
_LEAST_MAIN_SHARE = 0.4
"""Of the largest share at a place."""
_LEAST_MAP_PLACES = 512
_MOST_ROUNDING = 0.1
"""The bound on a variance's rounding, as a share of the nugget. The usual rounding is far under its bound."""


class Sites:
    """The distinct places at which some links were read, and how those links bear on the fields there."""

    def __init__(self, links: Links, rows: IntArray) -> None:
        self.places_m, self.site = distinct_places(links.rx_m[rows])
        self.fields = 2 + len(links.sources.ids)
        self._source, self._towards = links.source[rows], directions(links.tx_m[rows], links.rx_m[rows])
        self._moved_m = np.linalg.norm(links.tx_m[rows] - links.sources.positions_m[self._source], axis=1)
        self._cells = (self.site[:, None] + len(self.places_m) * np.arange(self.fields)).ravel()

    def loadings(self, parameters: Parameters) -> FloatArray:
        """Links by fields: the covariance of each link with the fields at its own site."""
        loadings = np.full((len(self.site), self.fields), float(parameters.common))
        loadings[:, :2] = parameters.directional * self._towards
        own = parameters.own * np.exp2(-parameters.halvings(self._moved_m))
        loadings[np.arange(len(own)), 2 + self._source] += own
        return loadings

    def weights(self, loadings: FloatArray, scores: FloatArray) -> FloatArray:
        """Fields by sites: the dual kriging weights, from K⁻¹ times the links' residuals."""
        sums: np.ndarray = np.bincount(self._cells, (loadings * scores[:, None]).ravel())
        return sums.reshape(self.fields, -1)

    def gather(self, loadings: FloatArray) -> csr_array:
        """Fields and sites by links: `weights` as a matrix, for many sets of scores."""
        return csr_array((loadings.ravel(), (self._cells, np.repeat(np.arange(len(loadings)), self.fields))))


class Kriger:
    """The fields, in dB, given some links. Weights times the correlations with the sites give values at places."""

    def __init__(self, factor: Factor, rows: IntArray) -> None:
        links, parameters = factor.layout.links, factor.parameters
        self._factor, self.rows, self._sites = factor, rows, Sites(links, rows)
        self._loadings = self._sites.loadings(parameters)
        self._gather = self._sites.gather(self._loadings)
        self._last_weights: tuple[Solution, FloatArray] | None = None
        local_covariance = LocalCovariance(links, factor.layout.effects, rows)
        self._root = inverted(local_covariance.root(local_covariance.correlations(parameters), factor.noise))

    def correlations(self, places_m: FloatArray) -> FloatArray:
        """Sites by places."""
        return self._factor.parameters.correlation(log_distances_m(self._sites.places_m, places_m))

    def weights(self, solution: Solution) -> FloatArray:
        """Fields by sites: the weights of the fields' means."""
        last = self._last_weights
        if last is None or last[0] is not solution:
            scores = self._root @ solution.residuals_db[self.rows] @ self._root
            last = self._last_weights = solution, self._sites.weights(self._loadings, scores)
        return last[1]

    @cached_property
    def effect_weights(self) -> FloatArray:
        """Sites by fields and independent errors of the effects: how the fields' means make up for each error."""
        errors = self._factor.layout.effects.design[self.rows] @ self._factor.effects_root
        weights = self._gather @ (self._root.T @ (self._root @ errors))
        sites = len(self._sites.places_m)
        return weights.reshape(self._sites.fields, sites, -1).swapaxes(0, 1).reshape(sites, -1)

    def slopes(self, correlations: FloatArray) -> FloatArray:
        """Places by fields by links: how the fields' means move with each residual."""
        return (correlations.T @ self._link_weights()).swapaxes(0, 1)

    def _link_weights(self) -> FloatArray:
        """Fields by sites by links."""
        return (self._gather @ lower_gram(self._root)).reshape(self._sites.fields, -1, len(self.rows))

    def _form_matrices(self) -> FloatArray:
        """What is explained of the covariance of two fields is a quadratic form in the correlations."""
        fields, sites = self._sites.fields, len(self._sites.places_m)
        matrices = [
            (self._gather[field * sites :] @ weights.T).reshape(fields - field, sites, sites)
            for field, weights in enumerate(self._link_weights())
        ]
        return np.concatenate(matrices)

    @cached_property
    def _forms(self) -> QuadraticForms:
        return quadratic_forms(self._form_matrices())

    @cached_property
    def _forms_for_maps(self) -> QuadraticForms:
        """The forms in single precision, which is twice as fast, wherever its rounding is lost beside the nugget.

        Only a small model has them, whose covariance has a term in single precision already.
        """
        if len(self._factor.layout.links) > MOST_EXACT_LINKS:
            return self._forms
        matrices, at_sites = self._form_matrices(), self.correlations(self._sites.places_m)
        rounding = np.finfo(np.float32).eps * np.sum(np.abs(matrices).max(axis=0) @ at_sites * at_sites, axis=0).max()
        is_negligible = rounding < _MOST_ROUNDING * self._factor.parameters.nugget
        return quadratic_forms(matrices.astype(np.float32) if is_negligible else matrices)

    def explained(self, correlations: FloatArray) -> FloatArray:
        """How much of the fields' covariance the links account for: a packed matrix in each place's column."""
        fields = self._sites.fields
        if correlations.shape[1] >= _LEAST_MAP_PLACES:
            return self._forms_for_maps(correlations)
        if 8 * fields * correlations.shape[1] > len(self.rows):
            return self._forms(correlations)
        # For so few places, the quadratic forms would not repay their making.
        white = self._root @ (self._loadings.T[:, :, None] * correlations[self._sites.site])
        return gram(white)[np.triu_indices(fields)]


class Predictor:
    """A kriger for each neighbourhood, made when it is first needed."""

    def __init__(self, factor: Factor) -> None:
        self.factor = factor
        self.neighbourhoods = neighbourhoods = Neighbourhoods(factor.layout.links)
        self.kriger = lru_cache(_CACHED_KRIGERS)(
            lambda neighbourhood: Kriger(factor, neighbourhoods.rows(neighbourhood))
        )


class PlaceDesign:
    """The design matrix at some places: the effects' terms, and the direction of each source."""

    def __init__(self, factor: Factor, places_m: FloatArray, one_slope: bool) -> None:
        self._effects = factor.layout.effects
        # With each coordinate contiguous, the geometry is faster.
        sources_m, places_m = factor.layout.links.sources.positions_m[:, None], np.asfortranarray(places_m)
        self._terms = self._effects.terms(sources_m, places_m, one_slope).mT
        self._east, self._north = np.moveaxis(directions(sources_m, places_m), -1, 0)[:, :, None].copy()
        own = self._effects.own_columns(np.arange(len(sources_m)))
        self._columns = np.column_stack([np.broadcast_to(np.arange(SHARED), (len(own), SHARED)), own])

    def trend(self, coefficients: FloatArray) -> FloatArray:
        """Sources by alternatives by places, from effects by alternatives."""
        return coefficients[self._columns].mT @ self._terms

    def trend_by_place(self, coefficients: FloatArray) -> FloatArray:
        """The same as places by sources by alternatives."""
        return (self._terms.mT @ coefficients[self._columns]).swapaxes(0, 1)

    def field_weights(self) -> FloatArray:
        """Places by sources by fields: the weight of each field in each source's shadowing."""
        sources, _, places = self._east.shape
        weights = np.zeros((places, sources, 2 + sources))
        weights[..., 0], weights[..., 1] = self._east[:, 0].T, self._north[:, 0].T
        weights[:, np.arange(sources), 2 + np.arange(sources)] = 1
        return weights

    def shadowing(self, fields: FloatArray) -> FloatArray:
        """Sources by alternatives by places, from fields by alternatives by places, in the fields' precision."""
        total = self._east.astype(fields.dtype, copy=False) * fields[0]
        total += self._north.astype(fields.dtype, copy=False) * fields[1]
        total += fields[2:]
        return total


@dataclass(frozen=True, eq=False)
class Slopes:
    """How the means at some places move with the values: through nearby links, and through the effects."""

    local: list[tuple[IntArray | slice, IntArray, FloatArray]]
    """Some places, some links, and places by sources by links."""
    by_effect: FloatArray
    effect_by_link: FloatArray

    def times(self, change_db: FloatArray) -> FloatArray:
        total = self.by_effect @ (self.effect_by_link @ change_db)
        for places, rows, slopes in self.local:
            total[places] += slopes @ change_db[rows]
        return total


class _Part(NamedTuple):
    """One neighbourhood's part in a prediction."""

    kriger: Kriger
    places: IntArray | slice
    shares: FloatArray
    correlations: FloatArray


class Prediction:
    """The kriging at some places, kept so that new values give new means by a few matrix products."""

    def __init__(self, predictor: Predictor, places_m: FloatArray, one_slope: bool = False) -> None:
        self._factor = predictor.factor
        self._count, self.one_slope = len(places_m), one_slope
        self.place_design = PlaceDesign(predictor.factor, places_m, one_slope)
        self._fields = 2 + len(predictor.factor.layout.links.sources.ids)
        self._parts = []
        for neighbourhood, places, shares in predictor.neighbourhoods.shares(places_m) if len(places_m) else ():
            kriger = predictor.kriger(neighbourhood)
            whole = len(places) == len(places_m)
            self._parts.append(
                _Part(kriger, slice(None) if whole else places, shares, kriger.correlations(places_m[places]))
            )

    def _main_parts(self) -> list[_Part]:
        """The neighbourhoods that count most at each place, with shares that still vary continuously.

        Neighbourhoods agree closely on the covariance, which is the costly part, so it is blended from fewer of them.
        """
        if len(self._parts) <= 1:
            return self._parts
        least, total, main = np.zeros(self._count), np.zeros(self._count), []
        for _, places, shares, _ in self._parts:
            least[places] = np.maximum(least[places], _LEAST_MAIN_SHARE * shares)
        for _, places, shares, _ in self._parts:
            total[places] += np.maximum(shares - least[places], 0)
        for kriger, places, shares, correlations in self._parts:
            excess = (shares - least[places]) / total[places]
            if (kept := excess > 0).all():
                main.append(_Part(kriger, places, excess, correlations))
            elif kept.any():
                chosen = np.arange(self._count)[places][kept]
                main.append(_Part(kriger, chosen, excess[kept], correlations.compress(kept, axis=1)))
        return main

    def mean_db(self, solution: Solution) -> FloatArray:
        """The mean path gain: places by sources."""
        fields = np.zeros((self._count, self._fields))
        for kriger, places, shares, correlations in self._parts:
            fields[places] += shares[:, None] * (correlations.T @ kriger.weights(solution).T)
        shadowing_db = self.place_design.shadowing(fields.T.copy()[:, None])
        return (self.place_design.trend(solution.coefficients[:, None]) + shadowing_db)[:, 0].T

    def covariance(self) -> FloatArray:
        """The error covariance of shadowing and the effects together: places by sources by sources."""
        design, parts = self.place_design, self._main_parts()
        left = np.repeat(packed(self._prior_covariance())[:, None], self._count, axis=1)
        for kriger, places, shares, correlations in parts:
            left[:, places] -= shares * kriger.explained(correlations)
        covariance = design.shadowing(design.shadowing(left[packed_positions(self._fields)]).swapaxes(0, 1))
        errors = self._effect_errors(parts)
        return np.moveaxis(covariance, 2, 0) + errors @ errors.mT

    def _effect_errors(self, parts: list[_Part]) -> FloatArray:
        """Places by sources by independent errors of the effects: what the fields' means leave of each error."""
        root = self._factor.effects_root
        if len(parts) == 1:
            made_up = parts[0].correlations.T @ parts[0].kriger.effect_weights
        else:
            made_up = np.zeros((self._count, self._fields * root.shape[1]))
            for kriger, places, shares, correlations in parts:
                made_up[places] += (shares * correlations).T @ kriger.effect_weights
        errors = self.place_design.field_weights() @ made_up.reshape(self._count, self._fields, root.shape[1])
        errors -= self.place_design.trend_by_place(root)
        return errors

    def _prior_covariance(self) -> FloatArray:
        """The covariance of the fields at one place."""
        parameters = self._factor.parameters
        covariance = np.diag([float(parameters.directional)] * 2 + [parameters.own] * (self._fields - 2))
        covariance[2:, 2:] += parameters.common
        return covariance

    def slopes(self) -> Slopes:
        design, field_weights = self._factor.layout.effects.design, self.place_design.field_weights()
        by_effect = self.place_design.trend_by_place(np.eye(design.shape[1])).copy()
        local: list[tuple[IntArray | slice, IntArray, FloatArray]] = []
        for kriger, places, shares, correlations in self._parts:
            slopes = field_weights[places] @ kriger.slopes(shares * correlations)
            by_effect[places] -= slopes @ design[kriger.rows]
            local.append((places, kriger.rows, slopes))
        return Slopes(local, by_effect, self._factor.coefficient_slopes())
