"""Algebra along one axis of a Kronecker product.

A matrix whose rows are flattened grids is `unfold`ed so that its rows run along one axis, worked
on, and `fold`ed back. `after` is the number of grid cells in one step of that axis.
"""

import math

import numpy as np
from numba import carray

from bayesfgp.support.arrays import Array
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import inner


@inner
def _swap(source: Array, target: Array, first: int, second: int) -> None:
    """Transpose each consecutive (first, second) block."""
    count = source.size // (first * second)
    old = carray(la.pointer(source), (count, first, second), source.dtype)
    new = carray(la.pointer(target), (count, second, first), source.dtype)
    for block in range(count):
        for i in range(first):
            for j in range(second):
                new[block, j, i] = old[block, i, j]


@inner
def unfold(grids: Array, length: int, after: int) -> Array:
    """A copy whose rows run along the axis."""
    rows = np.empty((grids.size // length, length))
    _swap(grids, rows, length if after > 1 else np.int64(1), after if after > 1 else length)
    return rows


@inner
def fold(rows: Array, after: int, grids: Array) -> None:
    """Write unfolded rows back."""
    _swap(rows, grids, after, rows.shape[1])


@inner
def marginal(cells: Array, length: int, after: int) -> Array:
    """Sum a flattened grid over every other axis."""
    out = np.zeros(length)
    for j in range(len(cells)):
        out[j // after % length] += cells[j]
    return out


@inner
def markov_root(points: Array, log_length: float) -> Array:
    """The exponential kernel as a chain: y_j = ρ_j y_{j−1} + s_j e_j. Rows: ρ, s, ∂ρ/∂log ℓ."""
    root = np.zeros((3, len(points)))
    root[1, 0] = 1.0
    for j in range(1, len(points)):
        h = (points[j, 0] - points[j - 1, 0]) * math.exp(-log_length)
        root[0, j], root[1, j] = math.exp(-h), math.sqrt(-math.expm1(-2 * h))
        root[2, j] = h * root[0, j]
    return root


@inner
def solve(markov: bool, root: Array, grids: Array, after: int, adjoint: bool) -> None:
    """Apply L⁻¹, or L⁻ᵀ, along the axis in place."""
    length = root.shape[1]
    if not markov and after > 1:
        for block in carray(la.pointer(grids), (grids.size // (length * after), length, after), grids.dtype):
            la.solve_columns(root, block, adjoint)
        return
    rows = along(grids, length, after)
    if markov:
        _markov_solve(root, rows, adjoint)
    elif adjoint:
        la.whiten_adjoint(root, rows)
    else:
        la.whiten(root, rows)
    if after > 1:
        fold(rows, after, grids)


@inner
def along(grids: Array, length: int, after: int) -> Array:
    """The rows that run along the axis: a view for the last axis, and otherwise a copy."""
    if after > 1:
        return unfold(grids, length, after)
    return carray(la.pointer(grids), (grids.size // length, length), grids.dtype)


@inner
def _markov_solve(root: Array, rows: Array, adjoint: bool) -> None:
    length, old = rows.shape[1], np.empty((1, rows.shape[1]))
    for i in range(len(rows)):
        if adjoint:
            for j in range(length):
                rows[i, j] /= root[1, j]
            for j in range(length - 1):
                rows[i, j] -= root[0, j + 1] * rows[i, j + 1]
        else:
            la.assign(old, rows[i : i + 1])
            for j in range(length - 1):
                rows[i, j + 1] = (old[0, j + 1] - root[0, j + 1] * old[0, j]) / root[1, j + 1]


@inner
def markov_gradient(root: Array, white: Array, by_white: Array) -> Array:
    """∂ℓ/∂ρ_j through the whitened rows e_j = (y_j − ρ_j y_{j−1})/s_j."""
    length = white.shape[1]
    out, previous = np.zeros(length), np.zeros(length + 1)
    for i in range(len(white)):
        y = 0.0
        for j in range(length):
            previous[j + 1] = y = root[0, j] * y + root[1, j] * white[i, j]
        for j in range(length):
            out[j] += by_white[i, j] * (white[i, j] * root[0, j] - previous[j] * root[1, j])
    for j in range(length):
        out[j] /= root[1, j] ** 2
    return out


@inner
def full_gradient(root: Array, white: Array, weight: float, count: float) -> Array:
    """2 ∂ℓ/∂K = weight · Σ aaᵀ − count · K⁻¹ with a = L⁻ᵀe: the cheaper form for a full grid with no effects."""
    rows, out = la.copy(white), la.copy(root)
    la.whiten_adjoint(root, rows)
    la.invert(out)
    la.add_squares(rows, weight, -count, out)
    la.mirror(out)
    return out


@inner
def cholesky_gradient(root: Array, pull: Array, counts: Array) -> Array:
    """2 ∂ℓ/∂K, given pull = Σ (∂ℓ/∂e) eᵀ over whitened rows e, and ℓ's term −Σ counts · log L_jj.

    de = −Φe, where Φ is the lower triangle of L⁻¹ dK L⁻ᵀ with its diagonal halved. So only the lower
    triangle of `pull` counts, which is why cells beyond a staircase never enter.
    """
    for j in range(len(pull)):
        pull[j, j] += counts[j]
        la.scale(pull[j], -1.0)
    la.mirror(pull)
    la.whiten_adjoint(root, pull)
    la.solve_columns(root, pull, np.bool_(True))
    return pull
