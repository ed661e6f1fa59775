"""Reading curves and maps between their grid points, and fields between their nodes."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from bayesfgp.data.meshes.stencils import stencils
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.layout import check_inside
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.nodes import at_index
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, BoolArray, evenly
from bayesfgp.support.errors import InputError
from bayesfgp.support.memory import check_memory
from bayesfgp.support.types import IndexLike

_STENCIL = 4  # a local cubic: a spline would carry the ringing at a steep front along the whole curve
_RUNS = 32  # whose fields show how rough the simulator's are between the nodes

Weights: TypeAlias = sparse.csc_array  # (points of a grid, points that are asked for)


def _lagrange(nodes: Array, at: Array) -> Array:
    """Weights (N, k) of the polynomials through `nodes` (N, k), at `at` (N,)."""
    same = np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(same, 1, nodes[:, :, None] - nodes[:, None, :])
    return np.prod(np.where(same, 1, (at[:, None] - nodes)[:, None, :] / gaps), axis=2)


def _along(dim: str, grid: Array, points: Array, order: int) -> Weights:
    check_inside(dim, grid, points)
    order = min(order, len(grid))
    first = np.clip(np.searchsorted(grid, points) - order // 2, 0, len(grid) - order)
    stencil, ends = first[:, None] + np.arange(order), order * np.arange(len(points) + 1)
    weights = Weights(
        (_lagrange(grid[stencil], points).ravel(), stencil.ravel(), ends), (len(grid), len(points))
    )
    weights.eliminate_zeros()
    return weights


def _crossed(slow: Weights, fast: Weights) -> Weights:
    """The weights on the grid of two axes: the Kronecker product of each pair of columns."""
    own = sparse.coo_array(slow)
    copies = sparse.coo_array(fast[:, own.col])
    rows = own.row[copies.col].astype(np.int64) * fast.shape[0] + copies.row
    shape = (slow.shape[0] * fast.shape[0], slow.shape[1])
    return Weights((own.data[copies.col] * copies.data, (rows, own.col[copies.col])), shape)


def _on_axes(axes: dict[str, Array], places: Array, order: int) -> Weights:
    """Along those of the `places`' coordinates that come first."""
    weights = Weights(np.ones((1, len(places))))
    for (dim, grid), points in zip(axes.items(), places.T, strict=False):
        weights = _crossed(weights, _along(dim, grid, points, order))
    return weights


def _outside(layout: MeshLayout, places: Array, inside: BoolArray) -> InputError:
    first, sites = places[np.argmin(inside)], layout.mesh.sites
    here, there = (
        ", ".join(f"{name} = {value:g}" for name, value in zip(layout.mesh.names, point, strict=True))
        for point in (first, sites[np.argmin(np.linalg.norm(sites - first, axis=1))])
    )
    return InputError(
        f"Outside the domain of the runs' fields lie {np.sum(~inside):,} of these {len(places):,} places, such as "
        f"{here}. The nearest value is at {there}. Fields are not extrapolated: keep the places inside, and in the "
        "same units."
    )


def _between_sites(y: Array, layout: MeshLayout, places: Array) -> tuple[Weights, Array]:
    """The weights on the sites, and the variance (outputs, K) of their errors at the places' times."""
    distinct, which = np.unique(places[:, len(layout.times) :], axis=0, return_inverse=True)
    fields = y[evenly(np.arange(len(y)), _RUNS)]
    weights, variance, inside = stencils(
        layout.mesh, distinct, fields.reshape(len(fields), -1, len(layout.mesh))
    )
    if not inside.all():
        raise _outside(layout, distinct, inside)
    steps, which = sparse.coo_array(_on_axes(layout.times, places, 2)), which.ravel()
    by_step = variance.reshape(len(layout.output_names), -1, len(distinct))[:, steps.row, which[steps.col]]
    return weights[:, which], np.array(
        [np.bincount(steps.col, own * steps.data, len(places)) for own in by_step]
    )


def at_places(y: Array, layout: Layout, places: Array) -> tuple[Weights, Array]:
    """The matrix that reads each of the runs' outputs y at `places` (K, coordinates), and its errors' variance.

    Along a grid, that error is judged by how far cubic and straight-line interpolation of the runs differ. It is zero
    on the grid, and overstates the error of a smooth curve.
    """
    outputs, axes = len(layout.output_names), layout.times if isinstance(layout, MeshLayout) else layout.axes
    check_memory(
        (200 + 3 * len(y) * bool(axes)) * outputs * len(places),
        f"Reading the outputs at {len(places):,} points",
        "Give `index` fewer points at a time.",
    )
    cubic, straight = (_on_axes(axes, places, order) for order in (_STENCIL, 2))
    variance = np.zeros(outputs * len(places))
    if isinstance(layout, MeshLayout):
        across, errors = _between_sites(y, layout, places)
        cubic, straight, variance = _crossed(cubic, across), _crossed(straight, across), errors.ravel()
    cubic, change = (Weights(sparse.block_diag([own] * outputs)) for own in (cubic, cubic - straight))
    if change.nnz:
        squares = np.array([run @ change for run in y]) ** 2
        variance += np.nansum(squares, axis=0) / np.maximum(np.isfinite(squares).sum(axis=0), 1)
    return cubic, variance


def target_of(layout: Layout, index: IndexLike | None) -> Layout:
    """The layout that `index=` asks for. A finer grid over a map keeps its mask."""
    target = layout if index is None else at_index(layout, index)
    if isinstance(layout, MeshLayout) and isinstance(target, MeshLayout) and layout.mesh.kept is not None:
        mesh = target.mesh
        if mesh.grid and mesh is not layout.mesh:
            inside = stencils(layout.mesh, mesh.sites, np.zeros((1, 1, len(layout.mesh)))).inside
            return replace(target, mesh=mesh.keeping(inside)) if inside.any() else target
    return target


def on_index(posterior: Posterior, layout: Layout, target: Layout) -> Posterior:
    """The posterior of the outputs on another index, with the error of interpolating."""
    return (
        posterior if target is layout else posterior.mapped(*at_places(posterior.y, layout, target.places()))
    )
