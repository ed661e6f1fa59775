"""Correlation matrices between points, and the adjoint of that map."""

import math

import numpy as np

from bayesfgp.gp.kernels.native.blocks import RowBlock, block_from, padded, room, true_width, width
from bayesfgp.gp.kernels.native.codes import END, WEIGHT
from bayesfgp.gp.kernels.native.features import embed, embed_adjoint, feature_count
from bayesfgp.gp.kernels.native.products import product, product_adjoint
from bayesfgp.gp.kernels.native.slopes import differentiate
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import bare, inner
from bayesfgp.support.native.lapack import add
from bayesfgp.support.native.simd import WIDTH

# Less goes straight to zero. That is far below rounding, and products of such numbers would soon be subnormal, which
# makes LAPACK many times slower.
_NEGLIGIBLE = 1e-40


@inner
def _weights(table: IntArray, theta: Array) -> Array:
    """Each product's weight, at its first row. They add up to one."""
    weights = np.zeros(len(table))
    first, total = 0, 0.0
    while first < len(table):
        weights[first] = math.exp(theta[table[first, WEIGHT]]) if table[first, WEIGHT] >= 0 else 1.0
        total += weights[first]
        first = table[first, END]
    for k in range(len(table)):
        weights[k] /= total
    return weights


@bare
def _sum(
    table: IntArray, theta: Array, weights: Array, a: Array, b: Array, block: RowBlock, work: Array
) -> None:
    """Put the correlations at a block's pairs in the last of the four rows of `work`."""
    values, sums = work[0], work[3]
    first, row = np.int64(0), feature_count(table)
    while first < len(table):
        own = table[first : table[first, END]]
        product(own, theta, a, b, block, work)
        if row < len(a):
            differentiate(own, (a, b), row, block, values, np.bool_(False), (a, b))
        for at in range(0, block.pairs, WIDTH):
            term = simd.load(values, at)
            term = weights[first] * simd.zero_where_less(term, simd.absolute(term), _NEGLIGIBLE)
            simd.store(sums, at, term + simd.load(sums, at) if first else term)
        first, row = table[first, END], row + 2


@inner
def correlate(table: IntArray, theta: Array, a: Array, b: Array, lower: bool, out: Array) -> None:
    """Fill `out` with the correlations between two sets of features. Both have rows for slopes, or neither."""
    rows, columns = out.shape
    b, weights, work = padded(b), _weights(table, theta), np.empty((4, room(columns)))
    start = np.int64(0)
    while start < rows:
        block, at = block_from(start, rows, columns, lower), 0
        _sum(table, theta, weights, a, b, block, work)
        for i in range(start, block.stop):
            for j in range(true_width(block, i)):
                out[i, j] = work[3, np.uint64(at + j)]
            at += width(block, i)
        start = block.stop


@bare
def _sum_adjoint(
    table: IntArray,
    theta: Array,
    weights: Array,
    features: tuple[Array, Array],
    block: RowBlock,
    work: Array,
    gradients: tuple[Array, Array, Array],
    by_log_weights: Array,
) -> None:
    """Add to the gradients, given those in the correlations at a block's pairs, which are where `_sum` puts those."""
    (a, b), by_log, by_sums = features, work[0], work[3]
    first, row = np.int64(0), feature_count(table)
    while first < len(table):
        own, total = table[first : table[first, END]], simd.filled(0)
        product(own, theta, a, b, block, work)
        for at in range(0, block.pairs, WIDTH):
            simd.store(by_log, at, weights[first] * simd.load(by_log, at) * simd.load(by_sums, at))
        if row < len(a):
            differentiate(own, features, row, block, by_log, np.bool_(True), gradients[:2])
        for at in range(0, block.pairs, WIDTH):
            total += simd.load(by_log, at)
        by_log_weights[first] += simd.total(total)
        product_adjoint(own, theta, features, block, by_log, work[2], gradients)
        first, row = table[first, END], row + 2


@inner
def correlate_adjoint(
    table: IntArray,
    theta: Array,
    a: Array,
    b: Array,
    lower: bool,
    r: Array,
    by_r: Array,
    by_a: Array,
    by_b: Array,
    by_theta: Array,
) -> None:
    """Add the gradient of Σ by_r · r to those of both sets of features, the shapes and the weights."""
    rows, columns = by_r.shape
    b, weights, work = padded(b), _weights(table, theta), np.empty((4, room(columns)))
    is_whole = by_b.shape[1] == b.shape[1]
    by_padded, by_log_weights = by_b if is_whole else np.zeros(b.shape), np.zeros(len(table))
    gradients = (by_a, by_padded, by_theta)
    # A lone product's values are r itself. Noise on the diagonal is harmless there, since every gap is zero.
    is_r = table[0, END] == len(table) and len(a) == feature_count(table)
    start = np.int64(0)
    while start < rows and columns:
        block, at = block_from(start, rows, columns, lower), 0
        for i in range(start, block.stop):
            simd.store(work[3], at + width(block, i) - WIDTH, simd.filled(0))  # for the padding
            for j in range(true_width(block, i)):
                work[3, np.uint64(at + j)] = by_r[i, j] * r[i, j] if is_r else by_r[i, j]
            at += width(block, i)
        if is_r:
            product_adjoint(table, theta, (a, b), block, work[3], work[2], gradients)
        else:
            _sum_adjoint(table, theta, weights, (a, b), block, work, gradients, by_log_weights)
        start = block.stop
    if not is_whole:
        for feature in range(len(b)):
            add(by_b[feature], np.float64(1), by_padded[feature])
    total = 0.0
    for k in range(len(table)):
        total += by_log_weights[k]
    for k in range(len(table)):
        if table[k, WEIGHT] >= 0:  # the second term comes from scaling the weights to a sum of one
            by_theta[table[k, WEIGHT]] += by_log_weights[k] - weights[k] * total


@inner
def cross(table: IntArray, constants: Array, theta: Array, a: Array, b: Array) -> Array:
    """The correlation between each point of a and each of b."""
    out = np.empty((len(a), len(b)))
    za, zb = embed(table, constants, theta, a), embed(table, constants, theta, b)
    correlate(table, theta, za, zb, np.bool_(False), out)
    return out


@inner
def cross_adjoint(
    table: IntArray, constants: Array, theta: Array, a: Array, b: Array, r: Array, by_r: Array
) -> tuple[Array, Array]:
    """The gradients in θ and in a of Σ by_r · r, where r = cross(a, b)."""
    za, zb = embed(table, constants, theta, a), embed(table, constants, theta, b)
    by_za, by_zb = np.zeros(za.shape), np.zeros(zb.shape)
    by_theta, by_a = np.zeros(len(theta)), np.zeros(a.shape)
    correlate_adjoint(table, theta, za, zb, np.bool_(False), r, by_r, by_za, by_zb, by_theta)
    embed_adjoint(table, constants, theta, a, za, by_za, by_theta, by_a)
    embed_adjoint(table, constants, theta, b, zb, by_zb, by_theta, np.zeros(b.shape))
    return by_theta, by_a
