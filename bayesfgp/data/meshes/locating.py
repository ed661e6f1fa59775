"""Find the cell that each of some places lies in."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.support.arrays import Array, IntArray

_PAIRS = 500_000  # of a simplex and a place near it, at a time


def _barycentric(corners: Array, places: Array) -> tuple[Array, Array]:
    """Each place's weights on its simplex's corners (N, k + 1, d), and how far outside it lies, in heights of that."""
    edges, gaps = corners[:, 1:] - corners[:, :1], places - corners[:, 0]
    gram = edges @ edges.mT
    size = np.trace(gram, axis1=1, axis2=2)
    # The ridge serves simplices that have no volume, as Delaunay's may have among nodes on a grid.
    gram += (1e-15 * size + 1e-300)[:, None, None] * np.eye(edges.shape[1])
    along = np.linalg.solve(gram, edges @ gaps[:, :, None])
    off = np.linalg.norm(gaps - (edges.mT @ along)[:, :, 0], axis=1) / np.sqrt(size + 1e-300)
    weights = np.column_stack([1 - along.sum(axis=1), along[:, :, 0]])
    return weights, np.maximum(-weights.min(axis=1), np.where(off > 1e-9, off, -np.inf))


def locate(mesh: Mesh, places: Array, slack: float) -> tuple[IntArray, Array]:
    """The simplex of each place, and its weights on that one's corners. It is −1 beyond `slack` heights from any.

    Some slack is needed since straight cells cut off a little of a curved boundary.
    """
    nodes = mesh.simplices[0]
    corners = mesh.points[nodes]
    # In these units a typical cell is about as wide as it is long, whatever units the coordinates have.
    unit = np.ptp(corners[:: len(nodes) // 1000 + 1], axis=1).mean(axis=0)
    unit = np.where(unit > 0, unit, unit.max() or 1.0)
    corners /= unit
    places, centres = places / unit, corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 3 * slack) + 1e-9
    tree = KDTree(places)
    counts = tree.query_ball_point(centres, radii, return_length=True)
    near = np.flatnonzero(counts)
    found, least = np.full(len(places), -1), np.full(len(places), slack)
    weights = np.zeros((len(places), nodes.shape[1]))
    for some in np.split(near, np.flatnonzero(np.diff(np.cumsum(counts[near]) // _PAIRS)) + 1):
        place = np.fromiter(chain.from_iterable(tree.query_ball_point(centres[some], radii[some])), np.int64)
        simplex = np.repeat(some, counts[some])
        own, outside = _barycentric(corners[simplex], places[place])
        np.minimum.at(least, place, outside)
        is_best = outside == least[place]
        found[place[is_best]], weights[place[is_best]] = simplex[is_best], own[is_best]
    return found, weights
