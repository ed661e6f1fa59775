"""The term g(YᵀPY) of a likelihood, through which σ² or Σ enters. With W = −2g′, ∂ℓ/∂Y = −W PY."""

import math

import numpy as np

from bayesfgp.gp.solvers.native import codes
from bayesfgp.gp.solvers.native.layouts import LIKELIHOOD
from bayesfgp.support.arrays import Array
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.packing import integer, number


@inner
def variance_term(mode: int, dof: float, squares: float) -> tuple[float, float]:
    """g and −2g′ for one sum of squares."""
    if mode == codes.KNOWN:
        return -0.5 * squares, 1.0
    return -0.5 * dof * math.log(squares), dof / squares


@inner
def variance_terms(
    data: Array, theta: Array, variance: int, white: Array, weights: Array, by_theta: Array
) -> tuple[float, Array]:
    """g and L for the whitened residuals (outputs, ·), where W = L⁻ᵀ diag(weights) L⁻¹. L is empty if it is I.

    `weights` comes in with each output's degrees of freedom. log σ² is θ[variance], unless that is -1.
    """
    mode, prior_squares = integer(data, LIKELIHOOD.mode), number(data, LIKELIHOOD.prior_squares)
    if mode == codes.MATRIX:
        root = la.times_transposed(white, white)
        for j in range(len(white)):
            root[j, j] += prior_squares
        return (-weights[0] * la.log_determinant(root) if la.cholesky(root) else -np.inf), root
    value = 0.0
    for j in range(len(white)):
        total = la.dot(white[j], white[j]) + prior_squares
        if mode == codes.KNOWN and variance >= 0:
            ratio = math.exp(theta[variance])
            by_theta[variance] += (total / ratio - weights[j]) / 2
            term, weights[j] = -(total / ratio + weights[j] * theta[variance]) / 2, 1 / ratio
        else:
            term, weights[j] = variance_term(mode, weights[j], total)
        value += term
    return value, np.empty((0, 0))


@inner
def weigh(root: Array, weights: Array, rows: Array) -> None:
    """Multiply the rows (outputs, ·) by a root M of W = MᵀM."""
    if len(root):
        la.solve_columns(root, rows, np.bool_(False))
    for j in range(len(rows)):
        la.scale(rows[j], math.sqrt(weights[j]))


@inner
def weigh_back(root: Array, weights: Array, rows: Array) -> None:
    """Multiply them by −Mᵀ, which takes M PY to ∂ℓ/∂Y."""
    for j in range(len(rows)):
        la.scale(rows[j], -math.sqrt(weights[j]))
    if len(root):
        la.solve_columns(root, rows, np.bool_(True))
