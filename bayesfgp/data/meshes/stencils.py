"""A field between its sites, by a cubic spline through the few that lie around each place.

The spline Σ c_j ‖p − p_j‖³ + a polynomial is also kriging under the generalised covariance σ² r³ (Matheron). So it has
an error of its own, which is zero at the sites and grows with the gaps between them. σ² is estimated from the same few
values. A solver's stresses are rougher than that, so the error is also judged by leaving sites out, and the larger
counts. The sites are found by walking from cell to cell, and so never lie across a hole, a crack or a coast.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfgp.data.meshes.locating import locate
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# Of a cell's height: how far the arc of a circle with 16 sides lies from its chord.
SLACK = 0.05
_SITES = {1: 6, 2: 18, 3: 32}  # by dimension: about three for each term of a quadratic
# The precision of a quadratic term's coefficient, over σ². A flat prior would need ten sites that span the space.
_QUADRATIC = 0.01
_FLAT = 1e-12  # the same for a constant or a slope, which is as good as none
_VALUES = 4_000_000  # in the systems that are solved at a time


class Stencils(NamedTuple):
    """values @ `matrix` (sites, K) is a field at K places, with errors of this `variance` (fields, K).

    Both are zero at the places that are not `inside` the mesh.
    """

    matrix: sparse.csc_array
    variance: Array
    inside: BoolArray


def _starts(mesh: Mesh, places: Array, slack: float) -> sparse.csr_array:
    """Weights (K, sites kept) on the sites next to each place. A row is empty if it lies outside."""
    simplex, weights = locate(mesh, places, slack)
    rows = np.flatnonzero(simplex >= 0)
    nodes, cell = (part[simplex[rows]] for part in mesh.simplices)
    near, weights = (cell[:, None], np.ones((len(rows), 1))) if mesh.on_cells else (nodes, weights[rows])
    number = np.nan_to_num(mesh.placed(np.arange(len(mesh))), nan=-1).astype(np.int64)
    # A place belongs to the nearest node of its cell, and that may be on land.
    around = mesh.blocks[0][1][cell] if mesh.grid else near
    gaps = np.linalg.norm(mesh.places[around] - places[rows, None], axis=2)
    is_kept = (number[around[np.arange(len(rows)), gaps.argmin(axis=1)]] >= 0)[:, None] & (number[near] >= 0)
    at = np.broadcast_to(rows[:, None], near.shape)[is_kept], number[near][is_kept]
    return sparse.csr_array((np.maximum(weights[is_kept], 0) + 0.05, at), (len(places), len(mesh)))


def _links(mesh: Mesh) -> sparse.csr_array:
    """One (sites kept, links) where a site has a link. Nodes are linked by a cell, and cells by a node."""
    links = sparse.csr_array(mesh.members if mesh.on_cells else mesh.members.T)
    return links if mesh.kept is None else links[mesh.kept]


def _neighbours(
    starts: sparse.csr_array, steps: tuple[sparse.csr_array, sparse.csr_array], most: int
) -> IntArray:
    """For each row, the `most` sites where a short random walk is likeliest to be, and −1 for any that it lacks."""
    once = starts @ steps[0] @ steps[1]
    chances = sparse.coo_array(1e3 * starts + once + 0.1 * (once @ steps[0] @ steps[1]))
    order = np.lexsort((-chances.data, chances.row))
    row, site = chances.row[order], chances.col[order]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    out = np.full((starts.shape[0], most), -1)
    out[row[rank < most], rank[rank < most]] = site[rank < most]
    return out


def _rounded(gaps: Array, is_used: BoolArray, dimension: int) -> Array:
    """Sites (K, k, d) about a place at the origin, in coordinates in which they spread alike in every direction.

    The last `dimension` of those run along the cells. The others, across a shell, are scaled like the least of them.
    """
    count = is_used.sum(axis=1)[:, None, None]
    centred = (gaps - np.sum(gaps, axis=1, keepdims=True) / count) * is_used[:, :, None]
    spreads, axes = np.linalg.eigh(centred.mT @ centred / count)
    spreads = np.maximum(spreads, spreads[:, -dimension, None])
    # Along a direction in which the sites do not spread, as through one layer of cells, the field is taken as level.
    is_spread = spreads > 1e-13 * spreads[:, -1:]
    return gaps @ axes * (is_spread / np.sqrt(np.where(is_spread, spreads, 1)))[:, None]


def _terms(z: Array) -> Array:
    pairs = combinations_with_replacement(range(z.shape[-1]), 2)
    return np.stack(
        [np.ones(z.shape[:-1]), *np.moveaxis(z, -1, 0), *(z[..., a] * z[..., b] for a, b in pairs)], -1
    )


def _kriged(gaps: Array, is_used: BoolArray, values: Array, dimension: int) -> tuple[Array, Array]:
    """The weights (K, k) on sites at these `gaps` from each place, and the variances (K, R) of values (K, k, R)."""
    z, k = _rounded(gaps * is_used[:, :, None], is_used, dimension), gaps.shape[1]
    apart = np.sqrt(sum((own[:, :, None] - own[:, None]) ** 2 for own in np.moveaxis(z, -1, 0)))
    # Around a crack's tip, the walk may reach both faces. The later of two sites at one place is on the far one.
    is_used = is_used & ~np.any(np.tril(apart < 1e-6, -1) & is_used[:, None], axis=2)
    terms, away = _terms(z[..., -dimension:]) * is_used[:, :, None], np.linalg.norm(z, axis=2)
    precisions = np.where(np.arange(terms.shape[2]) > dimension, _QUADRATIC, _FLAT)
    system = np.zeros((len(z), *2 * [k + len(precisions)]))
    system[:, :k, :k] = np.where(is_used[:, None] & is_used[:, :, None], apart**3, np.eye(k))
    system[:, :k, k:], system[:, k:, :k], system[:, k:, k:] = terms, terms.mT, -np.diag(precisions)
    next_to = np.arange(dimension + 1)
    sides = np.zeros((*system.shape[:2], 1 + len(next_to) + values.shape[2]))
    sides[:, :k, 0], sides[:, k, 0], sides[:, next_to, 1 + next_to] = away**3 * is_used, 1, 1
    sides[:, :k, 1 + len(next_to) :] = np.where(is_used[:, :, None], values - values[:, :1], 0)
    solved = np.linalg.solve(system, sides)
    doubt, inverse, squares = np.split(
        np.abs(np.einsum("ijr,ijr->ir", solved, sides)), [1, 1 + len(next_to)], 1
    )
    smooth = doubt * squares / np.maximum(is_used.sum(axis=1, keepdims=True) - len(precisions), 1)
    # The errors at the nearest sites when each is left out (Rippa), brought to this distance as for a rough field.
    left_out = solved[:, next_to, 1 + len(next_to) :] / np.maximum(inverse, 1e-6)[:, :, None]
    rough = np.mean(left_out**2 * np.cbrt(doubt * inverse)[:, :, None], axis=1)
    is_on = is_used & (away < 1e-6)
    is_between = ~is_on.any(axis=1, keepdims=True)
    weights = np.where(is_between, solved[:, :k, 0], is_on / np.maximum(is_on.sum(axis=1, keepdims=True), 1))
    return weights, np.maximum(smooth, rough) * is_between


def stencils(mesh: Mesh, places: Array, fields: Array, slack: float = SLACK) -> Stencils:
    """Those at `places` (K, coordinates). The errors are the mean of those of `fields` (runs, F, sites)."""
    starts, links = _starts(mesh, places, slack), _links(mesh)
    inside, most = np.diff(starts.indptr) > 0, _SITES[mesh.dimension]
    steps = [sparse.csr_array(own / np.maximum(own.sum(axis=1), 1)[:, None]) for own in (links, links.T)]
    sites, weights = np.zeros((len(places), most), dtype=np.int64), np.zeros((len(places), most))
    variance = np.zeros((fields.shape[1], len(places)))
    size = _VALUES // (most * (2 * most + fields[..., 0].size)) + 1
    for start in range(0, inside.sum(), size):
        rows = np.flatnonzero(inside)[start : start + size]
        near = _neighbours(starts[rows], (steps[0], steps[1]), most)
        sites[rows] = own = np.maximum(near, 0)
        values = np.moveaxis(fields[..., own].reshape(-1, *own.shape), 0, -1)
        weights[rows], errors = _kriged(
            mesh.sites[own] - places[rows, None], near >= 0, values, mesh.dimension
        )
        errors = errors.reshape(len(rows), *fields.shape[:2])
        variance[:, rows] = (np.nansum(errors, axis=1) / np.maximum(np.isfinite(errors).sum(axis=1), 1)).T
    ends = np.arange(len(places) + 1) * most
    matrix = sparse.csc_array((weights.ravel(), sites.ravel(), ends), (len(mesh), len(places)))
    matrix.eliminate_zeros()
    return Stencils(matrix, variance, inside)
