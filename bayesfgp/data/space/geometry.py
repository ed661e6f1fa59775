"""Distances between encoded points, and which columns of a space can move freely."""

import numpy as np

from bayesfgp.data.space import Categorical, Functional, Input, Space
from bayesfgp.data.space.inputs import choices
from bayesfgp.support.arrays import Array, BoolArray, IntArray


def coordinates(space: Space, x: Array, item: Input) -> Array:
    """Return coordinates of one input, shape (n, any), in which its distance is Euclidean.

    Two curves are their L² distance apart. Two levels are ½ apart, as the two values of a two-run Latin
    hypercube are: any farther, and runs at different levels would hardly keep away from each other.
    """
    part = x[:, space.slices[item.name]]
    if isinstance(item, Categorical):
        return (part == np.arange(item.n_codes)) / np.sqrt(8)
    if isinstance(item, Functional):
        return part @ np.linalg.cholesky(item.gram())
    return part


def embed(space: Space, x: Array) -> Array:
    """Return the `coordinates` of all inputs side by side, which gives Muehlenstaedt's distance (7)."""
    return np.hstack([coordinates(space, x, item) for item in space])


def columns(space: Space, item: Input) -> IntArray:
    """Return the encoded columns of an input."""
    return np.arange(space.width)[space.slices[item.name]]


def present(space: Space, x: Array, item: Input) -> BoolArray:
    """Return which encoded points have this input."""
    return ~space.is_absent(item, x)


def depth(space: Space, item: Input) -> int:
    """Return how many branches lie between an input and one that always exists."""
    return 0 if item.when is None else 1 + depth(space, space[item.when[0]])


def to_uniform(space: Space, x: Array) -> Array:
    """Return points that `Space.from_uniform` maps to `x`; the runs at a level are spread over its share."""
    u = x.copy()
    for item in space:
        if (values := choices(item)) is not None:
            column = space.slices[item.name].start
            nearest = np.abs(x[:, [column]] - values).argmin(axis=1)
            for level in np.unique(nearest):
                rows = np.flatnonzero(nearest == level)
                u[rows, column] = (level + (np.arange(len(rows)) + 0.5) / len(rows)) / len(values)
    return u
