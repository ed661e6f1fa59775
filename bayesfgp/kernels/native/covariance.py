"""The runs' matrix K = R + diag(η), and its adjoint. Run i has the noise η_i = floor + exp(basis_i · θ_noise)."""

import math

import numpy as np

from bayesfgp.kernels.native.features import embed, embed_adjoint
from bayesfgp.kernels.native.pairs import correlate, correlate_adjoint
from bayesfgp.native.jit import inner
from bayesfgp.native.lapack import add, dot
from bayesfgp.native.packing import integer, matrix, number, slots, table, vector
from bayesfgp.support.arrays import Array

# θ_noise begins at `noise_start` in θ.
COVARIANCE = slots("table constants points noise_floor noise_basis noise_start")


@inner
def _noise_above_floor(data: Array, theta: Array, run: int) -> float:
    basis = matrix(data, COVARIANCE.noise_basis)
    return math.exp(dot(basis[run], theta[integer(data, COVARIANCE.noise_start) :]))


@inner
def covariance(data: Array, theta: Array) -> tuple[Array, Array]:
    """The lower triangle of K, and the features."""
    kernel, x = table(data, COVARIANCE.table), matrix(data, COVARIANCE.points)
    z = embed(kernel, vector(data, COVARIANCE.constants), theta, x)
    out = np.zeros((len(x), len(x)))
    correlate(kernel, theta, z, z, np.bool_(True), out)
    for i in range(len(x)):
        out[i, i] = 1 + number(data, COVARIANCE.noise_floor) + _noise_above_floor(data, theta, i)
    return out, z


@inner
def covariance_adjoint(data: Array, theta: Array, z: Array, k: Array, by_k: Array, by_theta: Array) -> None:
    """Add to the gradient in θ, given the lower triangle of 2 ∂ℓ/∂K."""
    kernel, x = table(data, COVARIANCE.table), matrix(data, COVARIANCE.points)
    basis, start = matrix(data, COVARIANCE.noise_basis), integer(data, COVARIANCE.noise_start)
    by_noise = by_theta[start : start + basis.shape[1]]
    for i in range(len(x)):
        add(by_noise, 0.5 * by_k[i, i] * _noise_above_floor(data, theta, i), basis[i])
    by_z = np.zeros(z.shape)
    correlate_adjoint(kernel, theta, z, z, np.bool_(True), k, by_k, by_z, by_z, by_theta)
    embed_adjoint(kernel, vector(data, COVARIANCE.constants), theta, x, z, by_z, by_theta, np.zeros(x.shape))
