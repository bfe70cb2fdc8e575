"""The Gaussian model at given parameters: its likelihood, derivatives and cross-validation terms.

The precision of the local part is WᵀW, where each block gives some rows of W. With one block it is exact.

    values ~ N(X · m, K + X · S · Xᵀ)

K is the local covariance and X the design matrix of the effects, whose prior has mean m and covariance S.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from fusion.links import Links, Sources
from fusion.model.joint.effects import Effects
from fusion.model.joint.local_covariance import LocalCovariance
from fusion.model.joint.matrices import inverted, packed
from fusion.model.joint.neighbourhoods import Block, blocks_for
from fusion.model.joint.parameters import LOCAL_COUNT, Parameters
from rdz.arrays import FloatArray, IntArray

MOST_FITTED_LINKS = 5000
"""Beyond this the parameters are fitted on a part of the links, and nothing is kept that only a fit needs."""


class Layout:
    """The parts of the model that depend on the geometry alone."""

    def __init__(self, links: Links, blocks: list[Block] | None = None) -> None:
        self.links = links
        self.effects = Effects(links)
        self.blocks = blocks or blocks_for(links)
        self.is_fitted = len(links) <= MOST_FITTED_LINKS
        self._local_covariances: dict[int, LocalCovariance] = {}

    def local_covariance(self, index: int) -> LocalCovariance:
        local_covariance = self._local_covariances.get(index) or LocalCovariance(
            self.links, self.effects, self.blocks[index].rows
        )
        if self.is_fitted:
            self._local_covariances[index] = local_covariance
        return local_covariance


@dataclass(frozen=True, eq=False)
class Solution:
    values_db: FloatArray
    coefficients: FloatArray
    """The effects' posterior mean."""
    residuals_db: FloatArray
    """The values less the effects."""
    log_likelihood: float


