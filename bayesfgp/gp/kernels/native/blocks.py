"""Pairs of points, taken a block of rows at a time and laid end to end, which keeps the work in cache.

Each row is padded to whole lanes (see `support/native/simd.py`), and so are the features of the second set of points.
With `lower`, the two sets are one and only the lower triangle is done.
"""

from typing import NamedTuple

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import hot, inner
from bayesfgp.support.native.lapack import assign
from bayesfgp.support.native.simd import WIDTH, whole_lanes

_PAIRS = 1024  # in a block, whose four rows of work then take about 32 kB: a processor's first cache


class RowBlock(NamedTuple):
    """The rows from `start` up to `stop`, which have so many `pairs` with their padding."""

    start: int
    stop: int
    pairs: int
    columns: int
    lower: bool


@inner
def padded(b: Array) -> Array:
    """With zeros after each row; or b itself, if it needs none."""
    if b.shape[1] % WIDTH == 0:
        return b
    out = np.zeros((len(b), whole_lanes(b.shape[1])))
    assign(out, b)
    return out


@hot
def room(columns: int) -> int:
    """The most pairs that a block can have."""
    return _PAIRS + whole_lanes(columns)


@hot
def true_width(block: RowBlock, i: int) -> int:
    """How many pairs row i has, without its padding."""
    return i + 1 if block.lower else block.columns


@hot
def width(block: RowBlock, i: int) -> int:
    return whole_lanes(true_width(block, i))


@hot
def block_from(start: int, rows: int, columns: int, lower: bool) -> RowBlock:
    """The block that begins at this row."""
    stop, count = start, 0
    while stop < rows and count < _PAIRS:
        count += whole_lanes(stop + 1 if lower else columns)
        stop += 1
    return RowBlock(start, stop, count, columns, lower)
