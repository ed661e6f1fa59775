"""Outputs that are the same in every run, or would be but for round-off."""

import numpy as np

from bayesfgp.support.arrays import Array

_ROUND_OFF = 1e-12  # of a value's size: what a few thousand operations leave
_SINGLE_ULPS = 4  # single precision has so few digits that only a few operations' round-off can be set aside
# A curve or map needs so many cells before one can be judged by the others; a sparse cell is at rest in most runs.
_FEWEST_CELLS, _SPARSE = 10, 0.5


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
