"""Any core as a PyTensor Op, which returns its results and their gradient together."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfgp.native.export import DONE, OUT_OF_MEMORY, evaluate, linked
from bayesfgp.native.jit import source_digest
from bayesfgp.native.lapack import pointer
from bayesfgp.support.compat import differentiable_op

_Op: Any = differentiable_op()


class CoreOp(_Op):
    """(x, data, weights) → (results, the gradient in x of weights · results). All are vectors.

    A `scalar` core has one result and a weight of one. Its gradient then serves every pullback.
    """

    __props__ = ("core", "scalar")

    def __init__(self, core: str, *, scalar: bool) -> None:
        self.core = core
        self.scalar = scalar

    def make_node(self, *values: Any) -> Any:
        x, data, weights = (pt.as_tensor(value).astype("float64") for value in values)
        if not x.ndim == data.ndim == weights.ndim == 1:
            raise TypeError("CoreOp takes three vectors.")
        return Apply(self, [x, data, weights], [weights.type(), x.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = evaluate(self.core, *inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        x, _, weights = arguments[-1]  # the shapes come last in both generations of PyTensor
        return [weights, x]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False], [False, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        x, data, weights = inputs
        by_results, by_gradient = cotangents
        if not isinstance(by_gradient.type, DisconnectedType):
            return [
                grad_not_implemented(self, 0, x),
                disconnected_type(),
                grad_not_implemented(self, 2, weights),
            ]
        by_x = by_results[0] * outputs[1] if self.scalar else self(x, data, by_results)[1]
        return [by_x, disconnected_type(), disconnected_type()]


@register_funcify_default_op_cache_key(CoreOp)
def _to_numba(op: CoreOp, node: Any = None, **_: Any) -> Any:
    core = linked(op.core)

    @numba_njit
    def call(x: Any, data: Any, weights: Any, out: Any, by_x: Any) -> int:
        # The arrays are arguments, and so outlive the bare pointers to them.
        return core(
            pointer(x), len(x), pointer(data), pointer(weights), len(weights), pointer(out), pointer(by_x)
        )

    @numba_njit
    def run(x: Any, data: Any, weights: Any) -> Any:
        out = np.zeros(len(weights))
        by_x = np.zeros(len(x))
        status = call(
            np.ascontiguousarray(x), np.ascontiguousarray(data), np.ascontiguousarray(weights), out, by_x
        )
        if status != DONE:
            raise MemoryError(OUT_OF_MEMORY)
        return out, by_x

    return run, int(source_digest(), 16)


def scalar_result(core: str, x: Any, data: Any) -> Any:
    """The one result of a core, as an expression of x."""
    return CoreOp(core, scalar=True)(x, data, np.ones(1))[0][0]
