"""The likelihood of `dense.py`, with Vecchia's Q in place of K⁻¹.

The blocks are passed over twice, a part of them at a time: to whiten the data, and then for the gradient. The steps
stand apart so that Python can give the parts to an executor.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.covariance import COVARIANCE, observation_noise
from bayesfgp.gp.solvers.native import blocks
from bayesfgp.gp.solvers.native.dense import narrow, orthonormalise
from bayesfgp.gp.solvers.native.layouts import LIKELIHOOD, VECCHIA
from bayesfgp.gp.solvers.native.replicates import scatter_terms, site_means, to_observations, with_scatter
from bayesfgp.gp.solvers.native.variances import variance_terms, weigh, weigh_back
from bayesfgp.support.arrays import Array
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import entry, inner
from bayesfgp.support.native.packing import integer, integers, matrix, number, vector


@inner
def _covariance(data: Array) -> Array:
    return vector(vector(vector(data, LIKELIHOOD.own), VECCHIA.blocks), blocks.BLOCKS.covariance)


@entry
def at_sites(theta: Array, y: Array, data: Array) -> Array:
    """The rows to be whitened: the sites' means of each output, and then each term of the trend."""
    sites, trend = _covariance(data), matrix(vector(data, LIKELIHOOD.own), VECCHIA.trend)
    n = len(matrix(sites, COVARIANCE.points))
    rows = np.empty((len(y) + len(trend), n))
    la.assign(rows, site_means(sites, observation_noise(sites, theta), y, n))
    la.assign(rows[len(y) :], trend)
    return rows


@entry
def between(
    theta: Array, y: Array, data: Array, rows: Array, white: Array, by_theta: Array
) -> tuple[float, Array, Array, Array, Array]:
    """Between the passes: ℓ but for the log determinants, the rows for the gradient, and what `after` needs.

    Those rows are M(Ȳ − β̂F), and then √m G^(−½)F unless the trend is profiled.
    """
    own, sites = vector(data, LIKELIHOOD.own), _covariance(data)
    m, n, noise = len(y), rows.shape[1], observation_noise(sites, theta)
    whitened = la.copy(matrix(own, VECCHIA.trend))  # the prior's rows follow the sites
    la.assign(whitened, white[m:])
    basis, terms = la.copy(whitened), la.copy(rows[m:])
    restricted = integer(own, VECCHIA.restricted)
    value = -m * restricted * orthonormalise(basis)
    la.solve_columns(la.times_transposed(whitened, basis), terms, np.bool_(False))

    whole, means = np.zeros((m, basis.shape[1])), la.copy(rows[:m])
    la.assign(whole, white[:m])
    residual = la.copy(means)
    for j in range(m):
        for a in range(len(basis)):
            along = la.dot(whole[j], basis[a])
            la.add(whole[j], -along, basis[a])
            la.add(residual[j], -along, terms[a])
    whole = with_scatter(sites, noise, y, means, whole, np.float64(0.5))
    residual = with_scatter(sites, noise, y, means, residual, np.float64(1))
    weights = np.full(m, number(data, LIKELIHOOD.dof))
    term, root = variance_terms(data, theta, integer(sites, COVARIANCE.variance), whole, weights, by_theta)
    weigh(root, weights, residual)

    held = np.empty((m + restricted * len(terms), n))
    la.assign(held, narrow(residual, n))
    la.assign(held[m:], terms)
    for a in range(m, len(held)):
        la.scale(held[a], math.sqrt(m))
    return value + term, held, residual, root, weights


@entry
def after(theta: Array, data: Array, pulled: Array, residual: Array, by_theta: Array) -> float:
    """What replicates add to ℓ and to `by_theta`. `residual` becomes M[PȲ, d/η], given its first part `pulled`."""
    sites = _covariance(data)
    la.assign(residual, pulled)
    if pulled.shape[1] == residual.shape[1]:
        return 0.0
    return scatter_terms(sites, observation_noise(sites, theta), residual, by_theta)


@inner
def likelihood(theta: Array, y: Array, data: Array, by_theta: Array, by_y: Array) -> float:
    """All the steps in turn, with the blocks as one part."""
    layout, sites = vector(vector(data, LIKELIHOOD.own), VECCHIA.blocks), _covariance(data)
    first, last = np.int64(0), len(integers(layout, blocks.BLOCKS.before)) - 1
    rows = at_sites(theta, y, data)
    logs, white = blocks.whiten(layout, theta, rows, first, last)
    value, held, residual, root, weights = between(theta, y, data, rows, white, by_theta)
    if not math.isfinite(logs + value):
        return -np.inf
    gradient, pulled = blocks.adjoint(layout, theta, held, len(y), len(y), first, last)
    la.add(by_theta, np.float64(1), gradient)
    value += after(theta, data, pulled, residual, by_theta) - len(y) * logs
    to_observations(sites, observation_noise(sites, theta), residual, by_y)
    weigh_back(root, weights, by_y)
    return value
