"""The marginal likelihood as one PyTensor Op, which returns its value and gradient together."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfgp.compat import differentiable_op
from bayesfgp.jit import source_digest
from bayesfgp.solvers.likelihood import Likelihood, evaluate
from bayesfgp.solvers.native.exports import from_numba
from bayesfgp.solvers.native.lapack import pointer

_Op: Any = differentiable_op()


class MarginalLikelihood(_Op):
    """(θ, data) → (ℓ, ∂ℓ/∂θ) for the `data` of a `Likelihood`; or (θ, data, y) → (ℓ, ∂ℓ/∂θ, ∂ℓ/∂y).

    y stands in for the likelihood's own outputs, and must have their shape. Where a factorisation fails,
    ℓ is −∞, and a sampler rejects the proposal.
    """

    __props__ = ("core", "with_y")

    def __init__(self, core: str, *, with_y: bool = False) -> None:
        self.core, self.with_y = core, with_y

    def make_node(self, *values: Any) -> Any:
        inputs = [pt.as_tensor(value).astype("float64") for value in values]
        if [value.ndim for value in inputs] != [1, 1, 2][: 2 + self.with_y]:
            raise TypeError("MarginalLikelihood takes two vectors, and a matrix if `with_y`.")
        return Apply(self, inputs, [pt.dscalar(), *(value.type() for value in inputs[::2])])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, value in zip(outputs, evaluate(self.core, *inputs), strict=False):
            output[0] = np.asarray(value)

    def infer_shape(self, *arguments: Any) -> Any:
        return [(), *arguments[-1][::2]]  # the shapes come last in both generations of PyTensor

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k != 1] * len(node.outputs) for k in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            by_theta, *by_y = (cotangents[0] * gradient for gradient in outputs[1:])
        else:
            by_theta, *by_y = (grad_not_implemented(self, k, inputs[k]) for k in range(0, len(inputs), 2))
        return [by_theta, disconnected_type(), *by_y]


@register_funcify_default_op_cache_key(MarginalLikelihood)
def _to_numba(op: MarginalLikelihood, node: Any = None, **_: Any) -> Any:
    core = from_numba(op.core)

    @numba_njit
    def call(theta: Any, data: Any, y: Any, by_theta: Any, by_y: Any, given: int) -> Any:
        # The arrays are arguments, and so outlive the bare pointers to them.
        return core(
            pointer(theta), len(theta), pointer(data), pointer(y), pointer(by_theta), pointer(by_y), given
        )

    @numba_njit
    def own_outputs(theta: Any, data: Any) -> Any:
        theta, by_theta = np.ascontiguousarray(theta), np.zeros(len(theta))
        return np.array(call(theta, np.ascontiguousarray(data), theta, by_theta, by_theta, 0)), by_theta

    @numba_njit
    def given_outputs(theta: Any, data: Any, y: Any) -> Any:
        theta, data, y = np.ascontiguousarray(theta), np.ascontiguousarray(data), np.ascontiguousarray(y)
        by_theta, by_y = np.zeros(len(theta)), np.zeros(y.shape)
        return np.array(call(theta, data, y, by_theta, by_y, 1)), by_theta, by_y

    return given_outputs if op.with_y else own_outputs, int(source_digest(), 16)


def log_likelihood(likelihood: Likelihood, theta: Any, y: Any = None) -> Any:
    """The likelihood as an expression of θ, and of `y` if that is given in place of its own outputs."""
    given = [] if y is None else [pt.specify_shape(y, likelihood.y.shape)]
    return MarginalLikelihood(likelihood.core, with_y=y is not None)(
        theta, pytensor.shared(likelihood.data), *given
    )[0]
