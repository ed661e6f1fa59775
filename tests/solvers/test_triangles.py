import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_triangular

from bayesfgp.gp.solvers.solver import CholeskySolver
from bayesfgp.support.native import lapack
from bayesfgp.support.native.linking import SelfContained

invert = numba.njit(pipeline_class=SelfContained)(lambda root: lapack.invert(root))


def correlations(a, b):
    return np.exp(-np.sum((a[:, None] - b) ** 2, axis=2))


@pytest.mark.parametrize("n", [0, 1, 15, 16, 17, 32, 33, 49, 100])
def test_the_inverse_by_doubling_is_the_inverse(n, rng):
    x = rng.random((n, 3))
    matrix = correlations(x, x) + 0.01 * np.eye(n)
    root = np.linalg.cholesky(matrix)
    invert(root)
    assert np.allclose(root, np.tril(np.linalg.inv(matrix)), rtol=0, atol=1e-9)


@given(st.integers(1, 12), st.integers(0, 60), st.booleans(), st.integers(0, 1000))
def test_whitening_solves_the_triangle_for_any_number_of_columns(n, count, adjoint, seed):
    rng = np.random.default_rng(seed)
    x, columns = rng.random((n, 3)), rng.normal(size=(n, count))
    matrix = correlations(x, x) + 0.01 * np.eye(n)
    expected = solve_triangular(np.linalg.cholesky(matrix), columns, lower=True, trans=int(adjoint))
    assert np.allclose(
        CholeskySolver.of(matrix).whiten(columns, adjoint=adjoint), expected, rtol=0, atol=1e-10
    )


def test_whitening_many_points_is_backward_stable_where_the_matrix_is_nearly_singular(rng):
    x, points = rng.random((60, 2)), rng.random((200, 2))
    solver, r = CholeskySolver.of(correlations(x, x) + 1e-11 * np.eye(60)), correlations(x, points)
    root = solver._root

    def meets_the_bound(v):  # Higham's Theorem 8.5, and as much again for the product here
        return np.all(np.abs(root @ v - r) <= 60 * np.finfo(float).eps * np.abs(root) @ np.abs(v))

    assert meets_the_bound(solver.whiten(r))
    assert not meets_the_bound(np.linalg.inv(root) @ r)
