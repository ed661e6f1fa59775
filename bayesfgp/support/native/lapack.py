"""SciPy's BLAS and LAPACK for compiled code, on C-ordered arrays and lower triangles.

The routines are linked by name rather than by address, so that Numba can cache their callers.
Fortran sees each array transposed: its upper triangle is our lower one, and its left our right.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import inner

_UPPER, _LEFT, _RIGHT, _PLAIN, _TRANSPOSED, _VECTORS = (ord(letter) for letter in "ULRNTV")
_LEAF = 16  # rows of the triangles that LAPACK inverts: few, since its routine is slower than the products


def _link(library: str, name: str, arguments: int) -> types.ExternalFunction:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"bayesfgp_{name}", address)
    return types.ExternalFunction(f"bayesfgp_{name}", types.void(*[types.voidptr] * arguments))


_potrf = _link("lapack", "dpotrf", 5)
_trtri, _lauum = _link("lapack", "dtrtri", 6), _link("lapack", "dlauum", 5)
_trmm = _link("blas", "dtrmm", 11)
_syevd = _link("lapack", "dsyevd", 11)
_trsm, _syrk, _gemm = _link("blas", "dtrsm", 11), _link("blas", "dsyrk", 10), _link("blas", "dgemm", 13)


@intrinsic
def _ref(_: object, value: types.Type) -> tuple:
    """A pointer to a copy of a scalar on the stack."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        with builder.goto_entry_block():  # so that a loop does not grow the stack
            slot = builder.alloca(arguments[0].type)
        builder.store(arguments[0], slot)
        return builder.bitcast(slot, context.get_value_type(types.voidptr))

    return types.voidptr(value), emit


