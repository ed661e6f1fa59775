"""Compiled loops that try a list of swaps between two runs, each in time linear in the runs.

Coordinates are stored an axis a row, so that the inner loops read memory in order. A move is
(block, i, j): runs i and j trade the coordinates ``edges[block]:edges[block + 1]``. It is kept if it raises
the energy by less than its threshold. Each sweep returns the change that every move would have made.
"""

from functools import partial

import numpy as np
from numba import njit

from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import cached
from bayesfgp.support.native.linking import SelfContained

# Reordering sums and never raising on division let the inner loops use vector instructions.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
_compiled = partial(cached, njit, error_model="numpy", fastmath=_FAST, pipeline_class=SelfContained)


@_compiled
def _repulsion(squared: float, q: int) -> float:
    """Return squared^(−q/2) for a whole q below 64, by squaring: `pow` has no vector form."""
    base, result = 1.0 / np.sqrt(squared), 1.0
    for bit in range(6):
        result *= base if q >> bit & 1 else 1.0
        base *= base
    return result


@_compiled
def sweep_distances(
    x: Array,
    pulled: Array,
    gram: Array,
    squared: Array,
    energy: Array,
    edges: IntArray,
    order: IntArray,
    moves: IntArray,
    thresholds: Array,
    q: int,
    mirrored: bool,
) -> Array:
    """Lower Σ d^(−q) over pairs of runs, where d² = δᵀ gram δ.

    `x`, `pulled` (gram @ x), `squared` (d²), `energy` (d^(−q)) and `order` are kept up to date in place.
    If `mirrored`, runs n − 1 − i and n − 1 − j trade as well, and the two swaps stand or fall together.
    """
    width, n = x.shape
    changes = np.empty(len(moves))
    near_i, near_j, push_i, push_j = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for m in range(len(moves)):
        block = moves[m, 0]
        first, last = edges[block], edges[block + 1]
        paired = mirrored and moves[m, 1] + moves[m, 2] != n - 1
        change = 0.0
        # A paired move makes its first swap, tries its second, and repeats the first to undo it.
        for step in range(3 if paired else 1):
            i, j = moves[m, 1], moves[m, 2]
            if step == 1:
                i, j = n - 1 - i, n - 1 - j
            # With v = x_j − x_i on the block, d²(i, k) gains vᵀGv + 2 vᵀG(x_i − x_k), and j likewise with −v.
            own, cross = 0.0, 0.0
            for a in range(first, last):
                v = x[a, j] - x[a, i]
                cross += v * (pulled[a, i] - pulled[a, j])
                for b in range(first, last):
                    own += v * gram[a, b] * (x[b, j] - x[b, i])
            for k in range(n):
                near_i[k] = squared[i, k] + own
            for k in range(n):
                near_j[k] = squared[j, k] + own
            for a in range(first, last):
                v, at_i, at_j = 2.0 * (x[a, j] - x[a, i]), pulled[a, i], pulled[a, j]
                for k in range(n):
                    near_i[k] += v * (at_i - pulled[a, k])
                    near_j[k] -= v * (at_j - pulled[a, k])
            near_i[j] = near_j[i] = squared[i, j] + 4.0 * (own + cross)
            near_i[i] = near_j[j] = np.inf
            for k in range(n):
                push_i[k] = _repulsion(near_i[k], q)
                push_j[k] = _repulsion(near_j[k], q)
            if step < 2:
                change -= push_i[j] - energy[i, j]
                for k in range(n):
                    change += (push_i[k] - energy[i, k]) + (push_j[k] - energy[j, k])
            kept = change < thresholds[m]
            judged = step == (1 if paired else 0)
            if judged and not kept:
                continue
            for k in range(n):
                squared[i, k] = squared[k, i] = near_i[k]
                squared[j, k] = squared[k, j] = near_j[k]
                energy[i, k] = energy[k, i] = push_i[k]
                energy[j, k] = energy[k, j] = push_j[k]
            for a in range(first, last):
                v = x[a, j] - x[a, i]
                x[a, i], x[a, j] = x[a, j], x[a, i]
                for b in range(width):
                    pulled[b, i] += gram[b, a] * v
                    pulled[b, j] -= gram[b, a] * v
            order[block, i], order[block, j] = order[block, j], order[block, i]
            if judged:
                break
        changes[m] = change
    return changes


@_compiled
def sweep_projections(
    x: Array,
    partners: IntArray,
    order: IntArray,
    moves: IntArray,
    thresholds: Array,
    q: int,
    softening: float,
) -> Array:
    """Lower Σ (√size / d)^q over pairs of runs and over projections; a block is one axis.

    ``partners[axis, p]`` lists the other axes of the p-th projection that holds `axis`, padded with −1.
    """
    n = x.shape[1]
    changes = np.empty(len(moves))
    rest_i, rest_j = np.empty(n), np.empty(n)
    for m in range(len(moves)):
        axis, i, j = moves[m, 0], moves[m, 1], moves[m, 2]
        change = 0.0
        for p in range(partners.shape[1]):
            size = 1
            for k in range(n):
                rest_i[k] = rest_j[k] = softening
            for s in range(partners.shape[2]):
                a = partners[axis, p, s]
                if a >= 0:
                    size += 1
                    at_i, at_j = x[a, i], x[a, j]
                    for k in range(n):
                        rest_i[k] += (x[a, k] - at_i) ** 2
                        rest_j[k] += (x[a, k] - at_j) ** 2
            # The swap leaves the distance between i and j as it is.
            rest_i[i] = rest_i[j] = rest_j[i] = rest_j[j] = np.inf
            total, at_i, at_j = 0.0, x[axis, i], x[axis, j]
            for k in range(n):
                to_i, to_j = (x[axis, k] - at_i) ** 2, (x[axis, k] - at_j) ** 2
                total += _repulsion(rest_i[k] + to_j, q) - _repulsion(rest_i[k] + to_i, q)
                total += _repulsion(rest_j[k] + to_i, q) - _repulsion(rest_j[k] + to_j, q)
            change += total * _repulsion(1.0 / size, q)
        if change < thresholds[m]:
            x[axis, i], x[axis, j] = x[axis, j], x[axis, i]
            order[axis, i], order[axis, j] = order[axis, j], order[axis, i]
        changes[m] = change
    return changes
