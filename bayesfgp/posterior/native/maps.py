"""A component's linear map, which is mostly a triangle, and its adjoint.

For a few points, reading the map costs more than multiplying by it. Its rows are then cut short of their trailing
zeros, to whole SIMD vectors, and laid end to end. For more points it is a plain matrix, and has no `starts`.
"""

import numpy as np

from bayesfgp.support.arrays import Array, row_widths
from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import times, times_transposed
from bayesfgp.support.native.packing import Pieces, integers, matrix, pieces, slots, vector
from bayesfgp.support.native.simd import WIDTH

MAP = slots("rows starts")
_FEW_POINTS = 4  # the loop here reads the map once for each point, where BLAS reads it once for them all


def packed_map(rows: Array, points: int) -> Pieces:
    """A matrix whose rows are whole SIMD vectors, for so many points at a time."""
    if points > _FEW_POINTS:
        return pieces(MAP, rows=rows, starts=np.zeros(0, dtype=np.int64))
    widths = simd.whole_lanes(row_widths(rows))
    kept = np.arange(rows.shape[1]) < widths[:, None]
    return pieces(MAP, rows=rows[kept], starts=np.r_[0, np.cumsum(widths)])


@inner
def mapped(data: Array, values: Array) -> Array:
    """values @ rowsᵀ."""
    rows, starts = vector(data, MAP.rows), integers(data, MAP.starts)
    if not len(starts):
        return times_transposed(values, matrix(data, MAP.rows))
    w = np.empty((len(values), len(starts) - 1))
    width, whole = values.shape[1], len(w) - len(w) % 4
    for i in range(0, whole, 4):  # four points for each reading of the map
        for j in range(w.shape[1]):
            shift, a, b, c, d = (
                i * width - starts[j],
                simd.filled(0),
                simd.filled(0),
                simd.filled(0),
                simd.filled(0),
            )
            for at in range(starts[j], starts[j + 1], WIDTH):
                row, own = simd.load(rows, at), at + shift
                a, b = a + row * simd.load(values, own), b + row * simd.load(values, own + width)
                c, d = (
                    c + row * simd.load(values, own + 2 * width),
                    d + row * simd.load(values, own + 3 * width),
                )
            w[i, j], w[i + 1, j], w[i + 2, j], w[i + 3, j] = (
                simd.total(a),
                simd.total(b),
                simd.total(c),
                simd.total(d),
            )
    for i in range(whole, len(w)):
        for j in range(w.shape[1]):
            shift, total = i * values.shape[1] - starts[j], simd.filled(0)
            for at in range(starts[j], starts[j + 1], WIDTH):
                total += simd.load(rows, at) * simd.load(values, at + shift)
            w[i, j] = simd.total(total)
    return w


@inner
def mapped_adjoint(data: Array, by_w: Array, width: int) -> Array:
    """by_w @ rows, which have this `width`."""
    rows, starts = vector(data, MAP.rows), integers(data, MAP.starts)
    if not len(starts):
        return times(by_w, matrix(data, MAP.rows))
    by_values = np.zeros((len(by_w), width))
    for i in range(len(by_w)):
        for j in range(by_w.shape[1]):
            shift, weight = i * width - starts[j], simd.filled(by_w[i, j])
            for at in range(starts[j], starts[j + 1], WIDTH):
                simd.add_to(by_values, at + shift, weight * simd.load(rows, at))
    return by_values
