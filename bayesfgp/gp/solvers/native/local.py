"""Each new point, predicted from its own neighbours among the sites."""

import numpy as np

from bayesfgp.gp.kernels.native.pairs import correlate
from bayesfgp.gp.solvers.native.blocks import gather, matrix_among
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import entry, inner


@inner
def _squared_errors(root: Array, white: Array, count: int) -> float:
    """Σ (K⁻¹d)_j²/(K⁻¹)_jj over the last `count` sites j, as a mean over the whitened rows d.

    Those are their standardised errors when left out, and need only the last corner of L.
    """
    first = len(root) - count
    corner, pulls, total = np.zeros((count, count)), np.empty((len(white), count)), 0.0
    for j in range(count):
        for k in range(j + 1):
            corner[j, k] = root[first + j, first + k]
        for i in range(len(white)):
            pulls[i, j] = white[i, first + j]
    la.whiten_adjoint(corner, pulls)
    la.invert(corner)
    for j in range(count):
        for i in range(len(white)):
            total += pulls[i, j] ** 2 / corner[j, j] / len(white)
    return total


@entry
def krige(
    kernel: IntArray,
    theta: Array,
    z: Array,
    noise: Array,
    rows: Array,
    new: Array,
    neighbours: IntArray,
    checked: tuple[int, int],
) -> Array:
    """For each point: rᵀK⁻¹d for each row d; rᵀK⁻¹r; and the squared errors of some first rows at some last neighbours.

    z and `new` are the features of the sites and the points. A point whose matrix is not positive definite gets NaN.
    """
    out = np.full((len(neighbours), len(rows) + 2), np.nan)
    for i in range(len(neighbours)):
        own = gather(z, neighbours[i])
        root = matrix_among(kernel, theta, own, noise, neighbours[i])
        if la.cholesky(root):
            r = np.empty((1, len(root)))
            correlate(kernel, theta, gather(new, np.full(1, i)), own, np.bool_(False), r)
            la.whiten(root, r)
            out[i, len(rows)] = la.dot(r[0], r[0])
            la.whiten_adjoint(root, r)
            values = gather(rows, neighbours[i])
            for j in range(len(rows)):
                out[i, j] = la.dot(r[0], values[j])
            white = la.copy(values[: checked[0]])
            la.whiten(root, white)
            out[i, len(rows) + 1] = _squared_errors(root, white, checked[1])
    return out
