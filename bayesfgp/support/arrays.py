"""Names for the array types used throughout, and small things that many folders need of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The dtypes are left open because NumPy's annotations lose them in most arithmetic.
Array = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]
Matrix = Any  # a 2-D array, or one of SciPy's sparse ones

SAMPLE_DIMS = ("chain", "draw")  # the first two of any draws, as ArviZ names them


def for_compiled(*arrays: Array) -> list[Array]:
    """The arrays as reals that are C-ordered and writable. Numba would compile again for each other kind."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]


def varies(values: Array) -> BoolArray:
    """Whether each column's known values differ. The range tells exactly, where a variance would hold rounding."""
    return np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)


def evenly(items: IntArray, most: int) -> IntArray:
    """At `most` of the items, evenly spaced."""
    return items[np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).astype(int))]


def as_slice(positions: IntArray) -> IntArray | slice:
    """A slice if they follow each other, since NumPy takes one several times as fast."""
    is_stretch = len(positions) and np.all(positions[1:] - positions[:-1] == 1)
    return slice(positions[0], positions[-1] + 1) if is_stretch else positions


def row_widths(matrix: Array) -> IntArray:
    """How many entries each row has before its trailing zeros."""
    return np.max((matrix != 0) * np.arange(1, matrix.shape[1] + 1), axis=1, initial=0)


def root_mean_square(values: Array, axis: int | None = None) -> Array:
    """Over the values that are known, and zero if there are none."""
    return np.sqrt(np.nansum(values**2, axis=axis) / np.maximum(np.isfinite(values).sum(axis=axis), 1))
