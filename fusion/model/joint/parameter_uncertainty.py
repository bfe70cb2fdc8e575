"""What the parameters' own uncertainty adds to a prediction's.

    added covariance ≈ 2 · J · C · Jᵀ

C is the covariance of the parameters' logarithms, and J the derivative of the predicted means by them.
"""

from copy import copy
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from fusion.links import Links
from fusion.model.joint.fitting import Fit
from fusion.model.joint.matrices import gram
from fusion.model.joint.neighbourhoods import MOST_EXACT_LINKS
from fusion.model.joint.parameters import KERNEL, Parameters
from fusion.model.joint.prediction import PlaceDesign, Sites
from rdz.arrays import FloatArray


class _Alternative(NamedTuple):
    """The model's solution at other parameters."""

    parameters: Parameters
    coefficients: FloatArray
    scores: FloatArray
    """K⁻¹ times the residuals."""


class ParameterUncertainty:
    """The model is solved again one standard error either way along each axis of the parameters' posterior.

    The spread of those predictions counts twice: once for the error that fitted parameters cause, and once for the
    error variance, which they understate by as much (Harville and Jeske, 1992). With more links than are solved
    exactly, the spread is negligible and is left out.
    """

    def __init__(self, fit: Fit) -> None:
        parameters, links = fit.factor.parameters, fit.factor.layout.links
        shares = np.array([*parameters[:4], *[0] * (len(parameters) - 4)]) / sum(parameters[:4])
        self.inflation = float(np.exp(shares @ fit.log_covariance @ shares / 2))
        """The posterior mean of the total variance, over its fitted value."""
        self._alternatives = _alternatives(fit) if len(links) <= MOST_EXACT_LINKS else []
        self._weigh(links)

    def for_sources_of(self, links: Links) -> Self:
        """The same for the same readings, with the transmitters now at other places."""
        moved = copy(self)
        moved._weigh(links)
        return moved

    def _weigh(self, links: Links) -> None:
        self._kernels: list[tuple[Parameters, FloatArray]] = []
        """Each kernel, with the weights of the alternatives that share it: fields by alternatives by sites."""
        if not self._alternatives:
            return
        sites = Sites(links, np.arange(len(links)))
        self._sites_m = sites.places_m
        coefficients = np.column_stack([one.coefficients for alike in self._alternatives for one in alike])
        self._coefficient_moves = coefficients[:, :-1] - coefficients[:, -1:]
        for alike in self._alternatives:
            weights = [sites.weights(sites.loadings(one.parameters), one.scores) for one in alike]
            self._kernels.append((alike[0].parameters, np.stack(weights, axis=1).astype(np.float32)))

    def covariance(self, place_design: PlaceDesign, places_m: FloatArray) -> FloatArray | float:
        """Places by sources by sources."""
        if not self._kernels:
            return 0.0
        # This is a small correction, for which single precision will do. Distances are in units of the fitted
        # correlation distance, so that the rounding does not depend on the zone's size.
        unit_m = self._kernels[-1][0].correlation_distance_m
        squares = cdist(self._sites_m / unit_m, places_m / unit_m, "sqeuclidean").astype(np.float32)
        log_distances = 0.5 * np.log(squares + np.float32(1e-36))
        parts = []
        for kernel, weights in self._kernels:
            in_units = kernel._replace(correlation_distance_m=kernel.correlation_distance_m / unit_m)
            fields = weights.reshape(-1, len(squares)) @ in_units.correlation(log_distances)
            parts.append(fields.reshape(*weights.shape[:2], len(places_m)))
        fields = np.concatenate(parts, axis=1)
        moves = place_design.trend(self._coefficient_moves)
        moves += place_design.shadowing(fields[:, :-1] - fields[:, -1:])
        return np.moveaxis(gram(moves), 2, 0)


def _alternatives(fit: Fit) -> list[list[_Alternative]]:
    """The solutions a step either way along each axis, and last the fitted one, in groups that share a kernel."""
    logs, local_covariance = np.log(fit.factor.parameters), fit.factor.layout.local_covariance(0)
    # With the kernel's parameters first, the later axes leave it alone, and can share their correlations.
    order = np.argsort(~np.isin(np.arange(len(logs)), KERNEL), kind="stable")
    axes = np.linalg.cholesky(fit.log_covariance[np.ix_(order, order)])[np.argsort(order)].T
    steps = [sign * axis for axis in axes for sign in (1, -1)] + [np.zeros(len(logs))]
    groups = []
    for _, group in groupby(steps, lambda step: tuple(step[KERNEL])):
        alike = [Parameters.from_logs(logs + step) for step in group]
        correlations = local_covariance.correlations(alike[0])
        roots = (local_covariance.root(replace(correlations, parameters=one), fit.factor.noise) for one in alike)
        groups.append([_solved(fit, one, root) for one, root in zip(alike, roots, strict=True)])
    return groups


def _solved(fit: Fit, parameters: Parameters, root: FloatArray) -> _Alternative:
    """What a `Factor` would give for the fit's values, without the inverse that it makes to serve any values."""
    effects = fit.factor.layout.effects
    sigmas = np.sqrt(effects.prior_variances(parameters))
    sides = np.column_stack([effects.design * sigmas, fit.solution.values_db - effects.design @ effects.prior_mean])
    white = blas.dtrsm(1.0, root, sides, lower=True)
    design, values = white[:, :-1], white[:, -1]
    change = np.linalg.solve(design.T @ design + np.eye(len(sigmas)), design.T @ values)
    scores = blas.dtrsv(root, values - design @ change, lower=True, trans=1)
    return _Alternative(parameters, effects.prior_mean + sigmas * change, scores)
