"""The likeliest points of an event's regions, found by following slopes from many starts at once.

Among many inputs, rounds of random points lose sight of some regions, and then give too small a probability with no
sign of it. A standard normal about each of these points keeps every region in view.
"""

from collections.abc import Callable

import numpy as np

from bayesfgp.questions.distribution.marginals import DEEPEST
from bayesfgp.support.arrays import Array, BoolArray, IntArray

STEP = 1e-3  # of the differences: a smaller one would see the rounding in a nearly singular kriging mean
_ITERATIONS = 6
# Sds. Points that are nearer to each other share a normal, and one so near the boundary has arrived.
_APART = 1.0
_MOST = 64
_SLIGHT = 1e-3  # of the density at the event's likeliest point


def _descend(margin: Callable[[Array], Array], z: Array, moves: BoolArray) -> tuple[Array, BoolArray]:
    """Each step goes to the point of the tangent plane that is nearest to the origin. Also: which have arrived."""
    z, steps = z.copy(), np.vstack([np.zeros(z.shape[1]), STEP * np.eye(z.shape[1])[moves]])
    for _ in range(_ITERATIONS):
        values = margin(z[:, None] + steps)
        with np.errstate(all="ignore"):  # where there is no slope
            slopes = (values[:, 1:] - values[:, :1]) / STEP
            squares = np.sum(slopes**2, axis=1, keepdims=True)
            nearest = slopes * (np.sum(slopes * z[:, moves], axis=1, keepdims=True) - values[:, :1]) / squares
            is_near = np.abs(values[:, 0]) < _APART * np.sqrt(squares[:, 0])
        z[:, moves] = np.clip(np.where(np.isfinite(nearest), nearest, z[:, moves]), -10, 10)
    return z, is_near


def landmarks(
    margin: Callable[[Array], Array], starts: Array, events: IntArray, moves: BoolArray
) -> tuple[Array, Array]:
    """Distinct points, and the density at each over the highest for its event.

    `margin` takes points (starts, ·, size), and gives each start's own margin (starts, ·). Only some coordinates are
    smooth, and only those `move`.
    """
    z, is_near = _descend(margin, starts, moves)
    is_near &= np.linalg.norm(z, axis=1) < DEEPEST
    z, events = z[is_near], events[is_near]
    logs = -np.sum(z**2, axis=1) / 2
    heights = np.exp(
        logs - np.max(np.where(events[:, None] == events, logs, -np.inf), axis=1, initial=-np.inf)
    )
    kept: list[int] = []
    for k in np.argsort(-heights, kind="stable").tolist():
        if heights[k] > _SLIGHT and np.all(np.linalg.norm(z[kept] - z[k], axis=1) > _APART):
            kept.append(k)
    return z[kept[:_MOST]], heights[kept[:_MOST]]
