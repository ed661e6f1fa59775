"""Where a likelihood's matrices lie in its flat arrays. `integers` opens with (offset, rows, columns) for each."""

from numba import carray

from bayesfgp.arrays import Array, IntArray
from bayesfgp.jit import inner
from bayesfgp.solvers.native.lapack import pointer


@inner
def real_matrix(reals: Array, integers: IntArray, slot: int) -> Array:
    """The matrix of reals in a slot."""
    start, rows, columns = integers[3 * slot], integers[3 * slot + 1], integers[3 * slot + 2]
    return carray(pointer(reals[start:]), (rows, columns), reals.dtype)


@inner
def integer_matrix(integers: IntArray, slot: int) -> IntArray:
    """The matrix of integers in a slot."""
    start, rows, columns = integers[3 * slot], integers[3 * slot + 1], integers[3 * slot + 2]
    return carray(pointer(integers[start:]), (rows, columns), integers.dtype)
