"""The Op for JAX, which calls back into Python for its results and its gradient."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify


def register(op_class: type) -> None:
    jax_funcify.register(op_class)(_to_jax)


def _to_jax(op: Any, **_: object) -> Callable[..., tuple]:
    if not jax.config.jax_enable_x64:
        raise NotImplementedError(
            "bayesfgp needs double precision, which JAX lacks under floatX=float32. Use floatX=float64, or sample "
            "with nutpie or PyMC's own NUTS."
        )

    def compute(*arrays: jax.Array) -> tuple:
        return op.compute(*map(np.asarray, arrays))

    def call(x: jax.Array, data: jax.Array, weights: jax.Array) -> tuple:
        shapes = tuple(jax.ShapeDtypeStruct(np.shape(like), np.float64) for like in (weights, x))
        return jax.pure_callback(compute, shapes, x, data, weights, vmap_method="sequential")

    def forward(x: jax.Array, data: jax.Array, weights: jax.Array) -> tuple:
        outputs = call(x, data, weights)
        return outputs, (x, data, outputs[1])

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        (x, data, gradient), by_results = saved, cotangents[0]
        return by_results[0] * gradient if op.scalar else call(x, data, by_results)[1], None, None

    function = jax.custom_vjp(call)
    function.defvjp(forward, backward)
    return function
