"""Replicates enter the likelihood through their sites' means, and their scatter about those.

With the shares λ of `kernels/native/covariance.py`, and d_j = y_j − ȳ,

    log det K_all = log det K + Σ_j (log η_j − λ_j log η̄),    YᵀP_all Y = ȲᵀPȲ + Σ_j d_j d_jᵀ/η_j,
    (P_all Y)_j = λ_j (PȲ)_site + d_j/η_j.

Where there are replicates, a matrix has a column for each site, followed by one for each observation.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.covariance import COVARIANCE, SHARE, TOTAL, noise_adjoint
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import assign
from bayesfgp.support.native.packing import integers


@inner
def site_means(data: Array, noise: Array, y: Array, sites: int) -> Array:
    """Ȳ (outputs, sites)."""
    site, means = integers(data, COVARIANCE.site), np.zeros((len(y), sites))
    for output in range(len(y)):
        for j in range(len(site)):
            means[output, site[j]] += noise[SHARE, j] * y[output, j]
    return means


@inner
def with_scatter(data: Array, noise: Array, y: Array, means: Array, head: Array, power: float) -> Array:
    """The columns of `head`, followed by d_j/η_j^power if there are replicates."""
    site, repeated = integers(data, COVARIANCE.site), integers(data, COVARIANCE.repeated)
    if means.shape[1] == len(site):
        return head
    out = np.zeros((len(y), head.shape[1] + len(site)))
    assign(out, head)
    for j in range(len(site)):
        factor = noise[TOTAL, j] ** -power if repeated[j] else 0.0
        for output in range(len(y)):
            out[output, head.shape[1] + j] = factor * (y[output, j] - means[output, site[j]])
    return out


@inner
def to_observations(data: Array, noise: Array, pull: Array, out: Array) -> None:
    """Fill `out` with P_all Y, given [PȲ, d/η] or any combination of its rows."""
    site = integers(data, COVARIANCE.site)
    sites = pull.shape[1] - len(site)
    for output in range(len(out)):
        for j in range(len(site)):
            out[output, j] = noise[SHARE, j] * pull[output, site[j]]
            if sites:
                out[output, j] += pull[output, sites + j]


@inner
def scatter_terms(data: Array, noise: Array, pull: Array, by_theta: Array) -> float:
    """What the replicates add to the log determinant's term of ℓ. Adds what K's gradient lacks to `by_theta`.

    `pull` is [PȲ, d/η], scaled by a root of W.
    """
    site, repeated = integers(data, COVARIANCE.site), integers(data, COVARIANCE.repeated)
    m, sites = len(pull), pull.shape[1] - len(site)
    total, by_total = 0.0, np.zeros(len(site))
    for j in range(len(site)):
        if repeated[j]:
            share, variance = noise[SHARE, j], noise[TOTAL, j]
            total -= m / 2 * (math.log(variance) - share * math.log(share * variance))
            by_total[j] = -m / 2 * (1 - share) / variance
            for output in range(m):
                own = pull[output, sites + j]
                by_total[j] += own * (own / 2 + share * pull[output, site[j]])
    noise_adjoint(data, noise, by_total, by_theta)
    return total
