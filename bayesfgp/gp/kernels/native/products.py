"""One product of a sum at a block of pairs, and its adjoint. Each `table` here has the rows of that product alone.

Most factors are of a usual family and have one feature. A stretch of those is done in one pass, in registers.
"""

import numpy as np

from bayesfgp.gp.kernels.native.blocks import RowBlock, width
from bayesfgp.gp.kernels.native.codes import FAMILY, FEATURE, FEATURES, GAUSSIAN, LAST_USUAL, LOADING, SHAPE
from bayesfgp.gp.kernels.native.decay import decayed
from bayesfgp.gp.kernels.native.families import multiply, slopes, times_usual, usual_slope
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import bare, hot
from bayesfgp.support.native.simd import WIDTH, Lanes


@hot
def _gap(a: Array, b: Array, feature: int, i: int, j: int) -> Lanes:
    return simd.repeated(a, feature * a.shape[1] + i) - simd.load(b, feature * b.shape[1] + j)


@hot
def _stretch(table: IntArray, first: int) -> int:
    """How many factors, from this one on, have its family and one feature. Zero if that is not a usual one."""
    family, k = table[first, FAMILY], first
    while family <= LAST_USUAL and k < len(table) and table[k, FAMILY] == family and table[k, FEATURES] == 1:
        k += 1
    return k - first


@bare
def _multiply_stretch(
    family: int, a: Array, b: Array, first: int, size: int, block: RowBlock, poly: Array, decay: Array
) -> None:
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            own = simd.load(poly, at), simd.load(decay, at)
            for feature in range(first, first + size):
                own = times_usual(family, simd.absolute(_gap(a, b, feature, i, j)), own[0], own[1])
            simd.store(poly, at, own[0])
            simd.store(decay, at, own[1])
            at += WIDTH


@bare
def _distances(a: Array, b: Array, first: int, size: int, block: RowBlock, h: Array) -> None:
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            squares = simd.filled(0)
            for feature in range(first, first + size):
                gap = _gap(a, b, feature, i, j)
                squares += gap * gap
            simd.store(h, at, simd.sqrt(squares))
            at += WIDTH


@bare
def _load(a: Array, b: Array, block: RowBlock, values: Array) -> None:
    """Multiply the values by the loadings of both points."""
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            simd.store(values, at, simd.load(values, at) * a[i] * simd.load(b, j))
            at += WIDTH


@bare
def product(table: IntArray, theta: Array, a: Array, b: Array, block: RowBlock, work: Array) -> None:
    """Put the values in the first of the three rows of `work`."""
    poly, decay, h, count = work[0], work[1], work[2], block.pairs
    for at in range(0, count, WIDTH):
        simd.store(poly, at, simd.filled(1))
        simd.store(decay, at, simd.filled(0))
    k = np.int64(0)
    while k < len(table):
        family, first, stretch = table[k, FAMILY], table[k, FEATURE], _stretch(table, k)
        if stretch:
            _multiply_stretch(family, a, b, first, stretch, block, poly, decay)
        elif family == LOADING:
            _load(a[first], b[first], block, poly)
        else:
            _distances(a, b, first, table[k, FEATURES], block, h)
            multiply(family, theta[table[k, SHAPE]], h, poly, decay, count)
        k += max(stretch, 1)
    for at in range(0, count, WIDTH):
        simd.store(poly, at, decayed(simd.load(poly, at), simd.load(decay, at)))


@bare
def _pull(
    family: int,
    a: Array,
    b: Array,
    first: int,
    size: int,
    block: RowBlock,
    weight: Array,
    by_a: Array,
    by_b: Array,
) -> None:
    """Add weight · slope(|gap|) · gap to the gradients in each of these features."""
    at = 0
    for i in range(block.start, block.stop):
        for feature in range(first, first + size):
            total = simd.filled(0)
            for j in range(0, width(block, i), WIDTH):
                gap = _gap(a, b, feature, i, j)
                term = simd.load(weight, at + j) * gap * usual_slope(family, simd.absolute(gap))
                total += term
                simd.add_to(by_b, feature * b.shape[1] + j, -1 * term)
            by_a[feature, i] += simd.total(total)
        at += width(block, i)


@bare
def _load_adjoint(by_a: Array, by_b: Array, block: RowBlock, by_log: Array) -> None:
    """Add to the gradients in the logs of the loadings."""
    at = 0
    for i in range(block.start, block.stop):
        total = simd.filled(0)
        for j in range(0, width(block, i), WIDTH):
            total += simd.load(by_log, at)
            simd.add_to(by_b, j, simd.load(by_log, at))
            at += WIDTH
        by_a[i] += simd.total(total)


@bare
def product_adjoint(
    table: IntArray,
    theta: Array,
    features: tuple[Array, Array],
    block: RowBlock,
    by_log: Array,
    h: Array,
    gradients: tuple[Array, Array, Array],
) -> None:
    """Add to the gradients in both sets of features and in θ, given those in the logs of the values."""
    (a, b), (by_a, by_b, by_theta) = features, gradients
    k = np.int64(0)
    while k < len(table):
        family, first, stretch = table[k, FAMILY], table[k, FEATURE], _stretch(table, k)
        if stretch:
            _pull(family, a, b, first, stretch, block, by_log, by_a, by_b)
        elif family == LOADING:
            _load_adjoint(by_a[first], by_b[first], block, by_log)
        else:
            _distances(a, b, first, table[k, FEATURES], block, h)
            by_theta[table[k, SHAPE]] += slopes(family, theta[table[k, SHAPE]], h, by_log, block.pairs)
            _pull(np.int64(GAUSSIAN), a, b, first, table[k, FEATURES], block, h, by_a, by_b)
        k += max(stretch, 1)