class Factor:
    """The factorised covariance, which serves any values."""

    def __init__(self, layout: Layout, parameters: Parameters, noise: FloatArray) -> None:
        self.layout, self.parameters, self.noise = layout, parameters, noise
        self._for_derivatives, self._whiteners = [], []
        for index, block in enumerate(layout.blocks):
            local_covariance = layout.local_covariance(index)
            correlations = local_covariance.correlations(parameters)
            root = inverted(local_covariance.root(correlations, noise))
            self._whiteners.append(root[block.given :] if layout.is_fitted else root[block.given :].copy())
            if layout.is_fitted:
                self._for_derivatives.append((correlations, root))
        self._white_design = self._whiten(layout.effects.design)
        self._prior_sigmas = np.sqrt(layout.effects.prior_variances(parameters))
        scaled = self._white_design * self._prior_sigmas
        root = np.linalg.cholesky(scaled.T @ scaled + np.eye(scaled.shape[1]))
        self.effects_root = self._prior_sigmas[:, None] * lapack.dtrtri(root, lower=True)[0].T
        """R, where RRᵀ is the effects' posterior covariance."""
        local = sum(
            np.log(np.diagonal(w, block.given)).sum() for w, block in zip(self._whiteners, layout.blocks, strict=True)
        )
        self._log_scale = float(local - np.log(np.diag(root)).sum())

    def for_sources(self, sources: Sources) -> Self:
        """The same factorisation, which does not depend on where the transmitters are now."""
        factor, layout = copy(self), copy(self.layout)
        factor.layout, layout.links = layout, replace(layout.links, sources=sources)
        return factor

    def _whiten(self, values: FloatArray) -> FloatArray:
        return np.concatenate(
            [w @ values[block.rows] for w, block in zip(self._whiteners, self.layout.blocks, strict=True)]
        )

    def _precision_times(self, values: FloatArray) -> FloatArray:
        result = np.zeros_like(values)
        for whitener, block in zip(self._whiteners, self.layout.blocks, strict=True):
            result[block.rows] += whitener.T @ (whitener @ values[block.rows])
        return result

    def solve(self, values_db: FloatArray) -> Solution:
        effects = self.layout.effects
        white = self._whiten(values_db - effects.design @ effects.prior_mean)
        change = self.effects_root @ (self.effects_root.T @ (self._white_design.T @ white))
        misfit = np.sum((white - self._white_design @ change) ** 2) + np.sum((change / self._prior_sigmas) ** 2)
        coefficients = effects.prior_mean + change
        return Solution(
            values_db, coefficients, values_db - effects.design @ coefficients, self._log_scale - misfit / 2
        )

    def coefficient_slopes(self) -> FloatArray:
        """Effects by links: how the effects' posterior mean moves with each value."""
        return self.effects_root @ self._precision_times(self.layout.effects.design @ self.effects_root).T

    def derivatives(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """The log-likelihood's gradient by the parameters' logarithms, and its average information matrix."""
        effects, parameters = self.layout.effects, self.parameters
        # The second moment of the values less the effects is this matrix times its transpose.
        moment = np.column_stack([solution.residuals_db, effects.design @ self.effects_root])
        traces, white_products = np.zeros(LOCAL_COUNT), []
        for index, (block, (correlations, root)) in enumerate(
            zip(self.layout.blocks, self._for_derivatives, strict=True)
        ):
            matrix, vector = _sensitivity(root, block.given, moment[block.rows])
            trace, products = self.layout.local_covariance(index).derivatives(correlations, matrix, vector)
            traces += trace
            white_products.append(root[block.given :] @ products)
        change, membership = solution.coefficients - effects.prior_mean, effects.membership(parameters)
        gradient = ((change**2 + np.sum(self.effects_root**2, axis=1)) / self._prior_sigmas**2 - 1) @ membership / 2
        gradient[:LOCAL_COUNT] -= traces / 2
        white = self._white_design @ (change[:, None] * membership)
        white[:, :LOCAL_COUNT] += np.concatenate(white_products)
        absorbed = self.effects_root.T @ (self._white_design.T @ white)
        return gradient, (white.T @ white - absorbed.T @ absorbed) / 2

    def scores(self, solution: Solution) -> FloatArray:
        """The whole model's precision times the values. Over `precisions`, it is each link's leave-one-out error."""
        return self._precision_times(solution.residuals_db)

    def group_precision(self, group: IntArray, *patterns: FloatArray) -> FloatArray:
        """xᵀ · precision · y among the patterns, each cut down to one group of links at a time: groups × x × y."""
        stacked = np.column_stack(patterns)
        total = np.zeros((group.max() + 1, len(patterns), len(patterns)))
        for whitener, block in zip(self._whiteners, self.layout.blocks, strict=True):
            groups, member = np.unique(group[block.rows], return_inverse=True)
            cells = len(patterns) * member[:, None] + np.arange(len(patterns))
            starts = len(patterns) * np.arange(len(member) + 1)
            sums = csr_array((stacked[block.rows].ravel(), cells.ravel(), starts)).T
            white = (sums @ whitener.T).reshape(len(groups), len(patterns), -1)
            total[groups] += white @ white.mT
        reach = self._precision_times(self.layout.effects.design @ self.effects_root)
        order = np.argsort(group, kind="stable")
        groups, starts = np.unique(group[order], return_index=True)
        absorbed = np.stack([np.add.reduceat((x[:, None] * reach)[order], starts) for x in patterns], axis=1)
        total[groups] -= absorbed @ absorbed.mT
        return total

    def precisions(self) -> FloatArray:
        """The diagonal of the whole model's precision."""
        total = -np.sum(self._precision_times(self.layout.effects.design @ self.effects_root) ** 2, axis=1)
        for whitener, block in zip(self._whiteners, self.layout.blocks, strict=True):
            total[block.rows] += np.einsum("ij,ij->j", whitener, whitener)
        return np.maximum(total, 1e-9)


def _sensitivity(root: FloatArray, given: int, moment: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How a block's likelihood depends on its covariance K, whose inverse Cholesky factor is `root`.

    The packed matrix is −2 · ∂log-likelihood / ∂K. The vector is what ∂K acts on in the average information.
    """
    white = root @ moment
    new = root[given:].T @ white[given:]
    if not given:
        precision = lapack.dlauum(root, lower=True)[0]
        return packed(blas.dsyrk(-1.0, new.T, 1.0, precision, trans=1, lower=True, overwrite_c=True).T), new[:, 0]
    old = root[:given].T @ white[:given]
    precision = blas.dsyrk(1.0, root[given:], trans=1, lower=True)
    matrix = blas.dsyr2k(-1.0, new.T, (new / 2 + old).T, 1.0, precision, trans=1, lower=True, overwrite_c=True)
    return packed(matrix.T), new[:, 0] + np.sqrt(2) * old[:, 0]
