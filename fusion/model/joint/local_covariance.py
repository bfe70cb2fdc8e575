"""The covariance among some links that is left once the effects are known, and its derivatives.

    K = ρ(distance) · (directional · cos(angle) + common + own · ρ(moved) · [same source])
        + gain · [same sensor] + (nugget + noise) · [same link]

The distance is between the receivers, and `moved` between the transmitter's two positions. The angle is between the
directions in which each receiver sees its transmitter. A sensor's stated calibration variance adds to `gain`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from fusion.links import Links, directions
from fusion.model.base import FitError
from fusion.model.joint.effects import Effects, stated_variance
from fusion.model.joint.matrices import cholesky_of_packed, packed, packed_diagonal, packed_positions
from fusion.model.joint.parameters import Parameters, log_distances_m
from rdz.arrays import FloatArray, IntArray

_LEAST_VARIANCE = 1e-3
"""In dB². It keeps the matrix regular whatever the fit makes of constant readings."""


def distinct_places(places_m: FloatArray) -> tuple[FloatArray, IntArray]:
    """What `np.unique` gives along the first axis, with its inverse, in a fraction of its time."""
    order = np.lexsort(places_m.T[::-1])
    ordered_m, is_new, place = places_m[order], np.ones(len(order), bool), np.empty(len(order), int)
    is_new[1:] = (ordered_m[1:] != ordered_m[:-1]).any(axis=1)
    place[order] = np.cumsum(is_new) - 1
    return ordered_m[is_new], place


class _Separations:
    """The distances among one end of some links. Links that share a place share the work of the kernel."""

    def __init__(self, places_m: FloatArray) -> None:
        distinct_m, place = distinct_places(places_m)
        self._pair = None
        if len(distinct_m) < len(places_m):
            self._pair = packed(packed_positions(len(distinct_m)).take(place, axis=1)[place])
            places_m = distinct_m
        self.log_m = packed(log_distances_m(places_m, places_m))

    def by_link(self, values: FloatArray) -> FloatArray:
        """A packed matrix over the links, from a value for each of `log_m`."""
        return values if self._pair is None else values.take(self._pair, mode="clip")


@dataclass(frozen=True, eq=False)
class Correlations:
    """The shadowing's correlations among some links, which a factorisation and its derivatives share."""

    parameters: Parameters
    decay: FloatArray
    """`Parameters.decay` among the receivers."""
    terms: tuple[FloatArray, FloatArray, FloatArray]
    """Packed matrices, for the directional, the common and the own shadowing."""

    def shadowing(self) -> FloatArray:
        """The packed covariance of the shadowing."""
        directional, common, own = self.terms
        total = blas.daxpy(common, self.parameters.directional * directional, a=self.parameters.common)
        return blas.daxpy(own, total, a=self.parameters.own)


class LocalCovariance:
    """Holds the geometry, which does not change during a fit. Its matrices are packed."""

    def __init__(self, links: Links, effects: Effects, rows: IntArray) -> None:
        self.rows = rows
        source, sensor, tx_m, rx_m = links.source[rows], links.sensor[rows], links.tx_m[rows], links.rx_m[rows]
        towards = directions(tx_m, rx_m)
        self._cosine = packed(towards @ towards.T.copy())
        self._same_source = packed(source[:, None] == source)
        self._receivers = _Separations(rx_m)
        usual_m = np.empty_like(links.sources.positions_m, float)
        usual_m[source] = tx_m
        self._transmitters = None if np.array_equal(usual_m[source], tx_m) else _Separations(tx_m)
        self._diagonal = packed_diagonal(len(rows))
        # Few pairs share a sensor's gain, so they are kept as a list.
        self._same_sensor = np.flatnonzero(packed((sensor[:, None] == sensor) & effects.has_local_gain[rows]))
        first = np.searchsorted(self._diagonal, self._same_sensor, side="right") - 1
        self._stated = stated_variance(links)[sensor[first]]
        self._sensor, self._has_gain = sensor, effects.has_local_gain[rows]

    def correlations(self, parameters: Parameters) -> Correlations:
        decay = parameters.decay(self._receivers.log_m)
        between = self._receivers.by_link(np.exp(-decay))
        own = between * self._same_source
        if self._transmitters:
            own *= self._transmitters.by_link(parameters.correlation(self._transmitters.log_m))
        return Correlations(parameters, decay, (between * self._cosine, between, own))

    def root(self, correlations: Correlations, noise: FloatArray) -> FloatArray:
        """The covariance's lower Cholesky factor. `noise` is for all links."""
        parameters, covariance = correlations.parameters, correlations.shadowing()
        covariance[self._same_sensor] += parameters.gain + self._stated
        covariance[self._diagonal] += parameters.nugget + noise[self.rows] + _LEAST_VARIANCE
        root = cholesky_of_packed(covariance, len(self.rows))
        if root is None:
            raise FitError("the covariance of the readings is singular. Check them for absurd values.")
        return root

    def derivatives(
        self, correlations: Correlations, matrix: FloatArray, vector: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Σ matrix ∘ ∂covariance, and ∂covariance · vector, by the logarithm of each local parameter.

        `matrix` is symmetric and packed.
        """
        parameters, shadowing = correlations.parameters, correlations.shadowing()
        by_kernel = [
            self._receivers.by_link(slope)
            for slope in parameters.decay_slopes(self._receivers.log_m, correlations.decay)
        ]
        for derivative in by_kernel:
            derivative *= shadowing
        if self._transmitters:
            log_m = self._transmitters.log_m
            for derivative, slope in zip(
                by_kernel, parameters.decay_slopes(log_m, parameters.decay(log_m)), strict=True
            ):
                derivative += self._transmitters.by_link(parameters.own * slope) * correlations.terms[2]
        on_diagonal, dense = matrix[self._diagonal], (*correlations.terms, *by_kernel)
        traces = [2 * (term @ matrix) - term[self._diagonal] @ on_diagonal for term in dense]
        products = [blas.dspmv(len(vector), 1.0, term, vector, lower=True) for term in dense]
        # The nugget and the gain stand between the three variances of shadowing and the kernel's two parameters.
        traces[3:3] = on_diagonal.sum(), 2 * matrix[self._same_sensor].sum() - on_diagonal @ self._has_gain
        products[3:3] = vector, np.bincount(self._sensor, vector)[self._sensor] * self._has_gain
        scales = np.array([*parameters[:5], 1, 1])
        return scales * traces, scales * np.transpose(products)
