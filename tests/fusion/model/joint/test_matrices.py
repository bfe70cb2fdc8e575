"""The linear algebra on symmetric matrices, against numpy's plain forms."""

import numpy as np
import pytest

from fusion.model.joint import matrices
from fusion.model.joint.local_covariance import distinct_places


@pytest.mark.parametrize("size", [1, 2, 97, 211])
def test_a_packed_matrix_gives_the_inverse_of_its_cholesky_factor(size):
    rows = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix = rows @ rows.T
    packed = matrices.packed(matrix)
    np.testing.assert_array_equal(packed[matrices.packed_positions(size)], matrix)
    np.testing.assert_array_equal(packed[matrices.packed_diagonal(size)], np.diag(matrix))
    inverse = matrices.inverted(matrices.cholesky_of_packed(packed, size))
    np.testing.assert_allclose(inverse, np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-12)
    assert matrices.cholesky_of_packed(-packed, size) is None


@pytest.mark.parametrize("forms", [matrices.FewQuadraticForms, matrices.ManyQuadraticForms])
@pytest.mark.parametrize("size", [1, 2, 17, 40])
@pytest.mark.parametrize("count", [0, 1, 193])
def test_quadratic_forms_are_exact_for_any_size(forms, size, count):
    generator = np.random.default_rng(0)
    squares, vectors = generator.normal(size=(3, size, size)), generator.normal(size=(size, count))
    expected = np.einsum("ip,kij,jp->kp", vectors, squares, vectors)
    np.testing.assert_allclose(forms(squares)(vectors), expected, atol=1e-10)


@pytest.mark.parametrize("rows", [1, 3, 12])
@pytest.mark.parametrize("places", [0, 5])
def test_the_gram_matrix_is_that_of_each_place(rows, places):
    vectors = np.random.default_rng(0).normal(size=(rows, 4, places))
    np.testing.assert_allclose(matrices.gram(vectors), (vectors[:, None] * vectors).sum(axis=2))


def test_distinct_places_are_numpys():
    places_m = np.random.default_rng(0).integers(-1, 2, (60, 3)).astype(float)
    for ours, theirs in zip(distinct_places(places_m), np.unique(places_m, axis=0, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)