@intrinsic
def pointer(_: object, array: types.Type) -> tuple:
    """A pointer to an array's data. The caller keeps the array alive."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(types.voidptr))

    return types.voidptr(array), emit


@inner
def cholesky(a: Array) -> bool:
    """Overwrite a with L, where a = LLᵀ. False if it is not positive definite."""
    n, info = _ref(np.int32(max(len(a), 1))), np.zeros(1, np.int32)
    if len(a):
        _potrf(_ref(np.uint8(_UPPER)), n, pointer(a), n, pointer(info))
    return info[0] == 0 and (len(a) == 0 or a[-1, -1] > 0)  # LAPACK lets NaN through


@inner
def log_determinant(root: Array) -> float:
    """log det L."""
    total = 0.0
    for i in range(len(root)):
        total += np.log(root[i, i])
    return total


@inner
def invert_root(root: Array) -> None:
    """Overwrite L with L⁻¹, by doubling: [A 0; B C]⁻¹ has −C⁻¹BA⁻¹ in place of B.

    OpenBLAS's own routine runs at a third of the speed of its triangular products.
    """
    n, step = len(root), _ref(np.int32(len(root)))
    upper, plain = _ref(np.uint8(_UPPER)), _ref(np.uint8(_PLAIN))
    left, right = _ref(np.uint8(_LEFT)), _ref(np.uint8(_RIGHT))
    for a in range(0, n, _LEAF):
        _trtri(upper, plain, _ref(np.int32(min(_LEAF, n - a))), pointer(root[a, a:]), step, _ref(np.int32(0)))
    size = _LEAF
    while size < n:
        for c in range(size, n, 2 * size):
            a, width, height = c - size, _ref(np.int32(size)), _ref(np.int32(min(size, n - c)))
            first, below, last = pointer(root[a, a:]), pointer(root[c, a:]), pointer(root[c, c:])
            _trmm(left, upper, plain, plain, width, height, _ref(-1.0), first, step, below, step)
            _trmm(right, upper, plain, plain, width, height, _ref(1.0), last, step, below, step)
        size *= 2


@inner
def invert(root: Array) -> None:
    """Overwrite L with the lower triangle of (LLᵀ)⁻¹."""
    n = _ref(np.int32(len(root)))
    if len(root):
        invert_root(root)
        _lauum(_ref(np.uint8(_UPPER)), n, pointer(root), n, _ref(np.int32(0)))


@inner
def _solve(root: Array, rows: Array, operation: int) -> None:
    n, count = _ref(np.int32(len(root))), _ref(np.int32(len(rows)))
    side, upper, plain = _ref(np.uint8(_LEFT)), _ref(np.uint8(_UPPER)), _ref(np.uint8(_PLAIN))
    flip = _ref(np.uint8(operation))
    if rows.size:
        _trsm(side, upper, flip, plain, n, count, _ref(1.0), pointer(root), n, pointer(rows), n)


@inner
def whiten(root: Array, rows: Array) -> None:
    """Overwrite each row r with L⁻¹r."""
    _solve(root, rows, np.int64(_TRANSPOSED))


@inner
def solve_columns(root: Array, columns: Array, adjoint: bool) -> None:
    """Overwrite each column c with L⁻¹c, or with L⁻ᵀc."""
    n, count = _ref(np.int32(len(root))), _ref(np.int32(columns.shape[1]))
    side, upper, plain = _ref(np.uint8(_RIGHT)), _ref(np.uint8(_UPPER)), _ref(np.uint8(_PLAIN))
    operation = _ref(np.uint8(_TRANSPOSED if adjoint else _PLAIN))
    if columns.size:
        _trsm(side, upper, operation, plain, count, n, _ref(1.0), pointer(root), n, pointer(columns), count)


@inner
def whiten_adjoint(root: Array, rows: Array) -> None:
    """Overwrite each row r with L⁻ᵀr."""
    _solve(root, rows, np.int64(_PLAIN))


@inner
def add_squares(rows: Array, factor: float, keep: float, out: Array) -> None:
    """The lower triangle of out ← keep · out + factor · Σ r rᵀ over the rows r."""
    n, count = _ref(np.int32(len(out))), _ref(np.int32(len(rows)))
    upper, plain = _ref(np.uint8(_UPPER)), _ref(np.uint8(_PLAIN))
    if len(out):
        _syrk(upper, plain, n, count, _ref(factor), pointer(rows), n, _ref(keep), pointer(out), n)


@inner
def _product(a: Array, flip_a: bool, b: Array, flip_b: bool) -> Array:
    rows, shared = (a.shape[1], a.shape[0]) if flip_a else (a.shape[0], a.shape[1])
    columns = b.shape[0] if flip_b else b.shape[1]
    out = np.zeros((rows, columns))
    if a.size and b.size:
        first = _ref(np.uint8(_TRANSPOSED if flip_b else _PLAIN))
        second = _ref(np.uint8(_TRANSPOSED if flip_a else _PLAIN))
        m, n, k = _ref(np.int32(columns)), _ref(np.int32(rows)), _ref(np.int32(shared))
        step_a, step_b = _ref(np.int32(a.shape[1])), _ref(np.int32(b.shape[1]))
        one = _ref(1.0)
        _gemm(first, second, m, n, k, one, pointer(b), step_b, pointer(a), step_a, one, pointer(out), m)
    return out


@inner
def times(a: Array, b: Array) -> Array:
    """ab."""
    return _product(a, np.bool_(False), b, np.bool_(False))


@inner
def transposed_times(a: Array, b: Array) -> Array:
    """aᵀb."""
    return _product(a, np.bool_(True), b, np.bool_(False))


@inner
def times_transposed(a: Array, b: Array) -> Array:
    """abᵀ."""
    return _product(a, np.bool_(False), b, np.bool_(True))


@inner
def eigen(a: Array) -> Array:
    """Overwrite the rows of a with its eigenvectors, and return the eigenvalues (NaN on failure)."""
    n = len(a)
    values, work, integers = np.empty(n), np.empty(1 + 6 * n + 2 * n * n), np.empty(4 + 5 * n, np.int32)
    size, lengths = _ref(np.int32(n)), (_ref(np.int32(len(work))), _ref(np.int32(len(integers) - 1)))
    flags, spare = (_ref(np.uint8(_VECTORS)), _ref(np.uint8(_UPPER))), pointer(integers[1:])
    _syevd(
        flags[0], flags[1], size, pointer(a), size, pointer(values), pointer(work), lengths[0], spare, lengths[1],
        pointer(integers),
    )  # fmt: skip
    # Reading `work` here keeps it alive through the call.
    if integers[0] != 0 or work[0] < 0:
        values[0] = np.nan
    return values


@inner
def mirror(a: Array) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(len(a)):
        for j in range(i):
            a[j, i] = a[i, j]


@inner
def transpose(a: Array) -> Array:
    """A C-ordered copy of aᵀ."""
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@inner
def copy(a: Array) -> Array:
    """A copy of a matrix. Numba's own takes several times as long to compile."""
    out = np.empty(a.shape)
    assign(out, a)
    return out


@inner
def assign(target: Array, source: Array) -> None:
    """Copy the cells that two matrices share, from the top left."""
    for i in range(min(len(target), len(source))):
        for j in range(min(target.shape[1], source.shape[1])):
            target[i, j] = source[i, j]


@inner
def dot(a: Array, b: Array) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add(target: Array, factor: float, source: Array) -> None:
    """target += factor · source, for vectors."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def scale(target: Array, factor: float) -> None:
    """target *= factor, for a vector."""
    for i in range(len(target)):
        target[i] *= factor
