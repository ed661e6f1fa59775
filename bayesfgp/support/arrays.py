"""Names for the array types used throughout, and a test that many of them need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The dtypes are left open because NumPy's annotations lose them in most arithmetic.
Array = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]


def varies(values: Array) -> BoolArray:
    """Whether each column's known values differ. The range tells exactly, where a variance would hold rounding."""
    return np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)


def evenly(items: IntArray, most: int) -> IntArray:
    """At `most` of the items, evenly spaced."""
    return items[np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).astype(int))]
