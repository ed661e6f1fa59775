"""Several arrays in one vector, which is all that a sampler hands to compiled code.

The vector begins with its length, the number of arrays, and each one's start, rows and columns.
Integers keep their bits, so they are read without a copy. A packed vector may itself be packed.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bayesfgp import jit
from bayesfgp.arrays import Array, IntArray

_FILES = sorted(Path(__file__).parent.glob("*.py"))
DIGEST = hashlib.sha256(b"".join(file.read_bytes() for file in _FILES)).hexdigest()[:10]


def versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Tie Numba's cached copy of a function to every file in this folder, not only to its own."""
    function.__qualname__ += f"_{DIGEST}"
    return function


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return jit.inner(versioned(function))


def inlined(function: Callable[..., Any]) -> Any:
    """A step with a single caller, compiled as part of it. Each level of calls would compile all below."""
    return numba.njit(inline="always")(function)


def pack(*arrays: Any) -> Array:
    """Vectors and matrices, of floats or of integers, end to end."""
    head, pieces, start = [], [], 2 + 3 * len(arrays)
    for array in map(np.atleast_2d, arrays):
        whole = array.dtype.kind in "iu"
        pieces.append(array.astype(np.int64 if whole else float).ravel().view(float))
        head += [start, *array.shape]
        start += array.size
    return np.concatenate([np.array([start, len(arrays), *head], dtype=float), *pieces])


@inner
def count(data: Array) -> int:
    """How many arrays there are."""
    return int(data[1])


@inner
def vector(data: Array, k: int) -> Array:
    """Array k, flat. Give k as an `np.int64`: Numba compiles a function again for each plain constant."""
    start = int(data[2 + 3 * k])
    return data[start : start + int(data[3 + 3 * k] * data[4 + 3 * k])]


@inner
def matrix(data: Array, k: int) -> Array:
    return vector(data, k).reshape(int(data[3 + 3 * k]), int(data[4 + 3 * k]))


@inner
def integers(data: Array, k: int) -> IntArray:
    return vector(data, k).view(np.int64)


@inner
def table(data: Array, k: int) -> IntArray:
    return matrix(data, k).view(np.int64)
