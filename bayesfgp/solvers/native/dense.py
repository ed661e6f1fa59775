"""The marginal likelihood of outputs that share one correlation matrix K, with its gradient.

With the trend F integrated out, P = K⁻¹ − K⁻¹F G⁻¹FᵀK⁻¹ and G = FᵀK⁻¹F + V⁻¹,

    ℓ = −(m/2)(log det K + log det G) + g(YᵀPY),    2 ∂ℓ/∂K = PY W YᵀP − mP,    W = −2g′.

K is over the distinct sites; `replicates.py` adds the rest. Beside known noise, log σ² is an entry of θ.
"""

import math

import numpy as np

from bayesfgp.kernels.native.covariance import COVARIANCE, covariance, covariance_adjoint, observation_noise
from bayesfgp.native import lapack as la
from bayesfgp.native.jit import inner
from bayesfgp.native.packing import integer, matrix, number, table, vector
from bayesfgp.solvers.native import codes
from bayesfgp.solvers.native.layouts import DENSE, LIKELIHOOD
from bayesfgp.solvers.native.replicates import scatter_terms, site_means, to_observations, with_scatter
from bayesfgp.support.arrays import Array, IntArray


@inner
def orthonormalise(rows: Array) -> float:
    """Gram-Schmidt in place. Returns half the log determinant of the rows' Gram matrix."""
    total = 0.0
    for a in range(len(rows)):
        project(rows[:a], rows[a : a + 1])
        norm = math.sqrt(la.dot(rows[a], rows[a]))
        la.scale(rows[a], 1 / norm)
        total += math.log(norm)
    return total


@inner
def project(basis: Array, rows: Array) -> None:
    """Remove from each row what lies along the orthonormal basis."""
    for j in range(len(rows)):
        for a in range(len(basis)):
            la.add(rows[j], -la.dot(rows[j], basis[a]), basis[a])


@inner
def variance_term(mode: int, dof: float, squares: float) -> tuple[float, float]:
    """g and −2g′ for one sum of squares."""
    if mode == codes.KNOWN:
        return -0.5 * squares, 1.0
    return -0.5 * dof * math.log(squares), dof / squares


@inner
def _narrow(rows: Array, n: int) -> Array:
    out = np.empty((len(rows), n))
    la.assign(out, rows)
    return out


@inner
def _block(whole: Array, cells: IntArray) -> Array:
    out = np.empty((len(cells), len(cells)))
    for a in range(len(cells)):
        for b in range(len(cells)):
            out[a, b] = whole[cells[a, 1], cells[b, 1]]
    return out


@inner
def _fill_holes(holes: IntArray, precision: Array, measure: Array, y: Array, by_k: Array) -> float:
    """Set each output's holes M to their conditional mean, and integrate them out.

    That multiplies the likelihood by det(S[M, M])^(−½), where S (`measure`) is P, or K⁻¹ when the
    trend is profiled. Returns the log of it, and adds its share of 2 ∂ℓ/∂K.
    """
    pull, inverses, total, start = la.times(y, precision), np.zeros(by_k.shape), 0.0, 0
    while start < len(holes):
        output, stop = holes[start, 0], start
        while stop < len(holes) and holes[stop, 0] == output:
            stop += 1
        cells = holes[start:stop]
        root, other, step = _block(precision, cells), _block(measure, cells), np.empty((1, len(cells)))
        if not (la.cholesky(root) and la.cholesky(other)):
            return -np.inf
        for a in range(len(cells)):
            step[0, a] = pull[output, cells[a, 1]]
        la.whiten(root, step)
        la.whiten_adjoint(root, step)
        total -= la.log_determinant(other)
        la.invert(other)
        la.mirror(other)
        for a in range(len(cells)):
            y[output, cells[a, 1]] -= step[0, a]
            for b in range(len(cells)):
                inverses[cells[a, 1], cells[b, 1]] += other[a, b]
        start = stop
    la.assign(by_k, la.times(measure, la.times(inverses, measure)))
    return total


