"""Correlation matrices between points, and the adjoint of that map.

Pairs are taken a block of rows at a time and laid end to end, which keeps the loops long and
the work in cache. With `lower`, the two sets are one and only pairs below the diagonal are done.
Indices are unsigned so that the loops carry no check for negative ones.
"""

import math

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.jit import entry, inner
from bayesfgp.kernels.native.codes import FAMILY, FEATURE, FEATURES, GAUSSIAN, SHAPE
from bayesfgp.kernels.native.families import multiply, slopes
from bayesfgp.kernels.native.features import embed, embed_adjoint

_BLOCK = 1024


@inner
def _block(start: int, rows: int, columns: int, lower: bool) -> tuple[int, int]:
    """The end of the block of rows that begins at `start`, and how many pairs it has."""
    stop, count = start, 0
    while stop < rows and count < _BLOCK:
        count += stop if lower else columns
        stop += 1
    return stop, count


@inner
def _distances(
    a: Array, b: Array, first: int, size: int, start: int, stop: int, lower: bool, h: Array
) -> None:
    at = np.uint64(0)
    for i in range(start, stop):
        width = np.uint64(i if lower else b.shape[1])
        here = a[first, i]
        for j in range(width):
            h[at + j] = abs(here - b[first, j])
        for f in range(first + 1, first + size):
            here = a[f, i]
            for j in range(width):
                h[at + j] = math.sqrt(h[at + j] ** 2 + (here - b[f, j]) ** 2)
        at += width


@inner
def correlate(table: IntArray, theta: Array, a: Array, b: Array, lower: bool, out: Array) -> None:
    rows, columns = out.shape
    h, poly, decay = np.empty(_BLOCK + columns), np.empty(_BLOCK + columns), np.empty(_BLOCK + columns)
    start = np.int64(0)
    while start < rows:
        stop, count = _block(start, rows, columns, lower)
        for j in range(count):
            poly[j], decay[j] = 1.0, 0.0
        for k in range(len(table)):
            _distances(a, b, table[k, FEATURE], table[k, FEATURES], start, stop, lower, h)
            multiply(table[k, FAMILY], theta[table[k, SHAPE]], h, poly, decay, count)
        at = np.uint64(0)
        for i in range(start, stop):
            width = np.uint64(i if lower else columns)
            for j in range(width):
                # Underflow goes straight to zero: subnormal numbers make LAPACK many times slower.
                value = 0.0 if decay[at + j] > 700 else poly[at + j] * math.exp(-decay[at + j])
                out[i, j] = 0.0 if abs(value) < 1e-40 else value
            at += width
        start = stop


@inner
def correlate_adjoint(
    table: IntArray,
    theta: Array,
    a: Array,
    b: Array,
    lower: bool,
    weight: Array,
    by_a: Array,
    by_b: Array,
    by_theta: Array,
) -> None:
    """Add the gradient of Σ weight · log r to those of both sets of features and the shapes."""
    rows, columns = weight.shape
    h, flat = np.empty(_BLOCK + columns), np.empty(_BLOCK + columns)
    start = np.int64(0)
    while start < rows:
        stop, count = _block(start, rows, columns, lower)
        at = np.uint64(0)
        for i in range(start, stop):
            width = np.uint64(i if lower else columns)
            for j in range(width):
                flat[at + j] = weight[i, j]
            at += width
        for k in range(len(table)):
            first, size = table[k, FEATURE], table[k, FEATURES]
            if table[k, FAMILY] != GAUSSIAN:  # whose slope does not depend on h
                _distances(a, b, first, size, start, stop, lower, h)
            by_theta[table[k, SHAPE]] += slopes(table[k, FAMILY], theta[table[k, SHAPE]], h, flat, count)
            for f in range(first, first + size):
                at = np.uint64(0)
                for i in range(start, stop):
                    width, here, total = np.uint64(i if lower else columns), a[f, i], 0.0
                    for j in range(width):
                        term = h[at + j] * (here - b[f, j])
                        total += term
                        by_b[f, j] -= term
                    by_a[f, i] += total
                    at += width
        start = stop


@entry
def cross(table: IntArray, constants: Array, theta: Array, a: Array, b: Array) -> Array:
    """The correlation between each point of a and each of b, with no nugget."""
    out = np.empty((len(a), len(b)))
    za, zb = embed(table, constants, theta, a), embed(table, constants, theta, b)
    correlate(table, theta, za, zb, np.bool_(False), out)
    return out


@entry
def cross_adjoint(
    table: IntArray, constants: Array, theta: Array, a: Array, b: Array, weight: Array
) -> tuple[Array, Array]:
    """The gradients in θ and in a of Σ weight · log r(a, b)."""
    za, zb = embed(table, constants, theta, a), embed(table, constants, theta, b)
    by_za, by_zb, by_theta, by_a = (
        np.zeros(za.shape),
        np.zeros(zb.shape),
        np.zeros(len(theta)),
        np.zeros(a.shape),
    )
    correlate_adjoint(table, theta, za, zb, np.bool_(False), weight, by_za, by_zb, by_theta)
    embed_adjoint(table, constants, theta, a, za, by_za, by_theta, by_a)
    embed_adjoint(table, constants, theta, b, zb, by_zb, by_theta, np.zeros(b.shape))
    return by_theta, by_a


@inner
def covariance(table: IntArray, constants: Array, theta: Array, x: Array) -> tuple[Array, Array]:
    """The lower triangle of K = R + ηI, and the features. η = constants[0] + exp(θ[-1])."""
    z, out = embed(table, constants, theta, x), np.zeros((len(x), len(x)))
    correlate(table, theta, z, z, np.bool_(True), out)
    for i in range(len(x)):
        out[i, i] = 1 + constants[0] + math.exp(theta[-1])
    return out, z


@inner
def covariance_adjoint(
    table: IntArray,
    constants: Array,
    theta: Array,
    x: Array,
    z: Array,
    k: Array,
    by_k: Array,
    by_theta: Array,
) -> None:
    """Add to the gradient in θ, given the lower triangle of 2 ∂ℓ/∂K, which is overwritten."""
    for i in range(len(x)):
        by_theta[-1] += 0.5 * by_k[i, i] * math.exp(theta[-1])
        for j in range(i):
            by_k[i, j] *= k[i, j]
    by_z = np.zeros(z.shape)
    correlate_adjoint(table, theta, z, z, np.bool_(True), by_k, by_z, by_z, by_theta)
    embed_adjoint(table, constants, theta, x, z, by_z, by_theta, np.zeros(x.shape))
