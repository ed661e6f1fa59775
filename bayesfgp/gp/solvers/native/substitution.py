"""Forward substitution for many right-hand sides, 16 at a time: one in each lane of `support/native/simd.py`.

With a few hundred runs or fewer, BLAS's own routine takes twice as long, and SciPy holds the GIL meanwhile.
Multiplying by L⁻¹ would be as quick, but loses the small variances near the runs.
"""

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import bare, entry
from bayesfgp.support.native.simd import WIDTH


@bare
def _substitute(upper: Array, v: Array) -> None:
    """Overwrite the rows v (n, WIDTH) with L⁻¹v. They go in pairs, which share the loads of the rows above."""
    n = len(upper)
    for i in range(0, n, 2):
        k = min(i + 1, n - 1)
        first, second = simd.load(v, i * WIDTH), simd.load(v, k * WIDTH)
        for j in range(i):
            above = simd.load(v, j * WIDTH)
            first = first - simd.repeated(upper, j * n + i) * above
            second = second - simd.repeated(upper, j * n + k) * above
        first = first * (1 / upper[i, i])
        simd.store(v, k * WIDTH, (second - upper[i, k] * first) * (1 / upper[k, k]))
        simd.store(v, i * WIDTH, first)  # last, since an odd row out is its own partner


@entry
def whiten_columns(upper: Array, columns: Array) -> Array:
    """L⁻¹c for each column c, given Lᵀ."""
    n, count = columns.shape
    assert n == len(upper) and count >= WIDTH  # lanes check no bounds
    out, v = np.empty(columns.shape), np.empty((n, WIDTH))
    for start in range(0, count, WIDTH):
        first = min(start, count - WIDTH)  # the last lanes overlap those before
        for i in range(n):
            simd.store(v, i * WIDTH, simd.load(columns, i * count + first))
        _substitute(upper, v)
        for i in range(n):
            simd.store(out, i * count + first, simd.load(v, i * WIDTH))
    return out