@inner
def likelihood(theta: Array, y: Array, data: Array, by_theta: Array, by_y: Array) -> float:
    """ℓ for y (outputs, observations). Adds its gradient to `by_theta` and fills `by_y`, unless that is empty."""
    own = vector(data, LIKELIHOOD.own)
    mode, dof = integer(data, LIKELIHOOD.mode), number(data, LIKELIHOOD.dof)
    prior_squares = number(data, LIKELIHOOD.prior_squares)
    holes, restricted = table(own, DENSE.holes), integer(own, DENSE.restricted)
    sites = vector(own, DENSE.covariance)
    variance, noise = integer(sites, COVARIANCE.variance), observation_noise(sites, theta)

    k, z = covariance(sites, theta)
    m, n = len(y), len(k)
    root = la.copy(k)
    if not la.cholesky(root):
        return -np.inf
    # Each row of the trend has its runs and then a root of V⁻¹, which acts as further observations.
    trend = la.copy(matrix(own, DENSE.trend))
    head = _narrow(trend, n)
    la.whiten(root, head)
    la.assign(trend, head)
    value = -m * (la.log_determinant(root) + restricted * orthonormalise(trend))
    la.assign(head, trend)
    la.whiten_adjoint(root, head)

    means = site_means(sites, noise, y, n)
    residual = la.copy(means)
    if len(holes):
        inverse = la.copy(root)
        la.invert(inverse)
        precision = la.copy(inverse)
        la.add_squares(head, -1.0, 1.0, precision)
        la.mirror(precision)
        la.mirror(inverse)
        from_holes = np.empty((n, n))
        value += _fill_holes(holes, precision, precision if restricted else inverse, residual, from_holes)
    la.whiten(root, residual)
    whole = np.zeros((m, trend.shape[1]))
    la.assign(whole, residual)
    project(trend, whole)
    la.assign(residual, whole)
    la.whiten_adjoint(root, residual)  # now PY
    whole = with_scatter(sites, noise, y, means, whole, np.float64(0.5))
    residual = with_scatter(sites, noise, y, means, residual, np.float64(1))

    # Scale PY by a root of W, and keep W PY, which is −∂ℓ/∂Y.
    if mode == codes.MATRIX:
        squares = la.times_transposed(whole, whole)
        for j in range(m):
            squares[j, j] += prior_squares
        if not la.cholesky(squares):
            return -np.inf
        value -= dof * la.log_determinant(squares)
        runs = la.transpose(residual)
        la.whiten(squares, runs)
        residual = la.transpose(runs)
        la.whiten_adjoint(squares, runs)
        to_observations(sites, noise, la.transpose(runs), by_y)
        weights = np.full(m, dof)
    else:
        to_observations(sites, noise, residual, by_y)
        weights = np.full(m, dof)
        for a in range(len(holes)):
            weights[holes[a, 0]] -= 1
        for j in range(m):
            total = la.dot(whole[j], whole[j]) + prior_squares
            if mode == codes.KNOWN and variance >= 0:
                ratio = math.exp(theta[variance])
                by_theta[variance] += (total / ratio - weights[j]) / 2
                term, weights[j] = -(total / ratio + weights[j] * theta[variance]) / 2, 1 / ratio
            else:
                term, weights[j] = variance_term(mode, weights[j], total)
            value += term
    for j in range(m):
        la.scale(residual[j], math.sqrt(weights[j]))
    for j in range(len(by_y)):
        la.scale(by_y[j], -weights[j])

    if n < y.shape[1]:
        value += scatter_terms(sites, noise, residual, by_theta)
        residual = _narrow(residual, n)
    la.invert(root)
    la.add_squares(residual, 1.0, -1.0 * m, root)
    if restricted:
        la.add_squares(head, 1.0 * m, 1.0, root)
    if len(holes):
        for i in range(n):
            la.add(root[i], 1.0, from_holes[i])
    covariance_adjoint(sites, theta, z, k, root, by_theta)
    return value
