"""Inputs that were run at a few values only, as on a grid."""

import math
from typing import NamedTuple

import numpy as np

from bayesfgp.data.space import Continuous, Space
from bayesfgp.support.arrays import Array, IntArray

FEW_LEVELS = 5  # so few that the shape between them is in real doubt
# With more, the gaps are small enough for the process itself; unless the runs fill most of a grid.
_MOST_LEVELS = 8
_DIGITS = 7  # of an input's range: what single precision keeps. Values that agree so far are one level.


class Fold(NamedTuple):
    """Runs that are `removed` together, and those among them that are then `predicted`."""

    removed: IntArray
    predicted: IntArray


def rounded(x: Array) -> Array:
    return np.round(x, _DIGITS) + 0.0


def free_columns(space: Space) -> dict[str, int]:
    """The encoded column of each numeric input that every run has, and that may take any value in its range."""
    free = [item for item in space if isinstance(item, Continuous) and not (item.when or item.values)]
    return {item.name: space.slices[item.name].start for item in free}


def straight_columns(space: Space) -> dict[str, int]:
    """Those of the free inputs that are not periodic."""
    periodic = {item.name for item in space if isinstance(item, Continuous) and item.period}
    return {name: column for name, column in free_columns(space).items() if name not in periodic}


def shared_levels(space: Space, x: Array) -> dict[str, Array]:
    """The encoded levels of each free input whose values are few, and are shared by different runs."""
    sites = np.unique(rounded(space.at_finest(x)), axis=0)
    levels = {name: np.unique(sites[:, column]) for name, column in free_columns(space).items()}
    fills_a_grid = len(levels) > 1 and 2 * len(sites) >= math.prod(len(own) for own in levels.values())
    most = len(sites) // 2 if fills_a_grid else min(len(sites) // 2, _MOST_LEVELS)
    return {name: own for name, own in levels.items() if 2 <= len(own) <= most}


def level_folds(space: Space, x: Array) -> list[Fold]:
    """For each inner level of each such input, its runs. Each run is predicted in one of its folds, by turns.

    The outer levels stay, since predicting those would be extrapolation.
    """
    blocks = [
        np.flatnonzero(rounded(x[:, space.slices[name].start]) == level)
        for name, levels in shared_levels(space, x).items()
        for level in levels[1:-1]
    ]
    options: dict[int, list[int]] = {}
    for k, block in enumerate(blocks):
        for run in block.tolist():
            options.setdefault(run, []).append(k)
    predicted: list[list[int]] = [[] for _ in blocks]
    for run, own in options.items():
        predicted[min(own, key=lambda k: len(predicted[k]))].append(run)
    return [Fold(block, np.array(own)) for block, own in zip(blocks, predicted, strict=True) if own]


def grid_folds(space: Space, x: Array) -> list[Fold]:
    """The `level_folds` if the runs lie on a grid in every free input, at one fidelity; and otherwise none."""
    if space.has_cheap_levels:
        return []
    varying = [name for name, column in free_columns(space).items() if np.ptp(x[:, column])]
    return level_folds(space, x) if len(shared_levels(space, x)) == len(varying) else []
