"""Reading curves between their grid points."""

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.memory import check_memory

_STENCIL = 4  # a local cubic: a spline would carry the ringing at a steep front along the whole curve


def _lagrange(nodes: Array, at: Array) -> Array:
    """Weights (N, k) of the polynomials through `nodes` (N, k), at `at` (N,)."""
    same = np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(same, 1, nodes[:, :, None] - nodes[:, None, :])
    return np.prod(np.where(same, 1, (at[:, None] - nodes)[:, None, :] / gaps), axis=2)


def _weights(grid: Array, points: Array, order: int) -> Array:
    """The interpolation matrix (len(grid), len(points))."""
    order = min(order, len(grid))
    first = np.clip(np.searchsorted(grid, points) - order // 2, 0, len(grid) - order)
    stencil, out = first[:, None] + np.arange(order), np.zeros((len(points), len(grid)))
    np.put_along_axis(out, stencil, _lagrange(grid[stencil], points), axis=1)
    return out.T


def interpolation_matrix(layout: Layout, target: Layout, *, order: int = _STENCIL) -> Array:
    """W (layout.size, target.size), such that y @ W is y on the target's index."""
    matrix: Array = np.ones((1, 1))
    for dim in layout.dims:
        grid, points = layout.coords[dim], target.coords[dim]
        if dim == "output":
            matrix = np.kron(matrix, np.eye(len(grid)))
            continue
        slack = 1e-9 * np.ptp(grid)
        if points.min() < grid[0] - slack or points.max() > grid[-1] + slack:
            raise InputError(
                f"The simulator's {dim!r} runs from {grid[0]:g} to {grid[-1]:g}, but {points.min():g} to "
                f"{points.max():g} was asked for. Curves are not extrapolated: keep the points inside."
            )
        matrix = np.kron(matrix, _weights(grid, points, order))
    return matrix


def on_index(posterior: Posterior, layout: Layout, target: Layout) -> Posterior:
    """The posterior of the curves on another index, with the error of interpolating.

    That error is judged by how far cubic and straight-line interpolation of the runs differ. It is zero on the
    grid, and overstates the error of a smooth curve.
    """
    what = f"Reading curves of {layout.size:,} values at {target.size:,}"
    check_memory(
        4 * (layout.size + len(posterior.y)) * target.size, what, "Give `index` fewer points at a time."
    )
    cubic = interpolation_matrix(layout, target)
    change = cubic - interpolation_matrix(layout, target, order=2)
    seen = np.isnan(posterior.y) @ (change != 0) == 0
    squares = np.where(seen, np.nan_to_num(posterior.y) @ change, 0) ** 2
    return posterior.mapped(cubic, squares.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
