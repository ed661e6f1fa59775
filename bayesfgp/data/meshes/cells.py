"""The kinds of cell, by meshio's names, and how each splits into simplices: lines, triangles or tetrahedra."""

import math

import numpy as np

from bayesfgp.support.arrays import Array, IntArray

Block = tuple[str, IntArray]  # a kind of cell, and the nodes (cells, nodes of one) of each cell of that kind
SIMPLICES = ("vertex", "line", "triangle", "tetra")  # by dimension

# Corners come first, in VTK's order, in cells of any degree. A curved cell counts as the straight one on its corners.
_SPLITS = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "pixel": [[0, 1, 3], [0, 3, 2]],
    "tetra": [[0, 1, 2, 3]],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))],
}
_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def split_of(block: Block) -> IntArray | None:
    """The corners (simplices, dimension + 1) of the simplices of one cell. None for a kind that is not known."""
    kind = block[0].lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if kind == "polygon":
        return np.array([[0, k, k + 1] for k in range(1, block[1].shape[1] - 1)])
    split = _SPLITS.get(_LAGRANGE.get(kind, kind))
    return None if split is None else np.array(split)


def volumes(corners: Array) -> Array:
    """The lengths, areas or volumes of simplices whose corners are (..., dimension + 1, coordinates)."""
    edges = corners[..., 1:, :] - corners[..., :1, :]
    is_full = edges.shape[-1] == edges.shape[-2]
    size = np.abs(np.linalg.det(edges)) if is_full else np.sqrt(np.abs(np.linalg.det(edges @ edges.mT)))
    return size / math.factorial(edges.shape[-2])


def grid_cells(shape: tuple[int, ...]) -> Block:
    """The quadrilaterals of a map."""
    nodes = np.arange(math.prod(shape)).reshape(shape)
    corners = [nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]]
    return "quad", np.stack(corners, axis=-1).reshape(-1, 4)


def hull_cells(points: Array) -> Block:
    """Delaunay's simplices, which fill the convex hull. Points on a line or in a plane get those of that dimension."""
    from scipy.spatial import Delaunay

    centred = points - points.mean(axis=0)
    spans = np.ptp(points, axis=0)
    # Coordinates whose spans differ by orders of magnitude are in different units.
    if spans.max() > 1000 * spans[spans > 0].min(initial=np.inf):
        centred /= np.where(spans > 0, spans, 1)
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    flat = centred @ directions[sizes > 1e-6 * sizes[0]][:3].T
    if flat.shape[1] > 1:
        return SIMPLICES[flat.shape[1]], Delaunay(flat).simplices.astype(np.int64)
    order = np.argsort(flat.sum(axis=1))
    return "line", np.column_stack([order[:-1], order[1:]] if len(order) > 1 else [order, order])
