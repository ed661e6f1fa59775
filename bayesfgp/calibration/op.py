"""The compiled core as a PyTensor Op."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfgp.calibration.compiled.core import evaluate, linked
from bayesfgp.calibration.compiled.packing import DIGEST
from bayesfgp.compat import differentiable_op
from bayesfgp.data import Continuous
from bayesfgp.solvers.native.lapack import pointer

_Op: Any = differentiable_op()


class Core(_Op):
    """(x, data, weights) → (results, the gradient in x of weights · results). All are vectors.

    With one result and a weight of one, that gradient is `complete`, and serves every pullback.
    """

    __props__ = ("complete",)

    def __init__(self, *, complete: bool) -> None:
        self.complete = complete

    def make_node(self, *values: Any) -> Any:
        inputs = [pt.as_tensor(value).astype("float64") for value in values]
        if [value.ndim for value in inputs] != [1, 1, 1]:
            raise TypeError("Core takes three vectors.")
        return Apply(self, inputs, [inputs[2].type(), inputs[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = evaluate(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1][::-2]  # the shapes come last in both generations of PyTensor

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False], [False, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [
                grad_not_implemented(self, 0, inputs[0]),
                disconnected_type(),
                grad_not_implemented(self, 2, inputs[2]),
            ]
        by_x = cotangents[0][0] * outputs[1] if self.complete else self(*inputs[:2], cotangents[0])[1]
        return [by_x, disconnected_type(), disconnected_type()]


@register_funcify_default_op_cache_key(Core)
def _to_numba(op: Core, node: Any = None, **_: Any) -> Any:
    core = linked()

    @numba_njit
    def call(x: Any, data: Any, weights: Any, out: Any, by_x: Any) -> None:
        # The arrays are arguments, and so outlive the bare pointers to them.
        core(pointer(x), len(x), pointer(data), pointer(weights), len(weights), pointer(out), pointer(by_x))

    @numba_njit
    def run(x: Any, data: Any, weights: Any) -> Any:
        out, by_x = np.zeros(len(weights)), np.zeros(len(x))
        call(np.ascontiguousarray(x), np.ascontiguousarray(data), np.ascontiguousarray(weights), out, by_x)
        return out, by_x

    return run, int(DIGEST, 16)


def log_likelihood(p: Any, data: Any) -> Any:
    """The log likelihood of the measurements, less a constant, as an expression of the vector p."""
    return Core(complete=True)(p, data, np.ones(1))[0][0]


def to_unit(item: Continuous, value: Any) -> Any:
    """`Continuous.to_unit` for a tensor."""
    value, lower, upper = value.astype("float64"), np.float64(item.lower), np.float64(item.upper)
    return pt.log(value / lower) / np.log(upper / lower) if item.log else (value - lower) / (upper - lower)
