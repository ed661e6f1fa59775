"""Encoded points at which a slope is meant, rather than the value.

They have one more column than the space: the column along which the slope is taken, plus one. Zero means the value.
"""

import numpy as np

from bayesfgp.support.arrays import Array, IntArray


def slopes_at(x: Array, columns: IntArray) -> Array:
    """The slope at each point, along its own column."""
    return np.column_stack([x, columns + 1.0])


def directions(points: Array, width: int) -> IntArray:
    """The column of each point's slope, or −1 for a value, in a space of this `width`."""
    if points.size == len(points) * width:
        return np.full(len(points), -1)
    return points[:, width].astype(int) - 1


def widened(points: Array, width: int) -> Array:
    """Points with so many columns. Values gain the column that says they are values."""
    return points if points.shape[1] == width else np.pad(points, ((0, 0), (0, 1)))


def stacked(first: Array, second: Array) -> Array:
    """Two sets of points as one, where either may have slopes."""
    width = max(first.shape[1], second.shape[1])
    return np.vstack([widened(first, width), widened(second, width)])
