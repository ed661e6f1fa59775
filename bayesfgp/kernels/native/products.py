"""One product of a sum at a block of pairs, and its adjoint. Each `table` here has the rows of that product alone.

Most factors are of a usual family and have one feature. A stretch of those is done in one pass, in registers.
"""

import numpy as np

from bayesfgp.kernels.native.blocks import Block, width
from bayesfgp.kernels.native.codes import FAMILY, FEATURE, FEATURES, GAUSSIAN, LAST_USUAL, LOADING, SHAPE
from bayesfgp.kernels.native.decay import decayed
from bayesfgp.kernels.native.families import multiply, slopes, times_usual, usual_slope
from bayesfgp.native import lanes
from bayesfgp.native.jit import bare, hot
from bayesfgp.native.lanes import WIDTH, Lanes
from bayesfgp.support.arrays import Array, IntArray


@hot
def _gap(a: Array, b: Array, feature: int, i: int, j: int) -> Lanes:
    return lanes.repeated(a, feature * a.shape[1] + i) - lanes.load(b, feature * b.shape[1] + j)


@hot
def _stretch(table: IntArray, first: int) -> int:
    """How many factors, from this one on, have its family and one feature. Zero if that is not a usual one."""
    family, k = table[first, FAMILY], first
    while family <= LAST_USUAL and k < len(table) and table[k, FAMILY] == family and table[k, FEATURES] == 1:
        k += 1
    return k - first


@bare
def _multiply_stretch(
    family: int, a: Array, b: Array, first: int, size: int, block: Block, poly: Array, decay: Array
) -> None:
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            own = lanes.load(poly, at), lanes.load(decay, at)
            for feature in range(first, first + size):
                own = times_usual(family, lanes.absolute(_gap(a, b, feature, i, j)), own[0], own[1])
            lanes.store(poly, at, own[0])
            lanes.store(decay, at, own[1])
            at += WIDTH


@bare
def _distances(a: Array, b: Array, first: int, size: int, block: Block, h: Array) -> None:
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            squares = lanes.filled(0)
            for feature in range(first, first + size):
                gap = _gap(a, b, feature, i, j)
                squares += gap * gap
            lanes.store(h, at, lanes.sqrt(squares))
            at += WIDTH


@bare
def _load(a: Array, b: Array, block: Block, values: Array) -> None:
    """Multiply the values by the loadings of both points."""
    at = 0
    for i in range(block.start, block.stop):
        for j in range(0, width(block, i), WIDTH):
            lanes.store(values, at, lanes.load(values, at) * a[i] * lanes.load(b, j))
            at += WIDTH


@bare
def product(table: IntArray, theta: Array, a: Array, b: Array, block: Block, work: Array) -> None:
    """Put the values in the first of the three rows of `work`."""
    poly, decay, h, count = work[0], work[1], work[2], block.pairs
    for at in range(0, count, WIDTH):
        lanes.store(poly, at, lanes.filled(1))
        lanes.store(decay, at, lanes.filled(0))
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
        lanes.store(poly, at, decayed(lanes.load(poly, at), lanes.load(decay, at)))


@bare
def _pull(
    family: int,
    a: Array,
    b: Array,
    first: int,
    size: int,
    block: Block,
    weight: Array,
    by_a: Array,
    by_b: Array,
) -> None:
    """Add weight · slope(|gap|) · gap to the gradients in each of these features."""
    at = 0
    for i in range(block.start, block.stop):
        for feature in range(first, first + size):
            total = lanes.filled(0)
            for j in range(0, width(block, i), WIDTH):
                gap = _gap(a, b, feature, i, j)
                term = lanes.load(weight, at + j) * gap * usual_slope(family, lanes.absolute(gap))
                total += term
                lanes.add_to(by_b, feature * b.shape[1] + j, -1 * term)
            by_a[feature, i] += lanes.total(total)
        at += width(block, i)


@bare
def _load_adjoint(by_a: Array, by_b: Array, block: Block, by_log: Array) -> None:
    """Add to the gradients in the logs of the loadings."""
    at = 0
    for i in range(block.start, block.stop):
        total = lanes.filled(0)
        for j in range(0, width(block, i), WIDTH):
            total += lanes.load(by_log, at)
            lanes.add_to(by_b, j, lanes.load(by_log, at))
            at += WIDTH
        by_a[i] += lanes.total(total)


@bare
def product_adjoint(
    table: IntArray,
    theta: Array,
    features: tuple[Array, Array],
    block: Block,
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
