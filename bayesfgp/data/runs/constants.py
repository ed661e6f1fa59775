"""Outputs that are the same in every run, or that seem so for round-off or for lack of runs."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.support.arrays import Array, BoolArray, varies

_ROUND_OFF = 1e-12  # of a value's size: what a few thousand operations leave
_SINGLE_ULPS = 4  # single precision has so few digits that only a few operations' round-off can be set aside
# Round-off differs so much from one run to another; and true values lie so much further.
_AS_NEAR, _APART = 100, 1e4
# A curve or map needs so many cells before one can be judged by the others; a sparse cell is at rest in most runs.
_FEWEST_CELLS, _SPARSE = 10, 0.5


def on_their_limits(y: Array, outputs: int, limits: Iterable[float]) -> Array:
    """y (n, m) with the values that miss one of these limits only by round-off put on it.

    Round-off shows itself by crossing the limit. Values as near on the other side are then taken for round-off too.
    """
    y = y.copy()
    for own, limit in product(np.split(y, outputs, axis=1), limits):
        gaps = own - limit
        slight, most = sorted([np.nanmax(gaps), np.nanmax(-gaps)])
        with np.errstate(over="ignore"):
            is_single = np.array_equal(own.astype(np.float32), own, equal_nan=True) and np.nansum(own % 1) > 0
        precision = _SINGLE_ULPS * np.finfo(np.float32).eps if is_single else _ROUND_OFF
        is_near = np.abs(gaps) <= _AS_NEAR * slight
        # An output that spans many decades, and truly crosses the limit, has values at every distance from it.
        is_apart = is_near.sum() == np.sum(np.abs(gaps) <= _APART * slight) > 1
        if is_apart and 0 < slight <= precision * (abs(limit) or most):
            own[is_near] = limit
    return y


def without_round_off(y: Array, outputs: int) -> Array:
    """y (n, m) with each column that varies only by round-off at its median. Each named output has m/outputs."""
    low, high = np.fmin.reduce(y), np.fmax.reduce(y)
    size, spread = np.maximum(np.abs(low), np.abs(high)), high - low
    # Where a curve cancels to zero, the round-off is that of its larger values.
    whole = np.repeat(size.reshape(outputs, -1).max(axis=1), len(size) // outputs)
    is_flat = spread <= _ROUND_OFF * np.where((low < 0) & (high > 0), whole, size)
    with np.errstate(over="ignore"):
        is_single = np.all((y.astype(np.float32) == y) | np.isnan(y), axis=0) & (size < 2**22)
    is_flat |= is_single & (spread <= _SINGLE_ULPS * np.finfo(np.float32).eps * size) & (spread < 1)
    is_flat &= spread > 0
    return np.where(is_flat & ~np.isnan(y), np.nanmedian(y, axis=0), y) if is_flat.any() else y


def seen_once(x: Array, y: Array) -> BoolArray:
    """Which columns of y (n, m) are known at just one of the points x, and have one value there."""
    if (known := ~np.isnan(y)).all():
        return np.zeros(y.shape[1], dtype=bool)
    site = number_sites(x)[0][:, None]
    is_lone = np.where(known, site, len(x)).min(axis=0) == np.where(known, site, -1).max(axis=0)
    return is_lone & ~varies(y) & ~known.all(axis=0)


def lone_variance(x: Array, z: Array, outputs: int) -> Array:
    """For each column of z (n, m) that is `seen_once`: the mean square by which the other runs differ from it.

    They are interpolated along their curves, and held level beyond their ends. For other columns it is zero.
    """
    variance, is_lone = np.zeros(z.shape[1]), seen_once(x, z)
    for columns in np.arange(z.shape[1]).reshape(outputs, -1) if is_lone.any() else ():
        lone, runs = columns[is_lone[columns]], [(columns[~np.isnan(row[columns])], row) for row in z]
        others = np.array([np.interp(lone, own, row[own]) for own, row in runs if len(own)])
        variance[lone] = np.sum((others - np.fmax.reduce(z[:, lone])) ** 2, axis=0) / max(len(others) - 1, 1)
    return variance


def dormant_variance(z: Array, outputs: int) -> Array:
    """For each column of z (n, m): a variance if it only happened to be constant, and otherwise zero.

    That is so if other cells of its curve or map hold its very value in most runs, but not in all. It is then taken
    to vary as little as the quietest of those. With no such cells it is fixed, as an initial value is.
    """
    variance, is_constant = np.zeros(z.shape[1]), np.fmax.reduce(z) == np.fmin.reduce(z)
    groups = np.arange(z.shape[1]).reshape(1 if outputs == z.shape[1] else outputs, -1)
    for columns in groups if groups.shape[1] >= _FEWEST_CELLS else ():
        values, moving = np.fmax.reduce(z[:, columns]), z[:, columns[~is_constant[columns]]]
        for value in np.unique(values[is_constant[columns]]):
            sparse = moving[:, np.mean(moving == value, axis=0) >= _SPARSE]
            if sparse.size:
                quietest = np.quantile(np.nanmean((sparse - value) ** 2, axis=0), 0.1)
                variance[columns[is_constant[columns] & (values == value)]] = quietest
    return variance
