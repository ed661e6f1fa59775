"""The marginal likelihood of outputs that share one correlation matrix K, with its gradient.

With the trend F integrated out, P = K⁻¹ − K⁻¹F G⁻¹FᵀK⁻¹ and G = FᵀK⁻¹F + V⁻¹,

    ℓ = −(m/2)(log det K + log det G) + g(YᵀPY),    2 ∂ℓ/∂K = PY W YᵀP − mP,    W = −2g′.

K is over the distinct sites; `replicates.py` adds the rest. Beside known noise, log σ² is an entry of θ.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.covariance import (
    COVARIANCE,
    covariance,
    covariance_adjoint,
    observation_noise,
)
from bayesfgp.gp.solvers.native.layouts import DENSE, LIKELIHOOD
from bayesfgp.gp.solvers.native.replicates import scatter_terms, site_means, to_observations, with_scatter
from bayesfgp.gp.solvers.native.variances import variance_terms, weigh, weigh_back
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.packing import integer, matrix, number, table, vector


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
def narrow(rows: Array, n: int) -> Array:
    """A copy of the first n columns."""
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
def likelihood(theta: Array, y: Array, data: Array, by_theta: Array, by_y: Array, wanted: bool) -> float:
    """ℓ for y (outputs, observations). If its gradient is `wanted`, adds that to `by_theta` and fills any `by_y`."""
    own = vector(data, LIKELIHOOD.own)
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
    head = narrow(trend, n)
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

    weights = np.full(m, number(data, LIKELIHOOD.dof))
    for a in range(len(holes)):
        weights[holes[a, 0]] -= 1
    term, squares = variance_terms(data, theta, variance, whole, weights, by_theta)
    if not math.isfinite(term):
        return -np.inf
    value += term
    weigh(squares, weights, residual)
    to_observations(sites, noise, residual, by_y)
    weigh_back(squares, weights, by_y)

    if n < y.shape[1]:
        value += scatter_terms(sites, noise, residual, by_theta)
        residual = narrow(residual, n)
    if not wanted:
        return value
    la.invert(root)
    la.add_squares(residual, 1.0, -1.0 * m, root)
    if restricted:
        la.add_squares(head, 1.0 * m, 1.0, root)
    if len(holes):
        for i in range(n):
            la.add(root[i], 1.0, from_holes[i])
    covariance_adjoint(sites, theta, z, k, root, by_theta)
    return value
