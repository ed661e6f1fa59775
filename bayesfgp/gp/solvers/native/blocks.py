"""Vecchia's approximation K⁻¹ ≈ Q = TᵀT, in which each block of sites is conditioned on some earlier ones.

A block's members are those neighbours, followed by its own sites. With their matrix K_b = LLᵀ, the block's rows of T
are the last rows U of L⁻¹. Whitened values come in the order of the blocks.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.covariance import (
    COVARIANCE,
    noise_adjoint,
    observation_noise,
    site_noise,
    to_totals,
)
from bayesfgp.gp.kernels.native.features import embed, embed_adjoint
from bayesfgp.gp.kernels.native.pairs import correlate, correlate_adjoint
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import entry, inner
from bayesfgp.support.native.packing import integers, matrix, slots, table, vector

# Block b has members[starts[b]:starts[b + 1]]. So many sites as `before[b]` belong to the blocks before it.
BLOCKS = slots("covariance members starts before")


@inner
def gather(rows: Array, columns: IntArray) -> Array:
    out = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[i, j] = rows[i, columns[j]]
    return out


@inner
def _scatter(values: Array, columns: IntArray, rows: Array) -> None:
    """The adjoint of `gather`, added to `rows`."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            rows[i, columns[j]] += values[i, j]


@inner
def matrix_among(kernel: IntArray, theta: Array, z: Array, noise: Array, members: IntArray) -> Array:
    """The lower triangle of K among the members, whose features are z."""
    out = np.zeros((len(members), len(members)))
    correlate(kernel, theta, z, z, np.bool_(True), out)
    for j in range(len(members)):
        out[j, j] += noise[members[j]]
    return out


@inner
def _sites(data: Array, theta: Array) -> tuple[IntArray, Array, Array]:
    """The kernel's table, and every site's features and noise."""
    sites = vector(data, BLOCKS.covariance)
    kernel = table(sites, COVARIANCE.table)
    z = embed(kernel, vector(sites, COVARIANCE.constants), theta, matrix(sites, COVARIANCE.points))
    return kernel, z, site_noise(sites, observation_noise(sites, theta))


@inner
def _members(data: Array, block: int) -> tuple[IntArray, int]:
    """A block's members, and how many of them are its neighbours."""
    starts, before = integers(data, BLOCKS.starts), integers(data, BLOCKS.before)
    members = integers(data, BLOCKS.members)[starts[block] : starts[block + 1]]
    return members, len(members) - (before[block + 1] - before[block])


@entry
def whiten(data: Array, theta: Array, rows: Array, first: int, last: int) -> tuple[float, Array]:
    """For the blocks from `first` to before `last`: their share of ½ log det K, and their part of T times each row.

    The share is NaN if a matrix is not positive definite.
    """
    (kernel, z, noise), before = _sites(data, theta), integers(data, BLOCKS.before)
    total, out = 0.0, np.zeros((len(rows), before[last] - before[first]))
    for block in range(first, last):
        members, given = _members(data, block)
        root = matrix_among(kernel, theta, gather(z, members), noise, members)
        if not la.cholesky(root):
            return np.nan, out
        white = gather(rows, members)
        la.whiten(root, white)
        for j in range(given, len(members)):
            total += math.log(root[j, j])
            for i in range(len(rows)):
                out[i, before[block] - before[first] + j - given] = white[i, j]
    return total, out


@entry
def colour(data: Array, theta: Array, white: Array) -> Array:
    """T⁻¹ times each row. The matrices are known to be positive definite."""
    (kernel, z, noise), before = _sites(data, theta), integers(data, BLOCKS.before)
    out = np.zeros(white.shape)
    for block in range(len(before) - 1):
        members, given = _members(data, block)
        root = matrix_among(kernel, theta, gather(z, members), noise, members)
        la.cholesky(root)
        local = gather(out, members)
        la.whiten(root, local)
        for i in range(len(white)):
            for j in range(given, len(members)):
                local[i, j] = white[i, before[block] + j - given]
                out[i, members[j]] = la.dot(root[j, : j + 1], local[i, : j + 1])
    return out


@entry
def adjoint(
    data: Array, theta: Array, rows: Array, count: int, pulls: int, first: int, last: int
) -> tuple[Array, Array]:
    """Those blocks' share of the gradient of −(count · log det K + Σ dᵀQd)/2 in θ, for rows d that are held.

    With it comes their share of Qd, for the first rows, of which there are `pulls`. For a = K_b⁻¹d, and a₀ the same
    among the neighbours alone, twice the gradient in K_b is Σ (aaᵀ − a₀a₀ᵀ) − count · UᵀU.
    """
    kernel, z, noise = _sites(data, theta)
    by_theta, by_z, by_noise = np.zeros(len(theta)), np.zeros(z.shape), np.zeros(len(noise))
    pulled = np.zeros((pulls, len(noise)))
    for block in range(first, last):
        members, given = _members(data, block)
        own, size = gather(z, members), len(members)
        k = matrix_among(kernel, theta, own, noise, members)
        root = la.copy(k)
        la.cholesky(root)
        whole, unit = gather(rows, members), np.zeros((size - given, size))
        la.whiten(root, whole)
        earlier = la.copy(whole)
        for j in range(given, size):
            unit[j - given, j] = 1.0
            for i in range(len(rows)):
                earlier[i, j] = 0.0
        la.whiten_adjoint(root, whole)
        la.whiten_adjoint(root, earlier)
        la.whiten_adjoint(root, unit)

        by_k = np.zeros((size, size))
        la.add_squares(whole, 1.0, 1.0, by_k)
        la.add_squares(earlier, -1.0, 1.0, by_k)
        la.add_squares(unit, -1.0 * count, 1.0, by_k)
        for j in range(size):
            by_k[j, j] /= 2
            by_noise[members[j]] += by_k[j, j]
            for i in range(pulls):
                pulled[i, members[j]] += whole[i, j] - earlier[i, j]
        by_own = np.zeros(own.shape)
        correlate_adjoint(kernel, theta, own, own, np.bool_(True), k, by_k, by_own, by_own, by_theta)
        _scatter(by_own, members, by_z)
    sites = vector(data, BLOCKS.covariance)
    x, each = matrix(sites, COVARIANCE.points), observation_noise(sites, theta)
    embed_adjoint(kernel, vector(sites, COVARIANCE.constants), theta, x, z, by_z, by_theta, np.zeros(x.shape))
    noise_adjoint(sites, each, to_totals(sites, each, by_noise), by_theta)
    return by_theta, pulled
