"""The sites' matrix K = R + diag(η̄), and its adjoint.

Observation j has the noise η_j = floor + exp(basis_j · θ_noise) + known_j exp(−θ_variance). Those at one site are
averaged with the shares λ_j = η̄/η_j, where 1/η̄ = Σ 1/η_j.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.features import embed, embed_adjoint, feature_count
from bayesfgp.gp.kernels.native.pairs import correlate, correlate_adjoint
from bayesfgp.gp.kernels.native.slopes import with_slopes, with_slopes_adjoint
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import add
from bayesfgp.support.native.packing import integer, integers, matrix, number, slots, table, vector

# `points` are the sites, which may be `sloped`. Each observation has a `site`, is `repeated` if it shares that, and
# has a row of the noise's basis. θ_noise begins at `noise_start` in θ. θ_variance is at `variance`, unless that is -1.
COVARIANCE = slots(
    "table constants points sloped site repeated noise_floor noise_basis noise_start known variance"
)
LEARNT, KNOWN, TOTAL, SHARE = range(4)


@inner
def observation_noise(data: Array, theta: Array) -> Array:
    """Rows for the `LEARNT` and the `KNOWN` part of each observation's noise, its `TOTAL` η, and its `SHARE` λ."""
    basis, start = matrix(data, COVARIANCE.noise_basis), integer(data, COVARIANCE.noise_start)
    site, repeated = integers(data, COVARIANCE.site), integers(data, COVARIANCE.repeated)
    known, variance = vector(data, COVARIANCE.known), integer(data, COVARIANCE.variance)
    out, precision = np.empty((4, len(site))), np.zeros(len(site))
    for j in range(len(site)):
        log = 0.0
        for k in range(basis.shape[1]):
            if basis[j, k] != 0:  # a nugget of zero has the logarithm −∞
                log += basis[j, k] * theta[start + k]
        out[LEARNT, j] = math.exp(log)
        out[KNOWN, j] = known[j] * math.exp(-theta[variance]) if variance >= 0 else 0.0
        out[TOTAL, j] = number(data, COVARIANCE.noise_floor) + out[LEARNT, j] + out[KNOWN, j]
        precision[site[j]] += 1 / out[TOTAL, j]
    for j in range(len(site)):
        out[SHARE, j] = 1 / (out[TOTAL, j] * precision[site[j]]) if repeated[j] else 1.0
    return out


@inner
def noise_adjoint(data: Array, noise: Array, by_total: Array, by_theta: Array) -> None:
    """Add to the gradient in θ, given that in each observation's η."""
    basis, start = matrix(data, COVARIANCE.noise_basis), integer(data, COVARIANCE.noise_start)
    variance = integer(data, COVARIANCE.variance)
    for j in range(len(basis)):
        add(by_theta[start : start + basis.shape[1]], by_total[j] * noise[LEARNT, j], basis[j])
        if variance >= 0:
            by_theta[variance] -= by_total[j] * noise[KNOWN, j]


@inner
def site_noise(data: Array, noise: Array) -> Array:
    """η̄ at each site."""
    site, out = integers(data, COVARIANCE.site), np.zeros(len(matrix(data, COVARIANCE.points)))
    for j in range(len(site)):
        out[site[j]] += noise[SHARE, j] ** 2 * noise[TOTAL, j]
    return out


@inner
def to_totals(data: Array, noise: Array, by_site: Array) -> Array:
    """The gradient in each observation's η, given that in each site's η̄."""
    site = integers(data, COVARIANCE.site)
    by_total = np.empty(len(site))
    for j in range(len(site)):
        by_total[j] = by_site[site[j]] * noise[SHARE, j] ** 2
    return by_total


@inner
def covariance(data: Array, theta: Array) -> tuple[Array, Array]:
    """The lower triangle of K, and the features."""
    kernel, x = table(data, COVARIANCE.table), matrix(data, COVARIANCE.points)
    constants = vector(data, COVARIANCE.constants)
    z = embed(kernel, constants, theta, x)
    if integer(data, COVARIANCE.sloped):
        z = with_slopes(kernel, constants, theta, x, z)
    out = np.zeros((len(x), len(x)))
    correlate(kernel, theta, z, z, np.bool_(True), out)
    noise = site_noise(data, observation_noise(data, theta))
    for i in range(len(x)):
        out[i, i] += noise[i]
    return out, z


@inner
def covariance_adjoint(data: Array, theta: Array, z: Array, k: Array, by_k: Array, by_theta: Array) -> None:
    """Add to the gradient in θ, given the lower triangle of 2 ∂ℓ/∂K, whose diagonal is halved in place."""
    kernel, x = table(data, COVARIANCE.table), matrix(data, COVARIANCE.points)
    constants, by_site = vector(data, COVARIANCE.constants), np.empty(len(x))
    for i in range(len(x)):
        by_k[i, i] /= 2
        by_site[i] = by_k[i, i]
    noise = observation_noise(data, theta)
    noise_adjoint(data, noise, to_totals(data, noise, by_site), by_theta)
    by_z = np.zeros(z.shape)
    correlate_adjoint(kernel, theta, z, z, np.bool_(True), k, by_k, by_z, by_z, by_theta)
    embed_adjoint(kernel, constants, theta, x, z, by_z, by_theta, np.zeros(x.shape))
    if integer(data, COVARIANCE.sloped):
        with_slopes_adjoint(kernel, constants, theta, x, by_z[feature_count(kernel) :], by_theta)
