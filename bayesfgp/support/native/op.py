"""Any routine as a PyTensor Op, which returns its results and their gradient together."""

import importlib.util
import itertools
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import differentiable_op
from bayesfgp.support.native.export import DONE, OUT_OF_MEMORY, evaluate, failure_counter, linked
from bayesfgp.support.native.jit import source_digest
from bayesfgp.support.native.lapack import pointer
from bayesfgp.support.native.sealing import BROKEN, HEAD, key_of, repeats

_Op: Any = differentiable_op()
_Variables = list[Variable]
_NUMBERS = itertools.count()


class RoutineOp(_Op):
    """(x, sealed data, weights) → (results, the gradient in x of weights · results). All are vectors.

    The results are summed over the pieces of the data, whose x lie end to end. A `scalar` routine has one result and
    a weight of one. Its gradient then serves every pullback.
    """

    __props__ = ("routine", "scalar")

    def __init__(self, routine: str, *, scalar: bool) -> None:
        self.routine = routine
        self.scalar = scalar

    def make_node(self, *values: pt.TensorLike) -> Apply:
        x, data, weights = (pt.as_tensor(value).astype("float64") for value in values)
        if not x.ndim == data.ndim == weights.ndim == 1:
            raise TypeError("RoutineOp takes three vectors.")
        return Apply(self, [x, data, weights], [weights.type(), x.type()])

    def compute(self, x: Array, sealed: Array, weights: Array) -> tuple[Array, Array]:
        """The Op, in Python."""
        sealed = np.array(sealed, dtype=float)
        times = repeats(sealed, key_of(self.routine), len(x), len(weights))
        if times < 0 or (self.scalar and times != 1):
            raise ValueError(BROKEN)
        start = HEAD + 2 * int(sealed[2])
        sizes, lengths = sealed[HEAD:start].astype(int).reshape(-1, 2).T
        own_x = np.split(x, times * np.cumsum(sizes)[:-1])
        own_data = np.split(sealed[start:], np.cumsum(lengths)[:-1])
        found = [evaluate(self.routine, *piece, weights) for piece in zip(own_x, own_data, strict=True)]
        results, gradients = zip(*found, strict=True)
        return np.sum(results, axis=0), np.concatenate(gradients)

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list]) -> None:
        outputs[0][0], outputs[1][0] = self.compute(*inputs)

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        x, _, weights = arguments[-1]  # the shapes come last in both generations of PyTensor
        return [weights, x]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False], [False, True]]

    def pullback(self, inputs: _Variables, outputs: _Variables, cotangents: _Variables) -> _Variables:
        x, data, weights = inputs
        by_results, by_gradient = cotangents
        if not isinstance(by_gradient.type, DisconnectedType):
            by_x, by_weights = grad_not_implemented(self, 0, x), grad_not_implemented(self, 2, weights)
            return [by_x, disconnected_type(), by_weights]
        by_x = by_results[0] * outputs[1] if self.scalar else self(x, data, by_results)[1]
        return [by_x, disconnected_type(), disconnected_type()]


@register_funcify_default_op_cache_key(RoutineOp)
def _to_numba(op: RoutineOp, node: Apply | None = None, **_: object) -> tuple:
    routine, count_failure = linked(op.routine), failure_counter()
    key, is_scalar = key_of(op.routine), op.scalar

    @numba_njit
    def call(x: Array, data: Array, weights: Array, out: Array, by_x: Array) -> int:
        # The arrays are arguments, and so outlive the bare pointers to them.
        return routine(
            pointer(x), len(x), pointer(data), pointer(weights), len(weights), pointer(out), pointer(by_x)
        )

    @numba_njit
    def run(x: Array, sealed: Array, weights: Array) -> tuple[Array, Array]:
        # PyTensor may hand over arrays that are strided or read-only.
        x, sealed, weights = x.copy(), np.ascontiguousarray(sealed), weights.copy()
        times = repeats(sealed, key, len(x), len(weights))
        if times < 0 or (is_scalar and times != 1):
            raise ValueError(BROKEN)
        total, by_x = np.zeros(len(weights)), np.zeros(len(x))
        first, start = 0, HEAD + 2 * int(sealed[2])
        for piece in range(int(sealed[2])):
            last = first + times * int(sealed[HEAD + 2 * piece])
            stop = start + int(sealed[HEAD + 2 * piece + 1])
            out = np.zeros(len(weights))
            if call(x[first:last], sealed[start:stop], weights, out, by_x[first:last]) != DONE:
                count_failure()
                raise MemoryError(OUT_OF_MEMORY)
            for k in range(len(out)):
                total[k] += out[k]
            first, start = last, stop
        return total, by_x

    return run, int(source_digest(), 16)


def scalar_result(routine: str, x: Variable, sealed: Variable) -> Variable:
    """The one result of a routine, as an expression of x."""
    return RoutineOp(routine, scalar=True)(x, sealed, np.ones(1))[0][0]


def as_data(values: Array) -> Variable:
    """A shared variable rather than a constant, so that PyTensor's cache serves other data too.

    nutpie needs each one in a model to have a name of its own.
    """
    return pytensor.shared(values, f"bayesfgp_data_{next(_NUMBERS)}")


def allow_jax() -> None:
    """Let JAX samplers call the Op, if JAX is installed. That import is slow, so only users' models ask for it."""
    if importlib.util.find_spec("jax") is not None:
        from bayesfgp.support.native.jax_op import register

        register(RoutineOp)
