"""Dense linear algebra that uses the symmetry of its matrices, which halves the work.

A packed matrix is the lower triangle of a symmetric one, column after column, as in LAPACK.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

from rdz.arrays import BoolArray, FloatArray, IntArray

_MOST_ROWS_INVERTED_WHOLE = 96
_BAND_ROWS = 16
_STEP_BYTES = 1536
"""Vectors are taken so many at a time that an element of each fills this, which keeps the work in the cache."""
_MOST_GRAM_ROWS_BY_ELEMENT = 6


@lru_cache(32)
def _upper_triangle(size: int) -> BoolArray:
    return ~np.tri(size, k=-1, dtype=bool)


def packed(matrix: np.ndarray) -> np.ndarray:
    """The packed form of a matrix that is symmetric, or whose upper triangle is filled in."""
    return matrix[_upper_triangle(len(matrix))]


def packed_diagonal(size: int) -> IntArray:
    """Where the diagonal lies in a packed matrix."""
    row = np.arange(size)
    return row * size - row * (row - 1) // 2


def packed_positions(size: int) -> IntArray:
    """Where each element of a symmetric matrix lies in its packed form."""
    row = np.arange(size)
    return (packed_diagonal(size) - row)[np.minimum.outer(row, row)] + np.maximum.outer(row, row)


def cholesky_of_packed(matrix: FloatArray, size: int) -> FloatArray | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    root, failed = lapack.dpotrf(lapack.dtpttr(size, matrix, uplo="L")[0], lower=True, overwrite_a=True, clean=False)
    return None if failed else root


def inverted(lower: FloatArray) -> FloatArray:
    """Inverts a triangular matrix in place and by halves, since OpenBLAS multiplies much faster than it inverts."""
    if len(lower) <= _MOST_ROWS_INVERTED_WHOLE:
        return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    half = len(lower) // 16 * 8
    first = lower[:half, :half] = inverted(lower[:half, :half])
    second = lower[half:, half:] = inverted(lower[half:, half:])
    between = blas.dtrmm(1.0, first, lower[half:, :half], side=1, lower=True)
    lower[half:, :half] = blas.dtrmm(-1.0, second, between, lower=True, overwrite_b=True)
    return lower


def lower_gram(lower: FloatArray) -> FloatArray:
    """Lᵀ · L for a lower triangular L."""
    product = lapack.dlauum(lower, lower=True)[0]
    product = product.T + product
    np.fill_diagonal(product, product.diagonal() / 2)
    return product


def gram(vectors: FloatArray) -> FloatArray:
    """The inner products among the rows at each place: rows × rows × places, from rows × elements × places."""
    if len(vectors) <= _MOST_GRAM_ROWS_BY_ELEMENT:
        return np.einsum("sep,tep->stp", vectors, vectors)
    by_place = np.moveaxis(vectors, 2, 0).copy()
    return np.moveaxis(by_place @ by_place.mT, 0, 2)


class FewQuadraticForms:
    """xᵀ · M · x for a few matrices M and many vectors x. Each M is folded into a triangle, and taken in bands."""

    def __init__(self, matrices: FloatArray) -> None:
        (self._count, size), self._type = matrices.shape[:2], matrices.dtype
        folded = np.tril(matrices) + np.tril(matrices.mT, -1)
        edges = np.linspace(0, size, -(-size // _BAND_ROWS) + 1).astype(int)
        self._bands = [(start, end, folded[:, start:end, :end].reshape(-1, end)) for start, end in pairwise(edges)]

    def __call__(self, vectors: FloatArray) -> FloatArray:
        """Matrices by vectors, from a vector in each column."""
        total = np.zeros((self._count, vectors.shape[1]), self._type)
        step = _STEP_BYTES // self._type.itemsize
        for first in range(0, vectors.shape[1], step):
            part, sums = vectors[:, first : first + step].astype(self._type), total[:, first : first + step]
            for start, end, band in self._bands:
                sums += np.einsum(
                    "kip,ip->kp", (band @ part[:end]).reshape(self._count, end - start, -1), part[start:end]
                )
        return total


class ManyQuadraticForms:
    """The same for many matrices, which share the products x[i] · x[i + shift]. Indices wrap around."""

    def __init__(self, matrices: FloatArray) -> None:
        size = matrices.shape[1]
        shift, row = np.ogrid[: size // 2 + 1, :size]
        column = (row + shift) % size
        # The diagonal is its own mirror image, and so is the shift by half the size.
        repeats = (1 + (2 * shift % size == 0)).astype(matrices.dtype)
        self._weights = ((matrices[:, row, column] + matrices[:, column, row]) / repeats).reshape(len(matrices), -1)

    def __call__(self, vectors: FloatArray) -> FloatArray:
        size, count = vectors.shape
        total, step = np.empty((len(self._weights), count)), _STEP_BYTES // self._weights.itemsize
        for first in range(0, count, step):
            part = vectors[:, first : first + step].astype(self._weights.dtype)
            wrapped = np.concatenate([part, part[: size // 2]]).ravel()
            # Each row is the whole part, shifted by one more element of the vectors.
            shifted = as_strided(wrapped, (size // 2 + 1, part.size), (part[0].nbytes, part.itemsize))
            products = (shifted * shifted[0]).reshape(-1, part.shape[1])
            total[:, first : first + step] = self._weights @ products
        return total


QuadraticForms = FewQuadraticForms | ManyQuadraticForms


def quadratic_forms(matrices: FloatArray) -> QuadraticForms:
    """Whichever is faster for this many matrices of this size. They work in the precision of the matrices."""
    count, size = matrices.shape[:2]
    return FewQuadraticForms(matrices) if 2 * count < size else ManyQuadraticForms(matrices)
