"""Several arrays in one vector, which is all that a sampler hands to compiled code.

The vector begins with its length, the number of arrays, and each one's start, rows and columns.
Integers keep their bits, so they are read without a copy. A packed vector may itself be packed.
"""

from collections import namedtuple
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import carray
from numpy.typing import ArrayLike

from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import pointer

_HEAD = 2


def slots(names: str) -> Any:
    """The names of a vector's arrays, as a tuple of their positions that compiled code can read too."""
    # The positions are np.int64, because Numba compiles a function again for each plain constant.
    return namedtuple("Slots", names)(*np.arange(len(names.split())))  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class Pieces:
    """A packed vector of this `size` that is not yet joined. Nested in another, it is copied only once."""

    arrays: list[Array]
    size: int


def pieces(layout: Any, *following: ArrayLike | Pieces, **named: ArrayLike | Pieces) -> Pieces:
    """One number, vector or matrix for each slot of the `layout`, and any number `following` those."""
    if named.keys() != set(layout._fields):
        raise TypeError(f"These slots are missing or unknown: {sorted(named.keys() ^ set(layout._fields))}.")
    arrays = [*(named[name] for name in layout._fields), *following]
    directory, found = [], []
    start = _HEAD + 3 * len(arrays)
    for one in arrays:
        if isinstance(one, Pieces):
            shape = 1, one.size
            found += one.arrays
        else:
            array = np.array(one, copy=None, ndmin=2)
            dtype, shape = np.int64 if array.dtype.kind in "iub" else np.float64, array.shape
            found.append(array.astype(dtype, copy=False).ravel().view(np.float64))
        directory += [start, *shape]
        start += shape[0] * shape[1]
    return Pieces([np.array([start, len(arrays), *directory], dtype=float), *found], start)


def pack(layout: Any, *following: ArrayLike | Pieces, **named: ArrayLike | Pieces) -> Array:
    """Those `pieces`, joined."""
    return np.concatenate(pieces(layout, *following, **named).arrays)


def span(data: Any, slot: int) -> tuple[Any, Any]:
    """Where a slot starts and stops, as reals. `data` is an array or a tensor."""
    entry = _HEAD + 3 * int(slot)
    return data[entry], data[entry] + data[entry + 1] * data[entry + 2]


@inner
def count(data: Array) -> int:
    """How many arrays there are."""
    return int(data[1])


@inner
def _place(data: Array, slot: int) -> tuple[Any, int, int]:
    """An array's address, rows and columns. Views made from an address need no reference counts."""
    entry = _HEAD + 3 * slot
    return pointer(data[int(data[entry]) :]), int(data[entry + 1]), int(data[entry + 2])


@inner
def vector(data: Array, slot: int) -> Array:
    """The reals in a slot, flat."""
    address, rows, columns = _place(data, slot)
    return carray(address, rows * columns, np.float64)


@inner
def matrix(data: Array, slot: int) -> Array:
    """The matrix of reals in a slot."""
    address, rows, columns = _place(data, slot)
    return carray(address, (rows, columns), np.float64)


@inner
def integers(data: Array, slot: int) -> IntArray:
    """The integers in a slot, flat."""
    address, rows, columns = _place(data, slot)
    return carray(address, rows * columns, np.int64)


@inner
def table(data: Array, slot: int) -> IntArray:
    """The matrix of integers in a slot."""
    address, rows, columns = _place(data, slot)
    return carray(address, (rows, columns), np.int64)


@inner
def number(data: Array, slot: int) -> float:
    """The one real in a slot."""
    return vector(data, slot)[0]


@inner
def integer(data: Array, slot: int) -> int:
    """The one integer, or flag, in a slot."""
    return integers(data, slot)[0]
