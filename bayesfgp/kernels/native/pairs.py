"""Correlation matrices between points, and the adjoint of that map.

Pairs are taken a block of rows at a time and laid end to end, which keeps the loops long and
the work in cache. With `lower`, the two sets are one and only the lower triangle is done.
Indices are unsigned so that the loops carry no check for negative ones.
"""

import math

import numpy as np

from bayesfgp.kernels.native.codes import END, FAMILY, FEATURE, FEATURES, GAUSSIAN, LOADING, SHAPE, WEIGHT
from bayesfgp.kernels.native.decay import apply_decay
from bayesfgp.kernels.native.families import multiply, slopes
from bayesfgp.kernels.native.features import embed, embed_adjoint, feature_count
from bayesfgp.kernels.native.slopes import Block, differentiate
from bayesfgp.native.jit import inner
from bayesfgp.support.arrays import Array, IntArray

_BLOCK = 1024


@inner
def _block(start: int, rows: int, columns: int, lower: bool) -> tuple[int, int]:
    """The end of the block of rows that begins at `start`, and how many pairs it has."""
    stop, count = start, 0
    while stop < rows and count < _BLOCK:
        count += stop + 1 if lower else columns
        stop += 1
    return stop, count


@inner
def _distances(
    a: Array, b: Array, first: int, size: int, start: int, stop: int, lower: bool, h: Array
) -> None:
    at = np.uint64(0)
    for i in range(start, stop):
        width = np.uint64(i + 1 if lower else b.shape[1])
        here = a[first, i]
        for j in range(width):
            h[at + j] = abs(here - b[first, j])
        for f in range(first + 1, first + size):
            here = a[f, i]
            for j in range(width):
                h[at + j] = math.sqrt(h[at + j] ** 2 + (here - b[f, j]) ** 2)
        at += width


@inner
def _load(a: Array, b: Array, block: Block, values: Array) -> None:
    """Multiply the values at a block's pairs by the loadings of both points."""
    start, stop, _, lower = block
    at = np.uint64(0)
    for i in range(start, stop):
        width, here = np.uint64(i + 1 if lower else len(b)), a[i]
        for j in range(width):
            values[at + j] *= here * b[j]
        at += width


@inner
def _load_adjoint(by_a: Array, by_b: Array, block: Block, by_log: Array) -> None:
    """Add to the gradients in the logs of those loadings."""
    start, stop, _, lower = block
    at = np.uint64(0)
    for i in range(start, stop):
        width, total = np.uint64(i + 1 if lower else len(by_b)), 0.0
        for j in range(width):
            total += by_log[at + j]
            by_b[j] += by_log[at + j]
        by_a[i] += total
        at += width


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


@inner
def _product(
    table: IntArray,
    theta: Array,
    a: Array,
    b: Array,
    block: Block,
    work: Array,
) -> Array:
    """One product's values at a block's pairs. `table` has its rows alone, and `work` three rows of room."""
    h, poly, decay = work[0], work[1], work[2]
    start, stop, count, lower = block
    for j in range(count):
        poly[j] = 1.0
        decay[j] = 0.0
    for k in range(len(table)):
        first = table[k, FEATURE]
        if table[k, FAMILY] == LOADING:
            _load(a[first], b[first], block, poly)
            continue
        _distances(a, b, first, table[k, FEATURES], start, stop, lower, h)
        multiply(table[k, FAMILY], theta[table[k, SHAPE]], h, poly, decay, count)
    apply_decay(poly, decay, count)
    return poly


@inner
def correlate(table: IntArray, theta: Array, a: Array, b: Array, lower: bool, out: Array) -> None:
    """Fill `out` with the correlations between two sets of features. Both have rows for slopes, or neither."""
    rows, columns = out.shape
    work = np.empty((3, _BLOCK + columns))
    weights = _weights(table, theta)
    start = np.int64(0)
    while start < rows:
        stop, count = _block(start, rows, columns, lower)
        first, row, block = np.int64(0), feature_count(table), (start, stop, count, lower)
        while first < len(table):
            own = table[first : table[first, END]]
            values = _product(own, theta, a, b, block, work)
            if row < len(a):
                differentiate(own, (a, b), row, block, values, np.bool_(False), (a, b))
            weight = weights[first]
            at = np.uint64(0)
            for i in range(start, stop):
                width = np.uint64(i + 1 if lower else columns)
                for j in range(width):
                    # Underflow goes straight to zero: subnormal numbers make LAPACK many times slower.
                    value = 0.0 if abs(values[at + j]) < 1e-40 else weight * values[at + j]
                    out[i, j] = out[i, j] + value if first else value
                at += width
            first, row = table[first, END], row + 2
        start = stop


@inner
def _product_adjoint(
    table: IntArray,
    theta: Array,
    features: tuple[Array, Array],
    block: Block,
    by_log: Array,
    h: Array,
    gradients: tuple[Array, Array, Array],
) -> None:
    """Add to the gradients in both sets of features and in θ, given those in a product's logs at a block's pairs."""
    a, b = features
    start, stop, count, lower = block
    by_a, by_b, by_theta = gradients
    for k in range(len(table)):
        first, size = table[k, FEATURE], table[k, FEATURES]
        if table[k, FAMILY] == LOADING:
            _load_adjoint(by_a[first], by_b[first], block, by_log)
            continue
        if table[k, FAMILY] != GAUSSIAN:  # whose slope does not depend on h
            _distances(a, b, first, size, start, stop, lower, h)
        by_theta[table[k, SHAPE]] += slopes(table[k, FAMILY], theta[table[k, SHAPE]], h, by_log, count)
        for f in range(first, first + size):
            at = np.uint64(0)
            for i in range(start, stop):
                width, here, total = np.uint64(i + 1 if lower else b.shape[1]), a[f, i], 0.0
                for j in range(width):
                    term = h[at + j] * (here - b[f, j])
                    total += term
                    by_b[f, j] -= term
                by_a[f, i] += total
                at += width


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
    work = np.empty((3, _BLOCK + columns))
    by_log = np.empty(_BLOCK + columns)
    weights = _weights(table, theta)
    by_log_weights = np.zeros(len(table))
    # A lone product's values are r itself. Noise on the diagonal is harmless there, since every gap is zero.
    is_r = table[0, END] == len(table) and len(a) == feature_count(table)
    start = np.int64(0)
    while start < rows:
        stop, count = _block(start, rows, columns, lower)
        first, row, block = np.int64(0), feature_count(table), (start, stop, count, lower)
        while first < len(table):
            own = table[first : table[first, END]]
            at = np.uint64(0)
            for i in range(start, stop):
                width = np.uint64(i + 1 if lower else columns)
                for j in range(width):
                    by_log[at + j] = by_r[i, j] * r[i, j] if is_r else by_r[i, j]
                at += width
            if not is_r:
                values = _product(own, theta, a, b, block, work)
                weight, total = weights[first], 0.0
                for j in range(count):
                    by_log[j] *= weight * values[j]
                if row < len(a):
                    differentiate(own, (a, b), row, block, by_log, np.bool_(True), (by_a, by_b))
                for j in range(count):
                    total += by_log[j]
                by_log_weights[first] += total
            _product_adjoint(own, theta, (a, b), block, by_log, work[0], (by_a, by_b, by_theta))
            first, row = table[first, END], row + 2
        start = stop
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
